"""Runs a user's agents on the standard tasks, beside the baselines' shipped results."""

import dataclasses
import functools
import hashlib
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import beam_env
from agents.benchmark import ranking, suite
from agents.benchmark.contestant import Contestant, contestants
from agents.benchmark.evaluation import Run
from agents.benchmark.pieces import Piece, run_piece
from agents.benchmark.suite import Task
from agents.policy import OutsideTrainingWarning
from beam_env import Settings
from beam_env.common import checks, files

FORMAT, VERSION = "beam-env-benchmark", 1
SHIPPED = Path(__file__).parent / "baselines"


@dataclass(frozen=True)
class Benchmark:
    """`tasks` has, by name, each task's title, metric, config, results and skipped agents."""

    about: dict[str, Any]
    tasks: dict[str, dict[str, Any]]

    def to_dict(self) -> dict[str, Any]:
        return {"format": FORMAT, "version": VERSION, **self.about, "tasks": self.tasks}

    def save(self, folder: files.PathLike) -> None:
        """Write benchmark.json, report.html, table.tex and a PDF figure per task."""
        from agents.benchmark import report

        files.write_json(Path(folder) / "benchmark.json", self.to_dict())
        report.write(self.about, self.tasks, Path(folder))

    @classmethod
    def load(cls, path: files.PathLike) -> "Benchmark":
        content = files.read_json(files.existing(path, "benchmark file", max_megabytes=256))
        files.check_format(content, FORMAT, VERSION, path)
        about = {
            key: value
            for key, value in content.items()
            if key not in ("format", "version", "tasks")
        }
        return cls(about, content["tasks"])


@functools.cache
def shipped_results(quick: bool) -> Benchmark:
    return Benchmark.load(SHIPPED / ("quick.json" if quick else "full.json"))


def _obstacle(entry: Contestant, settings: Settings) -> str | None:
    """Why an agent cannot play, found by letting it try an episode."""
    try:
        run_piece(Piece(entry, entry.settings(settings), suite.SEED, range(1), 3))
    except Exception as error:  # a user's agent can fail in any way on an env that it does not know
        cause = " ".join(str(error).split()).removeprefix(f"Agent {entry.label!r}: ")
        return cause if isinstance(error, ValueError) else f"{type(error).__name__}: {cause}"
    return None


def _is_baseline(entry: Contestant, task: Task) -> bool:
    """Whether it is one of ours as shipped, and not just named like one."""
    is_plain = isinstance(entry.source, str) and entry.label == entry.source and not entry.options
    return is_plain and entry.source in task.baselines


def _slim(result: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in result.items() if "_by_tti" not in key}


def _run_task(
    name: str, task: Task, own: list[Contestant], run: Run, quick: bool, rerun: bool
) -> dict[str, Any]:
    settings, run = task.settings(), dataclasses.replace(run, episodes=task.episodes[not quick])
    shipped = None if rerun else shipped_results(quick).tasks.get(name)
    results = list(shipped["results"]) if shipped else []
    newcomers = [entry for entry in own if not _is_baseline(entry, task)]
    obstacles = {entry.label: _obstacle(entry, settings) for entry in newcomers}
    players = [entry for entry in newcomers if obstacles[entry.label] is None]
    for entry in players + ([] if shipped else contestants(list(task.baselines))):
        store = run.store
        if store is not None:  # a folder per agent, so that others can join or change later
            plan = repr((entry.identity(), run.config(settings, run.episodes)))
            store = Path(store) / f"{name}-{hashlib.sha256(plan.encode()).hexdigest()[:12]}"
        (result,) = dataclasses.replace(run, store=store).compare([settings], [entry])[0].results
        is_own = any(entry is player for player in players)
        label = entry.label + " (yours)" * (is_own and entry.label in task.baselines)
        results.append(_slim(result) | {"agent": label, "is_baseline": not is_own})
    return {
        "title": task.title,
        "metric": task.metric,
        "config": run.config(settings, run.episodes),
        "results": ranking.in_order(ranking.rank(results, task.metric)),
        "cannot_play": {label: reason for label, reason in obstacles.items() if reason},
    }


def run_benchmark(
    agents: Any = (),
    *,
    quick: bool = False,
    tasks: Any = None,
    deepsense: files.PathLike | None = None,
    rerun_baselines: bool = False,
    command: str | None = None,
    **run: Any,
) -> Benchmark:
    """Run agents, as `evaluate` takes them, on the standard tasks.

    tasks: some of their names; all by default. deepsense: a folder of DeepSense 6G's .npy pairs,
    which adds a task for each scenario. `run` takes `jobs`, `scheduler`, `store`, `progress` and
    `trust_zip`.
    """
    checks.only_known(
        "benchmark option", run, ["jobs", "scheduler", "store", "progress", "trust_zip"]
    )
    runner, known = (
        Run(seed=suite.SEED, **run),
        suite.TASKS | (suite.deepsense_tasks(deepsense) if deepsense else {}),
    )
    names = [
        checks.choice("task", name, known)
        for name in ([tasks] if isinstance(tasks, str) else tasks or known)
    ]
    own = contestants(agents, runner.trust_zip) if agents else []
    for entry in own:
        entry.check_source()
    finished = {}
    with warnings.catch_warnings():
        # The tasks are the same for all, so a policy's range is no fault of the user's.
        warnings.filterwarnings("ignore", ".* is outside its training", OutsideTrainingWarning)
        for number, name in enumerate(names):
            within = dataclasses.replace(
                runner, progress=_share_of(runner.progress, number, len(names))
            )
            finished[name] = _run_task(name, known[name], own, within, quick, rerun_baselines)
    if runner.progress:
        runner.progress(1, 1)
    about = {"suite_version": suite.VERSION, "quick": bool(quick), "seed": suite.SEED}
    return Benchmark(
        about | {"beam_env_version": beam_env.__version__, "command": command}, finished
    )


def _share_of(progress: Any, number: int, count: int) -> Any:
    """Each of a task's agents starts again from nothing, so progress only ever rises."""
    reached = [0.0]

    def report(done: int, total: int) -> None:
        reached[0] = max(reached[0], 0.99 * done / total)
        progress(round(1000 * (number + reached[0])), 1000 * count)

    return progress and report
