"""Write docs/results.md from the shipped benchmark results, and the README's list of results.

Usage: python scripts/write_results.py

Run it after scripts/update_baselines.py. It plays no episodes.
"""

import argparse
from pathlib import Path
from typing import Any

import headline
import readme_results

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
        ROOT / "README.md": readme_results.with_current_results(readme, tasks),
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
