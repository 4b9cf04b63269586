"""Compare agents on the same episodes."""

import contextlib
import itertools
import uuid
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

import beam_env
from agents.benchmark.reports import views, wording
from agents.benchmark.results import ranking, training_seeds
from agents.benchmark.results.result import Result
from agents.benchmark.running import workers
from agents.benchmark.running.changes import changes
from agents.benchmark.running.contestant import Contestant, contestants
from agents.benchmark.running.genie import OTHER_GENIE, Genie
from agents.benchmark.running.pieces import Piece, Records
from agents.benchmark.running.resuming import KeptPieces
from agents.common import tables
from agents.common.episodes import default_episodes, steps_per_episode
from agents.common.metrics import METRICS
from agents.prediction.scoring import MIXES_WINDOWS
from beam_env import Settings
from beam_env.common import checks, files, provenance
from beam_env.common.store import Store
from beam_env.envs import give_notice, private_copy, scoring, settings_of

FORMAT, VERSION = "beam-env-results", 1
MAX_DECISIONS = 10**8  # of a whole run, whose records stay in memory
_FEW_MISSING_READINGS = 0.05  # of all readings, up to which no warning is needed
Progress = Callable[[int, int], None]


@dataclass(frozen=True)
class Comparison(tables.Shown):
    """`config` says what ran; `results` has an entry per agent. docs/formats.md has the keys."""

    config: dict[str, Any]
    results: list[Result]

    def __post_init__(self) -> None:
        vars(self)["results"] = list(map(Result, self.results))

    def __getitem__(self, agent: str) -> Result:
        return {result.agent: result for result in self.results}[agent]

    def __repr__(self) -> str:
        agents = ", ".join(result.agent for result in self.results)
        return f"<Comparison of {agents}: {wording.conditions(self.config)}>"

    def _page(self) -> tables.Page:
        return views.comparison(self.config, self.results)

    def to_dict(self) -> dict[str, Any]:
        return {"config": self.config, "results": list(map(dict, self.results))}

    def save_json(self, path: files.PathLike) -> None:
        files.write_json(path, self.to_dict())

    def save_csv(self, path: files.PathLike) -> None:
        tables.write_csv(path, self.results)

    def save_plot(self, path: files.PathLike) -> None:
        from agents.benchmark.reports import figures
        from agents.common import plotting

        plotting.save(figures.overview(self.results, self.config), path)

    @classmethod
    def load(cls, path: files.PathLike) -> "Comparison":
        content = files.read_json(files.existing(path, "results file", max_megabytes=1024))
        complete = isinstance(content, dict) and "results" in content
        files.check_format(content.get("config") if complete else None, FORMAT, VERSION, path)
        return cls(content["config"], content["results"])


class FewUnitsWarning(UserWarning):
    """Too few sites, drives or training seeds to trust the intervals, or to reach every site."""


class Interrupted(KeyboardInterrupt):
    """Ctrl-C. `finished` compares the episodes that every agent had completed, if any."""

    def __init__(self, finished: Comparison | None) -> None:
        super().__init__()
        self.finished = finished


@dataclass
class Job:
    """One call by the user, which may make many comparisons. It is unfinished until all are."""

    name: str = field(default_factory=lambda: uuid.uuid4().hex)
    kept: list[KeptPieces] = field(default_factory=list)
    notices: set[str] = field(default_factory=set)  # of test drives, that have been given

    def warn_once(self, notices: Iterable[str]) -> None:
        for message in map(str, notices):
            if message not in self.notices:
                self.notices.add(message)
                give_notice(message)

    @contextlib.contextmanager
    def watching(self) -> Iterator[None]:
        """Warn if the agents' code that runs within takes the test drives' truth."""
        with scoring() as notices:
            yield
        self.warn_once(notices)

    def finish(self) -> None:
        for pieces in self.kept:
            pieces.finish()


def release_stamp() -> dict[str, str]:
    return {"beam_env_version": beam_env.__version__, "beam_env_sha256": provenance.code_digest()}


