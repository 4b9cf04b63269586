"""Net spectral efficiency against the pilot budget."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from agents.benchmark.reports import wording
from agents.benchmark.running.evaluation import Run
from agents.benchmark.running.resuming import kept_until_saved
from agents.benchmark.running.sweeps import Sweep
from agents.classical.baselines.sweep_omp import SweepOmp
from agents.common import plotting
from agents.common.metrics import METRICS
from beam_env import Settings
from beam_env.common import files

_SWEEP = "sweep every TTI"


class BudgetedSweep(SweepOmp):
    """Sweeps with the env's `num_beams` in every TTI, the first included."""

    @classmethod
    def env_changes(cls, settings: Settings) -> dict[str, Any]:
        count = settings.num_beams
        return {**super().env_changes(settings), "num_beams": count, "initial_pilots": count}


def pilot_budget(
    settings: Settings, agent: str, pilots: Sequence[int], folder: files.PathLike, **run: Any
) -> Sweep:
    """Tracking and sweeping with each number of pilots. Writes `throughput` as PNG, PDF, CSV, JSON.

    Tracking pays for a real first TTI: a sweep of `num_antennas` unless the settings name one.
    """
    if settings.family.measures_powers:
        raise ValueError(
            f"For loss against probes, run `beam-env sweep --env {settings.kind} --over "
            "num_beams=1,2,4,8` with this env's flags"
        )
    first = settings.initial_pilots or settings.num_antennas
    points = [settings.replace(num_beams=count, initial_pilots=first) for count in pilots]
    runner = Run(store=Path(folder) / "pieces", **run)
    stem = Path(folder) / "throughput"
    with kept_until_saved():
        comparisons = runner.compare(points, {agent: agent, _SWEEP: BudgetedSweep})
        result = Sweep(["num_beams"], comparisons)
        result.save(stem)
        plotting.save_for_print(_draw(result, agent, pilots), stem)
    return result


def _draw(result: Sweep, agent: str, pilots: Sequence[int]) -> Any:
    config = result.comparisons[0].config
    title = f"{wording.conditions(config)}, {config['channel_uses']} channel uses per TTI"
    rate = METRICS["spectral_efficiency"]
    drawing, axes = plotting.canvas("num_beams", rate.axis_label, title, log=False)
    lines = [
        (agent, f"ideal_{rate.name}", "perfect knowledge", {"color": "C2", "linestyle": "--"}),
        (agent, "spectral_efficiency", f"tracking ({agent})", plotting.style(agent)),
        (_SWEEP, "spectral_efficiency", _SWEEP, plotting.style("sweep-omp")),
    ]
    for label, key, name, look in lines:
        y, limits = zip(*(point[label].estimate(key) for point in result.comparisons), strict=True)
        plotting.curve(axes, pilots, y, limits, name, **look)
        if key == "spectral_efficiency":
            best = y.index(max(y))
            place: Any = {"xytext": (0, -14), "textcoords": "offset points", "ha": "center"}
            axes.annotate(
                f"best: {pilots[best]}", (pilots[best], y[best]), color=look["color"], **place
            )
    axes.set_xscale("log", base=2)
    axes.set_xticks(pilots, map(str, pilots))
    axes.minorticks_off()
    axes.margins(x=0.08)
    return plotting.finish(drawing)
