"""Reproduces the three result figures of section IV of the paper (see docs/models/paper.md).

Each figure shows the tracking error probability (TEP): against the time slot (TTI), against the
user's mobility β, or against the SNR. This package's `gradient-tep` is added to the paper's agents.

`psa-tep` designs the pilots with a particle swarm, `gradient-tep` by gradient descent, and `crb` by
the Cramér-Rao bound. `directional` picks them from the codebook, and `directional-pf` does so with
a particle filter as its tracker. `sweep-omp` sweeps all directions in every TTI.
"""

from pathlib import Path
from typing import Any

from agents.benchmark.reports import figures, wording
from agents.benchmark.running.sweeps import Sweep, sweep
from agents.common import plotting
from agents.common.metrics import METRICS
from beam_env import Settings
from beam_env.common import checks, files

FIGURES = ("tti", "beta", "snr")
# The episodes of a quick and of a full run, for two groups of agents. The "designed" group has a
# low-variance estimate of the TEP. The "counted" group does not, so it needs many more episodes,
# but its agents are cheap to run.
_EPISODES = {"designed": (40, 200), "counted": (400, 4000)}
# The values of β in a quick and in a full run.
_BETAS = ([0.1, 0.4, 0.7, 1.0], [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0])
_SNRS_DB = [10, 15, 20, 25]
_DESIGNED = ["psa-tep", "gradient-tep", "directional"]


def reproduce(
    figure: str,
    folder: files.PathLike,
    quick: bool = False,
    episodes: int | None = None,
    **run: Any,
) -> Sweep:
    """Compute one figure, and write `tep-<figure>` as PNG, PDF, CSV and JSON.

    Args:
        figure: One of `FIGURES`.
        folder: The folder to write to. Finished work is kept there, and a later call reuses it.
        quick: Whether to use fewer episodes and fewer values of β.
        episodes: The episodes at each point, in place of the preset number.
        **run: Further options of `evaluate`.

    Returns:
        The results behind the figure.
    """
    checks.choice("figure", figure, FIGURES)
    stem = Path(folder) / f"tep-{figure}"
    level = 0 if quick else 1  # the index into the pairs of `_EPISODES` and `_BETAS`

    def measure(
        group: str, agents: list[str], over: dict[str, Any], scale: int = 1, **fixed: Any
    ) -> Sweep:
        """Sweep one group of agents, on `scale` times its preset number of episodes."""
        count = scale * _EPISODES[group][level] if episodes is None else episodes
        store = Path(folder) / "pieces" / f"{figure}-{group}"
        return sweep(agents, over, Settings(**fixed), episodes=count, store=store, **run)

    if figure == "tti":
        # Each group is a sweep of one point, and the two are then joined for a single plot.
        over = {"beta": [0.2]}
        parts = [
            measure("designed", [*_DESIGNED, "crb"], over, scale=2),
            measure("counted", ["directional-pf", "sweep-omp"], over),
        ]
        result = Sweep(["beta"], [part.comparisons[0] for part in parts])
        counts = " or ".join(str(each.config["episodes"]) for each in result.comparisons)
        drawing = figures.by_tti(
            result.rows(), {**result.comparisons[0].config, "episodes": counts}
        )
    elif figure == "beta":
        result = measure("designed", [*_DESIGNED, "crb"], {"beta": _BETAS[level]}, snr_db=20.0)
        drawing = figures.against(result.rows(), ["beta"], result.comparisons[0].config)
    else:
        result = measure("designed", _DESIGNED, {"snr_db": _SNRS_DB}, beta=0.6)
        drawing = _against_snr(result)
    result.save(stem)
    plotting.save_for_print(drawing, stem)
    return result


def _against_snr(result: Sweep) -> Any:
    """Plot each agent's TEP in the second and the last TTI, and the paper's bound on it."""
    title = wording.conditions(result.comparisons[0].config, ["snr_db"])
    drawing, axes = plotting.canvas(
        wording.argument_name("snr_db"), METRICS["tep"].axis_label, title
    )
    axes.set_xticks(_SNRS_DB)
    # Each line has a result key, an index into its list by TTI, a name and a style. Such a list
    # starts with the second TTI, since the first belongs to the env's reset.
    lines = [
        ("tep_low_variance", 0, "second slot", "-"),
        ("tep_low_variance", -1, "last slot", "--"),
    ]
    for agent in _DESIGNED:
        points = [comparison[agent] for comparison in result.comparisons]
        bound = [("tep_bound", 0, "bound, second slot", ":")] if agent != "gradient-tep" else []
        for key, tti, name, dashes in lines + bound:
            y = [point[f"{key}_by_tti"][tti] for point in points]
            limits = [point[f"{key}_by_tti_ci95"][tti] for point in points]
            look = {**plotting.style(agent), "linestyle": dashes}
            plotting.curve(axes, _SNRS_DB, y, limits, f"{agent}, {name}", **look)
    return plotting.finish(drawing, figures.estimate_note(result.rows()))
