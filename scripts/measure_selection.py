"""Compare beam selection methods on measured powers, for docs/how-to/use-measured-powers.md.

Usage: python scripts/measure_selection.py FOLDER [FIGURE]

FOLDER holds the .npy files of DeepSense 6G's scenarios, as published. In each time slot, an agent
measures the power of a few of the 64 beams (its probes), and a tracker picks the serving beam. The
loss is the gain of the best beam over that of the serving beam. A drive is one pass of a vehicle.

The script prints a Markdown table for each number of probes, from the test drives. It then draws
the mean loss against that number into FIGURE, which is results/selection.png by default.
"""

import sys
from collections.abc import Sequence

import numpy as np

import agents
from agents.benchmark import Result
from agents.benchmark.reports import report, wording
from agents.benchmark.suites import suite_2
from agents.common import plotting, statistics
from beam_env.common.types import Array

PROBES = (2, 4, 8)
LOSS = "gain_loss_db"
# Our agent, against which the others' paired gaps are taken. It probes the beams whose strongest is
# expected to fall least short of the best beam.
OURS = "adaptive"
# The agents in the figure, each of which `beam-env list NAME` explains. "+ours" marks a classical
# search that is given our tracker.
DRAWN = (OURS, "spaced-prior", "tabu+ours", "tabu", "best-fixed", "history-network")


def by_drive(scenarios: Sequence[Result]) -> Array:
    """Return the summed loss and the steps of every drive, (2, drives), from one agent's results.

    Both are divided by their scenario's total steps, so that all scenarios have the same weight.
    """
    parts = [np.array(result.unit_totals(LOSS)) for result in scenarios]
    return np.hstack([part / part[1].sum() for part in parts])


def table_row(scenarios: Sequence[Result], ours: Sequence[Result]) -> str:
    """Format one agent's line of the table.

    Args:
        scenarios: The agent's result in each scenario.
        ours: The results of the agent `OURS` in the same scenarios.
    """
    losses, steps = by_drive(scenarios)
    mean, limits = statistics.positive_interval(losses, steps)
    gap, gap_limits = statistics.mean_interval(losses - by_drive(ours)[0], steps)
    # `tep` is the fraction of the time slots in which the serving beam is not the best.
    # The other keys are the loss's 95th percentile, how often the best beam is among the tracker's
    # top three, and how often the loss is within 1 dB.
    keys = ("gain_loss_db_p95", "tep", "top_k_accuracy", "within_1_db")
    loss_p95, error_rate, top_3, within_1_db = (
        np.mean([result[key] for result in scenarios]) for key in keys
    )
    cells = [
        f"`{scenarios[0]['agent']}`",
        *(wording.with_interval(result, LOSS) for result in scenarios),
        wording.with_interval(Result({LOSS: mean, f"{LOSS}_ci95": limits}), LOSS),
        "{:.3f} [{:.3f}, {:.3f}]".format(gap, *gap_limits) if gap and gap_limits else "",
        f"{loss_p95:.1f}",
        *(f"{share:.0%}" for share in (1 - error_rate, top_3, within_1_db)),
    ]
    return f"| {' | '.join(cells)} |"


def measure(folder: str, probes: int) -> dict[str, float]:
    """Print the table for this number of probes, and return each agent's mean loss in dB."""
    tasks = suite_2.deepsense_tasks(folder, num_beams=probes)
    runs = [
        agents.evaluate(
            # All the task's baselines, except the oracles.
            [row for row in task.baselines if row.side != "genie"],
            task.settings(),
            episodes=task.episodes[1],  # those of a full run
            seed=2026,
            jobs=1,
        ).results
        for task in tasks.values()
    ]
    # Regroup the results from one list for each scenario to one for each agent.
    rows = {each[0]["agent"]: each for each in zip(*runs, strict=True)}
    means = {
        label: float(np.mean([result[LOSS] for result in results]))
        for label, results in rows.items()
    }
    columns = [*tasks, "Mean", f"Over `{OURS}`", "95%", "Top-1", "Top-3", "Within 1 dB"]
    print(f"\n| {probes} probes | {' | '.join(columns)} |")
    for label in sorted(means, key=means.__getitem__):
        print(table_row(rows[label], rows[OURS]), flush=True)
    return means


def draw(losses: Sequence[dict[str, float]], path: str) -> None:
    """Plot loss against probes. `losses` has the result of `measure` for each of `PROBES`."""
    figure, axes = plotting.canvas(
        "Probes of 64", "Beamforming loss (dB)", "DeepSense 6G, test drives"
    )
    for place, label in enumerate(DRAWN):
        values = [means[label] for means in losses]
        look = plotting.style(label, place)
        plotting.curve(axes, PROBES, values, [None] * len(PROBES), label, **look)
    axes.set_xticks(PROBES)
    plotting.finish(figure, "Mean over scenarios. Data: Alkhateeb et al., CC BY-NC-SA 4.0.")
    plotting.save(figure, path)


if __name__ == "__main__":
    if not 2 <= len(sys.argv) <= 3:
        sys.exit(__doc__)
    losses = [measure(sys.argv[1], probes) for probes in PROBES]
    print(f"\n{report.DEEPSENSE_CREDIT}")
    draw(losses, sys.argv[2] if sys.argv[2:] else "results/selection.png")
