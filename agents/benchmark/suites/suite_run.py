"""Runs a user's agents on the standard tasks, beside the baselines' shipped results."""

import dataclasses
import hashlib
import logging
import warnings
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from agents import making
from agents.benchmark import suites
from agents.benchmark.results import ranking
from agents.benchmark.results.result import Result
from agents.benchmark.results.suite_results import Benchmark, chosen_tasks
from agents.benchmark.running import genie
from agents.benchmark.running.contestant import Contestant, contestants
from agents.benchmark.running.evaluation import Job, Run, release_stamp, warn_of_doubts
from agents.benchmark.running.pieces import Piece, run_piece
from agents.benchmark.suites import shipped
from agents.benchmark.suites.baseline import Baseline
from agents.benchmark.suites.task import SEEDS, Task
from agents.networks.policy import OutsideTrainingWarning
from beam_env import Settings
from beam_env.common import checks, files, provenance
from beam_env.envs import scoring

logger = logging.getLogger(__name__)
_DIGITS = 6


def compact(value: Any) -> Any:
    """JSON values with fewer digits. Every result gets them, so a copy of a shipped one ties."""
    if isinstance(value, dict):
        return {key: compact(each) for key, each in value.items()}
    if isinstance(value, list):
        return [compact(each) for each in value]
    return float(f"{value:.{_DIGITS}g}") if isinstance(value, float) else value


@dataclasses.dataclass(frozen=True, kw_only=True)
class TaskRun(Run):
    """A run whose stored pieces serve the quick and the full version of a task alike."""

    passes: tuple[range, ...] = ()
    batches: int | None = None

    def of(self, task: Task, quick: bool, is_extra: bool = False) -> "TaskRun":
        passes = task.passes(quick, is_extra)
        episodes = sum(map(len, passes))
        return dataclasses.replace(self, passes=passes, episodes=episodes, batches=task.batches)

    def _batches(self, episodes: list[int]) -> list[int] | None:
        return [episode % self.batches for episode in episodes] if self.batches else None

    def spans(self, settings: Settings) -> list[range]:
        return [span for episodes in self.passes for span in Piece.split(settings, episodes)]

    def _piece_name(self, span: range) -> str:
        return f"{span.start}-{span[-1]}-{span.step}"

    def _stored_config(self, settings: Settings) -> dict[str, Any]:
        return self.config(settings, 0)

    def score(
        self,
        name: str,
        entry: Contestant,
        settings: Settings,
        job: Job,
        truth: genie.Genie | None = None,
    ) -> Result:
        """An agent's result in the task of this name, without the lists by TTI."""
        run = self
        if self.store is not None:  # a folder per agent, so that others can join or change later
            plan = repr(self._stored_plan([settings], [entry]))
            folder = f"{name}-{hashlib.sha256(plan.encode()).hexdigest()[:12]}"
            run = dataclasses.replace(self, store=Path(self.store) / folder)
        (result,) = run.compare([settings], [entry], job, [truth] if truth else None)[0].results
        kept = {key: value for key, value in result.items() if "_by_tti" not in key}
        return Result(kept) | {x: compact(kept[x]) for x in ("by_unit", "by_seed") if x in kept}


def _reason(entry: Contestant, error: Exception) -> str:
    provenance.note_place(error, entry.source_file())
    return provenance.explain(error).replace(f"Agent {entry.label!r}: ", "")


def _obstacle(entry: Contestant, settings: Settings, seed: int, job: Job) -> str | None:
    """Why an agent cannot play, found by letting it try one TTI."""
    try:
        with scoring() as notices:
            own = entry.settings(settings)
        records = run_piece(Piece(entry.players()[0], own, seed, range(1), top_k=3, max_steps=1))
    except Exception as error:  # a user's agent can fail in any way on an env that it does not know
        return _reason(entry, error)
    job.warn_once([*notices, *records["held_out_notices"]])
    return None


def _is_as_shipped(entry: Contestant) -> bool:
    """Whether it is one of ours under its own name, and not just named like one."""
    return entry.is_built_in and entry.label == entry.source and not (entry.options or entry.seeds)


def _apart_from_ours(own: list[Contestant], tasks: Collection[Task]) -> list[Contestant]:
    """The same agents, with labels that none of ours has in any task."""
    ours = {*making.BUILT_IN, *(each.label for task in tasks for each in task.baselines)}
    taken = ours | {entry.label for entry in own}
    renamed = []
    for entry in own:
        label = entry.label
        if label in ours and not _is_as_shipped(entry):
            while label in taken:
                label += " (yours)"
        renamed.append(dataclasses.replace(entry, label=label))
    return renamed


@contextmanager
def any_training_range() -> Iterator[None]:
    """The tasks are the same for all, so a policy's range is no fault of the user's."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* is outside its training", OutsideTrainingWarning)
        yield


def labelled(result: dict[str, Any], task: Task, baseline: Baseline, quick: bool) -> dict[str, Any]:
    """A baseline's result, with what the task says of its row."""
    if "num_seeds" not in result:
        baseline = dataclasses.replace(baseline, stored_seeds=0)
    recipe = shipped.recipe(task, baseline, quick)
    known = {key: value for key, value in result.items() if key != "note"}
    is_short = recipe["episodes"] < sum(map(len, task.passes(quick)))
    notes = [baseline.note, f"only {recipe['episodes']} episodes" * is_short]
    note = {"note": ", ".join(filter(None, notes))} if any(notes) else {}
    return known | {"is_baseline": True, "side": baseline.side, "recipe": recipe} | note


