"""Converts a user's own experiment to the shape of a benchmark, so that it gets the same report.

An experiment is a comparison or a parameter sweep. A comparison becomes a benchmark with one task,
and a sweep becomes one with a task for each point of its grid.
"""

from pathlib import Path
from typing import Any

from agents.benchmark.reports import wording
from agents.benchmark.results import ranking
from agents.benchmark.results.suite_results import Benchmark
from agents.benchmark.running import evaluation, sweeps
from agents.benchmark.running.evaluation import Comparison
from agents.benchmark.running.sweeps import Sweep
from beam_env.common import files

# The files of results that the commands write, in the order in which a folder is searched.
FILES = ("benchmark.json", "compare.json", "sweep.json")


def _task(comparison: Comparison, title: str) -> dict[str, Any]:
    """One comparison, in the layout of an entry of `Benchmark.tasks`."""
    # `by_unit` holds a result's totals for each independent sample, such as an episode.
    if not all("by_unit" in result for result in comparison.results):
        raise ValueError(
            "These results are too old to hold the totals that a paired comparison needs. Run "
            "them again"
        )
    metric = comparison.results[0].metric.name
    # The report singles out whatever is not a baseline, and here no agent should stand out.
    rows = [result | {"is_baseline": True} for result in comparison.results]
    return {
        "title": title,
        "is_experiment": True,
        "metric": metric,
        "config": comparison.config,
        "results": ranking.in_order(ranking.rank(rows, metric)),
        "cannot_play": {},
    }


def _about(title: str, config: dict[str, Any]) -> dict[str, Any]:
    """The `about` of the benchmark, from the `config` of a comparison."""
    stamp = {key: value for key, value in config.items() if key.startswith("beam_env_")}
    return {"title": title, "seed": config["seed"], "command": None, **stamp}


def of_comparison(comparison: Comparison) -> Benchmark:
    """A comparison as a benchmark with one task, named "standings"."""
    config = comparison.config
    title = f"A comparison in the {config['env']} env"
    return Benchmark(
        _about(title, config), {"standings": _task(comparison, wording.conditions(config))}
    )


def of_sweep(sweep: Sweep) -> Benchmark:
    """A sweep as a benchmark with the tasks "point-1", "point-2" and so on."""
    tasks = {}
    pairs = zip(sweep.points(), sweep.comparisons, strict=True)
    for number, (point, comparison) in enumerate(pairs, 1):
        title = wording.arguments(point)
        if "speed_kmh" in comparison.config:
            title += f", {comparison.config['speed_kmh']:.0f} km/h"
        tasks[f"point-{number}"] = _task(comparison, title) | {"point": point}
    config = sweep.comparisons[0].config
    title = f"A parameter sweep over {', '.join(sweep.varied)} in the {config['env']} env"
    return Benchmark(_about(title, config), tasks)


def file_in(path: Path) -> Path:
    """The file of results in a folder. A path that is not a folder is returned as it is."""
    if not path.is_dir():
        return path
    found = next((path / name for name in FILES if (path / name).exists()), None)
    if found is None:
        raise ValueError(f"{path} holds none of {', '.join(FILES)}. Name the file of results")
    return found


def load(path: Path) -> Benchmark:
    """Read the JSON file of the command `benchmark`, `compare` or `sweep` as a benchmark."""
    content = files.read_json(files.existing(path, "file of results", max_megabytes=1024))
    # A comparison states its format within its `config`, and the other files at the top level.
    header = content.get("config", content) if isinstance(content, dict) else None
    kind = header.get("format") if isinstance(header, dict) else None
    try:
        if kind == evaluation.FORMAT:
            return of_comparison(Comparison.load(path))
        if kind == sweeps.FORMAT:
            return of_sweep(Sweep.load(path))
    except (KeyError, IndexError) as error:
        raise ValueError(f"{path} is incomplete ({error}). Restore it, or run again") from None
    return Benchmark.load(path)
