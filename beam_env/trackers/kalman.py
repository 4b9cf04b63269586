"""An iterated extended Kalman filter (EKF) for an angle that is seen through an unknown gain.

The belief is a Gaussian over the angle, in units of bins (grid steps). The pilots of a time slot
(TTI) give the samples y = α s_n + noise, where n is the bin, s_n is how the pilots see that bin,
and the gain α is new in each TTI. A beam pattern is far from linear over one move, so the filter
linearises at the point where an iterated EKF would end:

1. The new mean is the likeliest bin, under the Gaussian prior and the exact likelihood.
2. For the SNR γ, the log-likelihood is about γ fit(n), with fit(n) = |s_nᴴy|² / (‖s_n‖² + 1 / γ).
   Its curvature at the mean is the measurement's information:

       information = γ (2 fit(mean) − fit(mean − 1) − fit(mean + 1)),
       1 / variance = 1 / prior variance + information.

3. The prediction adds the mean and the variance of one move of the motion model.

The env is given each Gaussian sampled at the bins. A row is one user of one env in the batch.

`num_angles` is the number of codewords, with one bin of angles for each.

Axis 1 of a prior, a posterior or an estimate counts the paths, and has the length 1 here.
"""

import numpy as np

from beam_env.arrays.line import wrap_bins
from beam_env.arrays.sounding import Sounding
from beam_env.common.types import Array
from beam_env.trackers.base import TrackerOptions, register_tracker
from beam_env.trackers.grid import GridTracker

_MIN_VARIANCE = 0.01  # in bins², so that a Gaussian never becomes a spike of zero width
_MAX_EXPONENT = 500  # so that no bin's probability underflows to zero


@register_tracker("ekf")
class KalmanTracker(GridTracker):
    """An extended Kalman filter, which keeps only a mean and a variance of the angle.

    The channel's gain is unknown, and a beam's pattern is far from linear over one move of the
    user. So the filter linearises at the likeliest bin, where an iterated filter would end.
    """

    def __init__(self, options: TrackerOptions, num_rows: int) -> None:
        super().__init__(options, num_rows)
        # Each user's probability of each move, averaged over the motion model's hidden modes and
        # over the angles from which the move starts. The subscripts are u for the user, v for the
        # mode and d for the move, and the middle move is one of 0 bins.
        moves = np.einsum("v,uvd->ud", self._chain.start, self._chain.moves.mean(2))
        steps = np.arange(moves.shape[1]) - moves.shape[1] // 2
        self._drift = moves @ steps
        self._process_variance = moves @ steps**2 - self._drift**2
        self._variance = np.zeros(num_rows)  # of each row's prior, in bins²
        self._bins = np.arange(options.num_angles)

    def begin(self, rows: Array) -> None:
        """Fit a Gaussian to the episode's first belief, and predict the second TTI from it."""
        belief = self.posterior[rows, 0]
        mean = belief.argmax(1)
        # The first Gaussian has the belief's peak as its mean, and its mean square distance from
        # it.
        self._advance(rows, mean, (belief * self._offsets(mean) ** 2).sum(1))

    def step(self, rows: Array, sounding: Sounding) -> Array:
        """Update the Gaussian with a TTI's pilots, and predict. Returns beams, (num_rows, 1)."""
        # 1. Find the likeliest bin with the grid filter's update.
        self.infer(rows, sounding)
        mean = self.estimate[rows, 0]

        # 2. Find the variance from the fit at that bin and at its two neighbours.
        received = sounding.measurement[rows]
        # The users take turns along the rows, so the remainder is a row's user.
        snr = self._snrs[rows % len(self._snrs)]
        near = (mean[:, None] + np.array([-1, 0, 1])) % len(self._bins)
        # s_n at those three bins, with the axes r for the row, m for the pilot and n for the bin.
        columns = np.take_along_axis(self._sensing(rows, sounding), near[:, None], 2)
        energy = (np.abs(columns) ** 2).sum(1) + 1 / snr[:, None]
        fit = np.abs(np.einsum("rmn,rm->rn", columns.conj(), received)) ** 2 / energy
        below, at_mean, above = fit.T
        information = np.maximum(snr * (2 * at_mean - below - above), 0)
        variance = 1 / (1 / self._variance[rows] + information)
        self.posterior[rows] = self._gaussian(mean, variance)

        # 3. Predict.
        self._advance(rows, mean, variance)
        return self.estimate

    def _advance(self, rows: Array, mean: Array, variance: Array) -> None:
        """Set the priors from the posteriors' means and variances, by adding one move."""
        user = rows % len(self._drift)
        self._variance[rows] = np.maximum(variance + self._process_variance[user], _MIN_VARIANCE)
        self.priors[rows] = self._gaussian(mean + self._drift[user], self._variance[rows])

    def _offsets(self, mean: Array) -> Array:
        """Return each bin's signed distance from each mean, the short way around the grid."""
        return wrap_bins(self._bins - mean[:, None], len(self._bins))

    def _gaussian(self, mean: Array, variance: Array) -> Array:
        """Return Gaussians as beliefs over the bins, with the shape (len(mean), 1, num_angles)."""
        spread = np.maximum(variance, _MIN_VARIANCE)[:, None]
        weights = np.exp(-np.minimum(self._offsets(mean) ** 2 / (2 * spread), _MAX_EXPONENT))
        return (weights / weights.sum(1, keepdims=True))[:, None]