@dataclasses.dataclass(frozen=True)
class _Choice:
    """Of the baselines' rows."""

    suite: int
    split: str
    quick: bool
    rerun: bool
    all_rows: bool
    named: Collection[str]

    def results(self, name: str, task: Task, run: TaskRun, job: Job) -> tuple[list[Any], list[Any]]:
        """The rows to show, which are played unless stored, and the others that are stored."""
        stored = shipped.rows(self.suite, self.split, self.quick, name)
        current = shipped.current_results(stored, task, self.quick)
        shown = [
            x for x in task.baselines if self.all_rows or not x.is_extra or x.label in self.named
        ]
        lacking = [
            x for x in shown if x.label not in current or (self.rerun and not x.stored_seeds)
        ]
        if lacking:
            logger.info("%s: playing the baselines %s", name, ", ".join(x.label for x in lacking))
        for row in lacking:
            own_run = run.of(task, self.quick, row.is_extra)
            current[row.label] = own_run.score(name, row, task.settings(), job)
        found = {
            row.label: labelled(current[row.label], task, row, self.quick)
            for row in task.baselines
            if row.label in current
        }
        return [found.pop(row.label) for row in shown], list(found.values())


def task_entry(task: Task, run: TaskRun, results: Sequence[dict[str, Any]]) -> dict[str, Any]:
    placing = {"track": task.track, "cities": task.sites_by_city()} if task.track else {}
    return {
        "title": task.title,
        **placing,
        "metric": task.metric,
        "charges_pilots": task.charges_pilots,
        "config": run.config(task.settings(), run.num_episodes(task.settings())),
        "results": ranking.in_order(ranking.rank(results, task.metric)),
        "cannot_play": {},
        "crashed": [],
    }


def _run_task(
    name: str, task: Task, own: list[Contestant], choice: _Choice, run: TaskRun, job: Job
) -> dict[str, Any]:
    settings = task.settings()
    # Both come before any code of the user's, which could change the settings.
    baselines, extra = choice.results(name, task, run, job)
    truth = run.genie(settings, own)
    results = []
    cannot_play = {}
    crashed = []
    for entry in own:
        if _is_as_shipped(entry) and any(each.label == entry.label for each in task.baselines):
            continue
        if obstacle := _obstacle(entry, settings, run.seed, job):
            cannot_play[entry.label] = obstacle
            continue
        try:
            result = genie.checked(run.score(name, entry, settings, job, truth), baselines)
            results.append(result | {"is_baseline": False, "side": "yours"})
        except Exception as error:
            if not (provenance.place_of(error) or str(error).startswith("Agent ")):
                raise  # not the agent's fault: a full disk, or a lost scheduler
            cannot_play[entry.label] = _reason(entry, error)
            crashed.append(entry.label)
    more = {"more_results": [ranking.unranked(each) for each in extra]} if extra else {}
    failures = {"cannot_play": cannot_play, "crashed": crashed}
    return task_entry(task, run, [*baselines, *results]) | failures | more


def about_run(suite: int, split: str, quick: bool, command: str | None) -> dict[str, Any]:
    about = {"suite_version": suite, "split": split, "quick": bool(quick), "seed": SEEDS[split]}
    return about | release_stamp() | {"command": command}


def run_benchmark(
    agents: Any = (),
    *,
    suite: int = suites.DEFAULT,
    split: str = "test",
    quick: bool = False,
    track: Any = None,
    tasks: Any = None,
    all_rows: bool = False,
    deepsense: files.PathLike | None = None,
    rerun_baselines: bool = False,
    command: str | None = None,
    **run: Any,
) -> Benchmark:
    """Run agents, as `evaluate` takes them, on the standard tasks.

    split: "test" to report, and "validation" while you tune. track, tasks: one name or several;
    all by default. all_rows: show and rank the extra baselines too, which are otherwise under
    `more_results`. deepsense: a folder of DeepSense 6G's .npy pairs, which adds a task for each
    scenario. `run` takes `jobs`, `scheduler`, `store`, `progress` and `trust_zip`.
    """
    checks.only_known(
        "benchmark option", run, ["jobs", "scheduler", "store", "progress", "trust_zip"]
    )
    chosen = suites.suite_numbered(suite)
    known = chosen.tasks(split, deepsense)
    runner = TaskRun(seed=SEEDS[split], **run)
    names = chosen_tasks({name: task.track for name, task in known.items()}, track, tasks)
    own = _apart_from_ours(contestants(agents, runner.trust_zip), known.values()) if agents else []
    job = Job()
    with job.watching():
        for entry in own:
            entry.check_source()
    named = [entry.label for entry in own if _is_as_shipped(entry)]
    choice = _Choice(chosen.number, split, quick, rerun_baselines, all_rows, named)
    finished = {}
    with any_training_range():
        for number, name in enumerate(names):
            progress = _share_of(runner.progress, number, len(names))
            within = dataclasses.replace(runner.of(known[name], quick), progress=progress)
            finished[name] = _run_task(name, known[name], own, choice, within, job)
    job.finish()
    if runner.progress:
        runner.progress(1, 1)
    benchmark = Benchmark(about_run(chosen.number, split, quick, command), finished)
    warn_of_doubts([result for task in finished.values() for result in task["results"]])
    for failure in benchmark.failures():
        warnings.warn(f"{failure}. Each task's `cannot_play` says why", stacklevel=2)
    return benchmark


def _share_of(progress: Any, number: int, count: int) -> Any:
    """Each of a task's agents starts again from nothing, so progress only ever rises."""
    reached = [0.0]

    def report(done: int, total: int) -> None:
        reached[0] = max(reached[0], 0.99 * done / total)
        progress(round(1000 * (number + reached[0])), 1000 * count)

    return progress and report
