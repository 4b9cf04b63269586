"""The commands that run agents on one env, from `compare` and `sweep` to `demo`.

A function's docstring is its help text. The parameters `run`, `settings` and `split_settings` each
stand for a group of shared flags, which options.py declares. `run` receives the options of the
evaluation, and the other two receive the env's settings.

An evaluation is split into pieces, each of which is one agent on a few episodes. Finished pieces
are stored in the output folder, so that an interrupted command can resume.
"""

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
from agents.benchmark.results.needed_pilots import USUAL_LEVEL
from agents.benchmark.running import curve_points
from agents.benchmark.running.contestant import Contestant, contestants, literal, split_list
from agents.benchmark.running.env_kinds import kind_of
from agents.benchmark.running.evaluation import Comparison, Interrupted, release_stamp
from agents.benchmark.running.pilot_curves import NEEDED_FILE, STEM
from agents.benchmark.running.resuming import kept_until_saved
from agents.benchmark.running.sweeps import grid_points
from agents.benchmark.running.workers import SchedulerLost
from agents.benchmark.suites import task_rows
from agents.cli import printing
from agents.cli.options import arguments_set, ranking_of, seed_of_split, task_of
from agents.cli.outputs import figure_files, writable, writable_folder
from beam_env import Settings
from beam_env.common import checks

_AGENTS_HELP = (
    "The agents, separated by commas: names from `beam-env list`, policy files, or module:factory. "
    "Options go in brackets, and a label in front: 'Long swarm=psa-tep[num_iterations=400]'. "
    "To score several trainings as one agent, give 'Mine=a.npz+b.npz', a file pattern, or the "
    "folder that `train --seeds` wrote"
)
Agents = Annotated[str | None, Option(help=_AGENTS_HELP)]
Episodes = Annotated[
    int | None, Option(help="Episodes for each agent (default: enough for about 2,700 time slots)")
]
Json = Annotated[bool, Option("--json", help="Print JSON instead of tables")]
Folder = Annotated[
    Path, Option(help="The folder for the results. An interrupted run resumes from it")
]


def _agents(
    context: Context, text: str | None, points: list[Settings], varied: Iterable[str] = ()
) -> list[Contestant]:
    """The agents to play. With --task, the task's baselines get the options tuned for it.

    Args:
        context: The command's context, whose `params` hold the values of all flags.
        text: The value of --agents, or None for the usual agents.
        points: The settings of each env that they must play. Only a sweep has several.
        varied: The names of the env arguments that a sweep varies.
    """
    names = making.usual_agents(points) if text is None else text
    entries = contestants(names, context.params["trust_zip"], context.params["env"])
    if (task := task_of(context)) is None:
        return entries
    own_arguments = arguments_set(context) | set(varied)
    # A task's row is a baseline as the task lists it, with its options and env arguments.
    rows = [task_rows.as_listed(entry, task, own_arguments) for entry in entries]
    for entry, row in zip(entries, rows, strict=True):
        if taken := task_rows.taken_from_row(entry, row):
            name = context.params["task"]
            printing.note(f"{entry.label} plays as in its row of the task {name}, with {taken}")
    return rows


def _episodes(given: int | None, settings: Settings) -> int | None:
    """The value of --episodes, or else the command's default for this kind of env."""
    return kind_of(settings).command_episodes(settings) if given is None else given


@contextlib.contextmanager
def running(title: str, folder: Path | None = None) -> Iterator[Callable[[int, int], None]]:
    """A context for a long run, which shows a progress bar.

    Whatever a user's agent prints goes to standard error, so that it stays out of the results.

    Args:
        title: The text beside the bar.
        folder: The folder from which the run can resume, to be named after Ctrl-C.

    Yields:
        A function to call with the finished and the total amount of work.
    """
    try:
        with contextlib.redirect_stdout(sys.stderr), printing.progress_bar(title) as progress:
            yield progress
    except KeyboardInterrupt:
        if folder:
            printing.note(f"Interrupted. Finished work is in {folder}; the same command resumes")
        raise


def _folder_of_pieces(output: Path, context: Context, settings: Settings) -> Path:
    """Where `compare` or `pilot-curves` keeps its pieces until it has written its results.

    The name follows from all that decides the pieces, so that an unfinished comparison never
    stands in the way of a different one with the same `--output`.
    """
    irrelevant = ("jobs", "scheduler", "json", "details", "csv", "plot", "output", "level")
    flags = sorted(each for each in context.params.items() if each[0] not in irrelevant)
    plan = repr([flags, settings.describe(), release_stamp()])
    return output / f"unfinished-{hashlib.sha256(plan.encode()).hexdigest()[:12]}"


