"""The beam prediction tasks of suite 3.

A predictor sees the measured powers of some beams (`set_b`), and names the best of all beams,
either now or at later instants. The tasks run on the urban macrocell (UMa) channel of 3GPP TR
38.901, on ray-traced drives through cities, and on the measurements of DeepSense 6G if the user has
them. A drive is one passage of a user past a base station, or site.

Among the baselines, `predictor` is this project's network, and `mlp` and `lstm` are plain networks
of those kinds. `nearest` is a nearest-neighbour lookup in training data, `hold` predicts from the
latest measured powers without any training, and `told-best` is an oracle that knows the best beam.
"""

from pathlib import Path
from typing import Any

from agents.benchmark.suites import suite_2
from agents.benchmark.suites.baseline import Baseline, floor, genie, ours, rival
from agents.benchmark.suites.task import Task
from agents.prediction.trained import NUM_SEEDS
from beam_env.common import files
from beam_env.recordings import deepsense_splits

# scripts/train_predictors.py writes the tuned options of the baselines to this file.
TUNED = Path(__file__).with_name("tuned_predictors.json")
AHEAD = {"history": 4, "horizon": 4}  # from the last four reports, predict the next four instants
# The title and the env arguments of each standard task. By default `set_b` is a quarter of the
# beams, and "4x2" stands for a grid of eight wide beams.
_TASKS: dict[str, tuple[str, dict[str, Any]]] = {
    "uma-space": ("3GPP urban macrocell: find the best of 64 beams by measuring 16", {}),
    "uma-wide": (
        "3GPP urban macrocell: find the best of 64 beams from 8 wide ones",
        {"set_b": "4x2"},
    ),
    "uma-time": (
        "3GPP urban macrocell: predict the best beam at each of the next 4 instants from all 64 "
        "beams",
        {"set_b": "all", **AHEAD},
    ),
    "city-space": ("Cars in a city: find the best of 64 beams by measuring 16", {}),
    "city-time": (
        "Cars in a city: predict the best beam at each of the next 4 instants from 16 of 64 beams",
        AHEAD,
    ),
}
# The same for the tasks of each DeepSense scenario.
_MEASURED: dict[str, tuple[str, dict[str, Any]]] = {
    "space": ("a quarter of the beams", {}),
    "time": ("a quarter of the beams, 4 instants ahead", AHEAD),
    # An error of 0 shows the recorded GPS position (the fix) with no noise added.
    "position": ("the GPS position alone", {"set_b": "none", "position_error_m": 0.0}),
}
FLOOR_AND_GENIE = floor("random"), genie("told-best")
_VALIDATE_EVERY = 4  # every fourth DeepSense training drive is held back for validation


def tuned_options(task: str, label: str) -> dict[str, Any]:
    """The tuned options of the baseline with this label in this task, which may be none."""
    content = files.read_json(TUNED)
    files.check_format(content, suite_2.TUNED_FORMAT, suite_2.TUNED_VERSION, TUNED)
    return content["tasks"].get(task, {}).get(label, {}).get("options", {})


def _seeds(name: str) -> list[str]:
    """The names of all shipped training seeds of a network."""
    return [f"{name}[training_seed={seed}]" for seed in range(NUM_SEEDS)]


def networks() -> tuple[Baseline, ...]:
    """The baselines that are shipped networks, each with all its training seeds."""
    rivals = (rival(_seeds(name), label=name) for name in ("mlp", "lstm"))
    return (ours(_seeds("predictor"), label="predictor"), *rivals)


def _rows(task: str) -> tuple[Baseline, ...]:
    """The baselines of a standard task. baseline.py explains their kinds, such as `rival`."""
    return (
        *networks(),
        *(rival(name, options=tuned_options(task, name)) for name in ("nearest", "hold")),
        *FLOOR_AND_GENIE,
    )


def tasks(split: str) -> dict[str, Task]:
    """The standard prediction tasks by name, on the drives of one split.

    In all of them, successive instants lie 160 ms apart.
    """
    # For each source, its env arguments and its drives per site. Each UMa drive has its own site.
    drives: dict[str, tuple[dict[str, Any], int]] = {
        "uma": ({"rays": f"uma-{split}"}, 1),
        # `rays` names a shipped set of drives. A stride of 2 takes every other position of it.
        "city": ({"rays": split, "ray_stride": 2}, 2),
    }
    found = {}
    for name, (title, arguments) in _TASKS.items():
        rays, per_site = drives[name.partition("-")[0]]
        found[name] = Task(
            title=title,
            kind="prediction",
            arguments=rays | arguments,
            metric="gain_loss_db",
            episodes=None,
            baselines=_rows(name),
            drives_per_site=per_site,
        )
    return found


def deepsense_tasks(folder: files.PathLike, split: str = "test") -> dict[str, Task]:
    """The prediction tasks for each DeepSense 6G scenario in a folder, by name.

    No trained network ships for this data. The only learned baseline is therefore `nearest`, a
    nearest-neighbour lookup in the scenario's training drives.
    """
    found = {}
    for scenario, (train, test) in deepsense_splits(folder).items():
        powers = test if split == "test" else train
        if split == "validation":
            is_held = [drive % _VALIDATE_EVERY == 0 for drive in range(len(train))]
            powers = train.select(is_held)
            train = train.select([not each for each in is_held])
        for name, (title, arguments) in _MEASURED.items():
            if name == "position" and powers.position is None:
                continue
            rows = [rival("nearest", options={"train": train})]
            if name != "position":  # `hold` needs measured beams
                rows.append(rival("hold"))
            found[f"deepsense-{scenario}-{name}"] = Task(
                title=f"DeepSense 6G scenario {scenario}, {title}",
                kind="prediction",
                arguments={"powers": powers, **arguments},
                metric="gain_loss_db",
                episodes=None,
                baselines=(*rows, *FLOOR_AND_GENIE),
                drives_per_site=1,
                track="deepsense",
            )
    return found
