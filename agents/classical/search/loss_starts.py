"""Starting points for a descent on the expected loss, as plans with one branch."""

import functools

import numpy as np

from agents.classical.search.loss_search import descend
from beam_env import Settings
from beam_env.common.types import Array
from beam_env.numerics.iq import IMAG, REAL
from beam_env.theory import Costs, Problem, mean_losses, pose

# Designs, steps, rate and hypotheses of each stage. Few starts end in a good local minimum.
_STAGES = ((48, 200, 0.3, 48), (12, 300, 0.15, 64), (3, 400, 0.06, 96))
_BLENDED = 96


def covering_starts(
    problem: Problem, num_beams: int, count: int, rng: np.random.Generator
) -> Array:
    """Random blends of the likely points' responses, which reach every peak of any belief."""
    drawn = np.searchsorted(problem.cumulative, (np.arange(_BLENDED) + rng.random()) / _BLENDED)
    drawn = np.minimum(drawn, len(problem.points) - 1)
    responses = problem.model.responses[problem.points[drawn]]
    weights = rng.standard_normal((count, 1, num_beams, 2 * _BLENDED)).view(complex)
    return np.angle(
        weights * np.sqrt(problem.weights[drawn]) @ (responses[:, REAL] + 1j * responses[:, IMAG])
    )


def library(settings: Settings, costs: Costs) -> Array:
    """Well-searched designs for the priors that the env's motion model leads to, round bin 0.

    It depends on the settings alone, so no decision depends on an earlier one.
    """
    middle = settings.num_angles // 2
    move = np.roll(settings.tracker_motion().transition_matrix()[middle], -middle)
    sizes = settings.num_antennas, settings.num_beams
    return _library(*sizes, settings.snr_db, costs, tuple(move.round(6).tolist()))


@functools.lru_cache(maxsize=64)
def _library(
    num_antennas: int, num_beams: int, snr_db: float, costs: Costs, move: tuple[float, ...]
) -> Array:
    settings = Settings(
        num_antennas=num_antennas, num_angles=len(move), snr_db=snr_db, sigma=0, estimator="fine"
    )
    tracker, options = settings.tracker()
    rng = np.random.default_rng(0)
    model = tracker.hypotheses(options)
    designs = []
    row = np.array(move)
    assert model is not None
    several = [np.fft.ifft(np.fft.fft(row) ** moves).real.clip(0) for moves in (2, 6)]
    for prior in (row, row + 0.02 * several[0], row + 0.5 * np.roll(row, 1), *several):
        problem = pose(model, costs, prior[None] / prior.sum(), 64, rng)
        tries = covering_starts(problem, num_beams, _STAGES[0][0], rng)
        for kept, steps, rate, count in _STAGES:
            tries = tries[:kept]
            for phases in tries:
                descend(phases, problem._replace(size=count), steps, rate)
            tries = tries[np.argsort(mean_losses(tries, problem, 0, 400 // kept))]
        designs.append(tries[0])
    # Negating the phases mirrors a pattern; the ramp brings the mirror's axis back to bin 0.
    mirrored = 2 * np.pi / len(move) * np.arange(num_antennas) - np.array(designs[2:3])
    return np.concatenate([designs, mirrored])
