"""Measure how well a beam predictor generalises, in the four cases of 3GPP TR 38.843.

Usage: python scripts/measure_generalisation.py [--trainer MODULE:FUNCTION] [--seeds N]

Each line of the table has two conditions, A and B, and every model is tested on the same data of B.

    Case 1   It trains on B.
    Case 2   It trains on A.
    Case 2A  It trains on A, and is then fine-tuned on a twentieth as much of B.
    Case 3   It trains on a mixture, which has half of the data of each.

Your trainer is a function `train(env, seed, start)`. It gets a prediction env on the training data,
for `beam_env.prediction_data`, and returns anything that `agents.evaluate` can score. `start` is
None, or in case 2A a copy of what it returned for A, to fine-tune. By default, the script trains a
small `mlp`, which needs the `rl` extra.

The data is generated with the `tr38901` extra, and is kept in a folder for the next run.
"""

import argparse
import copy
import functools
import pkgutil
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium
import numpy as np

import agents
import beam_env
from agents.benchmark.reports import wording
from agents.benchmark.results.result import Result
from agents.prediction.trained import TrainedPredictor
from beam_env import PairPowers
from beam_env.common import provenance

Trainer = Callable[[Any, int, Any], Any]
# The arguments of `beam_env.generate` for each condition.
CONDITIONS: dict[str, dict[str, Any]] = {
    "uma": {"scenario": "uma", "case": 1},
    "umi": {"scenario": "umi", "case": 1},
    "outdoors": {"scenario": "uma", "case": 1, "indoor_fraction": 0.0},
    "slow": {"scenario": "uma", "case": 2, "speed_m_per_s": 30 / 3.6},
    "fast": {"scenario": "uma", "case": 2, "speed_m_per_s": 90 / 3.6},
}
# The env's arguments in each BM-Case, which are those of the tasks `case1-quarter` and `case2`.
ARGUMENTS: dict[int, dict[str, Any]] = {
    1: {"set_b": "1/4"},
    2: {"set_b": "all", "history": 4, "horizon": 4},
}
CASES = ("1", "2", "2A", "3")
_FINE_TUNING_FRACTION = 0.05
_TEST_FRACTION = 0.4  # the size of a test set, relative to a training set


class Shift(NamedTuple):
    """A change of conditions from training to use. `first` and `second` are A and B."""

    title: str
    first: str
    second: str


SHIFTS = (
    Shift("UMa to UMi", "uma", "umi"),
    Shift("UMi to UMa", "umi", "uma"),
    Shift("All outdoors to 80% indoors", "outdoors", "uma"),
    Shift("30 to 90 km/h", "slow", "fast"),
)


def small_mlp(env: Any, seed: int, start: TrainedPredictor | None) -> TrainedPredictor:
    """Train an `mlp` for about two seconds, or fine-tune one briefly at a lower rate."""
    from agents.learning import fit_predictor

    fresh = {"steps": 600, "width": 96}
    options = {"steps": 60, "rate": 0.002, "start": start.policy} if start else fresh
    network = fit_predictor(env, "mlp", seed=seed, batch_size=256, **options)
    return TrainedPredictor(env, policy=network)


def stored_powers(folder: Path, drops: int, tracks: int, condition: str, split: str) -> PairPowers:
    """The powers of a condition for "train" or "test". They are generated unless stored."""
    arguments = CONDITIONS[condition]
    unit, count = ("drops", drops) if arguments["case"] == 1 else ("tracks", tracks)
    is_test = split == "test"
    count = round(_TEST_FRACTION * count) if is_test else count
    file = folder / f"{condition}-{split}-{count}.npz"
    if not file.exists():
        print(f"Generating {file}", file=sys.stderr)
        seed = 1000 + 2 * list(CONDITIONS).index(condition) + is_test  # no shipped set has these
        folder.mkdir(parents=True, exist_ok=True)
        beam_env.generate(**arguments, **{unit: count}, seed=seed).save(file)
    return beam_env.load_powers(file)


def first_part(powers: PairPowers, fraction: float) -> PairPowers:
    """The first tracks or groups of drops, which are a random sample of them."""
    return powers.select(np.arange(len(powers)) < max(round(fraction * len(powers)), 1))


def results(
    shift: Shift, train: Trainer, powers_of: Callable[[str, str], PairPowers], seeds: int
) -> list[Result]:
    """Train in each of the `CASES` with each seed, and score the models on B.

    Args:
        shift: The two conditions.
        train: The trainer.
        powers_of: Gives the powers of a condition, for "train" or "test".
        seeds: The number of trainings in each case.
    """
    arguments = ARGUMENTS[CONDITIONS[shift.second]["case"]]

    def env(powers: PairPowers) -> Any:
        return gymnasium.make("beam_env:BeamPrediction-v0", powers=powers, **arguments)

    first, second = (powers_of(name, "train") for name in (shift.first, shift.second))
    mixture = PairPowers.joined([first_part(first, 0.5), first_part(second, 0.5)])
    little = first_part(second, _FINE_TUNING_FRACTION)
    models: dict[str, list[Any]] = {case: [] for case in CASES}
    for seed in range(seeds):
        for case, powers in (("1", second), ("2", first), ("3", mixture)):
            models[case].append(train(env(powers), seed, None))
        models["2A"].append(train(env(little), seed, copy.deepcopy(models["2"][-1])))
    comparison = agents.evaluate(models, env(powers_of(shift.second, "test")), jobs=1)
    return [comparison[case] for case in CASES]


def lines(shift: Shift, found: list[Result]) -> Iterator[str]:
    """A shift's two lines of a Markdown table: the Top-1 accuracy and the loss, with intervals."""
    top_1 = [wording.joined(wording.accuracies(each, {})["Top-1 (%)"]) for each in found]
    losses = [wording.with_interval(each, "gain_loss_db") for each in found]
    for cells in ([shift.title, "Top-1 (%)", *top_1], ["", "Loss (dB)", *losses]):
        yield f"| {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("--trainer", help="your function, such as my_predictor:train")
    add("--seeds", type=int, default=3, help="the trainings in each case (default: 3)")
    add("--drops", type=int, default=10_240, help="the drops to train on (default: 10240)")
    add("--tracks", type=int, default=640, help="the tracks to train on (default: 640)")
    add("--data", type=Path, default="results/generalisation", help="the folder for the data")
    flags = parser.parse_args()
    if min(flags.seeds, flags.drops, flags.tracks) < 1:
        parser.error("--seeds, --drops and --tracks must be at least 1")
    sys.path.append(".")  # so that a module in the working directory is found
    try:
        train = pkgutil.resolve_name(flags.trainer) if flags.trainer else small_mlp
    except (ImportError, AttributeError, ValueError) as error:
        parser.error(f"--trainer must be MODULE:FUNCTION, such as my_predictor:train. {error}")
    powers_of = functools.partial(stored_powers, flags.data, flags.drops, flags.tracks)
    headings = ["From A to B", "Measure", *(f"Case {case}" for case in CASES)]
    print(f"| {' | '.join(headings)} |\n{'|---' * len(headings)}|", flush=True)
    try:
        for shift in SHIFTS:
            found = results(shift, train, powers_of, flags.seeds)
            print(*lines(shift, found), sep="\n", flush=True)
    except (ImportError, OSError, ValueError) as error:
        raise SystemExit(f"Error: {provenance.explain(error)}") from None


if __name__ == "__main__":
    main()
