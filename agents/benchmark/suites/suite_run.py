"""Runs a user's agents on the standard tasks, and ranks them with the baselines.

The baselines' results come with the package (shipped.py), so they are played only if none is
stored. A row is one agent's result in one task. Each of the user's agents first tries one step of a
task. If that fails, it "cannot play" the task. If it fails later, it has "crashed". Either way, the
other agents and tasks go on.
"""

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
from agents.benchmark.results.suite_results import Benchmark, as_names, chosen_tasks
from agents.benchmark.running import genie
from agents.benchmark.running.contestant import Contestant, contestants
from agents.benchmark.running.env_kinds import kind_of
from agents.benchmark.running.evaluation import Job, Progress, Run, release_stamp, warn_of_doubts
from agents.benchmark.running.pieces import Piece, run_piece
from agents.benchmark.suites import shipped
from agents.benchmark.suites.baseline import Baseline
from agents.benchmark.suites.task import SEEDS, Task
from agents.networks.policy import OutsideTrainingWarning
from beam_env import Settings
from beam_env.common import checks, files, provenance
from beam_env.envs import scoring

logger = logging.getLogger(__name__)
_DIGITS = 6  # the significant digits of stored totals, which keep the shipped files small


def compact(value: Any) -> Any:
    """Round every float within some JSON values to six significant digits.

    New results are rounded like the shipped ones, so that a copy of a baseline ties with it
    exactly.
    """
    if isinstance(value, dict):
        return {key: compact(each) for key, each in value.items()}
    if isinstance(value, list):
        return [compact(each) for each in value]
    return float(f"{value:.{_DIGITS}g}") if isinstance(value, float) else value


@dataclasses.dataclass(frozen=True, kw_only=True)
class TaskRun(Run):
    """The evaluation of one task, whose stored pieces serve a quick and a full run alike.

    Attributes:
        passes: The episodes to play, from `Task.passes`.
        batches: The number of batches into which the episodes are grouped for intervals, if any.
    """

    passes: tuple[range, ...] = ()
    batches: int | None = None

    def of(self, task: Task, quick: bool, is_extra: bool = False) -> "TaskRun":
        """A copy that plays the episodes of this task. `Task.passes` explains the arguments."""
        passes = task.passes(quick, is_extra)
        episodes = sum(map(len, passes))
        seed = self.seed if task.seed is None else task.seed
        return dataclasses.replace(
            self, passes=passes, episodes=episodes, batches=task.batches, seed=seed
        )

    def _batches(self, episodes: list[int]) -> list[int] | None:
        """The batch of each episode, dealt out in turn, or None if the task has no batches."""
        return [episode % self.batches for episode in episodes] if self.batches else None

    def spans(self, settings: Settings) -> list[range]:
        """The episodes of each piece. Each pass is split by itself, so no piece straddles two."""
        kind = kind_of(settings)
        return [span for episodes in self.passes for span in kind.split(settings, episodes)]

    def _piece_name(self, span: range) -> str:
        """Name a piece by its first episode, its last, and the step between its episodes."""
        return f"{span.start}-{span[-1]}-{span.step}"

    def _stored_config(self, settings: Settings) -> dict[str, Any]:
        """The description of the run that is kept with its pieces."""
        # The number of episodes is left out, so that a full run can reuse a quick run's pieces.
        return self.config(settings, episodes=0)

    def score(
        self,
        name: str,
        entry: Contestant,
        settings: Settings,
        job: Job,
        truth: genie.Genie | None = None,
    ) -> Result:
        """Play one agent in one task.

        Args:
            name: The task's name, which names the folder of stored pieces.
            entry: The agent.
            settings: The settings of the task's env.
            job: The state of the whole benchmark run.
            truth: The oracle's sample that the result is checked against, if already played.

        Returns:
            The agent's result, without the long lists of values by time slot.
        """
        run = self
        if self.store is not None:  # a folder per agent, so that others can join or change later
            plan = repr(self._stored_plan([settings], [entry]))
            folder = f"{name}-{hashlib.sha256(plan.encode()).hexdigest()[:12]}"
            run = dataclasses.replace(self, store=Path(self.store) / folder)
        (result,) = run.compare([settings], [entry], job, [truth] if truth else None)[0].results
        kept = {key: value for key, value in result.items() if "_by_tti" not in key}
        # These hold the totals for each independent sample, over all training seeds and for each.
        rounded = {key: compact(kept[key]) for key in ("by_unit", "by_seed") if key in kept}
        return Result(kept) | rounded


def _reason(entry: Contestant, error: Exception) -> str:
    """An agent's error in one line, with the place in the user's code that raised it."""
    provenance.note_place(error, entry.source_file())
    return provenance.explain(error).replace(f"Agent {entry.label!r}: ", "")