@dataclass(frozen=True, kw_only=True)
class Run:
    """How to run comparisons. Only `episodes`, `seed` and `top_k` affect the numbers."""

    episodes: int | None = None  # by default, 200 or whole rounds through the drives
    seed: int = 0
    top_k: int = 3
    jobs: int = -1  # worker processes; -1 is one per core
    scheduler: str | None = None  # address of a Dask scheduler to use instead
    store: files.PathLike | None = None  # a folder that keeps finished pieces
    progress: Progress | None = None  # called with the finished and the total pieces
    trust_zip: bool = False
    ranked_by: str | None = None  # a metric, in place of the env's own

    def __post_init__(self) -> None:
        if self.episodes is not None:
            checks.whole("episodes", self.episodes, 1, MAX_DECISIONS)
        checks.whole("seed", self.seed, 0, 2**64)
        checks.whole("top_k", self.top_k, 1, checks.MAX_ANGLES)
        if self.ranked_by is not None:
            ranking_metrics = [
                name for name, each in METRICS.items() if each.tie_margin is not None
            ]
            checks.choice("metric to rank by", self.ranked_by, ranking_metrics)
        if self.jobs != -1:
            checks.whole("jobs (or -1 for all cores)", self.jobs, 1, 4096)

    def config(self, settings: Settings, episodes: int) -> dict[str, Any]:
        stamp = {"format": FORMAT, "version": VERSION, **release_stamp()}
        run = {"episodes": int(episodes), "seed": int(self.seed), "top_k": int(self.top_k)}
        return {**stamp, **settings.describe(), **run}

    def num_episodes(self, settings: Settings) -> int:
        """How many episodes each agent plays in this env."""
        return default_episodes(settings) if self.episodes is None else self.episodes

    def spans(self, settings: Settings) -> list[range]:
        """The episodes of each piece."""
        return Piece.split(settings, range(self.num_episodes(settings)))

    def _batches(self, episodes: list[int]) -> list[int] | None:
        """The batch of each episode, where intervals are over batches."""
        return None

    def _piece_name(self, span: range) -> str:
        return str(span[0])

    def _stored_config(self, settings: Settings) -> dict[str, Any]:
        return self.config(settings, self.num_episodes(settings))

    def compare(
        self,
        points: Sequence[Settings],
        agents: Any,
        within: Job | None = None,
        genies: Sequence[Genie] | None = None,
    ) -> list[Comparison]:
        """One comparison for each of the settings, with all the work in one queue.

        within: the job of which this is only a part. genies: of the points, if already played.
        """
        entries = contestants(agents, self.trust_zip)
        players = [player for entry in entries for player in entry.players()]
        self._check_size(points, players)
        points = list(map(private_copy, points))  # an agent may hold the caller's settings
        if genies is None:
            genies = [self.genie(settings, entries) for settings in points]
        job = within or Job()
        with job.watching():
            pieces = self._plan(points, entries)
        records: dict[str, Records] = {}
        kept = None

        def gather(point: int) -> Comparison | None:
            return self._gather(point, points[point], genies[point], entries, pieces, records)

        try:
            if self.store is not None:
                kept = KeptPieces(Store(self.store, self._stored_plan(points, entries)), pieces)
                job.kept.append(kept)
                records = kept.usable(lambda trials: self._play(trials, job))
            self._execute(pieces, records, kept, job)
        except KeyboardInterrupt:
            raise Interrupted(gather(0)) from None
        except workers.SchedulerLost as error:
            if kept is not None:
                error.args = (f"{error}: the finished pieces are kept",)
            error.finished = gather(0)
            raise
        for each in records.values():
            job.warn_once(each["held_out_notices"])
        comparisons = list(filter(None, map(gather, range(len(points)))))
        if within is None:
            job.finish()
            warn_of_doubts([result for each in comparisons for result in each.results])
            for note in dict.fromkeys(map(_sites_left_out, points, comparisons)):
                if note:
                    warnings.warn(note, FewUnitsWarning, stacklevel=3)
            for note in filter(None, dict.fromkeys(map(_missing_readings, points))):
                warnings.warn(note, UserWarning, stacklevel=3)
        return comparisons

    def genie(self, settings: Settings, entries: Sequence[Contestant]) -> Genie:
        """The truth that results are checked against. Built-in agents alone need none."""
        if all(entry.is_built_in for entry in entries):
            return Genie([], [])
        return Genie.play(settings, self.seed, self.spans(settings))

    def _stored_plan(self, points: Sequence[Settings], entries: list[Contestant]) -> dict[str, Any]:
        """What a folder is kept to. A user's agent may change, and then starts again."""
        return {
            "points": [self._stored_config(settings) for settings in points],
            "agents": [each.identity() if each.is_built_in else each.label for each in entries],
        }

    def _check_size(self, points: Sequence[Settings], entries: list[Contestant]) -> None:
        steps = sum(steps_per_episode(each) * self.num_episodes(each) for each in points)
        decisions = steps * len(entries)
        if decisions > MAX_DECISIONS:
            raise ValueError(
                f"This run has {decisions:.2g} decisions, over the limit of {MAX_DECISIONS:.0e}. "
                "Use fewer episodes, or split it by seed"
            )

    def _plan(self, points: Sequence[Settings], entries: list[Contestant]) -> dict[str, Piece]:
        pieces = {}
        for point, shared in enumerate(points):
            own = [each for entry in entries for each in _checked_players(entry, shared)]
            # Agents take turns, so an interrupted run has episodes that all of them finished.
            for episodes in self.spans(shared):
                for number, (player, settings) in enumerate(own):
                    piece = Piece(player, settings, self.seed, episodes, self.top_k)
                    pieces[f"{point}-{number}-{self._piece_name(episodes)}"] = piece
        return pieces

    def _play(
        self, pieces: Mapping[str, Piece], job: Job
    ) -> Generator[workers.Finished, None, None]:
        if not pieces:
            return
        if self.scheduler:
            finished = workers.run_on_cluster(pieces, self.scheduler, job.name)
        else:
            finished = workers.run_locally(pieces, self.jobs, job.name)
        try:
            for each in finished:  # noqa: UP028, since `yield from` would close it unguarded
                yield each
        finally:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # joblib lists the pieces that an error cancels
                finished.close()

    def _execute(
        self,
        pieces: dict[str, Piece],
        records: dict[str, Records],
        kept: KeptPieces | None,
        job: Job,
    ) -> None:
        pending = {key: piece for key, piece in pieces.items() if key not in records}
        report = self.progress or (lambda done, total: None)
        report(len(records), len(pieces))
        with contextlib.closing(self._play(pending, job)) as finished:
            for key, result in finished:
                if kept:
                    kept.save(key, result)
                records[key] = result
                report(len(records), len(pieces))

    def _gather(
        self,
        point: int,
        shared: Settings,
        genie: Genie,
        entries: list[Contestant],
        pieces: dict[str, Piece],
        records: dict[str, Records],
    ) -> Comparison | None:
        sizes = [len(entry.players()) for entry in entries]
        complete = []
        episodes: list[int] = []
        for span in self.spans(shared):
            name = self._piece_name(span)
            keys = [f"{point}-{number}-{name}" for number in range(sum(sizes))]
            if all(key in records for key in keys):
                complete.append(keys)
                episodes += span
        if not complete:
            return None
        results = []
        by_player = zip(*complete, strict=True)
        for entry, size in zip(entries, sizes, strict=True):
            own_keys = list(itertools.islice(by_player, size))
            settings = pieces[own_keys[0][0]].settings
            seeds = [[records[key] for key in each] for each in own_keys]
            scored = training_seeds.result_of(seeds, settings, self._batches(episodes))
            result = {"agent": entry.label, **scored, **changes(shared, settings)}
            if not result["world_changes"] and any(genie.differs(episodes, x) for x in seeds):
                result["world_changes"] = dict(OTHER_GENIE)
            results.append(result)
        metric = self.ranked_by or shared.family.ranked_by
        if results[0].get(metric) is None:  # as the share is on measured powers
            metric = shared.family.ranked_by
        return Comparison(self.config(shared, len(episodes)), ranking.rank(results, metric))


