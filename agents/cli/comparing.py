"""The commands that run agents: compare, sweep, reproduce, throughput and demo."""

import contextlib
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from agents import benchmark, registry
from agents.benchmark.animation import save_episode
from agents.benchmark.contestant import contestants, literal, split_list
from agents.benchmark.evaluation import Interrupted
from agents.cli import printing
from agents.cli.outputs import writable
from agents.common.episodes import steps_per_episode
from beam_env import Settings
from beam_env.common import checks

_DEFAULT_AGENTS = ("psa-tep", "gradient-tep", "neural", "ppo", "directional", "top-prior", "random")
_DEFAULT_DECISIONS = 2700
_AGENTS_HELP = (
    f"Comma-separated: {', '.join(registry.NAMES)}, a policy file, or module:factory. "
    "Options go in brackets: psa-tep[num_iterations=400]"
)
Agents = Annotated[str | None, Option(help=_AGENTS_HELP)]
Episodes = Annotated[int | None, Option(help="Episodes per agent (default: about 2,700 TTIs)")]
Json = Annotated[bool, Option("--json", help="Print JSON instead of tables")]
Folder = Annotated[Path, Option(help="Folder for the results; the same command resumes in it")]


def _agents(text: str | None, points: list[Settings]) -> Any:
    if text is not None:
        return text
    return [name for name in _DEFAULT_AGENTS if all(registry.fits(name, each) for each in points)]


def _episodes(given: int | None, settings: Settings) -> int:
    """By default, whole rounds through a trace's drives, so that each weighs the same."""
    if given is not None:
        return given
    drives = len(settings.trace) if settings.trace else 1
    return max(2, drives * max(1, round(_DEFAULT_DECISIONS / steps_per_episode(settings) / drives)))


@contextlib.contextmanager
def _running(title: str, folder: Path | None = None) -> Iterator[Callable[[int, int], None]]:
    """A progress bar. Whatever a user's agent prints stays out of standard output."""
    try:
        with contextlib.redirect_stdout(sys.stderr), printing.progress_bar(title) as progress:
            yield progress
    except KeyboardInterrupt:
        if folder:
            printing.note(f"Interrupted. Finished work is in {folder}; the same command resumes")
        raise


def compare(
    *,
    agents: Agents = None,
    episodes: Episodes = None,
    json: Json = False,
    csv: Annotated[Path | None, Option(help="Write the results to this CSV file")] = None,
    plot: Annotated[Path | None, Option(help="Draw TEP by TTI to this PNG, PDF or SVG")] = None,
    output: Annotated[
        Path | None, Option(help="Write compare.json, .csv and .png to this folder")
    ] = None,
    run: dict[str, Any],
    settings: Settings,
) -> None:
    """Run agents on the same episodes and report their tracking error probability (TEP)."""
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
        if json:
            printing.as_json(comparison.to_dict())
        else:
            print(
                "beta {beta}, {snr_db} dB, {episodes} episodes, seed {seed}\n".format_map(
                    comparison.config
                )
            )
            printing.results(comparison.results)
        for write, path in files:
            write(comparison, path)
            printing.note(f"Wrote {path}")

    names, count = _agents(agents, [settings]), _episodes(episodes, settings)
    try:
        with _running("Comparing") as progress:
            comparison = benchmark.evaluate(
                names, settings, episodes=count, progress=progress, **run
            )
    except Interrupted as interruption:
        if interruption.finished:
            printing.note("Interrupted. These are the episodes that every agent had finished:")
            report(interruption.finished)
        raise
    report(comparison)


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
    over: Annotated[
        list[str], Option(help="An env argument and its values: beta=0.2,0.6. Repeat it for a grid")
    ],
    agents: Agents = None,
    episodes: Episodes = None,
    json: Json = False,
    output: Folder = Path("results/sweep"),
    run: dict[str, Any],
    settings: Settings,
) -> None:
    """Compare agents at every combination of some env arguments."""
    from agents.benchmark import figures
    from agents.common import plotting

    grid = _grid(over)
    names = _agents(agents, benchmark.sweeps.grid_points(settings, grid))
    run |= {"episodes": _episodes(episodes, settings), "store": output / "pieces"}
    with _running("Sweeping", output) as progress:
        result = benchmark.sweep(names, grid, settings, progress=progress, **run)
    result.save(output / "sweep")
    drawing = figures.against(result.rows(), result.varied, result.comparisons[0].config)
    plotting.save_for_print(drawing, output / "sweep")
    if json:
        printing.as_json(result.to_dict())
    else:
        printing.results(result.rows(), result.varied)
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
    from agents.benchmark import paper

    folder = output or Path("results/paper-quick" if quick else "results/paper")
    for figure in [checks.choice("figure", name, paper.FIGURES) for name in split_list(figures)]:
        with _running(f"TEP against {figure}", folder) as progress:
            result = paper.reproduce(figure, folder, quick, episodes, progress=progress, **run)
        printing.results(result.rows(), result.varied)
        printing.note(f"Wrote {folder / f'tep-{figure}'}.png, .pdf, .csv and .json")


def throughput(
    *,
    agent: Annotated[str, Option(help="The tracking agent")] = "gradient-tep",
    pilots: Annotated[str, Option(help="Pilot budgets per TTI")] = "1,2,3,4,6,8,12,16,24,32",
    episodes: Episodes = None,
    output: Folder = Path("results/throughput"),
    run: dict[str, Any],
    settings: Settings,
) -> None:
    """Draw net spectral efficiency against pilots: tracking, sweeping and perfect knowledge."""
    from agents.benchmark.throughput import pilot_budget

    budgets, run["episodes"] = _grid([f"pilots={pilots}"])["pilots"], _episodes(episodes, settings)
    with _running("Measuring", output) as progress:
        result = pilot_budget(settings, agent, budgets, output, progress=progress, **run)
    printing.rates(result.rows())
    printing.note(f"Wrote {output / 'throughput'}.png, .pdf, .csv and .json")


def demo(
    *,
    agent: Annotated[str, Option(help="The agent to show")] = "psa-tep",
    seed: Annotated[int, Option(help="Seed of the episode")] = 0,
    output: Annotated[Path, Option(help="The GIF to write")] = Path("results/demo.gif"),
    settings: Settings,
) -> None:
    """Save one episode as a GIF."""
    frames = save_episode(contestants([agent])[0], settings, seed, writable(output, (".gif",)))
    printing.note(f"Wrote {frames} TTIs to {output}")
