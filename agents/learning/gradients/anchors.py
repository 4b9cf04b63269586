"""Well-searched designs for typical priors, which a network imitates at first.

Gradients stay in the family of patterns that they start in, and few starts are in a good one.
"""

import numpy as np

from agents.classical.search.starts import best_design
from agents.learning.gradients.error_gradient import error_gradient
from beam_env import Settings, codebook
from beam_env.common.types import Array
from beam_env.theory import draw_samples

_SNR_DB = 12.0
_STAGES = ((96, 120, 0.3, 48), (12, 200, 0.1, 256))  # designs, steps, rate and samples


def typical_priors(settings: Settings) -> Array:
    """A narrow, two middling and a flat one, centred."""
    count, sigma = settings.num_angles, settings.sigma
    shapes = (0.2, sigma), (0.6, sigma), (1.0, sigma), (0.9, (count - 1) // 2)
    users = (Settings(num_angles=count, sigma=reach, beta=beta) for beta, reach in shapes)
    return np.array([user.tracker_motion().transition_matrix()[count // 2] for user in users])


def blends(
    prior: Array, num_antennas: int, shape: tuple[int, ...], rng: np.random.Generator
) -> Array:
    """Phases (*shape, num_antennas) of random beams that cover a prior."""
    weights = rng.standard_normal((*shape, 2 * len(prior))).view(complex) * prior**0.25
    return np.angle(weights @ np.exp(1j * codebook(num_antennas, len(prior))).T)


def nearest(priors: Array, typical: Array) -> Array:
    """For each centred prior, the typical one that is most like it."""
    return (np.sqrt(priors) @ np.sqrt(typical.T)).argmax(1)


def on_the_grid(settings: Settings, prior: Array, rng: np.random.Generator) -> Array:
    return best_design(settings.replace(snr_db=_SNR_DB), prior, 300, rng)


def off_the_grid(
    settings: Settings, prior: Array, points: int, costs: Array, rng: np.random.Generator
) -> Array:
    """Phases (num_beams, num_antennas): the best of many descents on the simulated error."""
    num_beams, fine = settings.num_beams, prior.repeat(points) / points
    phases = blends(prior, settings.num_antennas, (_STAGES[0][0], num_beams), rng).swapaxes(1, 2)
    for kept, steps, rate, count in _STAGES:
        phases = phases[: max(kept // max((prior > 0).sum() // 12, 1), 2)]
        priors, snrs = np.tile(fine, (len(phases), 1)), np.full(len(phases), 10 ** (_SNR_DB / 10))
        momentum, recent = np.zeros_like(phases), np.zeros(len(phases))
        for step in range(steps):
            errors, gradient = error_gradient(
                phases, priors, snrs, draw_samples(rng, num_beams, count, True)[None], costs
            )
            momentum += 0.3 * (gradient / (gradient.std((1, 2), keepdims=True) + 1e-30) - momentum)
            phases, recent = phases - rate * (1 - step / steps) * momentum, 0.9 * recent + errors
        phases = phases[np.argsort(recent)]
    return phases[0].T
