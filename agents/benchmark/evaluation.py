"""Compare agents on the same episodes."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import beam_env
from agents.benchmark import ranking, workers
from agents.benchmark.contestant import Contestant, contestants
from agents.benchmark.metrics import Scores
from agents.benchmark.pieces import Piece
from agents.common import tables
from agents.common.episodes import steps_per_episode
from beam_env import Settings
from beam_env.common import checks, files
from beam_env.common.jit import Array
from beam_env.common.store import Store
from beam_env.toolkit import settings_of

FORMAT, VERSION = "beam-env-results", 1
MAX_DECISIONS = 10**8  # of a whole run, whose records stay in memory
Progress = Callable[[int, int], None]


@dataclass(frozen=True)
class Comparison:
    """`config` says what ran; `results` has an entry per agent. docs/formats.md has the keys."""

    config: dict[str, Any]
    results: list[dict[str, Any]]

    def __getitem__(self, agent: str) -> dict[str, Any]:
        return {result["agent"]: result for result in self.results}[agent]

    def to_dict(self) -> dict[str, Any]:
        return {"config": self.config, "results": self.results}

    def save_json(self, path: files.PathLike) -> None:
        files.write_json(path, self.to_dict())

    def save_csv(self, path: files.PathLike) -> None:
        tables.write_csv(path, self.results)

    def save_plot(self, path: files.PathLike) -> None:
        from agents.benchmark import figures
        from agents.common import plotting

        plotting.save(figures.overview(self.results, self.config), path)

    @classmethod
    def load(cls, path: files.PathLike) -> "Comparison":
        content = files.read_json(files.existing(path, "results file", max_megabytes=1024))
        complete = isinstance(content, dict) and "results" in content
        files.check_format(content.get("config") if complete else None, FORMAT, VERSION, path)
        return cls(content["config"], content["results"])


class Interrupted(KeyboardInterrupt):
    """Ctrl-C. `finished` compares the episodes that every agent had completed, if any."""

    def __init__(self, finished: Comparison | None) -> None:
        super().__init__()
        self.finished = finished


@dataclass(frozen=True, kw_only=True)
class Run:
    """How to run comparisons. Only `episodes`, `seed` and `top_k` affect the numbers."""

    episodes: int = 200
    seed: int = 0
    top_k: int = 3
    jobs: int = -1  # worker processes; -1 is one per core
    scheduler: str | None = None  # address of a Dask scheduler to use instead
    store: files.PathLike | None = None  # a folder that keeps finished pieces
    progress: Progress | None = None  # called with the finished and the total pieces
    trust_zip: bool = False

    def __post_init__(self) -> None:
        checks.whole("episodes", self.episodes, 1, MAX_DECISIONS)
        checks.whole("seed", self.seed, 0, 2**64)
        checks.whole("top_k", self.top_k, 1, checks.MAX_ANGLES)
        if self.jobs != -1:
            checks.whole("jobs (or -1 for all cores)", self.jobs, 1, 4096)

    def config(self, settings: Settings, episodes: int) -> dict[str, Any]:
        stamp = {"format": FORMAT, "version": VERSION, "beam_env_version": beam_env.__version__}
        run = {"episodes": int(episodes), "seed": int(self.seed), "top_k": int(self.top_k)}
        return {**stamp, **settings.describe(), **run}

    def compare(self, points: Sequence[Settings], agents: Any) -> list[Comparison]:
        """One comparison for each of the settings, with all the work in one queue."""
        entries = contestants(agents, self.trust_zip)
        pieces = self._plan(points, entries)
        store, records = None, {}
        if self.store is not None:
            plan = [self.config(settings, self.episodes) for settings in points]
            store = Store(self.store, {"points": plan, "agents": [e.identity() for e in entries]})
            records = {key: found for key in pieces if (found := store.load(key)) is not None}
        try:
            self._execute(pieces, records, store)
        except KeyboardInterrupt:
            raise Interrupted(self._gather(0, points[0], entries, pieces, records)) from None
        except workers.SchedulerLost as error:
            if store is not None:
                error.args = (f"{error}: the finished pieces are kept",)
            error.finished = self._gather(0, points[0], entries, pieces, records)
            raise
        gathered = (
            self._gather(i, each, entries, pieces, records) for i, each in enumerate(points)
        )
        return [comparison for comparison in gathered if comparison]

    def _plan(self, points: Sequence[Settings], entries: list[Contestant]) -> dict[str, Piece]:
        decisions = sum(map(steps_per_episode, points)) * self.episodes * len(entries)
        if decisions > MAX_DECISIONS:
            raise ValueError(
                f"This run has {decisions:.2g} decisions, over the limit of {MAX_DECISIONS:.0e}. "
                "Use fewer episodes, or split it by seed"
            )
        pieces = {}
        for point, shared in enumerate(points):
            own = [entry.settings(shared) for entry in entries]
            for entry, settings in zip(entries, own, strict=True):
                entry.agent(settings, 0)  # so that errors and warnings come before any work
            # Agents take turns, so an interrupted run has episodes that all of them finished.
            for episodes in Piece.ranges(shared, self.episodes):
                for number, (entry, settings) in enumerate(zip(entries, own, strict=True)):
                    piece = Piece(entry, settings, self.seed, episodes, self.top_k)
                    pieces[f"{point}-{number}-{episodes[0]}"] = piece
        return pieces

    def _execute(
        self, pieces: dict[str, Piece], records: dict[str, dict[str, Array]], store: Store | None
    ) -> None:
        pending = {key: piece for key, piece in pieces.items() if key not in records}
        report = self.progress or (lambda done, total: None)
        report(len(records), len(pieces))
        if not pending:
            return
        if self.scheduler:
            finished = workers.run_on_cluster(pending, self.scheduler)
        else:
            finished = workers.run_locally(pending, self.jobs)
        try:
            for key, result in finished:
                if store:
                    store.save(key, result)
                records[key] = result
                report(len(records), len(pieces))
        finally:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # joblib lists the pieces that an error cancels
                finished.close()

    def _gather(
        self,
        point: int,
        shared: Settings,
        entries: list[Contestant],
        pieces: dict[str, Piece],
        records: dict[str, dict[str, Array]],
    ) -> Comparison | None:
        complete, episodes = [], 0
        for span in Piece.ranges(shared, self.episodes):
            keys = [f"{point}-{number}-{span[0]}" for number in range(len(entries))]
            if all(key in records for key in keys):
                complete.append(keys)
                episodes += len(span)
        if not complete:
            return None
        scores = {
            entry.label: Scores([records[key] for key in keys], pieces[keys[0]].settings)
            for entry, keys in zip(entries, zip(*complete, strict=True), strict=True)
        }
        results = [
            {"agent": label, **own.summary(), "by_unit": own.paired()}
            for label, own in scores.items()
        ]
        return Comparison(
            self.config(shared, episodes), ranking.rank(results, ranking.usual_metric(shared))
        )


def evaluate(agents: Any, env: Any = "BeamTracking-v0", **run: Any) -> Comparison:
    """Run agents on the same episodes of an env (or an env id, or its settings).

    agents: names, policy files, agents with `act(prior)`, or factories `f(env, seed)`; alone,
    in a list, or in a dictionary from labels. `run` takes the fields of `Run`: `episodes`,
    `seed`, `jobs` and so on. Only the env's settings are used, and not its wrappers.
    """
    checks.only_known("evaluation option", run, list(vars(Run())))
    return Run(**run).compare([settings_of(env)], agents)[0]
