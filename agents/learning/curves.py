"""Learning curves: how a policy's score on validation episodes grows with its training steps.

A curve is a list of points, each a dictionary from `validation.py` with the `steps` at which it was
taken. This module writes a run's curve as a table and a plot. The plot also shows what to compare
it with: on an unchanged `EndToEnd/` env the shipped curves of our own trainings, and otherwise the
scores of baseline agents, as horizontal lines that are called levels.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from agents.common import plotting, statistics, tables
from agents.common.metrics import METRICS
from agents.common.shipped_curves import shipped
from beam_env import Settings
from beam_env.wrappers import END_TO_END_IDS, end_to_end_settings

FILES = ("curve.csv", "curve.png")  # what `save` writes
Points = Sequence[Mapping[str, Any]]  # one run's curve


def standard_id(settings: Settings) -> str | None:
    """The `EndToEnd/` env id that has exactly these settings, or None."""
    described = settings.describe()
    for name, arguments in END_TO_END_IDS.items():
        if described["env"] == arguments["family"]:
            standard: Any = end_to_end_settings(name)
            if described == standard.describe():
                return name
    return None


def over_seeds(values: Any) -> tuple[list[float], list[Any]]:
    """Average curves over their training seeds.

    Args:
        values: Shape (seeds, points), the scores.

    Returns:
        Each point's mean, and its 95% interval as [low, high], cut off at zero.
    """
    means = np.mean(values, 0)
    half_widths = [statistics.seed_arm(each) for each in np.transpose(values)]
    return means.tolist(), np.clip([means - half_widths, means + half_widths], 0, None).T.tolist()


def draw(
    runs: Sequence[Points], history: Mapping[str, Any], settings: Settings, title: str
) -> plotting.Figure:
    """Plot a learning curve over the baselines.

    Args:
        runs: One curve, or one for each training seed, which are then averaged.
        history: The record that any of those runs keeps in its checkpoint. It names the plotted
            metric, and holds the baselines' levels.
        settings: The settings of the training env.
        title: The plot's title.
    """
    # `measure` is the metric's name, and `id` the `EndToEnd/` id, if the env is a standard one.
    key, levels = history["measure"], history["levels"]
    baselines = shipped().get(history.get("id") or "", {})
    # Runs can be averaged only at the steps at which all of them were validated.
    by_steps = [{point["steps"]: point for point in run} for run in runs]
    steps = sorted(set.intersection(*map(set, by_steps)))
    points = [[run[step] for step in steps] for run in by_steps]
    values, limits = over_seeds([[point[key] for point in run] for run in points])
    if len(runs) == 1:
        limits = [point.get(f"{key}_ci95") for point in points[0]]
    # The tracking error probability (TEP) gets a logarithmic axis, unless a value is 0.
    is_log = key == "tep" and min(*values, *levels.values(), 1) > 0
    figure, axes = plotting.canvas("Env steps", METRICS[key].axis_label, title, is_log)
    # The levels come first: a lone point with no spread leaves the axis without a height.
    for agent, level in levels.items():
        axes.axhline(level, linestyle="--", color=plotting.style(agent)["color"], label=agent)
    for algorithm, curve in baselines.items():
        look = plotting.style(algorithm) | {"linestyle": "--"}
        plotting.curve(axes, curve["steps"], *over_seeds(curve["seeds"]), algorithm, **look)
    label = "policy" if len(runs) == 1 else f"mean of {len(runs)} seeds"
    plotting.curve(axes, steps, values, limits, label, color="C2", marker="o")
    if key == "rate_share":  # it cannot exceed 1, though an interval over a few seeds can
        axes.set_ylim(top=min(axes.get_ylim()[1], 1.02))
    played = "Validation episodes, on seeds of their own"
    if settings.recording is not None:
        played = "Validation drives" if history["has_validation_drives"] else "The training data"
    bands = f"The band is a 95% interval over {'episodes' if len(runs) == 1 else 'training seeds'}."
    if baselines:
        bands += " Dashed curves are shipped runs, with the interval over their seeds."
    return plotting.finish(figure, f"{played}.", bands)


def save(
    runs: Mapping[int, Points],
    history: Mapping[str, Any],
    settings: Settings,
    algorithm: str,
    folder: Path,
) -> None:
    """Write curve.csv and curve.png into a folder.

    Args:
        runs: Each run's curve, by its training seed.
        history: As in `draw`.
        settings: The settings of the training env.
        algorithm: The algorithm's name, for the title.
        folder: The output folder.
    """
    rows = [
        {**point, **({"seed": seed} if len(runs) > 1 else {})}
        for seed, run in runs.items()
        for point in run
    ]
    tables.write_csv(folder / "curve.csv", rows)
    mobility = "" if settings.recording is not None else f", β = {settings.beta}"
    env_name = history.get("id") or f"{settings.snr_db} dB{mobility}"
    title = f"{algorithm}, {env_name}"
    plotting.save(draw(list(runs.values()), history, settings, title), folder / "curve.png")
