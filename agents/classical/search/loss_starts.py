"""Starting points for `loss_search.descend`, which lowers the expected loss of beamforming gain.

There are two sources: random beams that cover the tracker's belief, and a library of designs that
are optimised at length, once, for typical priors. Both give arrays of phases in radians, of shape
(designs, 1, num_beams, num_antennas). The axis of length 1 is that of the branches which
`loss_search` uses for feedback. A *bin* is one angle of the tracker's grid.

`num_beams` counts the pilots per time slot, and `num_angles` the codewords.
"""

import functools

import numpy as np

from agents.classical.search.loss_search import descend
from beam_env import Settings
from beam_env.common.types import Array
from beam_env.numerics.iq import IMAG, REAL
from beam_env.theory import Costs, Problem, mean_losses, pose

# Few starts end in a good local minimum, so the library's search narrows down in stages. Each is
# (designs that are kept, steps of descent, first step in radians, channels drawn for each step).
_STAGES = ((48, 200, 0.3, 48), (12, 300, 0.15, 64), (3, 400, 0.06, 96))
_RANKING_SAMPLES = 400  # Monte Carlo samples that a stage's designs share out to be ranked
_BLENDED = 96  # the directions that are blended into a random start


def covering_starts(
    problem: Problem, num_beams: int, count: int, rng: np.random.Generator
) -> Array:
    """Make random beams that reach every peak of a belief.

    Each beam takes the phases of a sum of the array's responses in likely directions, with complex
    Gaussian coefficients.

    Args:
        problem: The belief, as `beam_env.theory.pose` prepares it.
        num_beams: The number of beams in a design.
        count: The number of designs.
        rng: The source of the random coefficients.

    Returns:
        Phases of shape (count, 1, num_beams, num_antennas).
    """
    # Draw the directions by systematic sampling. `problem.weights` corrects for how they are drawn.
    # An entry of `problem` is a direction with a power. `cumulative` is the distribution that they
    # are drawn from, and `points` holds each one's index into the model's `responses`.
    drawn = np.searchsorted(problem.cumulative, (np.arange(_BLENDED) + rng.random()) / _BLENDED)
    drawn = np.minimum(drawn, len(problem.points) - 1)
    responses = problem.model.responses[problem.points[drawn]]
    noise = rng.standard_normal((count, 1, num_beams, 2 * _BLENDED)).view(complex)
    coefficients = noise * np.sqrt(problem.weights[drawn])
    return np.angle(coefficients @ (responses[:, REAL] + 1j * responses[:, IMAG]))


def library(settings: Settings, costs: Costs) -> Array:
    """Optimise designs for the priors that the env's motion model leads to, centred on bin 0.

    The result is cached. It depends only on the arguments, so an agent that uses it carries nothing
    over from one decision to the next.

    Args:
        settings: The env's settings.
        costs: The weights of the objective's further terms.

    Returns:
        Phases of shape (designs, 1, num_beams, num_antennas).
    """
    # Where a user at bin 0 is one time slot later. It is rounded, since it is a key of the cache.
    middle = settings.num_angles // 2
    move = np.roll(settings.tracker_motion().transition_matrix()[middle], -middle)
    sizes = settings.num_antennas, settings.num_beams
    return _library(*sizes, settings.snr_db, costs, tuple(move.round(6).tolist()))


@functools.lru_cache(maxsize=64)
def _library(
    num_antennas: int, num_beams: int, snr_db: float, costs: Costs, move: tuple[float, ...]
) -> Array:
    """Search for the library. `move` is the prior one time slot after a user was in bin 0."""
    # Only the tracker's model of the channel is needed. Its motion plays no part, and `sigma=0`,
    # the largest move, is valid on a grid of any size.
    settings = Settings(
        num_antennas=num_antennas, num_angles=len(move), snr_db=snr_db, sigma=0, estimator="fine"
    )
    # The tracker "fine" models a single ray at any angle. `hypotheses` gives that model.
    tracker, options = settings.tracker()
    rng = np.random.default_rng(0)
    model = tracker.hypotheses(options)
    assert model is not None
    one_move = np.array(move)
    # Several moves in a row are a circular convolution.
    two_moves, six_moves = (np.fft.ifft(np.fft.fft(one_move) ** n).real.clip(0) for n in (2, 6))
    with_tails = one_move + 0.02 * two_moves
    skewed = one_move + 0.5 * np.roll(one_move, 1)  # the user may also have been in bin 1
    designs = []
    for prior in (one_move, with_tails, skewed, two_moves, six_moves):
        problem = pose(model, costs, prior[None] / prior.sum(), count=64, rng=rng)
        tries = covering_starts(problem, num_beams, _STAGES[0][0], rng)
        for kept, steps, rate, count in _STAGES:
            tries = tries[:kept]
            for phases in tries:
                # A problem's `size` is the number of channels that are drawn for each step.
                descend(phases, problem._replace(size=count), steps, rate)
            # Rank them by their mean loss over Monte Carlo samples, which are numbered from 0.
            tries = tries[np.argsort(mean_losses(tries, problem, 0, _RANKING_SAMPLES // kept))]
        designs.append(tries[0])
    # Add the mirror image of the design for the skewed prior. Negating the phases mirrors a pattern
    # about the angle 0, and the linear phase moves that axis to the centre of bin 0.
    mirrored = 2 * np.pi / len(move) * np.arange(num_antennas) - np.array(designs[2:3])
    return np.concatenate([designs, mirrored])