def _obstacle(entry: Contestant, settings: Settings, seed: int, job: Job) -> str | None:
    """Let an agent try one step, and return why it cannot play, or None if it can."""
    try:
        # `scoring` collects any warnings that the agent's code has read the test data.
        with scoring() as notices:
            own = entry.settings(settings)
        records = run_piece(Piece(entry.players()[0], own, seed, range(1), top_k=3, max_steps=1))
    except Exception as error:  # a user's agent can fail in any way on an env that it does not know
        return _reason(entry, error)
    job.warn_once([*notices, *records["held_out_notices"]])
    return None


def _is_plain_built_in(entry: Contestant) -> bool:
    """Whether this is a built-in agent under its own name, with no options or training seeds."""
    return entry.is_built_in and entry.label == entry.source and not (entry.options or entry.seeds)


def _with_distinct_labels(own: list[Contestant], tasks: Collection[Task]) -> list[Contestant]:
    """Add "(yours)" to the label of any agent of the user's that is named like a baseline."""
    ours = {*making.BUILT_IN, *(each.label for task in tasks for each in task.baselines)}
    taken = ours | {entry.label for entry in own}
    renamed = []
    for entry in own:
        label = entry.label
        if label in ours and not _is_plain_built_in(entry):
            while label in taken:
                label += " (yours)"
        renamed.append(dataclasses.replace(entry, label=label))
    return renamed


@contextmanager
def any_training_range() -> Iterator[None]:
    """A context without warnings that a policy runs outside the range that it was trained on.

    The tasks are fixed, so the user could do nothing about such a warning.
    """
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* is outside its training", OutsideTrainingWarning)
        yield


def labelled(result: dict[str, Any], task: Task, baseline: Baseline, quick: bool) -> dict[str, Any]:
    """Mark a result as a baseline's, with its side, its recipe and its note for tables.

    The side is its kind of method, such as "rival", and the recipe says how it was played.
    """
    if "num_seeds" not in result:  # only the one shipped training seed was played
        baseline = dataclasses.replace(baseline, stored_seeds=0)
    recipe = shipped.recipe(task, baseline, quick)
    notes = [baseline.note] if baseline.note else []
    if recipe["episodes"] < sum(map(len, task.passes(quick))):
        notes.append(f"only {recipe['episodes']} episodes")
    marked = {key: value for key, value in result.items() if key != "note"}
    marked |= {"is_baseline": True, "side": baseline.side, "recipe": recipe}
    if notes:
        marked["note"] = ", ".join(notes)
    return marked


@dataclasses.dataclass(frozen=True)
class _BaselineChoice:
    """Which baselines a benchmark run shows, and where their results come from.

    Attributes:
        suite: The number of the suite.
        split: The split, such as "test".
        quick: Whether this is a quick run.
        rerun: Whether to play the baselines even if their results are stored.
        all_rows: Whether to show the extra baselines too.
        named: The labels of the baselines that the user named, which are shown even if extra.
    """

    suite: int
    split: str
    quick: bool
    rerun: bool
    all_rows: bool
    named: Collection[str]

    def results(self, name: str, task: Task, run: TaskRun, job: Job) -> tuple[list[Any], list[Any]]:
        """The baselines' results in one task: those to show, and the other stored ones.

        A baseline that is to be shown, but has no stored result, is played now.
        """
        stored = shipped.rows(self.suite, self.split, self.quick, name)
        current = shipped.current_results(stored, task, self.quick)
        shown = [
            row
            for row in task.baselines
            if self.all_rows or not row.is_extra or row.label in self.named
        ]
        # A result with `stored_seeds` is not rerun, since only its first seed's weights ship.
        lacking = [
            row
            for row in shown
            if row.label not in current or (self.rerun and not row.stored_seeds)
        ]
        if lacking:
            logger.info(
                "%s: playing the baselines %s", name, ", ".join(row.label for row in lacking)
            )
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
    """Rank a task's results, and return the task as `Benchmark.tasks` holds it."""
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
    name: str, task: Task, own: list[Contestant], choice: _BaselineChoice, run: TaskRun, job: Job
) -> dict[str, Any]:
    """Play the user's agents in one task, and rank them with its baselines."""
    settings = task.settings()
    # The baselines and the oracle play first, since the user's code could change the settings.
    baselines, extra = choice.results(name, task, run, job)
    truth = run.genie(settings, own)
    results = []
    cannot_play = {}
    crashed = []
    for entry in own:
        if _is_plain_built_in(entry) and any(each.label == entry.label for each in task.baselines):
            continue  # it already has a result as a baseline
        if obstacle := _obstacle(entry, settings, run.seed, job):
            cannot_play[entry.label] = obstacle
            continue
        try:
            result = genie.checked(run.score(name, entry, settings, job, truth), baselines)
            results.append(result | {"is_baseline": False, "side": "yours"})
        except Exception as error:
            # It is the agent's fault if the error passed through the user's code, or names the
            # agent.
            if not (provenance.place_of(error) or str(error).startswith("Agent ")):
                raise  # not the agent's fault: a full disk, or a lost scheduler
            cannot_play[entry.label] = _reason(entry, error)
            crashed.append(entry.label)
    more = {"more_results": [ranking.unranked(each) for each in extra]} if extra else {}
    failures = {"cannot_play": cannot_play, "crashed": crashed}
    return task_entry(task, run, [*baselines, *results]) | failures | more


