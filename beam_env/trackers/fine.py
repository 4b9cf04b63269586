"""The paper's filter for angles that lie anywhere in their bin."""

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
from beam_env.trackers.posterior import Beliefs, update

_MAX_POINTS = 128
_MAX_TABLE_ENTRIES = 2**23
_MISS_DB = 5.0  # what a wrong bin costs a designer, beside its loss


def points_per_bin(options: TrackerOptions) -> int:
    """About one per standard deviation of the angle that well-aimed pilots leave."""
    antennas = options.array.num_antennas
    bins = options.num_angles
    wanted = 1.75 * antennas / bins * math.sqrt(max(options.snrs) * antennas)
    return max(4, min(round(wanted), _MAX_POINTS, _MAX_TABLE_ENTRIES // (antennas * bins)))


@functools.lru_cache(maxsize=4)
def _costs(array: AntennaArray, bits: int | None) -> Array:
    missed = array.owners[:, None] != np.arange(array.num_codewords)
    return (loss_table(array, bits, 0.003) + _MISS_DB * missed).astype(np.float32)


@register_tracker("fine")
class FineTracker(GridTracker):
    """The exact posterior off the grid: the likelihood is averaged over each bin."""

    def __init__(self, options: TrackerOptions, num_rows: int) -> None:
        super().__init__(options, num_rows)
        self._points = points_per_bin(options)
        count = self._points * options.num_angles
        self._steering = steering(options.array.num_antennas, count)
        priors, posterior = np.zeros((2, num_rows, 1, count))
        self._fine = Beliefs(priors, posterior, self.estimate, self._snrs, np.empty((4, count)))

    @classmethod
    def entries(cls, options: TrackerOptions) -> int:
        fine = points_per_bin(options) * options.num_angles
        return super().entries(options) + (2 + 2 * options.num_beams) * fine

    @classmethod
    def hypotheses(cls, options: TrackerOptions) -> Hypotheses:
        array = options.array
        costs = _costs(options.array, options.phase_bits)
        return Hypotheses(
            responses=array.point_responses,
            best_beams=array.owners,
            losses=costs,
            path_powers=np.array([options.snr]),
            multipath_powers=np.zeros(1),
            diagonals=array.covariance_diagonals,
        )

    def infer(self, rows: Array, sounding: Sounding) -> None:
        fine = self._fine
        num_rows, num_beams = sounding.measurement.shape
        if (sensing := self._room.get(num_beams)) is None:
            sensing = self._room[num_beams] = np.zeros(
                (num_rows, 2, num_beams, fine.priors.shape[2])
            )
        sense(rows, sounding.beams, self._steering, sensing)
        fine.priors[rows] = self.priors[rows].repeat(self._points, 2)
        update(rows, fine, sensing, sounding.measurement)
        posterior = fine.posterior[rows].reshape(len(rows), 1, -1, self._points).sum(3)
        self.posterior[rows] = posterior
        self.estimate[rows] = posterior.argmax(2)
