"""The benchmark command."""

import shlex
from pathlib import Path
from typing import Annotated, Any

from typer import Context, Option

from agents.benchmark import run_benchmark, wording
from agents.benchmark.contestant import split_list
from agents.cli import printing
from agents.cli.comparing import Agents, Folder, running
from agents.cli.outputs import writable


def _rows(tasks: dict[str, Any]) -> list[dict[str, Any]]:
    """In each task the leader, and the user's agents."""
    return [
        {**result, "Task": name}
        for name, task in tasks.items()
        for place, result in enumerate(task["results"])
        if place == 0 or not result["is_baseline"]
    ]


def benchmark(
    *,
    context: Context,
    agents: Agents = None,
    quick: Annotated[bool, Option("--quick", help="Fewer episodes, for trying things out")] = False,
    tasks: Annotated[
        str | None, Option(help="Comma-separated (default: all that `list` names)")
    ] = None,
    deepsense: Annotated[Path | None, Option(help="A folder of DeepSense 6G's .npy pairs")] = None,
    rerun_baselines: Annotated[
        bool, Option("--rerun-baselines", help="Instead of using their shipped results")
    ] = False,
    output: Folder = Path("results/benchmark"),
    workers: dict[str, Any],
) -> None:
    """Run your agents on the standard tasks, and write a report and a paper's table."""
    writable(output / "report.html")
    with running("Benchmarking", output) as progress:
        result = run_benchmark(
            agents or (),
            quick=quick,
            tasks=tasks and split_list(tasks),
            deepsense=deepsense,
            rerun_baselines=rerun_baselines,
            command=shlex.join(["beam-env", *context.obj]),
            store=output / "pieces",
            progress=progress,
            **workers,
        )
    result.save(output)
    columns: printing.Columns = {
        "Measure": lambda row: wording.SHORT_NAMES[row["ranked_by"]],
        "Result": lambda row: wording.with_interval(row, row["ranked_by"]),
        "Gap to\nbest": wording.standing,
    }
    printing.table(_rows(result.tasks), ["Task", "agent"], columns)
    for name, task in result.tasks.items():
        for agent, reason in task["cannot_play"].items():
            print(f"{agent} cannot play {name}: {reason}")
    printing.note(f"Wrote report.html, table.tex, benchmark.json and figures to {output}")
