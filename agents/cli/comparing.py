"""The commands that run agents: compare, sweep, reproduce, throughput and demo."""

import contextlib
import hashlib
import shutil
import sys
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Annotated, Any

from typer import Context, Option

from agents import benchmark, making
from agents.benchmark.reports import views
from agents.benchmark.reports.animation import save_episode
from agents.benchmark.running.contestant import Contestant, contestants, literal, split_list
from agents.benchmark.running.evaluation import Interrupted, release_stamp
from agents.benchmark.running.resuming import kept_until_saved
from agents.benchmark.running.sweeps import grid_points
from agents.benchmark.running.workers import SchedulerLost
from agents.benchmark.suites import task_rows
from agents.cli import printing
from agents.cli.options import arguments_set, ranking_of, seed_of_split, task_of
from agents.cli.outputs import figure_files, writable, writable_folder
from agents.common.episodes import num_sequences, steps_per_episode
from beam_env import Settings
from beam_env.common import checks

_DEFAULT_DECISIONS = 2700
_AGENTS_HELP = (
    "Comma-separated: names from `beam-env list`, policy files, or module:factory. "
    "Options go in brackets, and a label in front: 'Long swarm=psa-tep[num_iterations=400]'. "
    "Training seeds share one row: 'Mine=a.npz+b.npz', a pattern, or the folder of `train --seeds`"
)
Agents = Annotated[str | None, Option(help=_AGENTS_HELP)]
Episodes = Annotated[int | None, Option(help="Episodes per agent (default: about 2,700 TTIs)")]
Json = Annotated[bool, Option("--json", help="Print JSON instead of tables")]
Folder = Annotated[Path, Option(help="Folder for the results; the same command resumes in it")]


def _agents(
    context: Context, text: str | None, points: list[Settings], varied: Iterable[str] = ()
) -> list[Contestant]:
    """The agents to play. With --task, those that the task lists play as they do there."""
    names = making.usual_agents(points) if text is None else text
    entries = contestants(names, context.params["trust_zip"], context.params["env"])
    if (task := task_of(context)) is None:
        return entries
    own_arguments = arguments_set(context) | set(varied)
    rows = [task_rows.as_listed(entry, task, own_arguments) for entry in entries]
    for entry, row in zip(entries, rows, strict=True):
        if taken := task_rows.taken_from_row(entry, row):
            name = context.params["task"]
            printing.note(f"{entry.label} plays as in its row of the task {name}, with {taken}")
    return rows


def _episodes(given: int | None, settings: Settings) -> int | None:
    """By default, whole rounds through the drives, so that each weighs the same.

    None leaves it to the run, which plays each drive of a prediction env once. The number of
    drives that are long enough may differ between the points of a sweep.
    """
    if given is not None or settings.family.forecasts:
        return given
    drives = num_sequences(settings) or 1
    return max(2, drives * max(1, round(_DEFAULT_DECISIONS / steps_per_episode(settings) / drives)))


@contextlib.contextmanager
def running(title: str, folder: Path | None = None) -> Iterator[Callable[[int, int], None]]:
    """A progress bar. Whatever a user's agent prints stays out of standard output."""
    try:
        with contextlib.redirect_stdout(sys.stderr), printing.progress_bar(title) as progress:
            yield progress
    except KeyboardInterrupt:
        if folder:
            printing.note(f"Interrupted. Finished work is in {folder}; the same command resumes")
        raise


def _folder_of_pieces(output: Path, context: Context, settings: Settings) -> Path:
    """Where `compare` keeps its pieces until it has written its results.

    The name follows from all that decides the pieces, so that an unfinished comparison never
    stands in the way of a different one with the same `--output`.
    """
    free = ("jobs", "scheduler", "json", "details", "csv", "plot", "output")
    flags = sorted(each for each in context.params.items() if each[0] not in free)
    plan = repr([flags, settings.describe(), release_stamp()])
    return output / f"unfinished-{hashlib.sha256(plan.encode()).hexdigest()[:12]}"


def compare(
    *,
    context: Context,
    agents: Agents = None,
    episodes: Episodes = None,
    json: Json = False,
    details: Annotated[bool, Option("--details", help="Print the other measures too")] = False,
    csv: Annotated[Path | None, Option(help="Write the results to this CSV file")] = None,
    plot: Annotated[Path | None, Option(help="Draw the results to this PNG, PDF or SVG")] = None,
    output: Annotated[
        Path | None, Option(help="Write compare.json, .csv and .png to this folder")
    ] = None,
    run: dict[str, Any],
    split_settings: Settings,
) -> None:
    """Run agents on the same episodes and rank them."""
    settings = split_settings
    save = benchmark.Comparison
    targets = [
        (save.save_csv, csv),
        (save.save_plot, plot and writable(plot, (".png", ".pdf", ".svg"))),
    ]
    if output:
        writers = {"json": save.save_json, "csv": save.save_csv, "png": save.save_plot}
        targets += [(write, output / f"compare.{suffix}") for suffix, write in writers.items()]
    files = [(write, writable(path)) for write, path in targets if path]

    def report(comparison: benchmark.Comparison) -> None:
        try:
            for write, path in files:  # first, so that no trouble with the console can lose them
                write(comparison, path)
        finally:  # and a full disk still leaves the results on the console
            if json:
                printing.as_json(comparison.to_dict())
            else:
                print(views.comparison(comparison.config, comparison.results, details))
        if files:
            printing.note(f"Wrote {', '.join(str(path) for _, path in files)}")

    names, count = _agents(context, agents, [settings]), _episodes(episodes, settings)
    run |= {"episodes": count, **ranking_of(context), **seed_of_split(context, settings)}
    store = output and _folder_of_pieces(output, context, settings)
    with kept_until_saved():
        try:
            with running("Comparing", store) as progress:
                comparison = benchmark.evaluate(
                    names, settings, store=store, progress=progress, **run
                )
        except (Interrupted, SchedulerLost) as interruption:
            if interruption.finished:
                cause = "Interrupted" if isinstance(interruption, Interrupted) else "Stopped early"
                printing.note(f"{cause}. These are the episodes that every agent had finished:")
                report(interruption.finished)
            raise
        report(comparison)
    if store:
        shutil.rmtree(store)


