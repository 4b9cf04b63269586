"""Compares agents on the same episodes. `evaluate` is the public way in.

`Run.compare` does the work, in three stages:

1. It plans pieces, each of which is one agent on a few episodes (pieces.py).
2. It plays them on workers (workers.py), and may store each for resuming (resuming.py).
3. It gathers each agent's records into a result, and ranks the results.

A point is one setting of the env. A plain comparison has one point, and a sweep has many. On
recorded data, an episode replays a drive, which is one passage of a user past a base station, or
site. The genie is an oracle that always uses the best beam (genie.py).

Records are the named arrays in which a piece stores what happened at each step. An entry is one
agent of the comparison. It has one player for each of its training seeds, or else a single one.
"""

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
from agents.benchmark.running.env_kinds import kind_of
from agents.benchmark.running.genie import OTHER_GENIE, Genie
from agents.benchmark.running.pieces import Piece, Records
from agents.benchmark.running.resuming import KeptPieces
from agents.common import tables
from agents.common.episodes import num_sequences, steps_per_episode
from agents.common.metrics import METRICS
from agents.prediction.scoring import MIXES_WINDOWS
from beam_env import Settings
from beam_env.common import checks, files, provenance
from beam_env.common.store import Store
from beam_env.envs import give_notice, private_copy, scoring, settings_of

FORMAT, VERSION = "beam-env-results", 1  # these identify the JSON file of a comparison
MAX_DECISIONS = 10**8  # the most steps in one run, since all their records stay in memory
_FEW_MISSING_READINGS = 0.05  # this fraction of measured powers may be missing without a warning
Progress = Callable[[int, int], None]  # called with the finished and the total amount of work


@dataclass(frozen=True)
class Comparison(tables.Shown):
    """The results of several agents on the same episodes, as `evaluate` returns them.

    Print it for a table, or index it with an agent's label for that agent's result.

    Attributes:
        config: What was run: the env's arguments, the seed, the number of episodes and the release.
            docs/reference/formats.md lists the keys.
        results: One dictionary for each agent, in the order in which the agents were given.
            docs/reference/metrics.md lists the metrics, and docs/how-to/compare-agents.md the
            other keys.
    """

    config: dict[str, Any]
    results: list[Result]

    def __post_init__(self) -> None:
        # The class is frozen, so the field cannot be assigned in the usual way.
        vars(self)["results"] = list(map(Result, self.results))

    def __getitem__(self, agent: str) -> Result:
        return {result.agent: result for result in self.results}[agent]

    def __repr__(self) -> str:
        agents = ", ".join(result.agent for result in self.results)
        return f"<Comparison of {agents}: {wording.conditions(self.config)}>"

    def _page(self) -> tables.Page:
        """The table of the agents' results, which `print` and notebooks show."""
        return views.comparison(self.config, self.results)

    def to_dict(self) -> dict[str, Any]:
        """The comparison as plain dictionaries and lists, in the layout of its JSON file."""
        return {"config": self.config, "results": list(map(dict, self.results))}

    def save_json(self, path: files.PathLike) -> None:
        """Write the whole comparison, so that `load` and `beam-env report` can read it.

        Args:
            path: The JSON file to write.
        """
        files.write_json(path, self.to_dict())

    def save_csv(self, path: files.PathLike) -> None:
        """Write a table with one row for each agent.

        Args:
            path: The CSV file to write.
        """
        tables.write_csv(path, self.results)

    def save_plot(self, path: files.PathLike) -> None:
        """Plot the results, with one line for each agent.

        If the agents are ranked by the tracking error probability, the plot shows it against the
        time slot. Otherwise it shows the distribution of the gain loss.

        Args:
            path: The file to write. Its suffix, such as .png, .pdf or .svg, chooses the format.
        """
        from agents.benchmark.reports import figures
        from agents.common import plotting

        plotting.save(figures.overview(self.results, self.config), path)

    @classmethod
    def load(cls, path: files.PathLike) -> "Comparison":
        """Read a comparison that `save_json` or `beam-env compare` wrote.

        Args:
            path: The JSON file to read.

        Returns:
            The stored comparison.

        Raises:
            ValueError: If the file holds no comparison in a format that this release can read.
        """
        content = files.read_json(files.existing(path, "results file", max_megabytes=1024))
        complete = isinstance(content, dict) and "results" in content
        files.check_format(content.get("config") if complete else None, FORMAT, VERSION, path)
        return cls(content["config"], content["results"])


