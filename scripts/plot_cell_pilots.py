"""Plot the pilots that each method needs for 90% of the oracle's rate, against a cell's users.

Usage: python scripts/plot_cell_pilots.py [--users 1,2,4,8,16] [--sites N] [--output FILE]

The cell is that of the task `cell` on the validation sites, and the methods are rows of that task
with their tuned options. Each has one value, its *dial*, that makes it send more pilots. The script
turns the dial in steps until the points enclose the level and its interval. The rate is the gross
one, from before the pilots' cost.

To keep the run short, a cell plays two drives of each site for each user, but at least eight.

An interrupted run resumes with the same command. docs/models/cell.md shows the figure.
"""

import argparse
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator, StrMethodFormatter

import beam_env
from agents.benchmark import FewUnitsWarning, pilot_curves, pilots_needed, suites
from agents.benchmark.results.needed_pilots import USUAL_LEVEL, PilotsNeeded
from agents.benchmark.results.result import Result
from agents.benchmark.suites.baseline import Baseline
from agents.benchmark.suites.task import SEEDS, Task
from agents.common import plotting, tables
from agents.common.episodes import num_sequences
from beam_env import Settings

MOST_PILOTS = 128  # twice the task's, which `own-pilots` would reach with 16 users
MAX_POINTS = 7


class Dial(NamedTuple):
    """An option or env argument that makes an agent send more pilots."""

    name: str
    start: float  # its first value
    factor: float = 1.5  # between neighbouring values

    def value(self, steps: int) -> float:
        """The value after so many steps, which is whole if the first one is."""
        value = self.start * self.factor**steps
        return max(round(value), 1) if isinstance(self.start, int) else round(value, 3)


# By the label of the task's row. `shared-beams` is told another price, as in `pilot_curves`.
DIALS = {
    "shared-beams": Dial("channel_uses", 200, 2.5),
    "perplexity-rule": Dial("scale", 1.5),
    "own-pilots": Dial("scale", 2.0),
    "wide-sweep": Dial("num_beams", 20),
}


def cell_of(task: Task, users: int, sites: int) -> Settings:
    """The task's env with this number of users, on its first sites and their first drives."""
    drives = beam_env.load_drives(task.arguments["rays"])
    site, place = np.divmod(np.arange(len(drives)), task.drives_per_site)
    kept = drives.select((site < sites) & (place < max(2 * users, 8)))
    return task.settings().replace(rays=kept, num_users=users, num_beams=MOST_PILOTS)


def needed_by(row: Baseline, cell: Settings, jobs: int, store: Path) -> PilotsNeeded:
    """Turn a row's dial up or down, until its points settle the pilots that it needs."""
    dial = DIALS[row.label]
    points: dict[int, Result] = {}
    steps = 0
    while True:
        curves = pilot_curves(
            row,
            cell,
            vary={row.label: {dial.name: [dial.value(steps)]}},
            episodes=num_sequences(cell),
            seed=SEEDS["validation"],
            jobs=jobs,
            store=store / f"{row.label}-{cell.num_users}-{dial.value(steps)}",
        )
        (points[steps],) = curves.comparison.results
        needed = pilots_needed(list(points.values()))
        # An end of the interval is None while it lies beyond the points.
        low, high = needed.limits or (needed.value, needed.value)
        if (low and high) or len(points) == MAX_POINTS:
            return needed
        # If both ends are missing, they take turns, since one of them may never be found.
        lower_is_due = needed.value and not low and (high or len(points) % 2)
        steps = min(points) - 1 if lower_is_due or needed.is_upper_bound else max(points) + 1


def draw(rows: list[dict[str, Any]], sites: int) -> Figure:
    """Plot a line for each method, from the rows of the table."""
    figure, axes = plotting.canvas(
        "Users in the cell",
        "Pilots per time slot",
        f"Pilots needed for {USUAL_LEVEL:.0%} of the oracle's rate",
    )
    for position, label in enumerate(DIALS):
        own = [row for row in rows if row["agent"] == label and row["pilots_needed"]]
        if not own:
            continue
        users, pilots = ([row[key] for row in own] for key in ("users", "pilots_needed"))
        limits = [[row["low"] or 1, row["high"] or MOST_PILOTS] for row in own]
        plotting.curve(axes, users, pilots, limits, label, **plotting.style(label, position))
    axes.set(xscale="log", ylim=(1, MOST_PILOTS))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(LogLocator(base=2))
        axis.set_major_formatter(StrMethodFormatter("{x:g}"))
        axis.set_minor_locator(NullLocator())
    bands = (
        f"Bands are 95% intervals over {sites} validation sites, and reach the edge where an end "
        "lies beyond the points played."
    )
    return plotting.finish(figure, "The rate is before the pilots' cost.", bands)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("--users", type=lambda text: list(map(int, text.split(","))), default=[1, 2, 4, 8, 16])
    add("--sites", type=int, choices=range(1, 9), default=8, help="play only the first sites")
    add("--jobs", type=int, default=-1, help="worker processes")
    add("--store", type=Path, default="results/cell-pilots", help="keeps finished episodes")
    add("--output", type=Path, default="results/cell-pilots.png", help="a CSV file goes beside it")
    flags = parser.parse_args(arguments)
    task = suites.task_named("cell", "validation")
    rows = []
    for users in flags.users:
        cell = cell_of(task, users, flags.sites)
        for row in (each for each in task.baselines if each.label in DIALS):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", FewUnitsWarning)  # the figure states their number
                value, limits, is_upper_bound = needed_by(row, cell, flags.jobs, flags.store)
            low, high = limits or (None, None)
            found = {"pilots_needed": value, "low": low, "high": high}
            rows.append({"agent": row.label, "users": users, **found, "is_bound": is_upper_bound})
            print(rows[-1], flush=True)
    tables.write_csv(flags.output.with_suffix(".csv"), rows)
    plotting.save(draw(rows, flags.sites), flags.output)


if __name__ == "__main__":
    try:
        main()
    except (ValueError, OSError) as error:
        raise SystemExit(f"Error: {error}") from None
