"""What the multi-path estimators share: from weighted sets of angles to beliefs and estimates."""

import math

import numpy as np

from beam_env._kernels.jit import inline, kernel
from beam_env.arrays.sounding import Sounding
from beam_env.common.types import Array
from beam_env.numerics.iq import IMAG, REAL
from beam_env.numerics.linalg import cholesky, solve_lower, solve_upper
from beam_env.trackers.base import TrackerOptions
from beam_env.trackers.grid import GridTracker
from beam_env.trackers.posterior import first_largest


@inline
def _distance(first: int, second: int, num_angles: int) -> int:
    """The squared number of bins between two angles, the short way round."""
    gap = abs(first - second)
    return min(gap, num_angles - gap) ** 2


@kernel
def summarize(
    sets: Array, weights: Array, powers: Array, marginals: Array, estimate: Array
) -> None:
    """Fill in each path's marginal, and the estimate that finds the most paths on average.

    sets: (count, num_paths), bins. weights: (count,).
    Paths of equal power cannot be told apart, so each set is first reordered, in place, to lie
    nearest the likeliest one. Otherwise a crossing would leave every belief with two peaks.
    """
    count = len(sets)
    num_paths, num_angles = marginals.shape
    share = 1 / weights.sum()
    anchor = sets[first_largest(weights)].copy()
    marginals.fill(0.0)
    estimate.fill(-1)
    apart = np.empty((num_paths, num_angles), np.int64)  # from the likeliest set's paths
    for path in range(num_paths):
        for angle in range(num_angles):
            apart[path, angle] = _distance(angle, anchor[path], num_angles)
    occupancy = np.zeros(num_paths * num_angles)  # chance of more than c paths in a bin
    for entry in range(count):
        for path in range(num_paths):
            for other in range(path + 1, num_paths):
                own_angle = sets[entry, path]
                other_angle = sets[entry, other]
                kept = apart[path, np.uint64(own_angle)] + apart[other, np.uint64(other_angle)]
                swapped = apart[path, np.uint64(other_angle)] + apart[other, np.uint64(own_angle)]
                if powers[path] == powers[other] and swapped < kept:
                    sets[entry, path] = other_angle
                    sets[entry, other] = own_angle
            angle = sets[entry, path]
            earlier = 0
            for other in range(path):
                earlier += sets[entry, other] == angle
            marginals[path, np.uint64(angle)] += share * weights[entry]
            occupancy[np.uint64(earlier * num_angles + angle)] += weights[entry]
    for _ in range(num_paths):
        slot = first_largest(occupancy)
        occupancy[slot] = -1.0
        angle = slot % num_angles
        claimant = -1
        for path in range(num_paths):
            if estimate[path] < 0 and (
                claimant < 0 or marginals[path, angle] > marginals[claimant, angle]
            ):
                claimant = path
        estimate[claimant] = angle


@kernel
def _strongest(
    rows: Array, sensing: Array, received: Array, estimate: Array, powers: Array
) -> Array:
    """The estimate, with the path of the largest linear MMSE gain first.

    With B the found columns of S, each times √power, the gains are √powers × (I + BᴴB)⁻¹ Bᴴy.
    sensing: (rows, 2, num_beams, num_angles), the I/Q of S. received: (rows, num_beams).
    """
    chosen = estimate.copy()
    count = len(powers)
    num_beams = sensing.shape[2]
    gram = np.empty((count, count), np.complex128)
    gains = np.empty((count, 1), np.complex128)
    found = np.empty((count, num_beams), np.complex128)
    for row in rows:
        for i in range(count):
            gains[i, 0] = 0.0
            angle = estimate[row, i]
            for m in range(num_beams):
                found[i, m] = math.sqrt(powers[i]) * complex(
                    sensing[row, REAL, m, angle], sensing[row, IMAG, m, angle]
                )
                gains[i, 0] += found[i, m].conjugate() * received[row, m]
            for j in range(i + 1):
                gram[i, j] = 1.0 if i == j else 0.0
                for m in range(num_beams):
                    gram[i, j] += found[i, m].conjugate() * found[j, m]
        cholesky(gram)
        solve_lower(gram, gains)
        solve_upper(gram, gains)
        top = -1.0
        for i in range(count):
            size = powers[i] * (gains[i, 0].real ** 2 + gains[i, 0].imag ** 2)
            if size > top:
                top = size
                chosen[row, 0] = estimate[row, i]
    return chosen


class PathsTracker(GridTracker):
    """Base of the trackers of several paths."""

    follows_several_paths = True
    can_peek = False
    reads = GridTracker.reads | {"path_powers"}

    def __init__(self, options: TrackerOptions, num_rows: int) -> None:
        super().__init__(options, num_rows)
        self._powers = np.array(options.path_powers)
        self._path_snrs = options.snr * self._powers

    def step(self, rows: Array, sounding: Sounding) -> Array:
        super().step(rows, sounding)
        return self.data_beam(rows, sounding)

    def data_beam(self, rows: Array, sounding: Sounding) -> Array:
        """It follows `infer`, whose S is still there."""
        sensing = self._room[sounding.measurement.shape[1]]
        return _strongest(rows, sensing, sounding.measurement, self.estimate, self._path_snrs)