class FewUnitsWarning(UserWarning):
    """A comparison rests on too few independent samples.

    Either it has too few base stations, recorded drives or training seeds for its intervals to be
    trusted, or it has too few episodes to reach every base station of the recording.
    """


class Interrupted(KeyboardInterrupt):
    """The user stopped a comparison with Ctrl-C.

    Attributes:
        finished: The comparison over the episodes that every agent had completed, or None.
    """

    def __init__(self, finished: Comparison | None) -> None:
        super().__init__()
        self.finished = finished


@dataclass
class Job:
    """The state of one call by the user, which may make many comparisons, as a benchmark does.

    Attributes:
        name: A random name, by which workers notice that a new call has begun.
        kept: The stored pieces of each comparison so far.
        notices: The warnings about reading test data that have already been given.
    """

    name: str = field(default_factory=lambda: uuid.uuid4().hex)
    kept: list[KeptPieces] = field(default_factory=list)
    notices: set[str] = field(default_factory=set)

    def warn_once(self, notices: Iterable[str]) -> None:
        """Give each of these warnings about reading test data, unless it was given before."""
        for message in map(str, notices):
            if message not in self.notices:
                self.notices.add(message)
                give_notice(message)

    @contextlib.contextmanager
    def watching(self) -> Iterator[None]:
        """A context that warns if an agent's code reads the true channels of the test data."""
        with scoring() as notices:
            yield
        self.warn_once(notices)

    def finish(self) -> None:
        """Mark all comparisons as complete, which drops the stored pieces of users' agents."""
        for pieces in self.kept:
            pieces.finish()


def release_stamp() -> dict[str, str]:
    """The release of this package and a digest of its code and data, for files of results."""
    return {"beam_env_version": beam_env.__version__, "beam_env_sha256": provenance.code_digest()}


