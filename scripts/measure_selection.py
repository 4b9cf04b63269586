"""The docs' table and figure of beam selection on measured powers.

Usage: python scripts/measure_selection.py FOLDER [FIGURE]
FOLDER holds DeepSense 6G's .npy pairs, as published.
"""

import sys

import numpy as np

import agents
from agents.benchmark import report, wording
from agents.benchmark.suites import second
from agents.common import plotting

PROBES = (2, 4, 8)

if not 2 <= len(sys.argv) <= 3:
    sys.exit(__doc__)
losses: dict[str, dict[int, float]] = {}
for count in PROBES:
    tasks = second.deepsense_tasks(sys.argv[1], num_beams=count)
    runs = [
        agents.evaluate(
            list(task.baselines), task.settings(), episodes=task.episodes[1], seed=2026, jobs=1
        ).results
        for task in tasks.values()
    ]
    print(f"\n| {count} probes | {' | '.join(tasks)} | Mean | 95% | Top-1 | Top-3 | Within 1 dB |")
    for rows in zip(*runs, strict=True):
        keys = ("gain_loss_db", "gain_loss_db_p95", "tep", "top_k_accuracy", "within_1_db")
        loss, tail, tep, top, near = (np.mean([row[key] for row in rows]) for key in keys)
        losses.setdefault(rows[0]["agent"], {})[count] = loss
        cells = [f"`{rows[0]['agent']}`", *(wording.with_interval(row, keys[0]) for row in rows)]
        cells += [f"{loss:.2f}", f"{tail:.1f}", *(f"{share:.0%}" for share in (1 - tep, top, near))]
        print(f"| {' | '.join(cells)} |", flush=True)
print(f"\n{report.DEEPSENSE_CREDIT}")

figure, axes = plotting.canvas("Probes of 64", "Mean gain loss (dB)", "DeepSense 6G, test drives")
for agent, values in losses.items():
    plotting.curve(
        axes, PROBES, list(values.values()), [None] * len(PROBES), agent, **plotting.style(agent)
    )
axes.set_xticks(PROBES)
plotting.finish(figure, "Mean over scenarios. Data: Alkhateeb et al., CC BY-NC-SA 4.0")
plotting.save(figure, sys.argv[2] if sys.argv[2:] else "results/selection.png")
