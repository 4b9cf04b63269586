"""Plots the net spectral efficiency against the number of pilots, for `beam-env throughput`.

More pilots find a better beam, but leave less of each time slot (TTI) for data. The plot compares a
tracking agent with a beam sweep in every TTI, and with perfect knowledge of the best beam.

The sweeping agent is a form of `sweep-omp`, which sends evenly spaced beams, and finds the user by
orthogonal matching pursuit. The env argument `num_beams` is the number of pilots per TTI.
"""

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

_SWEEP = "sweep every TTI"  # the label of the sweeping agent in stored results


class BudgetedSweep(SweepOmp):
    """A beam sweep with the env's `num_beams` pilots in every TTI, including the first."""

    @classmethod
    def env_changes(cls, settings: Settings) -> dict[str, Any]:
        """Take the tracker of `sweep-omp`, but keep the env's number of pilots per TTI."""
        count = settings.num_beams
        return {**super().env_changes(settings), "num_beams": count, "initial_pilots": count}


def pilot_budget(
    settings: Settings, agent: str, pilots: Sequence[int], folder: files.PathLike, **run: Any
) -> Sweep:
    """Compare tracking with sweeping, and write `throughput` as PNG, PDF, CSV and JSON.

    The tracking agent is not given the first angle for free. It pays for an initial sweep, which
    has `num_antennas` pilots unless the settings give `initial_pilots`.

    Args:
        settings: The settings of an env whose agents design pilots.
        agent: The name of the tracking agent.
        pilots: The numbers of pilots per TTI to try.
        folder: The folder to write to. An interrupted run resumes from it.
        **run: Further options of `evaluate`.

    Returns:
        One comparison for each number of pilots.
    """
    if settings.family.measures == "powers":
        raise ValueError(
            f"For loss against probes, run `beam-env sweep --env {settings.kind} --over "
            "num_beams=1,2,4,8` with this env's flags"
        )
    first = settings.initial_pilots or settings.num_antennas
    points = [settings.replace(num_beams=count, initial_pilots=first) for count in pilots]
    runner = Run(store=Path(folder) / "pieces", **run)
    stem = Path(folder) / "throughput"
    # Finished work stays on disk, to resume from, until this block has written the results.
    with kept_until_saved():
        comparisons = runner.compare(points, {agent: agent, _SWEEP: BudgetedSweep})
        result = Sweep(["num_beams"], comparisons)
        result.save(stem)
        plotting.save_for_print(_draw(result, agent, pilots), stem)
    return result


def _draw(result: Sweep, agent: str, pilots: Sequence[int]) -> Any:
    """Plot the three curves, and mark the best number of pilots for tracking and for sweeping."""
    config = result.comparisons[0].config
    title = f"{wording.conditions(config)}, {config['channel_uses']} channel uses per slot"
    rate = METRICS["spectral_efficiency"]
    drawing, axes = plotting.canvas(
        wording.argument_name("num_beams"), rate.axis_label, title, log=False
    )
    # Each line has the label of a result, a key in that result, a name and a style.
    lines = [
        (agent, f"ideal_{rate.name}", "oracle", {"color": "C2", "linestyle": "--"}),
        (agent, "spectral_efficiency", f"tracking ({agent})", plotting.style(agent)),
        (_SWEEP, "spectral_efficiency", "sweep in every slot", plotting.style("sweep-omp")),
    ]
    for label, key, name, look in lines:
        y, limits = zip(*(point[label].estimate(key) for point in result.comparisons), strict=True)
        plotting.curve(axes, pilots, y, limits, name, **look)
        if key == "spectral_efficiency":
            best = y.index(max(y))
            axes.annotate(
                f"best: {pilots[best]}",
                (pilots[best], y[best]),
                xytext=(0, -14),
                textcoords="offset points",
                horizontalalignment="center",
                color=look["color"],
                fontsize=plotting.FONT_POINTS,
            )
    axes.set_xscale("log", base=2)
    axes.set_xticks(pilots, map(str, pilots))
    axes.minorticks_off()
    axes.margins(x=0.08)
    return plotting.finish(drawing)