def _checked_players(entry: Contestant, shared: Settings) -> list[tuple[Contestant, Settings]]:
    players = [(player, player.checked_settings(shared)) for player in entry.players()]
    if entry.seeds and len({repr(changes(shared, own)) for _, own in players}) > 1:
        raise ValueError(
            f"The seeds of {entry.label} set different env arguments, so they are not one agent. "
            "Give each kind a label of its own"
        )
    return players


def _sites_left_out(settings: Settings, comparison: Comparison) -> str:
    """Drives take turns, so a short run stays with neighbouring sites, perhaps of one city."""
    sites = getattr(settings.recording, "site", None)
    results = [result for result in comparison.results if not result["world_changes"]]
    if sites is None or not results:
        return ""
    played = set(results[0]["by_unit"]["site"])
    count = len(np.unique(sites))
    if len(played) == count:
        return ""
    return (
        f"Only {len(played)} of the {count} sites were played, so the results may leave out whole "
        f"cities: {comparison.config['episodes']} episodes are too few. `by_unit` lists the sites. "
        f"Play {len(settings.recording)} episodes, one for each drive"
    )


def _missing_readings(settings: Settings) -> str:
    """A log that lists only its strongest beams cannot say how much the others lose."""
    if settings.powers is None:
        return ""
    share = np.isnan(settings.powers.power).mean()
    if share <= _FEW_MISSING_READINGS:
        return ""
    return (
        f"{share:.0%} of the readings of {settings.powers.source} are missing. Such a beam counts "
        "as the weakest of its sweep, and at least 3 dB under the strongest, so the losses may be "
        "understated. Quote the accuracies, or log every beam"
    )


def warn_of_doubts(results: Sequence[Result]) -> None:
    """Of what a reader of the bare numbers would miss."""
    for note in dict.fromkeys(map(wording.unranked, results)):
        if note:
            warnings.warn(note, UserWarning, stacklevel=4)
    for result in results:
        if MIXES_WINDOWS in (result.get("caveat") or ""):
            warnings.warn(f"{result.agent}: {MIXES_WINDOWS}", UserWarning, stacklevel=4)
    replayed = [result for result in results if result["interval_unit"] != "episode"]
    doubts = [wording.few_units(result) for result in replayed]
    doubts += [wording.few_seeds(result) for result in results if result.has_too_few_seeds]
    for note in dict.fromkeys(doubts):
        if note:
            warnings.warn(note, FewUnitsWarning, stacklevel=4)


def evaluate(agents: Any, env: Any = "BeamTracking-v0", **run: Any) -> Comparison:
    """Run agents on the same episodes of an env (or an env id, or its settings).

    agents: names, policy files, agents with `act(prior)`, or factories `f(env, seed)`; alone,
    in a list, or in a dictionary from labels. A list under one label is one agent that was trained
    several times, and gets one row.
    `run` takes the fields of `Run`: `episodes`,
    `seed`, `jobs` and so on. Only the env's settings are used, and not its wrappers.
    """
    checks.only_known("evaluation option", run, list(vars(Run())))
    runner, settings = Run(**run), settings_of(env)
    return runner.compare([settings], contestants(agents, runner.trust_zip, env))[0]
