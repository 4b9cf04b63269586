"""The exact Bayes filter for two paths, as a reference for the search in `cancellation.py`.

The belief is a matrix over the bins (grid angles) of both paths. In units of the noise, the pilots
of a time slot (TTI) give

    y = α₁ s_m + α₂ s_n + CN(0, I),    α₁ ~ CN(0, P₁),    α₂ ~ CN(0, P₂),

where s_m and s_n are the columns of the sensing matrix S at the two bins, and P₁ and P₂ are the
paths' mean powers. The update multiplies the belief by p(y | m, n). The paths move independently,
each with the transition matrix T, so the prediction is joint ← Tᵀ joint T.

A row is one user of one env in the batch. `base.py` explains the tracker's methods.

`num_beams` is the number of pilots per time slot, and `num_angles` is the number of codewords.
"""

import numpy as np

from beam_env.arrays.sounding import Sounding
from beam_env.common.types import Array
from beam_env.trackers.base import TrackerOptions, register_tracker
from beam_env.trackers.paths import PathsTracker, summarize

_MAX_ANGLES = 512  # the belief has the square of this many entries
# These two floors keep the arithmetic out of the slow denormal range.
_LEAST_PROBABILITY = 1e-200  # a pair of bins with less is dropped
_LEAST_EXPONENT = -600  # for a log-likelihood, relative to the largest


def pair_log_likelihood(sensing: Array, received: Array, powers: Array) -> Array:
    """Return ln p(y | m, n) up to a constant, for every pair of bins.

    With B = [s_m, s_n] and the 2 × 2 matrix G = BᴴB + diag(1 / P₁, 1 / P₂), Woodbury's identity
    gives ln p(y | m, n) = yᴴB G⁻¹ Bᴴy − ln det G + constant.

    Args:
        sensing: The complex S in units of the noise, (num_beams, num_angles).
        received: The complex y in units of the noise, (num_beams,).
        powers: The mean powers P₁ and P₂.

    Returns:
        A matrix (num_angles, num_angles), indexed by m and then by n.
    """
    gram = sensing.conj().T @ sensing
    match = sensing.conj().T @ received
    # These are the two diagonal entries of G.
    first = gram.diagonal().real[:, None] + 1 / powers[0]
    second = gram.diagonal().real + 1 / powers[1]
    floor = first / powers[1]  # the least that det G can be, which rounding must not undercut
    determinant = np.maximum(first * second - np.abs(gram) ** 2, floor)
    # Eliminate the first path: `rest` is what it leaves of the second path's match.
    rest = match - gram.conj() * match[:, None] / first
    fit = np.abs(match[:, None]) ** 2 / first + np.abs(rest) ** 2 * first / determinant
    return fit - np.log(determinant)


@register_tracker("joint")
class JointTracker(PathsTracker):
    """The exact filter for two paths, which keeps a belief over all pairs of angles.

    It takes up to 512 angles, and no motion with momentum. Its estimate is the one that finds the
    most paths on average, and it relabels paths of equal power after they cross.
    """

    def __init__(self, options: TrackerOptions, num_rows: int) -> None:
        super().__init__(options, num_rows)
        num_angles = options.num_angles
        # The inherited `_chain` is the motion model, and `_powers` holds P₁ and P₂.
        self._transition = self._chain.matrix(num_angles)
        self._joint = np.zeros((num_rows, num_angles, num_angles))

    @classmethod
    def conflict(cls, options: TrackerOptions) -> str | None:
        """Return why it cannot run, or None. It needs two paths, a small grid and no momentum."""
        # `start` has an entry for each hidden mode of the motion, such as a velocity.
        has_momentum = len(options.motions[0].chain().start) > 1
        if len(options.path_powers) != 2 or options.num_angles > _MAX_ANGLES or has_momentum:
            return (
                f"needs num_paths=2, at most {_MAX_ANGLES} angles and a motion model without "
                "momentum. Use sic"
            )
        return super().conflict(options)

    @classmethod
    def entries(cls, options: TrackerOptions) -> int:
        """Return roughly how many numbers it keeps per row, with those over pairs of angles."""
        return super().entries(options) + 3 * options.num_angles**2

    def know(self, rows: Array, bins: Array, keys: Array) -> None:
        """Start each path's belief, and the joint one, from the true `bins`, (num_rows, 2).

        `keys` are the episodes' random seeds, which this tracker does not need.
        """
        super().know(rows, bins, keys)
        # The paths start independent, so the joint belief is the outer product of their own.
        self._joint[rows] = self.posterior[rows, 0, :, None] * self.posterior[rows, 1, None, :]

    def infer(self, rows: Array, sounding: Sounding) -> None:
        """Update each row's joint belief with the pilots in `sounding`."""
        # `_sensing` returns the complex S of these rows, (len(rows), num_beams, num_angles).
        # This scales it into units of the noise. An env with two paths has one user, so one SNR.
        scale = np.sqrt(self._snrs[0])
        for row, sensing in zip(rows, scale * self._sensing(rows, sounding), strict=True):
            self._infer_row(row, sensing, scale * sounding.measurement[row])

    def _infer_row(self, row: int, sensing: Array, received: Array) -> None:
        """Update one row's joint belief, and set its marginals and estimate from that."""
        joint = self._joint[row]
        possible = joint > _LEAST_PROBABILITY
        scores = pair_log_likelihood(sensing, received, self._powers)[possible]
        weights = joint[possible] * np.exp(np.maximum(scores - scores.max(), _LEAST_EXPONENT))
        weights /= weights.sum()
        # A set is a pair of bins (m, n). `summarize` reduces the weighted sets to each path's
        # belief and estimate. It is compiled, and the copy gives it a contiguous array.
        sets = np.argwhere(possible).copy()
        summarize(sets, weights, self._powers, self.posterior[row], self.estimate[row])
        # `summarize` may have swapped paths of equal power, so rebuild the belief from its sets.
        joint[:] = 0
        np.add.at(
            joint, (sets[:, 0], sets[:, 1]), np.where(weights > _LEAST_PROBABILITY, weights, 0)
        )

    def predict(self, rows: Array) -> None:
        """Carry each path's belief and the joint one forward. The paths move independently."""
        super().predict(rows)
        self._joint[rows] = self._transition.T @ self._joint[rows] @ self._transition
