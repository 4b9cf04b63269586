"""The unit of work: one agent on a fixed run of episodes."""

import math
import time
import warnings
from dataclasses import dataclass

import numpy as np

from agents.benchmark.contestant import Contestant
from agents.policy import OutsideTrainingWarning
from beam_env import Settings, sensing_matrix
from beam_env.common.jit import Array
from beam_env.common.registry import look_for_modules_in
from beam_env.toolkit import error_samples, make_env, paired_bounds, quantize

_TTIS_PER_PIECE = 450
_SAMPLES_PER_TTI = 128
_NEGLIGIBLE_MASS = 1e-12
# Arguments that make the truth differ from what the tracker assumes.
_MISMATCHES = (
    "off_grid",
    "gain_error_db",
    "phase_error_deg",
    "rician_k",
    "fading_correlation",
    "blockage_probability",
    "jump_probability",
    "trace",
    "rays",
)


def model_is_true(settings: Settings) -> bool:
    """Whether the tracker's posterior is the real one, and its estimate the MAP."""
    return (
        settings.estimator in ("map", "sic")
        and settings.path_powers.tolist() == [1.0]
        and settings.motion_model == settings.true_motion
        and not any(getattr(settings, name) for name in _MISMATCHES)
    )


def episode_seed(seed: int, episode: int) -> int:
    """The seed that an evaluation passes to `env.reset`."""
    return seed * 2**32 + episode


@dataclass(frozen=True)
class Piece:
    contestant: Contestant
    settings: Settings  # the contestant's own
    seed: int
    episodes: range
    top_k: int

    @staticmethod
    def ranges(settings: Settings, episodes: int) -> list[range]:
        """A split that depends on the settings alone, never on the workers."""
        size = max(1, round(_TTIS_PER_PIECE / steps_per_episode(settings)))
        return [range(first, min(first + size, episodes)) for first in range(0, episodes, size)]


def steps_per_episode(settings: Settings) -> float:
    """The mean number of decisions in an episode."""
    if settings.trace is not None:
        return len(settings.trace.aod_deg) / len(settings.trace) - 1
    steps = settings.num_ttis if settings.rays is None else len(settings.rays.theta)
    return (steps - 1) * settings.num_users


def run_piece(piece: Piece) -> dict[str, Array]:
    """Records with an entry per step, or per episode for `steps` and the `first_` ones."""
    settings, first = piece.settings, piece.episodes[0]
    look_for_modules_in(piece.contestant.folder)
    agent_seed, sample_seed = np.random.SeedSequence([piece.seed, first]).generate_state(2).tolist()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", OutsideTrainingWarning)  # given once, before the run
        agent = piece.contestant.agent(settings, agent_seed)
    env, recorder = make_env(settings), _Recorder(settings, piece.top_k, sample_seed)
    for episode in piece.episodes:
        options = None
        if settings.trace is not None:
            options = {"sequence": (piece.seed + episode) % len(settings.trace)}
        prior, info = env.reset(seed=episode_seed(piece.seed, episode), options=options)
        if hasattr(agent, "reset"):
            agent.reset()
        recorder.begin(info)
        truncated = False
        while not truncated:
            shown, start = prior.copy(), time.perf_counter()
            phases = agent.act(shown)
            seconds = time.perf_counter() - start
            try:
                next_prior, _, _, truncated, info = env.step(phases)
            except ValueError as error:
                raise ValueError(f"Agent {piece.contestant.label!r}: {error}") from None
            recorder.add(prior, phases, info, seconds)
            prior = next_prior
    return recorder.arrays()


class _Recorder:
    def __init__(self, settings: Settings, top_k: int, seed: int) -> None:
        self._settings, self._top_k, self._rng = settings, top_k, np.random.default_rng(seed)
        self._snrs, self._model_is_true = settings.snrs, model_is_true(settings)
        self._records: dict[str, list] = {}

    def _append(self, **values: object) -> None:
        for key, value in values.items():
            self._records.setdefault(key, []).append(value)

    def begin(self, info: dict) -> None:
        self._append(steps=0)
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
        belief = info["posterior"].reshape(*truth.shape, -1).sum(1)
        own = belief[np.arange(len(truth))[:, None], truth]
        # A tie counts against the truth, so a flat belief earns nothing.
        rank = (belief[:, None] >= own[..., None]).sum(-1)
        self._append(
            true_index=truth,
            estimated_index=np.reshape(info["estimated_index"], truth.shape),
            in_top_k=(rank <= self._top_k * settings.num_paths) & (own > 0),
            gain_loss_db=np.ravel(info["gain_loss_db"]),
            rate=np.ravel(info["spectral_efficiency"]),
            ideal_rate=np.ravel(info["ideal_spectral_efficiency"]),
            seconds=seconds,
        )
        if self._model_is_true:
            self._add_expectations(prior, np.asarray(phases, float))

    def _add_expectations(self, prior: Array, phases: Array) -> None:
        settings = self._settings
        priors = (
            np.where(prior > _NEGLIGIBLE_MASS, prior, 0)
            .astype(float)
            .reshape(settings.num_users, -1)
        )
        sensing = sensing_matrix(quantize(phases, settings.phase_bits), settings.num_angles)
        sensing = sensing.reshape(len(priors), settings.num_beams, -1)
        errors = [
            error_samples(
                math.sqrt(snr) * own, masses, self._rng, _SAMPLES_PER_TTI, even=True
            ).mean()
            for snr, own, masses in zip(self._snrs, sensing, priors, strict=True)
        ]
        self._append(expected_error=errors, bound=paired_bounds(sensing, priors, self._snrs))

    def arrays(self) -> dict[str, Array]:
        return {key: np.array(values) for key, values in self._records.items()}
