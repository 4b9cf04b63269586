"""The commands `benchmark`, which runs the standard tasks, and `report`, which redraws results.

A function's docstring is its help text. The parameter `workers` stands for a group of shared flags,
such as --jobs, which options.py declares.

A task is an env with its episodes and its baseline agents. A suite is a numbered edition of the
tasks, and a track is a group of them on one subject. A row is one agent's result in a table. While
a run lasts, its finished parts are kept in the folder `pieces`, from which it can resume.
"""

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
    str | None,
    Option(
        help="The groups of tasks to include, separated by commas: paper, city, site, overhead or "
        "prediction (default: all)"
    ),
]
AllRows = Annotated[
    bool, Option("--all-rows", help="Also show and rank the baselines that are hidden by default")
]


def benchmark(
    *,
    context: Context,
    agents: Agents = None,
    track: Track = None,
    suite: Annotated[int, Option(help="The number of the suite of tasks")] = suites.LATEST,
    split: Annotated[
        str, Option(help="The data to play: validation while you tune, or test to report")
    ] = "test",
    quick: Annotated[
        bool, Option("--quick", help="Play fewer episodes, to try things out")
    ] = False,
    tasks: Annotated[
        str | None,
        Option(help="The tasks to run, separated by commas (default: all in `beam-env list`)"),
    ] = None,
    all_rows: AllRows = False,
    deepsense: Annotated[
        Path | None, Option(help="Add tasks on the DeepSense 6G .npy files in this folder")
    ] = None,
    rerun_baselines: Annotated[
        bool,
        Option("--rerun-baselines", help="Play the baselines, and do not use their stored results"),
    ] = False,
    output: Folder = Path("results/benchmark"),
    workers: dict[str, Any],
) -> None:
    """Run your agents on the standard tasks, and write a report and LaTeX tables."""
    writable_folder(output, "benchmark.json", *_REPORT_FILES)
    # The error at the end reports the agents that failed, so the library need not warn of them.
    warnings.filterwarnings("ignore", ".* `cannot_play` says why")
    named = split_list(agents or "")
    # The folder `pieces` is kept whole until this block has written the results.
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
        # `save` reads any earlier benchmark.json in order to keep a copy. That must not make the
        # file an input, which the command would refuse to overwrite.
        with inputs.rereading_outputs():
            result.save(output, named)
    # `about` describes the run, and `tasks` holds the results of each task.
    print(views.benchmark(result.about, result.tasks, named))
    printing.note(f"Wrote report.html, table.tex, benchmark.json and figures to {output}")
    if failures := result.failures():
        raise ValueError(f"{'; '.join(failures)}. Mend the causes above")


def report(
    *,
    file: Annotated[
        Path, Argument(help="The JSON file that benchmark, compare or sweep wrote, or its folder")
    ],
    track: Track = None,
    tasks: Annotated[
        str | None, Option(help="The tasks to keep, separated by commas (default: all)")
    ] = None,
    agents: Annotated[
        str | None,
        Option(help="The agents to keep, separated by commas. NEW=OLD gives one a new label"),
    ] = None,
    all_rows: AllRows = False,
    output: Annotated[
        Path | None, Option(help="The folder to write to (default: the file's folder)")
    ] = None,
) -> None:
    """Write a report, LaTeX tables and figures from stored results."""
    file = experiments.file_in(file)
    folder = writable_folder(output or file.parent, *_REPORT_FILES)
    stored = experiments.load(file)
    labels = {}  # maps each label in the report to the label in the file
    for text in split_list(agents or ""):
        # A stored label may itself contain an equals sign.
        new, old = (None, text) if text in stored.agents(all_rows=True) else split_label(text)
        label = new or old
        if label in labels:
            raise ValueError(f"Two rows would be labelled {label!r}. Name each once")
        labels[label] = old
    chosen = stored.select(
        tasks and split_list(tasks),
        labels or None,
        track=track and split_list(track),
        all_rows=all_rows,
    )
    chosen.draw(folder)
    print(views.benchmark(chosen.about, chosen.tasks, named=labels))
    printing.note(f"Wrote report.html, table.tex and figures to {folder}")
