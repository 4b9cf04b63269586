"""Reads from any tracker's belief how strong the ray may be, and in which direction it may lie.

A *level* is one of a few powers of the ray. The trackers for ray-traced channels keep a probability
for each level and direction. All others keep one for each codeword, and assume Rayleigh fading
around a known mean power, which is cut into levels here. With several paths, each path has levels
of its own, and all paths count equally.
"""

import numpy as np

from beam_env import Settings
from beam_env.common.types import Array

# The power under Rayleigh fading, relative to its mean, is cut at the quantiles 2%, 10% and 40%.
# These are the probabilities of the four parts, and their mean powers.
_FADE_CHANCES = np.array([0.02, 0.08, 0.3, 0.6], np.float32)
_FADES = np.array([0.0101, 0.0622, 0.2944, 1.5108])


class FadingLevels:
    """The levels for a belief that is a probability for each path and codeword.

    Attributes:
        snrs: Shape (levels,). The linear SNR at one antenna of a ray at each level.
        has_other_rays: Whether the tracker assumes weaker rays, which it does not follow.
    """

    has_other_rays = False

    def __init__(self, settings: Settings) -> None:
        self.snrs = settings.snrs[0] * np.outer(settings.path_powers, _FADES).ravel()

    def masses(self, belief: Array) -> Array:
        """Return the probability of each level and codeword, (levels, codewords)."""
        priors = (belief / len(belief)).astype(np.float32)
        return (priors[:, None] * _FADE_CHANCES[:, None]).reshape(len(self.snrs), -1)


class TrackedLevels:
    """The levels for a belief of the shape (levels + 1, points), on a fine grid of directions.

    Its members are those of `FadingLevels`.
    """

    has_other_rays = True

    def __init__(self, settings: Settings) -> None:
        from scipy.sparse import csr_array  # SciPy is slow to import, and not always needed.

        tracker, options = settings.tracker()
        model = tracker.hypotheses(options)
        if model is None:
            raise ValueError("budgeted cannot read this tracker's belief. Use another estimator")
        self.snrs = model.path_powers
        # This matrix (codewords, points) has a 1 where the codeword is the best at the point.
        points = np.arange(len(model.best_beams))
        ones = np.ones(len(points), np.float32)
        shape = settings.num_angles, len(points)
        self._by_codeword = csr_array((ones, (model.best_beams, points)), shape)

    def masses(self, belief: Array) -> Array:
        """Return the probability of each level and codeword, (levels, codewords)."""
        # The belief's last row holds the directions that were recently strong, and no level.
        return (self._by_codeword @ belief[:-1].T.astype(np.float32, order="C")).T


def levels_of(settings: Settings) -> FadingLevels | TrackedLevels:
    """Return the levels that suit the env's tracker."""
    return FadingLevels(settings) if settings.prior_is_over_bins else TrackedLevels(settings)
