"""The commands benchmark and report."""

import warnings
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Context, Option

from agents.benchmark import run_benchmark, suites
from agents.benchmark.reports import experiments, views
from agents.benchmark.running.contestant import split_label, split_list
from agents.benchmark.running.resuming import kept_until_saved
from agents.cli import printing
from agents.cli.comparing import Agents, Folder, running
from agents.cli.outputs import writable_folder
from beam_env.common import inputs

_REPORT_FILES = ("report.html", "table.tex")
Track = Annotated[
    str | None, Option(help="Comma-separated: paper, city, site or prediction (default: all)")
]
AllRows = Annotated[bool, Option("--all-rows", help="Show and rank the extra baselines too")]


def benchmark(
    *,
    context: Context,
    agents: Agents = None,
    track: Track = None,
    suite: Annotated[int, Option(help="Which suite of tasks")] = suites.DEFAULT,
    split: Annotated[str, Option(help="test to report, or validation while you tune")] = "test",
    quick: Annotated[bool, Option("--quick", help="Fewer episodes, for trying things out")] = False,
    tasks: Annotated[
        str | None, Option(help="Comma-separated (default: all that `list` names)")
    ] = None,
    all_rows: AllRows = False,
    deepsense: Annotated[Path | None, Option(help="A folder of DeepSense 6G's .npy pairs")] = None,
    rerun_baselines: Annotated[
        bool, Option("--rerun-baselines", help="Instead of using their shipped results")
    ] = False,
    output: Folder = Path("results/benchmark"),
    workers: dict[str, Any],
) -> None:
    """Run your agents on the standard tasks, and write a report and a paper's table."""
    writable_folder(output, "benchmark.json", *_REPORT_FILES)
    warnings.filterwarnings("ignore", ".* `cannot_play` says why")  # the error below says so
    named = split_list(agents or "")
    with kept_until_saved():
        with running("Benchmarking", output) as progress:
            result = run_benchmark(
                agents or (),
                suite=suite,
                split=split,
                quick=quick,
                tasks=tasks and split_list(tasks),
                track=track and split_list(track),
                all_rows=all_rows,
                deepsense=deepsense,
                rerun_baselines=rerun_baselines,
                command=printing.command_line(context),
                store=output / "pieces",
                progress=progress,
                **workers,
            )
        with inputs.rereading_outputs():  # it keeps an earlier run's file under another name
            result.save(output, named)
    print(views.benchmark(result.about, result.tasks, named))
    printing.note(f"Wrote report.html, table.tex, benchmark.json and figures to {output}")
    if failures := result.failures():
        raise ValueError(f"{'; '.join(failures)}. Mend the causes above")


def report(
    *,
    file: Annotated[
        Path, Argument(help="The JSON file of benchmark, compare or sweep, or its folder")
    ],
    track: Track = None,
    tasks: Annotated[str | None, Option(help="Comma-separated (default: all in the file)")] = None,
    agents: Annotated[
        str | None, Option(help="Comma-separated rows to keep. NEW=OLD gives one a new label")
    ] = None,
    all_rows: AllRows = False,
    output: Annotated[Path | None, Option(help="Folder (default: that of the file)")] = None,
) -> None:
    """Draw a report, a paper's table and figures from stored results, for chosen rows."""
    file = experiments.file_in(file)
    folder = writable_folder(output or file.parent, *_REPORT_FILES)
    stored = experiments.load(file)
    labels = {}
    for text in split_list(agents or ""):
        new, old = (None, text) if text in stored.agents(all_rows=True) else split_label(text)
        if (new or old) in labels:
            raise ValueError(f"Two rows would be labelled {new or old!r}. Name each once")
        labels[new or old] = old
    chosen = stored.select(
        tasks and split_list(tasks),
        labels or None,
        track=track and split_list(track),
        all_rows=all_rows,
    )
    chosen.draw(folder)
    print(views.benchmark(chosen.about, chosen.tasks, named=labels))
    printing.note(f"Wrote report.html, table.tex and figures to {folder}")
