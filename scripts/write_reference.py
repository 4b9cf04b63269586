"""Write the manual's generated pages from the docstrings, the env arguments and the tasks.

Usage: python scripts/write_reference.py

It writes docs/envs/ and most of docs/reference/. Run it after you change what they show, since a
test fails while they are out of date. Each file in scripts/reference/ makes one kind of page.
"""

import argparse
from pathlib import Path

from reference import agent_pages, command_page, env_pages, score_pages, task_page, wrapper_page

from beam_env.common import files

DOCS = Path(__file__).parents[1] / "docs"
NOTICE = "<!-- scripts/write_reference.py writes this page from the source. Do not edit it. -->"


def texts() -> dict[Path, str]:
    """Return the up-to-date text of each file that this script writes."""
    pages = {
        **{f"envs/{name}": blocks for name, blocks in env_pages.pages().items()},
        "reference/agents": agent_pages.agents_page(),
        "reference/trackers": agent_pages.trackers_page(),
        "reference/tasks": task_page.page(),
        "reference/metrics": score_pages.metrics_page(),
        "reference/statistics": score_pages.statistics_page(),
        "reference/wrappers": wrapper_page.page(),
        "reference/commands": command_page.page(),
    }
    return {
        DOCS / f"{name}.md": "\n\n".join([NOTICE, *blocks]) + "\n" for name, blocks in pages.items()
    }


if __name__ == "__main__":
    argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    ).parse_args()
    try:
        for path, text in texts().items():
            with files.atomic(path) as scratch:
                scratch.write_text(text, "utf-8")
    except (OSError, ValueError) as error:
        raise SystemExit(f"Error: {error}") from None
