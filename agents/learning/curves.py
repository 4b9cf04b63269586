"""Learning curves: a run's own, and the shipped ones of the end-to-end baselines."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from agents.common import plotting, statistics, tables
from agents.common.metrics import METRICS
from beam_env import Settings
from beam_env.common import files
from beam_env.wrappers import END_TO_END_IDS, end_to_end_settings

# {"curves": {id: {algorithm: {"measure": name, "steps": [...], "seeds": [[...], ...]}}}}
SHIPPED = Path(__file__).with_name("curves.json")
FORMAT, VERSION = "beam-env-curves", 1
FILES = ("curve.csv", "curve.png")
Points = Sequence[Mapping[str, Any]]


def standard_id(settings: Settings) -> str | None:
    """The `EndToEnd/` id that has these settings, if one has."""
    described = settings.describe()
    for name, arguments in END_TO_END_IDS.items():
        if described["env"] == arguments["family"]:
            standard: Any = end_to_end_settings(name)
            if described == standard.describe():
                return name
    return None


def shipped(path: Path = SHIPPED) -> dict[str, dict[str, Any]]:
    """By id and algorithm."""
    if not path.exists():
        return {}
    content = files.read_json(path)
    files.check_format(content, FORMAT, VERSION, path)
    return content["curves"]


def over_seeds(values: Any) -> tuple[list[float], list[Any]]:
    """values: (seeds, points). Each point's mean, and its interval over the seeds."""
    means, arms = np.mean(values, 0), [statistics.seed_arm(each) for each in np.transpose(values)]
    return means.tolist(), np.clip([means - arms, means + arms], 0, None).T.tolist()


def draw(
    runs: Sequence[Points], history: Mapping[str, Any], settings: Settings, title: str
) -> plotting.Figure:
    """runs: one curve, or one for each training seed. history: of any of them."""
    key, levels = history["measure"], history["levels"]
    baselines = shipped().get(history.get("id") or "", {})
    steps = sorted(set.intersection(*({point["steps"] for point in run} for run in runs)))
    points = [[{each["steps"]: each for each in run}[step] for step in steps] for run in runs]
    values, limits = over_seeds([[point[key] for point in run] for run in points])
    if len(runs) == 1:
        limits = [point.get(f"{key}_ci95") for point in points[0]]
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
    if key == "rate_share":  # the interval of a few seeds can reach far beyond a whole share
        axes.set_ylim(top=min(axes.get_ylim()[1], 1.02))
    played = "Validation episodes, on seeds of their own"
    if settings.recording is not None:
        played = "Validation drives" if history["has_validation_drives"] else "The training data"
    bands = f"Band: 95% interval over {'episodes' if len(runs) == 1 else 'training seeds'}"
    if baselines:
        bands += ". Dashed: shipped, with the interval over their seeds"
    return plotting.finish(figure, f"{played}. {bands}")


def save(
    runs: Mapping[int, Points],
    history: Mapping[str, Any],
    settings: Settings,
    algorithm: str,
    folder: Path,
) -> None:
    """runs: by training seed."""
    rows = [
        {**point, **({"seed": seed} if len(runs) > 1 else {})}
        for seed, run in runs.items()
        for point in run
    ]
    tables.write_csv(folder / "curve.csv", rows)
    mobility = "" if settings.recording is not None else f", β = {settings.beta}"
    title = f"{algorithm}, {history.get('id') or f'{settings.snr_db} dB{mobility}'}"
    plotting.save(draw(list(runs.values()), history, settings, title), folder / "curve.png")