def _grid(items: list[str]) -> dict[str, list[Any]]:
    grid: dict[str, list[Any]] = {}
    for item in items:
        name, _, values = item.partition("=")
        name = name.strip().lstrip("-").replace("-", "_")
        if not split_list(values) or name in grid:
            raise ValueError(f"Cannot use --over {item}. Name each argument once: beta=0.2,0.6")
        grid[name] = [literal(value) for value in split_list(values)]
    return grid


def sweep(
    *,
    context: Context,
    over: Annotated[
        list[str], Option(help="An env argument and its values: beta=0.2,0.6. Repeat it for a grid")
    ],
    agents: Agents = None,
    episodes: Episodes = None,
    json: Json = False,
    output: Folder = Path("results/sweep"),
    run: dict[str, Any],
    split_settings: Settings,
) -> None:
    """Compare agents at every combination of some env arguments."""
    from agents.benchmark.reports import figures
    from agents.common import plotting

    writable_folder(output, *figure_files("sweep"))
    settings, grid = split_settings, _grid(over)
    names = _agents(context, agents, grid_points(settings, grid), grid)
    run |= {"episodes": _episodes(episodes, settings), "store": output / "pieces"}
    run |= ranking_of(context) | seed_of_split(context, settings)
    with kept_until_saved():
        with running("Sweeping", output) as progress:
            result = benchmark.sweep(names, grid, settings, progress=progress, **run)
        result.save(output / "sweep")
        drawing = figures.against(result.rows(), result.varied, result.comparisons[0].config)
        plotting.save_for_print(drawing, output / "sweep")
    if json:
        printing.as_json(result.to_dict())
    else:
        print(result)
    printing.note(f"Wrote {output / 'sweep'}.json, .csv, .png and .pdf")


def reproduce(
    *,
    quick: Annotated[bool, Option("--quick", help="Fewer episodes and points: minutes")] = False,
    figures: Annotated[str, Option(help="Which to draw")] = "tti,beta,snr",
    episodes: Annotated[
        int | None, Option(help="Episodes per point, instead of the preset")
    ] = None,
    output: Annotated[
        Path | None, Option(help="Folder (default results/paper or results/paper-quick)")
    ] = None,
    run: dict[str, Any],
) -> None:
    """Draw the paper's three result figures, with their numbers and settings."""
    from agents.benchmark.running import paper

    folder = output or Path("results/paper-quick" if quick else "results/paper")
    for figure in [checks.choice("figure", name, paper.FIGURES) for name in split_list(figures)]:
        writable_folder(folder, *figure_files(f"tep-{figure}"))
        with running(f"TEP against {figure}", folder) as progress:
            result = paper.reproduce(figure, folder, quick, episodes, progress=progress, **run)
        print(result)
        printing.note(f"Wrote {folder / f'tep-{figure}'}.png, .pdf, .csv and .json")


def _tracking_agent(settings: Settings) -> str:
    """The paper's swarm would be too slow with many pilots."""
    names = making.usual_agents([settings])
    return "gradient-tep" if "gradient-tep" in names else names[0]


def throughput(
    *,
    agent: Annotated[
        str | None, Option(help="The tracking agent (default gradient-tep; min-loss on drives)")
    ] = None,
    pilots: Annotated[str, Option(help="Pilot budgets per TTI")] = "1,2,3,4,6,8,12,16,24,32",
    episodes: Episodes = None,
    output: Folder = Path("results/throughput"),
    run: dict[str, Any],
    settings: Settings,
) -> None:
    """Draw net spectral efficiency against pilots: tracking, sweeping and perfect knowledge."""
    from agents.benchmark.running.throughput import pilot_budget

    writable_folder(output, *figure_files("throughput"))
    budgets, run["episodes"] = _grid([f"pilots={pilots}"])["pilots"], _episodes(episodes, settings)
    with running("Measuring", output) as progress:
        name = agent or _tracking_agent(settings)
        result = pilot_budget(settings, name, budgets, output, progress=progress, **run)
    print(views.rates(result.rows()))
    printing.note(f"Wrote {output / 'throughput'}.png, .pdf, .csv and .json")


def demo(
    *,
    agent: Annotated[
        str | None, Option(help="The agent to show (default psa-tep; min-loss off the grid)")
    ] = None,
    seed: Annotated[int, Option(help="Seed of the episode")] = 0,
    output: Annotated[Path, Option(help="The GIF to write")] = Path("results/demo.gif"),
    trust_zip: Annotated[
        bool, Option("--trust-zip", help="Load a Stable-Baselines3 zip, which runs code from it")
    ] = False,
    settings: Settings,
) -> None:
    """Save one episode as a GIF."""
    entry = contestants([agent or making.usual_agents([settings])[0]], trust_zip)[0]
    entry = entry.players()[0]
    frames = save_episode(entry, settings, seed, writable(output, (".gif",)))
    printing.note(f"Wrote {frames} TTIs to {output}")
