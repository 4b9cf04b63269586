"""An iterated extended Kalman filter for an angle seen through an unknown gain."""

import numpy as np

from beam_env.arrays.line import wrap_bins
from beam_env.arrays.sounding import Sounding
from beam_env.common.types import Array
from beam_env.trackers.base import TrackerOptions, register_tracker
from beam_env.trackers.grid import GridTracker

_MIN_VARIANCE = 0.01  # bins²


@register_tracker("ekf")
class KalmanTracker(GridTracker):
    """A Kalman filter: only a mean and a variance, with the motion model's first two moments.

    A beam pattern is far from linear over one move, and the gain is new every TTI. So the gain
    is integrated out, and the update is linearised at the best grid point under the Gaussian
    prior, where an iterated filter would end. The variance comes from the local slope there.
    """

    def __init__(self, options: TrackerOptions, num_rows: int) -> None:
        super().__init__(options, num_rows)
        moves = np.einsum("v,uvd->ud", self._chain.start, self._chain.moves.mean(2))
        steps = np.arange(moves.shape[1]) - moves.shape[1] // 2
        self._drift = moves @ steps
        self._process_variance = moves @ steps**2 - self._drift**2
        self._variance = np.zeros(num_rows)
        self._bins = np.arange(options.num_angles)

    def begin(self, rows: Array) -> None:
        belief = self.posterior[rows, 0]
        mean = belief.argmax(1)
        self._advance(rows, mean, (belief * self._offsets(mean) ** 2).sum(1))

    def step(self, rows: Array, sounding: Sounding) -> Array:
        self.infer(rows, sounding)
        mean = self.estimate[rows, 0]
        received = sounding.measurement[rows]
        snr = self._snrs[rows % len(self._snrs)]
        near = (mean[:, None] + np.array([-1, 0, 1])) % len(self._bins)
        columns = np.take_along_axis(self._sensing(rows, sounding), near[:, None], 2)
        energy = (np.abs(columns) ** 2).sum(1) + 1 / snr[:, None]
        fit = np.abs(np.einsum("rmn,rm->rn", columns.conj(), received)) ** 2 / energy
        # The fit's fall over one bin to each side is the squared slope times the SNR.
        below, at_mean, above = fit.T
        information = np.maximum(snr * (2 * at_mean - below - above), 0)
        variance = 1 / (1 / self._variance[rows] + information)
        self.posterior[rows] = self._gaussian(mean, variance)
        self._advance(rows, mean, variance)
        return self.estimate

    def _advance(self, rows: Array, mean: Array, variance: Array) -> None:
        user = rows % len(self._drift)
        self._variance[rows] = np.maximum(variance + self._process_variance[user], _MIN_VARIANCE)
        self.priors[rows] = self._gaussian(mean + self._drift[user], self._variance[rows])

    def _offsets(self, mean: Array) -> Array:
        return wrap_bins(self._bins - mean[:, None], len(self._bins))

    def _gaussian(self, mean: Array, variance: Array) -> Array:
        spread = np.maximum(variance, _MIN_VARIANCE)[:, None]
        weights = np.exp(-np.minimum(self._offsets(mean) ** 2 / (2 * spread), 500))
        return (weights / weights.sum(1, keepdims=True))[:, None]
