"""Runs a user's agents on the standard tasks, beside the baselines' shipped results."""

import dataclasses
import hashlib
import warnings
from pathlib import Path
from typing import Any

from agents import registry
from agents.benchmark import ranking, suite
from agents.benchmark.contestant import Contestant, contestants
from agents.benchmark.evaluation import Job, Run, release_stamp, warn_of_doubts
from agents.benchmark.pieces import Piece, run_piece
from agents.benchmark.suite import Task
from agents.benchmark.suite_results import Benchmark, shipped_results
from agents.learned.policy import OutsideTrainingWarning
from beam_env import Settings
from beam_env.common import checks, files, provenance


def _reason(entry: Contestant, error: Exception) -> str:
    provenance.note_place(error, entry.source_file())
    return provenance.explain(error).replace(f"Agent {entry.label!r}: ", "")


def _obstacle(entry: Contestant, settings: Settings) -> str | None:
    """Why an agent cannot play, found by letting it try an episode."""
    try:
        run_piece(Piece(entry, entry.settings(settings), suite.SEED, range(1), 3))
    except Exception as error:  # a user's agent can fail in any way on an env that it does not know
        return _reason(entry, error)
    return None


def _is_as_shipped(entry: Contestant) -> bool:
    """Whether it is one of ours under its own name, and not just named like one."""
    return entry.is_built_in and entry.label == entry.source and not entry.options


def _apart_from_ours(own: list[Contestant]) -> list[Contestant]:
    """The same agents, with labels that none of ours has in any task."""
    taken = {*registry.BUILT_IN, *(entry.label for entry in own)}
    renamed = []
    for entry in own:
        label = entry.label
        if label in registry.BUILT_IN and not _is_as_shipped(entry):
            while label in taken:
                label += " (yours)"
        renamed.append(dataclasses.replace(entry, label=label))
    return renamed


def _score(name: str, entry: Contestant, settings: Settings, run: Run, job: Job) -> dict[str, Any]:
    """An agent's result in a task, without the lists by TTI."""
    if run.store is not None:  # a folder per agent, so that others can join or change later
        agent = entry.identity() if entry.is_built_in else entry.label
        plan = repr((agent, run.config(settings, run.episodes)))
        folder = f"{name}-{hashlib.sha256(plan.encode()).hexdigest()[:12]}"
        run = dataclasses.replace(run, store=Path(run.store) / folder)
    (result,) = run.compare([settings], [entry], job)[0].results
    return {key: value for key, value in result.items() if "_by_tti" not in key}


def _run_task(
    name: str, task: Task, own: list[Contestant], run: Run, job: Job, shipped: dict[str, Any] | None
) -> dict[str, Any]:
    settings = task.settings()
    results = list(shipped["results"]) if shipped else []
    cannot_play = {}
    for entry in own:
        if _is_as_shipped(entry) and entry.source in task.baselines:
            continue
        if obstacle := _obstacle(entry, settings):
            cannot_play[entry.label] = obstacle
            continue
        try:
            results.append(_score(name, entry, settings, run, job) | {"is_baseline": False})
        except Exception as error:
            if not (provenance.place_of(error) or str(error).startswith("Agent ")):
                raise  # not the agent's fault: a full disk, or a lost scheduler
            cannot_play[entry.label] = _reason(entry, error)
    for entry in [] if shipped else contestants(list(task.baselines)):
        results.append(_score(name, entry, settings, run, job) | {"is_baseline": True})
    return {
        "title": task.title,
        "metric": task.metric,
        "config": run.config(settings, run.episodes),
        "results": ranking.in_order(ranking.rank(results, task.metric)),
        "cannot_play": cannot_play,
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
    own = _apart_from_ours(contestants(agents, runner.trust_zip)) if agents else []
    for entry in own:
        entry.check_source()
    job = Job()
    finished = {}
    with warnings.catch_warnings():
        # The tasks are the same for all, so a policy's range is no fault of the user's.
        warnings.filterwarnings("ignore", ".* is outside its training", OutsideTrainingWarning)
        for number, name in enumerate(names):
            within = dataclasses.replace(
                runner,
                episodes=known[name].episodes[not quick],
                progress=_share_of(runner.progress, number, len(names)),
            )
            shipped = None if rerun_baselines else shipped_results(quick).tasks.get(name)
            finished[name] = _run_task(name, known[name], own, within, job, shipped)
    job.finish()
    if runner.progress:
        runner.progress(1, 1)
    about = {"suite_version": suite.VERSION, "quick": bool(quick), "seed": suite.SEED}
    benchmark = Benchmark(about | release_stamp() | {"command": command}, finished)
    warn_of_doubts([result for task in finished.values() for result in task["results"]])
    for label in benchmark.played_nothing():
        warnings.warn(f"{label} played no task. Each task's `cannot_play` says why", stacklevel=2)
    return benchmark


def _share_of(progress: Any, number: int, count: int) -> Any:
    """Each of a task's agents starts again from nothing, so progress only ever rises."""
    reached = [0.0]

    def report(done: int, total: int) -> None:
        reached[0] = max(reached[0], 0.99 * done / total)
        progress(round(1000 * (number + reached[0])), 1000 * count)

    return progress and report