def _files_to_write(
    csv: Path | None, plot: Path | None, folder: Path | None
) -> list[tuple[Callable[[Comparison, Path], None], Path]]:
    """Check the files that `compare` is to write, and pair each with the method that writes it."""
    files: list[tuple[Callable[[Comparison, Path], None], Path]] = []
    if csv:
        files.append((Comparison.save_csv, writable(csv)))
    if plot:
        files.append((Comparison.save_plot, writable(plot, (".png", ".pdf", ".svg"))))
    if folder:
        files.append((Comparison.save_json, writable(folder / "compare.json")))
        files.append((Comparison.save_csv, writable(folder / "compare.csv")))
        files.append((Comparison.save_plot, writable(folder / "compare.png")))
    return files


def compare(
    *,
    context: Context,
    agents: Agents = None,
    episodes: Episodes = None,
    json: Json = False,
    details: Annotated[bool, Option("--details", help="Print all other metrics too")] = False,
    csv: Annotated[Path | None, Option(help="Write the results to this CSV file")] = None,
    plot: Annotated[
        Path | None, Option(help="Plot the results in this PNG, PDF or SVG file")
    ] = None,
    output: Annotated[
        Path | None, Option(help="Write compare.json, .csv and .png to this folder")
    ] = None,
    run: dict[str, Any],
    split_settings: Settings,
) -> None:
    """Run agents on the same episodes and rank them."""
    settings = split_settings
    files = _files_to_write(csv, plot, output)

    def report(comparison: Comparison) -> None:
        # The files are written first, so that trouble with the console cannot lose them. The
        # results are printed in any case, so that a full disk cannot lose them either.
        try:
            for write, path in files:
                write(comparison, path)
        finally:
            if json:
                printing.as_json(comparison.to_dict())
            else:
                print(views.comparison(comparison.config, comparison.results, details))
        if files:
            printing.note(f"Wrote {', '.join(str(path) for _, path in files)}")

    names = _agents(context, agents, [settings])
    count = _episodes(episodes, settings)
    # With --task, rank by the task's metric. With --split on simulated users, take that split's
    # seed.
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
    """Read texts such as 'beta=0.2,0.6' into the list of values of each env argument."""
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
        list[str],
        Option(help="An env argument and its values, such as beta=0.2,0.6. Repeat it for a grid"),
    ],
    agents: Agents = None,
    episodes: Episodes = None,
    json: Json = False,
    output: Folder = Path("results/sweep"),
    run: dict[str, Any],
    split_settings: Settings,
) -> None:
    """Compare agents at every combination of some env arguments.

    A sweep over ray_stride also shows the users' speed in km/h, if the drives have positions.
    """
    from agents.benchmark.reports import figures
    from agents.common import plotting

    writable_folder(output, *figure_files("sweep"))
    settings = split_settings
    grid = _grid(over)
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


def _values_by_agent(items: list[str]) -> dict[str, dict[str, list[Any]]]:
    """Read texts such as 'mine.scale=1,2' into each agent's lists of values, by name."""
    varied: dict[str, dict[str, list[Any]]] = {}
    for item in items:
        # A label may itself hold dots and equals signs.
        target, _, values = item.rpartition("=")
        label, _, name = target.strip().rpartition(".")
        own, name = varied.setdefault(label, {}), name.replace("-", "_")
        if not (label and name and split_list(values)) or name in own:
            raise ValueError(
                f"Cannot use --vary {item}. Give an agent's label, a dot and a name, each such "
                "pair once: mine.scale=1,2,4"
            )
        own[name] = [literal(value) for value in split_list(values)]
    return varied


