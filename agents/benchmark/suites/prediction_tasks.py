"""The tasks of beam prediction: on the channel of TR 38.901, in cities, and on DeepSense 6G."""

from pathlib import Path
from typing import Any

from agents.benchmark.suites import suite_2
from agents.benchmark.suites.baseline import Baseline, floor, genie, ours, rival
from agents.benchmark.suites.task import Task
from agents.prediction.trained import NUM_SEEDS
from beam_env.common import files
from beam_env.recordings import deepsense_splits

TUNED = Path(__file__).with_name("tuned_predictors.json")  # by scripts/train_predictors.py
_AHEAD = {"history": 4, "horizon": 4}
_TASKS: dict[str, tuple[str, dict[str, Any]]] = {
    "uma-space": ("UMa, 16 of 64 beams", {}),
    "uma-wide": ("UMa, 8 wide beams for 64", {"set_b": "4x2"}),
    "uma-time": ("UMa, all 64 beams, 4 instants ahead", {"set_b": "all", **_AHEAD}),
    "city-space": ("Cities, 16 of 64 beams", {}),
    "city-time": ("Cities, 16 of 64 beams, 4 instants ahead", _AHEAD),
}
_MEASURED: dict[str, tuple[str, dict[str, Any]]] = {
    "space": ("a quarter of the beams", {}),
    "time": ("a quarter of the beams, 4 instants ahead", _AHEAD),
    "position": ("the GPS fix alone", {"set_b": "none", "position_error_m": 0.0}),
}
_REFERENCES = floor("random"), genie("told-best")
_HELD_BACK = 4  # one training drive in so many is for validation


def tuned_options(task: str, label: str) -> dict[str, Any]:
    content = files.read_json(TUNED)
    files.check_format(content, suite_2.TUNED_FORMAT, suite_2.TUNED_VERSION, TUNED)
    return content["tasks"].get(task, {}).get(label, {}).get("options", {})


def _seeds(name: str) -> list[str]:
    return [f"{name}[training_seed={seed}]" for seed in range(NUM_SEEDS)]


def _rows(task: str) -> tuple[Baseline, ...]:
    return (
        ours(_seeds("predictor"), label="predictor"),
        *(rival(_seeds(name), label=name) for name in ("mlp", "lstm")),
        *(rival(name, options=tuned_options(task, name)) for name in ("nearest", "hold")),
        *_REFERENCES,
    )


def tasks(split: str) -> dict[str, Task]:
    """Positions lie 160 ms apart. A track of UMa is a site of its own."""
    drives: dict[str, tuple[dict[str, Any], int]] = {
        "uma": ({"rays": f"uma-{split}"}, 1),
        "city": ({"rays": split, "ray_stride": 2}, 2),
    }
    found = {}
    for name, (title, arguments) in _TASKS.items():
        rays, per_site = drives[name.partition("-")[0]]
        found[name] = Task(
            title,
            "prediction",
            rays | arguments,
            "gain_loss_db",
            None,
            _rows(name),
            drives_per_site=per_site,
        )
    return found


def deepsense_tasks(folder: files.PathLike, split: str = "test") -> dict[str, Task]:
    """No network ships for these, so `nearest` learns from each scenario's training drives."""
    found = {}
    for scenario, (train, test) in deepsense_splits(folder).items():
        powers = test if split == "test" else train
        if split == "validation":
            is_held = [drive % _HELD_BACK == 0 for drive in range(len(train))]
            powers, train = train.select(is_held), train.select([not each for each in is_held])
        for name, (title, arguments) in _MEASURED.items():
            if name == "position" and powers.position is None:
                continue
            options = {"train": train}
            rows = rival("nearest", options=options), *[rival("hold")] * (name != "position")
            found[f"deepsense-{scenario}-{name}"] = Task(
                f"DeepSense 6G scenario {scenario}, {title}",
                "prediction",
                {"powers": powers, **arguments},
                "gain_loss_db",
                None,
                (*rows, *_REFERENCES),
                drives_per_site=1,
                track="deepsense",
            )
    return found
