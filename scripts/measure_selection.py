"""The docs' tables and figure of beam selection on measured powers.

Usage: python scripts/measure_selection.py FOLDER [FIGURE]
FOLDER holds DeepSense 6G's .npy pairs, as published.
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
OURS = "adaptive"
DRAWN = (OURS, "spaced-prior", "tabu+ours", "tabu", "best-fixed", "history-network")


def by_drive(scenarios: Sequence[Result]) -> Array:
    """(2, drives): their losses and steps, weighted so that every scenario counts alike."""
    parts = [np.array(result.unit_totals(LOSS)) for result in scenarios]
    return np.hstack([part / part[1].sum() for part in parts])


def table_row(scenarios: Sequence[Result], ours: Sequence[Result]) -> str:
    losses, steps = by_drive(scenarios)
    mean, limits = statistics.positive_interval(losses, steps)
    gap, gap_limits = statistics.mean_interval(losses - by_drive(ours)[0], steps)
    keys = ("gain_loss_db_p95", "tep", "top_k_accuracy", "within_1_db")
    tail, tep, top, near = (np.mean([result[key] for result in scenarios]) for key in keys)
    cells = [
        f"`{scenarios[0]['agent']}`",
        *(wording.with_interval(result, LOSS) for result in scenarios),
        wording.with_interval(Result({LOSS: mean, f"{LOSS}_ci95": limits}), LOSS),
        "{:.3f} [{:.3f}, {:.3f}]".format(gap, *gap_limits) if gap and gap_limits else "",
        f"{tail:.1f}",
        *(f"{share:.0%}" for share in (1 - tep, top, near)),
    ]
    return f"| {' | '.join(cells)} |"


def measure(folder: str, probes: int) -> dict[str, float]:
    """Print one table, and return each row's mean loss."""
    tasks = suite_2.deepsense_tasks(folder, num_beams=probes)
    runs = [
        agents.evaluate(
            [row for row in task.baselines if row.side != "genie"],
            task.settings(),
            episodes=task.episodes[1],
            seed=2026,
            jobs=1,
        ).results
        for task in tasks.values()
    ]
    rows = {each[0]["agent"]: each for each in zip(*runs, strict=True)}
    means = {label: float(np.mean([x[LOSS] for x in each])) for label, each in rows.items()}
    columns = [*tasks, "Mean", f"Over `{OURS}`", "95%", "Top-1", "Top-3", "Within 1 dB"]
    print(f"\n| {probes} probes | {' | '.join(columns)} |")
    for label in sorted(means, key=means.__getitem__):
        print(table_row(rows[label], rows[OURS]), flush=True)
    return means


def draw(losses: Sequence[dict[str, float]], path: str) -> None:
    figure, axes = plotting.canvas(
        "Probes of 64", "Mean gain loss (dB)", "DeepSense 6G, test drives"
    )
    for place, label in enumerate(DRAWN):
        values = [means[label] for means in losses]
        look = plotting.style(label, place)
        plotting.curve(axes, PROBES, values, [None] * len(PROBES), label, **look)
    axes.set_xticks(PROBES)
    plotting.finish(figure, "Mean over scenarios. Data: Alkhateeb et al., CC BY-NC-SA 4.0")
    plotting.save(figure, path)


if __name__ == "__main__":
    if not 2 <= len(sys.argv) <= 3:
        sys.exit(__doc__)
    losses = [measure(sys.argv[1], probes) for probes in PROBES]
    print(f"\n{report.DEEPSENSE_CREDIT}")
    draw(losses, sys.argv[2] if sys.argv[2:] else "results/selection.png")
