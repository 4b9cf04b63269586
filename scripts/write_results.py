"""Write docs/results.md from the shipped results, and bring the README's figures up to date.

The README quotes a task as "on `narrow`, a share of 0.801 (`hybrid`) against 0.778 (`rival`)",
and a single row as "0.801 on `narrow` (`hybrid`)".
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
    """Those of the latest suite, with the rows that they show. It plays nothing."""
    complete = []
    for name, task in suites.SUITES[suites.LATEST].tasks().items():
        stored = shipped.rows(suites.LATEST, "test", False, name)
        current = shipped.current_results(stored, task, quick=False) if stored else {}
        if lacking := [x.label for x in task.baselines if not (x.is_extra or x.label in current)]:
            print(f"Left out {name}. Run scripts/update_baselines.py for {', '.join(lacking)}")
        else:
            complete.append(name)
    return run_benchmark(suite=suites.LATEST, tasks=complete).tasks if complete else {}


def texts(tasks: dict[str, Any]) -> dict[Path, str]:
    readme = (ROOT / "README.md").read_text("utf-8")
    return {
        ROOT / "docs/results.md": headline.page(tasks),
        ROOT / "README.md": headline.with_current_figures(readme, tasks),
    }


if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__).parse_args()
    try:
        for path, text in texts(shipped_tasks()).items():
            with files.atomic(path) as scratch:
                scratch.write_text(text, "utf-8")
    except (OSError, ValueError) as error:
        raise SystemExit(f"Error: {error}") from None
