"""Suite 2 of the benchmark, which adds splits, tuned baselines and harder tasks.

It keeps the four simulated tasks of suite 1. Its other tasks replay ray-traced drives, which are
passages of a user past a base station, and its test drives lie in cities in which no agent was
trained. Those tasks rank agents by their rate relative to an oracle's. Their antennas form a
uniform linear array, unless a title says otherwise.

A split is the part of the data for training, for validation or for testing. In the scene env an
agent designs pilots for ray-traced channels. In the selection env it picks beams of the codebook,
and learns only their powers. In the handset env it picks pairs of beams at the two ends of the
link.
"""

import dataclasses
import functools
from pathlib import Path
from typing import Any

from agents.benchmark.suites import suite_1
from agents.benchmark.suites.baseline import Baseline
from agents.benchmark.suites.deepsense import scenario_tasks
from agents.benchmark.suites.suite_2_baselines import BASELINES
from agents.benchmark.suites.task import SEEDS, Suite, Task
from beam_env.common import files

# scripts/tune_agents.py writes the tuned values of the baselines to this file, laid out as
# {"tasks": {task: {label: {"options": {...}, "scheme": {...}}}}}; other keys are ignored.
TUNED = Path(__file__).with_name("tuned.json")
TUNED_FORMAT, TUNED_VERSION = "beam-env-tuned", 1
# The tracker of the tasks in `_SCENES`: a Bayes filter over the strongest ray's power and
# direction.
_SCENE_TRACKER = "agile"
# `num_beams` counts the pilots per time slot, and `num_angles` the codewords.
_LONG_LINE = {"num_antennas": 128, "num_angles": 256}
_SIMULATED = ("paper", "fast", "off-grid", "two-paths")
# The title and the env arguments of each task in the scene env. The drives have a position every 80
# ms, so a `ray_stride` of 2 gives time slots of 160 ms.
_SCENES: dict[str, tuple[str, dict[str, Any]]] = {
    "drives": ("Cars in a city: 32 antennas, 2 pilots, SNR 10 dB", {}),
    "narrow": (
        "Narrow beams in a city: 128 antennas, 2 pilots, SNR 0 dB, slots of 160 ms",
        {**_LONG_LINE, "snr_db": 0.0, "ray_stride": 2},
    ),
    "one-pilot": (
        "A single pilot in a city: 128 antennas, SNR 10 dB",
        {**_LONG_LINE, "num_beams": 1},
    ),
    "panel": (
        "A 16x16 planar array in a city: 2 pilots, SNR 0 dB, slots of 160 ms",
        {"array": "16x16", "oversampling": 1, "tilt_deg": 10.0, "snr_db": 0.0, "ray_stride": 2},
    ),
}


def tuned(task: str, rows: tuple[Baseline, ...]) -> tuple[Baseline, ...]:
    """Give baselines the values that were tuned for them in the task of this name."""
    content = files.read_json(TUNED)
    files.check_format(content, TUNED_FORMAT, TUNED_VERSION, TUNED)
    values = content["tasks"].get(task, {})
    return tuple(row.tuned(values.get(row.label, {})) for row in rows)


def _tuned_baselines(task: str) -> tuple[Baseline, ...]:
    """The baselines of the task of this name, with their tuned values."""
    return tuned(task, BASELINES[task])


@functools.cache
def _standard_tasks(split: str) -> dict[str, Task]:
    """The tasks by name, on the drives of one split."""
    tasks = {
        name: dataclasses.replace(suite_1.TASKS[name], baselines=_tuned_baselines(name))
        for name in _SIMULATED
    }

    def add(name: str, title: str, kind: str, arguments: dict[str, Any], **more: Any) -> None:
        """Add a task that replays the split's drives, and is ranked by `rate_share`."""
        arguments = {"rays": split, **arguments}
        baselines = _tuned_baselines(name)
        # The None leaves the number of episodes to follow from the drives.
        tasks[name] = Task(title, kind, arguments, "rate_share", None, baselines, **more)

    for name, (title, arguments) in _SCENES.items():
        add(name, title, "scene", {"estimator": _SCENE_TRACKER, **arguments}, charges_pilots=True)
    add(
        "selection",
        "Beam selection in a city: 4 of 64 beams are probed",
        "selection",
        {},
        fitted_to="train",
        charges_pilots=True,
    )
    add("handset", "A phone that turns: 8 of 768 beam pairs are probed", "handset", {})
    return tasks


def deepsense_tasks(
    folder: files.PathLike, split: str = "test", num_beams: int = 4
) -> dict[str, Task]:
    """The tasks on the DeepSense 6G data in a folder, with `num_beams` probes per time slot."""
    return scenario_tasks(folder, split, _tuned_baselines("deepsense"), num_beams)


SUITE = Suite(2, tuple(SEEDS), _standard_tasks, deepsense_tasks)
