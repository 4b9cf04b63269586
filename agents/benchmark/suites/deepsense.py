"""The tasks on DeepSense 6G's measured powers, which the user brings."""

from agents.benchmark.suites.baseline import Baseline
from agents.benchmark.suites.task import Task
from beam_env import fit_powers
from beam_env.common import files
from beam_env.recordings import deepsense_splits


def scenario_tasks(
    folder: files.PathLike, split: str, baselines: tuple[Baseline, ...], num_beams: int = 4
) -> dict[str, Task]:
    """A task for each scenario in the folder, with a model fitted to its training drives.

    The validation drives are those training drives that the fit holds back.
    """
    tasks = {}
    for scenario, (train, test) in deepsense_splits(folder).items():
        fit = fit_powers(train)
        powers, model = {
            "train": (train, fit.model),
            "validation": (fit.held_back, fit.trial),
            "test": (test, fit.model),
        }[split]
        tasks[f"deepsense-{scenario}"] = Task(
            f"DeepSense 6G scenario {scenario}, {num_beams} of {powers.power.shape[1]}",
            "selection",
            {"powers": powers, "power_model": model, "num_beams": num_beams},
            "gain_loss_db",
            (len(powers), len(powers)),
            baselines,
        )
    return tasks
