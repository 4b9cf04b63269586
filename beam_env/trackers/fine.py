"""The paper's Bayes filter (`grid.py`), for an angle that may lie anywhere within its bin.

A bin is the interval of angles that one codeword serves. The belief stays over the bins, but the
update divides each bin into several points and averages the likelihood of the samples y over them:

    posterior[bin] ∝ prior[bin] × Σ_points p(y | the point's angle).

The prediction is that of `GridTracker`. `base.py` explains the methods. A row is one user of one
env in the batch. Axis 1 of a prior, a posterior or an estimate counts the paths, and has the
length 1 here.

`num_beams` is the number of pilots per time slot, and `num_angles` is the number of codewords.
"""

import functools
import math

import numpy as np

from beam_env.arrays.base import AntennaArray
from beam_env.arrays.line import steering
from beam_env.arrays.sounding import Sounding, sense
from beam_env.common.types import Array
from beam_env.theory.hypotheses import Hypotheses, loss_table
from beam_env.trackers.base import TrackerOptions, register_tracker
from beam_env.trackers.grid import GridTracker
from beam_env.trackers.posterior import UpdateArrays, update

_MIN_POINTS = 4  # per bin
_MAX_POINTS = 128
_MAX_TABLE_ENTRIES = 2**23  # the most antennas × points in the table of steering vectors
_MISS_DB = 5.0  # the penalty for a wrong bin, which is added to its loss of beamforming gain
_NULL_GAIN = 0.003  # a beam's gain in a null, relative to the best beam, which caps the loss


def points_per_bin(options: TrackerOptions) -> int:
    """Return into how many points the update divides each bin.

    The points lie about one standard deviation apart, for the error in angle that remains after
    well-aimed pilots. That error is in proportion to the beamwidth, which is bins / antennas, and
    falls with the square root of the SNR after beamforming.
    """
    antennas = options.array.num_antennas
    bins = options.num_angles
    wanted = 1.75 * antennas / bins * math.sqrt(max(options.snrs) * antennas)
    affordable = min(_MAX_POINTS, _MAX_TABLE_ENTRIES // (antennas * bins))
    return max(_MIN_POINTS, min(round(wanted), affordable))


@functools.lru_cache(maxsize=4)
def _costs(array: AntennaArray, bits: int | None) -> Array:
    """Return the cost in dB of each codeword at each point of the array's grid of directions.

    Agents that optimise their pilots minimise its expectation. The shape is (points, codewords).
    """
    best_codewords = array.owners
    missed = best_codewords[:, None] != np.arange(array.num_codewords)
    return (loss_table(array, bits, _NULL_GAIN) + _MISS_DB * missed).astype(np.float32)


@register_tracker("fine")
class FineTracker(GridTracker):
    """The paper's filter for angles off the grid: it averages the likelihood over each bin.

    That is exact for a simulated user with `off_grid`, whose offset inside the bin is new in each
    time slot. The average takes 16 points per bin in the default env, and at most 128.
    """

    def __init__(self, options: TrackerOptions, num_rows: int) -> None:
        super().__init__(options, num_rows)
        self._points = points_per_bin(options)
        # The points of all bins form one finer grid, in which each bin's points follow each other.
        count = self._points * options.num_angles
        self._steering = steering(options.array.num_antennas, count)
        # The usual update runs on these arrays, which have an entry for each point.
        # It leaves a point's index in `estimate`, which `infer` then replaces by a bin's.
        # The last array is the update's working space, with four numbers for each point.
        priors, posterior = np.zeros((2, num_rows, 1, count))
        self._fine = UpdateArrays(
            priors, posterior, self.estimate, self._snrs, np.empty((4, count))
        )

    @classmethod
    def entries(cls, options: TrackerOptions) -> int:
        """Return roughly how many numbers it keeps per row, with those of the fine grid."""
        fine = points_per_bin(options) * options.num_angles
        # Each point has a prior, a posterior, and a complex response to each pilot.
        return super().entries(options) + (2 + 2 * options.num_beams) * fine

    @classmethod
    def hypotheses(cls, options: TrackerOptions) -> Hypotheses:
        """Return its model of the pilots and the losses on the fine grid, for designing pilots."""
        array = options.array
        costs = _costs(options.array, options.phase_bits)
        return Hypotheses(
            responses=array.point_responses,
            best_beams=array.owners,
            losses=costs,
            # The path has one mean power, and there is no other multipath.
            path_powers=np.array([options.snr]),
            multipath_powers=np.zeros(1),
            diagonals=array.covariance_diagonals,
        )

    def infer(self, rows: Array, sounding: Sounding) -> None:
        """Apply Bayes' rule on the fine grid, and sum it into bins. The estimate is the peak."""
        fine = self._fine
        num_rows, num_beams = sounding.measurement.shape
        # How each pilot sees each point, with the real and imaginary parts on axis 1.
        if (sensing := self._sensing_buffers.get(num_beams)) is None:
            sensing = np.zeros((num_rows, 2, num_beams, fine.priors.shape[2]))
            self._sensing_buffers[num_beams] = sensing
        sense(rows, sounding.beams, self._steering, sensing)
        # Give each point its bin's prior, update the points, and sum them back into bins.
        fine.priors[rows] = self.priors[rows].repeat(self._points, 2)
        update(rows, fine, sensing, sounding.measurement)
        posterior = fine.posterior[rows].reshape(len(rows), 1, -1, self._points).sum(3)
        self.posterior[rows] = posterior
        self.estimate[rows] = posterior.argmax(2)