def about_run(suite: int, split: str, quick: bool, command: str | None) -> dict[str, Any]:
    """The `about` of a benchmark: which suite was run, how, and with which release."""
    about = {"suite_version": suite, "split": split, "quick": bool(quick), "seed": SEEDS[split]}
    return about | release_stamp() | {"command": command}


def run_benchmark(
    agents: Any = (),
    *,
    suite: int = suites.LATEST,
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
    """Run agents on the standard tasks, and rank them against the shipped baselines.

    Args:
        agents: Your agents, in any form that `evaluate` accepts. With none, the result holds only
            the baselines.
        suite: The number of the suite of tasks. If the default suite lacks a named task or track,
            the latest suite that has them all is run.
        split: The data to play. Use "validation" while you tune, and "test" to report.
        quick: Whether to play only a part of the episodes, for trying things out.
        track: The name of one group of tasks or of several: "paper", "city", "site",
            "prediction" or "overhead". By default, all those of the suite are run.
        tasks: The name of one task or of several. By default, all in the chosen tracks are run.
        all_rows: Whether to show and rank the extra baselines too. Otherwise they are kept under
            each task's `more_results`.
        deepsense: A folder of DeepSense 6G's .npy files, which adds tasks for each scenario.
        rerun_baselines: Whether to play the baselines, in place of using their shipped results.
        command: The command line to record in the results and the report, if any.
        **run: The options `jobs`, `scheduler`, `store`, `progress` and `trust_zip` of `evaluate`.

    Returns:
        The results of every task. An agent that cannot play a task is listed with the reason.

    Example:
        >>> from agents.benchmark import run_benchmark
        >>> result = run_benchmark("top-prior", tasks="paper", quick=True, jobs=1)
        >>> "top-prior" in result.agents()
        True
    """
    checks.only_known(
        "benchmark option", run, ["jobs", "scheduler", "store", "progress", "trust_zip"]
    )
    chosen = suites.suite_for([*as_names(track), *as_names(tasks)], suite)
    known = chosen.tasks(split, deepsense)
    runner = TaskRun(seed=SEEDS[split], **run)
    names = chosen_tasks({name: task.track for name, task in known.items()}, track, tasks)
    own = (
        _with_distinct_labels(contestants(agents, runner.trust_zip), known.values())
        if agents
        else []
    )
    job = Job()
    with job.watching():
        for entry in own:
            entry.check_source()
    named = [entry.label for entry in own if _is_plain_built_in(entry)]
    choice = _BaselineChoice(chosen.number, split, quick, rerun_baselines, all_rows, named)
    finished = {}
    with any_training_range():
        for number, name in enumerate(names):
            progress = _progress_of_task(runner.progress, number, len(names))
            task_run = dataclasses.replace(runner.of(known[name], quick), progress=progress)
            finished[name] = _run_task(name, known[name], own, choice, task_run, job)
    job.finish()
    if runner.progress:
        runner.progress(1, 1)
    benchmark = Benchmark(about_run(chosen.number, split, quick, command), finished)
    warn_of_doubts([result for task in finished.values() for result in task["results"]])
    for failure in benchmark.failures():
        warnings.warn(f"{failure}. Each task's `cannot_play` says why", stacklevel=2)
    return benchmark


def _progress_of_task(progress: Progress | None, number: int, count: int) -> Progress | None:
    """Turn the progress within task `number` of `count` into that of the whole benchmark."""
    if not progress:
        return None
    reached = 0.0

    def report(done: int, total: int) -> None:
        nonlocal reached
        # Each agent of a task counts from zero again. So the highest fraction so far is reported,
        # and it stays just short of 1 in case another agent follows.
        reached = max(reached, 0.99 * done / total)
        progress(round(1000 * (number + reached)), 1000 * count)

    return report