def pilot_curves(
    *,
    context: Context,
    agents: Annotated[str, Option(help=_AGENTS_HELP)],
    pilots: Annotated[
        str, Option(help="The numbers of pilots for the agents that send a fixed number")
    ] = ",".join(map(str, curve_points.PILOTS)),
    vary: Annotated[
        list[str] | None,
        Option(
            help="What to vary for one agent instead, such as mine.scale=1,2,4: one of its "
            "options, channel_uses, or an env argument that it may set. Repeat it for other "
            "agents, or to vary several names together, point by point"
        ),
    ] = None,
    level: Annotated[
        float, Option(help="Report the pilots needed for this fraction of the oracle's rate")
    ] = USUAL_LEVEL,
    episodes: Episodes = None,
    json: Json = False,
    output: Folder = Path("results/pilot-curves"),
    run: dict[str, Any],
    split_settings: Settings,
) -> None:
    """Plot agents' rates against their mean number of pilots.

    An agent with a fixed number gets a point for each number. With --variable-pilots, one that
    chooses its number gets a point for each of six prices, from 12 to 800 channel uses. The tables
    give each point's rate before and after the pilots' cost, and the pilots that each agent needs
    to reach a level.
    """
    writable_folder(output, *figure_files(STEM), NEEDED_FILE)
    settings = split_settings
    names = _agents(context, agents, [settings])
    if context.params["task"]:
        printing.note("Each baseline keeps its tuned options, except for the one under Setting")
    varied = _values_by_agent(vary or [])
    counts = [literal(each) for each in split_list(pilots)]
    store = _folder_of_pieces(output, context, settings)
    run |= {"episodes": _episodes(episodes, settings), "store": store}
    run |= seed_of_split(context, settings)
    with kept_until_saved():
        with running("Measuring", output) as progress:
            result = benchmark.pilot_curves(
                names, settings, vary=varied, pilots=counts, level=level, progress=progress, **run
            )
        result.save(output)
    shutil.rmtree(store)
    if json:
        printing.as_json(result.to_dict())
    else:
        print(result)
    printing.note(f"Wrote {output / STEM}.json, .csv, .png and .pdf, and {output / NEEDED_FILE}")


def reproduce(
    *,
    quick: Annotated[
        bool, Option("--quick", help="Use fewer episodes and points, to finish in minutes")
    ] = False,
    figures: Annotated[
        str, Option(help="The figures to draw, named by their horizontal axis")
    ] = "tti,beta,snr",
    episodes: Annotated[
        int | None, Option(help="Episodes at each point, in place of the preset number")
    ] = None,
    output: Annotated[
        Path | None,
        Option(help="The folder to write to (default: results/paper or results/paper-quick)"),
    ] = None,
    run: dict[str, Any],
) -> None:
    """Reproduce the paper's three result figures, and save the numbers behind them."""
    from agents.benchmark.running import paper

    folder = output or Path("results/paper-quick" if quick else "results/paper")
    for figure in [checks.choice("figure", name, paper.FIGURES) for name in split_list(figures)]:
        writable_folder(folder, *figure_files(f"tep-{figure}"))
        with running(f"TEP against {figure}", folder) as progress:
            result = paper.reproduce(figure, folder, quick, episodes, progress=progress, **run)
        print(result)
        printing.note(f"Wrote {folder / f'tep-{figure}'}.png, .pdf, .csv and .json")


def _tracking_agent(settings: Settings) -> str:
    """The default agent of `throughput`. The usual `psa-tep` would be too slow with many pilots."""
    names = making.usual_agents([settings])
    return "gradient-tep" if "gradient-tep" in names else names[0]


def throughput(
    *,
    agent: Annotated[
        str | None,
        Option(help="The tracking agent (default: gradient-tep, or min-loss on ray-traced drives)"),
    ] = None,
    pilots: Annotated[
        str, Option(help="The numbers of pilots per time slot to try")
    ] = "1,2,3,4,6,8,12,16,24,32",
    episodes: Episodes = None,
    output: Folder = Path("results/throughput"),
    run: dict[str, Any],
    settings: Settings,
) -> None:
    """Plot the net spectral efficiency against the number of pilots.

    The plot compares tracking, a beam sweep in every time slot, and perfect knowledge of the beam.
    """
    from agents.benchmark.running.throughput import pilot_budget

    writable_folder(output, *figure_files("throughput"))
    # The list of numbers is parsed like the values of --over.
    budgets = _grid([f"pilots={pilots}"])["pilots"]
    run["episodes"] = _episodes(episodes, settings)
    with running("Measuring", output) as progress:
        name = agent or _tracking_agent(settings)
        result = pilot_budget(settings, name, budgets, output, progress=progress, **run)
    print(views.rates(result.rows(), result.comparisons[0].config))
    printing.note(f"Wrote {output / 'throughput'}.png, .pdf, .csv and .json")


def demo(
    *,
    agent: Annotated[
        str | None,
        Option(help="The agent to show (default: the first that `compare` runs in this env)"),
    ] = None,
    seed: Annotated[int, Option(help="The seed of the episode")] = 0,
    output: Annotated[Path, Option(help="The GIF to write")] = Path("results/demo.gif"),
    trust_zip: Annotated[
        bool, Option("--trust-zip", help="Load a Stable-Baselines3 zip, which runs code from it")
    ] = False,
    settings: Settings,
) -> None:
    """Save one episode as a GIF."""
    entry = contestants([agent or making.usual_agents([settings])[0]], trust_zip)[0]
    entry = entry.players()[0]  # of several training seeds, the first one is shown
    frames = save_episode(entry, settings, seed, writable(output, (".gif",)))
    printing.note(f"Wrote {frames} time slots to {output}")
