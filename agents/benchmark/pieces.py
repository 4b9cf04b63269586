"""The unit of work: one agent on a fixed run of episodes."""

import hashlib
import time
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from agents.benchmark.contestant import Contestant
from agents.common.episodes import episode_options, episode_seed, steps_per_episode
from agents.common.expectations import expectations_for
from agents.learned.model_agent import report_to
from agents.learned.policy import OutsideTrainingWarning
from beam_env import Settings
from beam_env.common import provenance
from beam_env.common.jit import Array
from beam_env.common.registry import look_for_modules_in
from beam_env.envs import make_env

_TTIS_PER_PIECE = 450
Records = dict[str, Array]


@dataclass(frozen=True)
class Piece:
    contestant: Contestant
    settings: Settings  # the contestant's own
    seed: int
    episodes: range
    top_k: int

    @property
    def has_user_code(self) -> bool:
        """Whether the agent, its tracker or the channel is anything but ours as shipped."""
        parts = self.settings.estimator, self.settings.channel
        is_users = any(callable(part) or ":" in str(part) for part in parts)
        return is_users or not self.contestant.is_built_in

    @staticmethod
    def ranges(settings: Settings, episodes: int) -> list[range]:
        """A split that depends on the settings alone, never on the workers."""
        size = max(1, round(_TTIS_PER_PIECE / steps_per_episode(settings)))
        return [range(first, min(first + size, episodes)) for first in range(0, episodes, size)]


def run_piece(piece: Piece) -> Records:
    """Records with an entry per step; per episode for `steps`, `play_digest` and `first_` ones."""
    try:
        return _play(piece)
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
    env, recorder = make_env(settings), _Recorder(settings, piece.top_k, sample_seed)
    for episode in piece.episodes:
        options = episode_options(settings, piece.seed, episode)
        prior, info = env.reset(seed=episode_seed(piece.seed, episode), options=options)
        if hasattr(agent, "reset"):
            agent.reset()
        recorder.begin(info, options)
        truncated, seconds = False, 0.0
        while not truncated:
            report_to(agent, info)
            shown, start = prior.copy(), time.perf_counter()
            action = agent.act(shown)
            seconds += time.perf_counter() - start
            try:
                next_prior, _, _, truncated, info = env.step(action)
            except ValueError as error:
                raise ValueError(f"Agent {piece.contestant.label!r}: {error}") from None
            recorder.note_play(action, next_prior)
            if info:  # with feedback, a TTI's last pilot
                recorder.add(prior, action, info, seconds)
                seconds = 0.0
            prior = next_prior
    return recorder.arrays()


class _Recorder:
    def __init__(self, settings: Settings, top_k: int, seed: int) -> None:
        self._settings, self._top_k = settings, top_k
        self._expectations = expectations_for(settings, seed)
        self._records: dict[str, list] = {}
        self._plays: list[Any] = []  # a running digest per episode

    def _append(self, **values: object) -> None:
        for key, value in values.items():
            self._records.setdefault(key, []).append(value)

    def begin(self, info: dict, options: dict | None) -> None:
        self._append(steps=0, sequence=options["sequence"] if options else 0)
        if self._expectations:
            self._expectations.begin(info)
        self._plays.append(hashlib.sha256())
        self._serving = np.reshape(info["estimated_index"], (self._settings.num_users, -1))
        if "spectral_efficiency" in info:
            self._append(
                first_rate=np.mean(info["spectral_efficiency"]),
                first_ideal_rate=np.mean(info["ideal_spectral_efficiency"]),
            )

    def note_play(self, *arrays: Array) -> None:
        """Whatever shows how the agent and its tracker play."""
        for array in arrays:
            self._plays[-1].update(np.asarray(array).tobytes())

    def add(self, prior: Array, phases: Array, info: dict, seconds: float) -> None:
        """Indices are kept as (users, paths), and link quality as (users,)."""
        settings = self._settings
        self._records["steps"][-1] += 1
        truth = np.reshape(info["true_index"], (settings.num_users, settings.num_paths))
        belief = info["posterior"].reshape(*truth.shape, -1).sum(1)
        own = belief[np.arange(len(truth))[:, None], truth]
        # A tie counts against the truth, so a flat belief earns nothing.
        rank = (belief[:, None] >= own[..., None]).sum(-1)
        before, self._serving = self._serving, np.reshape(info["estimated_index"], truth.shape)
        self.note_play(self._serving, info["gain_loss_db"])
        self._append(
            true_index=truth,
            estimated_index=self._serving,
            switched=(self._serving != before).any(1),
            in_top_k=(rank <= self._top_k * settings.num_paths) & (own > 0),
            gain_loss_db=np.ravel(info["gain_loss_db"]),
            seconds=seconds,
        )
        if "spectral_efficiency" in info:
            self._append(
                rate=np.ravel(info["spectral_efficiency"]),
                ideal_rate=np.ravel(info["ideal_spectral_efficiency"]),
            )
        if "line_of_sight" in info:
            self._append(line_of_sight=info["line_of_sight"])
        if self._expectations:
            self._append(**self._expectations(prior, phases, info))

    def arrays(self) -> Records:
        records = self._records | {"play_digest": [play.hexdigest() for play in self._plays]}
        return {key: np.array(values) for key, values in records.items()}
