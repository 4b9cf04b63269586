"""The beam selection tasks on DeepSense 6G, a public data set of measured beam powers.

The data is not shipped, so these tasks exist only if the user gives its folder. Each scenario of
the data set consists of drives, which are passages of a vehicle past the base station. The odd
drives are for training, and the even ones for testing.
"""

from agents.benchmark.suites.baseline import Baseline
from agents.benchmark.suites.task import Task
from beam_env import fit_powers
from beam_env.common import files
from beam_env.recordings import deepsense_splits


def scenario_tasks(
    folder: files.PathLike, split: str, baselines: tuple[Baseline, ...], num_beams: int = 4
) -> dict[str, Task]:
    """Make one task for each scenario, with a tracker's model fitted to its training drives.

    Args:
        folder: The folder with DeepSense 6G's .npy files.
        split: "train", "validation" or "test". The validation drives are those training drives that
            the fit holds back, and their model is fitted to the remaining ones.
        baselines: The baselines of every such task.
        num_beams: The number of beams that an agent may probe in each time slot.

    Returns:
        The tasks by name, such as "deepsense-1".
    """
    tasks = {}
    for scenario, (train, test) in deepsense_splits(folder).items():
        # `fit.model` is fitted to all training drives, and `fit.trial` to all but `fit.held_back`.
        fit = fit_powers(train)
        powers, model = {
            "train": (train, fit.model),
            "validation": (fit.held_back, fit.trial),
            "test": (test, fit.model),
        }[split]
        # The title says how many of the beams are probed. `powers.power` is (moments, beams).
        probed = f"{num_beams} of {powers.power.shape[1]}"
        tasks[f"deepsense-{scenario}"] = Task(
            title=f"DeepSense 6G scenario {scenario}: {probed} beams are probed",
            kind="selection",
            arguments={"powers": powers, "power_model": model, "num_beams": num_beams},
            metric="gain_loss_db",
            episodes=(len(powers), len(powers)),  # each drive once, even in a quick run
            baselines=baselines,
        )
    return tasks