@dataclass(frozen=True, kw_only=True)
class Run:
    """The options of an evaluation, and the code that carries it out.

    The fields are the options of `evaluate`, whose docstring explains them. Only `episodes`, `seed`
    and `top_k` affect an agent's numbers.
    """

    episodes: int | None = None
    seed: int = 0
    top_k: int = 3
    jobs: int = -1
    scheduler: str | None = None
    store: files.PathLike | None = None
    progress: Progress | None = None
    trust_zip: bool = False
    ranked_by: str | None = None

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
        """The `config` of a comparison with these settings and this number of episodes."""
        stamp = {"format": FORMAT, "version": VERSION, **release_stamp()}
        run = {"episodes": int(episodes), "seed": int(self.seed), "top_k": int(self.top_k)}
        return {**stamp, **settings.describe(), **run}

    def num_episodes(self, settings: Settings) -> int:
        """How many episodes each agent plays in this env."""
        if self.episodes is None:
            return kind_of(settings).default_episodes(settings)
        return self.episodes

    def spans(self, settings: Settings) -> list[range]:
        """The episodes of each piece."""
        return kind_of(settings).split(settings, range(self.num_episodes(settings)))

    def _batches(self, episodes: list[int]) -> list[int] | None:
        """The batch of each episode, if intervals are over batches. Only benchmarks use them."""
        return None

    def _piece_name(self, span: range) -> str:
        """The part of a piece's key that says which episodes it covers."""
        return str(span[0])

    def _stored_config(self, settings: Settings) -> dict[str, Any]:
        """The description of one point that a folder of stored pieces must match."""
        return self.config(settings, self.num_episodes(settings))

    def compare(
        self,
        points: Sequence[Settings],
        agents: Any,
        within: Job | None = None,
        genies: Sequence[Genie] | None = None,
    ) -> list[Comparison]:
        """Compare agents at each point, with all the work in one queue.

        Args:
            points: The env settings at which to compare.
            agents: The agents, in any form that `evaluate` accepts.
            within: The larger job that this call is a part of, if any. The caller then finishes
                that job, and gives the warnings about the results.
            genies: The genie's sample at each point, if it has already been played.

        Returns:
            One comparison for each point.

        Raises:
            Interrupted: On Ctrl-C, with the part of the first comparison that was finished.
        """
        entries = contestants(agents, self.trust_zip)
        players = [player for entry in entries for player in entry.players()]
        self._check_size(points, players)
        # Each copy shares no recording or model with the original.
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
        """Play the sample that results are checked against, unless all agents are built in."""
        if all(entry.is_built_in for entry in entries):
            return Genie([], [])
        return Genie.play(settings, self.seed, self.spans(settings))

    def _stored_plan(self, points: Sequence[Settings], entries: list[Contestant]) -> dict[str, Any]:
        """The description of this run that a folder of stored pieces must match.

        A user's agent enters only by its label. So it may change between runs, in which case its
        own pieces are played again and the others are kept.
        """
        return {
            "points": [self._stored_config(settings) for settings in points],
            "agents": [each.identity() if each.is_built_in else each.label for each in entries],
        }

    def _check_size(self, points: Sequence[Settings], entries: list[Contestant]) -> None:
        """Refuse a run whose records would not fit in memory."""
        steps = sum(steps_per_episode(each) * self.num_episodes(each) for each in points)
        decisions = steps * len(entries)
        if decisions > MAX_DECISIONS:
            raise ValueError(
                f"This run has {decisions:.2g} decisions, over the limit of {MAX_DECISIONS:.0e}. "
                "Use fewer episodes, or split it by seed"
            )

    def _plan(self, points: Sequence[Settings], entries: list[Contestant]) -> dict[str, Piece]:
        """All pieces of the run, under keys of the form 'point-player-episodes'."""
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
        """Play pieces locally or on the cluster, and yield each one's key and records."""
        if not pieces:
            return
        if self.scheduler:
            finished = workers.run_on_cluster(pieces, self.scheduler, job.name)
        else:
            finished = workers.run_locally(pieces, self.jobs, job.name)
        try:
            # `yield from` would close `finished` itself, outside the filter for warnings below.
            for each in finished:  # noqa: UP028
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
        """Play the pieces that are missing from `records`, and add them to it as they finish."""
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
        """Compare one point's agents on the episodes that all have finished. None if none."""
        sizes = [len(entry.players()) for entry in entries]
        complete = []  # for each finished span of episodes, the key of every player's piece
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
        # Transpose to each player's keys. A player is one training seed of an entry, or the entry
        # itself if it has no seeds, so each entry takes the next `size` of them.
        by_player = zip(*complete, strict=True)
        for entry, size in zip(entries, sizes, strict=True):
            own_keys = list(itertools.islice(by_player, size))
            settings = pieces[own_keys[0][0]].settings
            seeds = [[records[key] for key in each] for each in own_keys]
            scored = training_seeds.result_of(seeds, settings, self._batches(episodes))
            result = {"agent": entry.label, **scored, **changes(shared, settings)}
            # `world_changes` lists the changes that make it another task. A result also counts as
            # such if its channels differ from the genie's although no argument says so.
            if not result["world_changes"] and any(genie.differs(episodes, each) for each in seeds):
                result["world_changes"] = dict(OTHER_GENIE)
            results.append(result)
        metric = self.ranked_by or shared.family.ranked_by
        if results[0].get(metric) is None:  # for example, measured powers give no rate
            metric = shared.family.ranked_by
        return Comparison(self.config(shared, len(episodes)), ranking.rank(results, metric))


def _checked_players(entry: Contestant, shared: Settings) -> list[tuple[Contestant, Settings]]:
    """Each training seed of an entry, with its checked settings, which must all be the same."""
    players = [(player, player.checked_settings(shared)) for player in entry.players()]
    if entry.seeds and len({repr(changes(shared, own)) for _, own in players}) > 1:
        raise ValueError(
            f"The seeds of {entry.label} set different env arguments, so they are not one agent. "
            "Give each kind a label of its own"
        )
    return players


def _sites_left_out(settings: Settings, comparison: Comparison) -> str:
    """A warning if the episodes were too few to reach every site, and otherwise ''.

    Drives are played in order, so a short run stays at neighbouring sites, perhaps all in one city.
    """
    # `site` holds the number of the base station for each recorded position, if it is known.
    sites = getattr(settings.recording, "site", None)
    results = [result for result in comparison.results if not result["world_changes"]]
    if sites is None or not results:
        return ""
    played = set(results[0]["by_unit"]["site"])
    count = len(np.unique(sites))
    if len(played) == count:
        return ""
    episode = "site" if settings.family.shares_pilots else "drive"
    return (
        f"Only {len(played)} of the {count} sites were played, so the results may leave out whole "
        f"cities: {comparison.config['episodes']} episodes are too few. `by_unit` lists the sites. "
        f"Play {num_sequences(settings)} episodes, one for each {episode}"
    )


