"""The unit of work: one agent on a fixed run of episodes."""

import hashlib
import itertools
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from agents.benchmark.running.contestant import Contestant
from agents.benchmark.running.prediction_records import forecast_records
from agents.benchmark.running.top_k import TopK
from agents.common import metrics
from agents.common.episodes import episode_options, episode_seed, steps_per_episode
from agents.common.expectations import expectations_for
from agents.common.playing import play
from agents.networks.policy import OutsideTrainingWarning
from beam_env import Settings
from beam_env.common import provenance
from beam_env.common.registry import look_for_modules_in
from beam_env.common.types import Array
from beam_env.envs import Belief, make_env, muted, scoring

_TTIS_PER_PIECE = 450
# A piece holds all its windows in memory, and scores them in batches.
_WINDOWS_PER_PIECE, _BYTES_PER_PIECE = 10_000, 2**28
Records = dict[str, Array]


@dataclass(frozen=True)
class Piece:
    contestant: Contestant
    settings: Settings  # the contestant's own
    seed: int
    episodes: range
    top_k: int
    max_steps: int | None = None  # of each episode, for a trial

    @property
    def has_user_code(self) -> bool:
        """Whether the agent, its tracker or the channel is anything but ours as shipped."""
        parts = self.settings.estimator, self.settings.channel
        is_users = any(callable(part) or ":" in str(part) for part in parts)
        return is_users or not self.contestant.is_built_in

    @staticmethod
    def split(settings: Settings, episodes: range) -> list[range]:
        """A split that depends on the settings alone, never on the workers."""
        steps = _TTIS_PER_PIECE
        if settings.family.forecasts:
            steps = min(_WINDOWS_PER_PIECE, _BYTES_PER_PIECE // settings.own.window_bytes(settings))
        size = max(1, round(steps / steps_per_episode(settings)))
        return [episodes[first : first + size] for first in range(0, len(episodes), size)]


def run_piece(piece: Piece) -> Records:
    """Records with an entry per step; what `begin` notes has one per episode.

    `held_out_notices` holds warnings for the caller to give, since a worker's would not reach it.
    """
    try:
        with scoring() as notices:
            records = _play(piece)
        return records | {"held_out_notices": np.array(notices, str)}
    except Exception as error:
        provenance.note_place(error, piece.contestant.source_file())
        raise


def _play(piece: Piece) -> Records:
    settings, first = piece.settings, piece.episodes[0]
    look_for_modules_in(piece.contestant.folder)
    agent_seed, sample_seed = np.random.SeedSequence([piece.seed, first]).generate_state(2).tolist()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", OutsideTrainingWarning)  # given once, before the run
        agent = piece.contestant.agent(settings, agent_seed)
    if settings.family.forecasts:
        drives = [(piece.seed + episode) % len(settings.recording) for episode in piece.episodes]
        label = piece.contestant.label
        return forecast_records(agent, label, settings, drives, piece.top_k, piece.max_steps)
    recorder = _Recorder(settings, piece.top_k, sample_seed, hasattr(agent, "serve"))
    sees_only = None
    if recorder.needs_belief and not Belief.is_shown(settings):
        # The env shows the belief for the recorder's sake, and the agent does not get to see it.
        (sees_only,) = settings.observations
        with muted():
            settings = settings.replace(observations=(sees_only, Belief.name))
    env = make_env(settings)
    for episode in piece.episodes:
        options = episode_options(settings, piece.seed, episode)
        observation, info = env.reset(seed=episode_seed(piece.seed, episode), options=options)
        recorder.begin(info, options)
        steps = play(env, agent, piece.contestant.label, observation, info, sees_only)
        for step in itertools.islice(steps, piece.max_steps):
            recorder.add(*step)
    return recorder.arrays()


class _Recorder:
    def __init__(self, settings: Settings, top_k: int, seed: int, serves: bool) -> None:
        self._settings = settings
        self._top_k = TopK(settings, top_k)
        self._serves = serves
        self._array = settings.antenna_array()
        self._expectations = None if serves else expectations_for(settings, seed)
        self._records: dict[str, list] = {}
        self._plays: list[Any] = []  # a running digest per episode

    @property
    def needs_belief(self) -> bool:
        """Whether it works out expected errors, which start from the tracker's prior."""
        return self._expectations is not None

    def _append(self, **values: object) -> None:
        for key, value in values.items():
            self._records.setdefault(key, []).append(value)

    def begin(self, info: dict, options: dict | None) -> None:
        self._append(steps=0, sequence=options["sequence"] if options else 0, serves=self._serves)
        if self._expectations:
            self._expectations.begin(info)
        self._top_k.begin()
        self._plays.append(hashlib.sha256())
        self._serving = np.reshape(info["estimated_index"], (self._settings.num_users, -1))
        if "spectral_efficiency" in info:
            self._append(
                first_rate=np.mean(info["spectral_efficiency"]),
                first_ideal_rate=np.mean(info["ideal_spectral_efficiency"]),
            )

    def add(self, prior: Array, phases: Array, info: dict, seconds: float) -> None:
        """Indices are kept as (users, paths), and link quality as (users,)."""
        settings = self._settings
        self._records["steps"][-1] += 1
        truth = np.reshape(info["true_index"], (settings.num_users, settings.num_paths))
        before = self._serving
        self._serving = np.reshape(info["estimated_index"], truth.shape)
        for shows_play in (prior, phases, self._serving):
            self._plays[-1].update(np.asarray(shows_play).tobytes())
        panels = self._array.panel_of(np.array([before, self._serving]))
        if panels is not None:
            self._append(switched_panel=(panels[0] != panels[1]).any(1))
        best = truth
        if settings.powers is not None:  # measured in whole dB, two beams are often equally strong
            ties_best = info["gain_loss_db"] == 0 and truth.item() >= 0
            best = self._serving if ties_best else truth
            self._append(nearest_best_index=best)
        if (hits := self._top_k.hits(best, phases, info)) is not None:
            self._append(in_top_k=hits)
        self._append(
            true_index=truth,
            estimated_index=self._serving,
            switched=(self._serving != before).any(1),
            seconds=seconds,
            **{name: np.ravel(each) for name, each in metrics.from_info(info, settings).items()},
        )
        if "spectral_efficiency" in info:
            self._append(
                rate=np.ravel(info["spectral_efficiency"]),
                ideal_rate=np.ravel(info["ideal_spectral_efficiency"]),
            )
        self._append(
            **{label: info[label] for label in ("line_of_sight", "blocked") if label in info}
        )
        if self._expectations:
            self._append(**self._expectations(prior, phases, info))

    def arrays(self) -> Records:
        records = self._records | {"play_digest": [play.hexdigest() for play in self._plays]}
        return {key: np.array(values) for key, values in records.items()}
