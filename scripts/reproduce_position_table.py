"""Morais and Alkhateeb's top-1 accuracy from the GPS fix alone (arXiv 2205.09054), on DeepSense 6G.

python scripts/reproduce_position_table.py FOLDER

They shuffle the samples and test on a fifth. Beside that stands a split by drive, in which no test
sample has a neighbour in time among the training samples. A figure is the mean over random splits,
with the 95% interval of that mean. The network is `mlp`, and needs the rl extra.
"""

import argparse
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from scipy import stats

import agents
import beam_env
from agents.prediction.trained import TrainedPredictor
from beam_env import Settings
from beam_env.common.types import Array
from beam_env.recordings import deepsense_splits

# By scenario: their number of neighbours, and their accuracies with those and with a network.
PUBLISHED = {1: (5, 49.5, 55.6), 7: (13, 24.7, 27.8), 9: (54, 37.0, 38.7)}
_USUAL_NEIGHBOURS, _TEST_SHARE = 13, 0.2


class Scenario:
    """All its samples, with the odd drives first."""

    def __init__(self, halves: tuple[beam_env.Powers, ...]) -> None:
        shown = {"set_b": "none", "position_error_m": 0}
        self.envs = [Settings.parse("prediction", {"powers": x, **shown}) for x in halves]
        odd, even = map(beam_env.prediction_data, self.envs)
        even["sequence"] += len(halves[0])
        self.data = {name: np.concatenate([odd[name], even[name]]) for name in odd}

    def accuracies(self, learn: Callable, by_drive: bool, count: int) -> Iterator[float]:
        """learn: from a mask of the training samples to an agent."""
        units = self.data["sequence"] if by_drive else np.arange(len(self.data["sequence"]))
        for seed in range(count):
            order = np.random.default_rng(seed).permutation(units.max() + 1)
            is_test = order[units] < round(_TEST_SHARE * len(order))
            named = learn(~is_test).act(self.data["inputs"][is_test]).argmax(2)
            yield 100 * np.mean(named == self.data["targets"][is_test].argmax(2))

    def nearest(self, neighbours: int, is_known: Array) -> agents.Agent:
        train = {name: values[is_known] for name, values in self.data.items()}
        options = {"neighbours": neighbours, "softness_db": 0}
        return agents.make("nearest", self.envs[0], train=train, **options)

    def network(self, is_known: Array) -> agents.Agent:
        from agents.learning.algorithms.predictors import Recipe, fit
        from agents.learning.data.window_feed import WindowFeed

        feed = WindowFeed(self.envs, copies=0)
        feed.windows = feed.windows[is_known]
        recipe = Recipe(steps=1500, batch_size=256, width=96, softness_db=0.01, loss_weight=0)
        return TrainedPredictor(self.envs[0], policy=fit("mlp", feed, recipe, 0))


def cell(values: list[float]) -> str:
    return f"{np.mean(values):.1f} ±{stats.t.ppf(0.975, len(values) - 1) * stats.sem(values):.1f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.split("\n")[0])
    parser.add_argument("folder", help="of DeepSense 6G's .npy files, with those of the fixes")
    parser.add_argument("--splits", type=int, default=50, help="for the neighbours")
    parser.add_argument("--network-splits", type=int, default=8, help="0 leaves the network out")
    given = parser.parse_args()
    print("| Scenario | Method | Published | Shuffled | By drive |\n|---|---|---|---|---|")
    for number, halves in deepsense_splits(given.folder).items():
        scenario = Scenario(halves)
        neighbours, *published = PUBLISHED.get(number, (_USUAL_NEIGHBOURS, "", ""))
        methods = {
            f"{neighbours} neighbours": (partial(scenario.nearest, neighbours), given.splits),
            "Network": (scenario.network, given.network_splits),
        }
        for (name, (learn, count)), theirs in zip(methods.items(), published, strict=True):
            if count > 1:
                ours = [cell(list(scenario.accuracies(learn, x, count))) for x in (False, True)]
                print(f"| {number} | {name} | {theirs} | {' | '.join(ours)} |", flush=True)


if __name__ == "__main__":
    try:
        main()
    except (ValueError, OSError, ImportError) as error:
        raise SystemExit(f"Error: {error}") from None
