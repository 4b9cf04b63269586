"""Good pilot designs for a few typical priors, which the `neural` network imitates at first.

The tracking error has many local minima, each with its own kind of beam pattern. Gradient descent
stays with the kind that it starts in, and few random starts are of a good kind. So a thorough
search first solves a few priors, and training begins from those designs, called anchors.
"""

import numpy as np

from agents.classical.search.starts import best_design
from agents.learning.gradients.error_gradient import error_gradient
from beam_env import Settings, codebook
from beam_env.common.types import Array
from beam_env.theory import draw_samples

SNR_DB = 12.0  # the anchors are designed for this SNR, near the middle of the trained range
_STARTS_ON_THE_GRID = 300
# The stages of the search off the grid. Each has the number of designs that it keeps, its steps of
# descent, their size in radians, and the simulated measurements in each step.
_STAGES = ((96, 120, 0.3, 48), (12, 200, 0.1, 256))


def typical_priors(settings: Settings) -> Array:
    """Four priors, (4, num_angles), from narrow to nearly flat, that peak at the middle angle.

    Each is one step of the paper's motion model, with some mobility β and reach σ.

    `num_beams` counts the pilots per time slot, and `num_angles` the codewords.
    """
    count, sigma = settings.num_angles, settings.sigma
    shapes = (0.2, sigma), (0.6, sigma), (1.0, sigma), (0.9, (count - 1) // 2)
    users = (Settings(num_angles=count, sigma=reach, beta=beta) for beta, reach in shapes)
    return np.array([user.tracker_motion().transition_matrix()[count // 2] for user in users])


def blends(
    prior: Array, num_antennas: int, shape: tuple[int, ...], rng: np.random.Generator
) -> Array:
    """Random beams that cover a prior, as starting points for a search.

    Each is the phase of a sum of codewords with random weights, which are larger where the prior
    is. The result has the shape (*shape, num_antennas), in radians.
    """
    weights = rng.standard_normal((*shape, 2 * len(prior))).view(complex) * prior**0.25
    return np.angle(weights @ np.exp(1j * codebook(num_antennas, len(prior))).T)


def nearest(priors: Array, typical: Array) -> Array:
    """For each prior, the index of the typical one with the largest Bhattacharyya coefficient."""
    return (np.sqrt(priors) @ np.sqrt(typical.T)).argmax(1)


def on_the_grid(settings: Settings, prior: Array, rng: np.random.Generator) -> Array:
    """A good design, (num_beams, num_antennas), for a user whose angle is always a codeword's."""
    return best_design(settings.replace(snr_db=SNR_DB), prior, _STARTS_ON_THE_GRID, rng)


def off_the_grid(
    settings: Settings, prior: Array, points: int, costs: Array, rng: np.random.Generator
) -> Array:
    """A good design for a user whose angle may lie between codewords: the best of many descents.

    Args:
        settings: The env's settings, which give the sizes.
        prior: Shape (num_angles,), the probability of each codeword's bin of angles.
        points: How many angles stand for each bin.
        costs: Shape (num_angles,), the cost of an estimate that is so many bins off.
        rng: The generator of the starts and of the simulated measurements.

    Returns:
        The phases in radians, (num_beams, num_antennas).
    """
    num_beams = settings.num_beams
    fine_prior = prior.repeat(points) / points
    num_starts = _STAGES[0][0]
    phases = blends(prior, settings.num_antennas, (num_starts, num_beams), rng).swapaxes(1, 2)
    slowness = max((prior > 0).sum() // 12, 1)  # a broad prior is slower, so it gets fewer designs
    for kept, steps, rate, num_samples in _STAGES:
        phases = phases[: max(kept // slowness, 2)]
        priors = np.tile(fine_prior, (len(phases), 1))
        snrs = np.full(len(phases), 10 ** (SNR_DB / 10))
        momentum = np.zeros_like(phases)
        recent_errors = np.zeros(len(phases))
        for step in range(steps):
            # All designs share one set of random draws, which `True` spreads evenly.
            samples = draw_samples(rng, num_beams, num_samples, True)[None]
            errors, gradient = error_gradient(phases, priors, snrs, samples, costs)
            # Descent with momentum on the normalised gradient, with steps that shrink to zero.
            momentum += 0.3 * (gradient / (gradient.std((1, 2), keepdims=True) + 1e-30) - momentum)
            phases = phases - rate * (1 - step / steps) * momentum
            recent_errors = 0.9 * recent_errors + errors
        phases = phases[np.argsort(recent_errors)]
    return phases[0].T