def _missing_readings(settings: Settings) -> str:
    """A warning if many measured powers are missing, as in a log of only the strongest beams."""
    if settings.powers is None:
        return ""
    # `power` holds the measured power of every beam at every moment, with NaN where it is missing.
    share = np.isnan(settings.powers.power).mean()
    if share <= _FEW_MISSING_READINGS:
        return ""
    return (
        f"{share:.0%} of the readings of {settings.powers.source} are missing. Such a beam counts "
        "as the weakest of its sweep, and at least 3 dB under the strongest, so the losses may be "
        "understated. Quote the accuracies, or log every beam"
    )


def warn_of_doubts(results: Sequence[Result]) -> None:
    """Warn of unranked agents, unsound predictors, and intervals that rest on too few samples.

    Tables state these doubts too, but a user who reads only the numbers would miss them.
    """
    for note in dict.fromkeys(map(wording.unranked, results)):
        if note:
            warnings.warn(note, UserWarning, stacklevel=4)
    for result in results:
        # This caveat says that a predictor's output for one input depends on the rest of its batch.
        if MIXES_WINDOWS in (result.get("caveat") or ""):
            warnings.warn(f"{result.agent}: {MIXES_WINDOWS}", UserWarning, stacklevel=4)
    # Results whose independent samples are plain simulated episodes get only the table's note.
    replayed = [result for result in results if result["interval_unit"] != "episode"]
    doubts = [wording.few_units(result) for result in replayed]
    doubts += [wording.few_seeds(result) for result in results if result.has_too_few_seeds]
    for note in dict.fromkeys(doubts):
        if note:
            warnings.warn(note, FewUnitsWarning, stacklevel=4)


def evaluate(agents: Any, env: Any = "BeamTracking-v0", **run: Any) -> Comparison:
    """Play agents on the same episodes of an env, and rank them.

    Episodes are played in pieces of about 450 time slots, each with a new agent and a new seed for
    it. A ready-made agent is copied for each piece, so pass a factory if yours draws random
    numbers. Workers receive your modules as they are in your process, and import those that cannot
    be pickled. A run is limited to 10⁸ decisions.

    Episode i of the seed s starts with `env.reset(seed=s * 2**32 + i)`. On a recording of n
    trajectories, that call also gets `options={"sequence": (s + i) % n}`.

    Args:
        agents: One agent, a list of agents, or a dictionary from labels to agents. Each may be the
            name of a built-in agent, a policy file, an object with `act(observation)` or `predict`,
            or a factory `f(env, seed)` that returns one. A list under one label stands for one
            agent that was trained several times, and gets one result.
        env: An env, an env id or a `Settings`. Only the env's settings are used, and not its
            wrappers.
        **run: Any of the options below.

    Keyword Args:
        episodes: The number of episodes for each agent. The default is 200 on simulated users. On a
            recording, it is a number that plays every trajectory equally often.
        seed: The seed of the episodes. The default is 0.
        top_k: The K of the top-K accuracy. The default is 3.
        jobs: The number of worker processes. The default, -1, is one for each core.
        scheduler: The address of a Dask scheduler to run on, in place of local workers.
        store: A folder that keeps finished work, so that the same call resumes after a stop.
        progress: A function that is called with the finished and the total amount of work.
        trust_zip: Whether to load Stable-Baselines3 zip files, which runs code from them.
        ranked_by: The name of the metric to rank by, in place of the env's usual one.

    Returns:
        The comparison, which prints as a table, and gives an agent's result by its label.

    Example:
        >>> import agents
        >>> comparison = agents.evaluate(["top-prior", "random"], episodes=20, jobs=1)
        >>> comparison["top-prior"]["tep"] < comparison["random"]["tep"]
        True
    """
    checks.only_known("evaluation option", run, list(vars(Run())))
    runner, settings = Run(**run), settings_of(env)
    return runner.compare([settings], contestants(agents, runner.trust_zip, env))[0]
