"""Write docs/results.md from the shipped benchmark results, and update the README's figures.

Usage: python scripts/write_results.py

Run it after scripts/update_baselines.py. It plays no episodes. In the README, it rewrites each
phrase that has one of these two forms:

    on `narrow`, a share of 0.801 (`hybrid`) against 0.778 (`rival`)
    0.801 on `narrow` (`hybrid`)

The first compares our best agent in a task with the best rival. The second quotes a single agent.
"""

import argparse
from pathlib import Path
from typing import Any

import headline

from agents.benchmark import run_benchmark, suites
from agents.benchmark.suites import shipped
from beam_env.common import files

ROOT = Path(__file__).parents[1]


def shipped_tasks() -> dict[str, Any]:
    """Return the shipped test results of the latest suite, by task.

    A task is left out if one of its usual baselines has no current result, because `run_benchmark`
    would then play that baseline.
    """
    complete = []
    for name, task in suites.SUITES[suites.LATEST].tasks().items():
        # The results of the full run, not the quick one. They are current if their settings still
        # hold.
        stored = shipped.rows(suites.LATEST, "test", False, name)
        current = shipped.current_results(stored, task, quick=False) if stored else {}
        # An extra baseline is shown only on request.
        usual = [baseline.label for baseline in task.baselines if not baseline.is_extra]
        lacking = [label for label in usual if label not in current]
        if lacking:
            print(f"Left out {name}. Run scripts/update_baselines.py for {', '.join(lacking)}")
        else:
            complete.append(name)
    return run_benchmark(suite=suites.LATEST, tasks=complete).tasks if complete else {}


def texts(tasks: dict[str, Any]) -> dict[Path, str]:
    """Return the up-to-date text of each file that this script writes."""
    readme = (ROOT / "README.md").read_text("utf-8")
    return {
        ROOT / "docs/results.md": headline.page(tasks),
        ROOT / "README.md": headline.with_current_figures(readme, tasks),
    }


if __name__ == "__main__":
    argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    ).parse_args()
    try:
        for path, text in texts(shipped_tasks()).items():
            with files.atomic(path) as scratch:
                scratch.write_text(text, "utf-8")
    except (OSError, ValueError) as error:
        raise SystemExit(f"Error: {error}") from None
