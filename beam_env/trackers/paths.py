"""What the trackers of several propagation paths share (`cancellation.py` and `joint.py`).

Each of them gives its posterior as a list of weighted sets, where a set names one bin (grid angle)
for each path. `summarize` reduces that list to a belief and an estimate for each path. The data
beam then points at the estimated path that is the strongest in this time slot.

S is the sensing matrix of `grid.py`, and y holds the received samples. A row is one user of one env
in the batch.

`num_beams` is the number of pilots per time slot, and `num_angles` is the number of codewords.
"""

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
def _squared_distance(first: int, second: int, num_angles: int) -> int:
    """Return the squared number of bins between two angles, the short way around the grid."""
    gap = abs(first - second)
    return min(gap, num_angles - gap) ** 2


@kernel
def summarize(
    sets: Array, weights: Array, powers: Array, marginals: Array, estimate: Array
) -> None:
    """Reduce weighted sets to each path's marginal, and to the bins that find the most paths.

    Paths of equal power cannot be told apart, so each set is first reordered to lie nearest to the
    likeliest set. Otherwise, two paths that cross would leave each belief with two peaks.

    Args:
        sets: The bins of each set, (count, num_paths). They are reordered in place.
        weights: The sets' posterior probabilities up to a constant, (count,).
        powers: The paths' mean powers, (num_paths,).
        marginals: Receives each path's belief, (num_paths, num_angles).
        estimate: Receives each path's bin, (num_paths,).
    """
    count = len(sets)
    num_paths, num_angles = marginals.shape
    per_total = 1 / weights.sum()
    likeliest = sets[first_largest(weights)].copy()
    marginals.fill(0.0)
    estimate.fill(-1)
    # The squared distance of each angle from each path of the likeliest set.
    apart = np.empty((num_paths, num_angles), np.int64)
    for path in range(num_paths):
        for angle in range(num_angles):
            apart[path, angle] = _squared_distance(angle, likeliest[path], num_angles)
    # Entry c × num_angles + angle is the weight of the sets with more than c paths at that angle.
    occupancy = np.zeros(num_paths * num_angles)
    for entry in range(count):
        for path in range(num_paths):
            # 1. Swap two paths of equal power if that brings them nearer to the likeliest set.
            for other in range(path + 1, num_paths):
                own_angle = sets[entry, path]
                other_angle = sets[entry, other]
                kept = apart[path, np.uint64(own_angle)] + apart[other, np.uint64(other_angle)]
                swapped = apart[path, np.uint64(other_angle)] + apart[other, np.uint64(own_angle)]
                if powers[path] == powers[other] and swapped < kept:
                    sets[entry, path] = other_angle
                    sets[entry, other] = own_angle
            # 2. Add the set's weight to the path's marginal, and to the occupancy of its bin.
            angle = sets[entry, path]
            earlier = 0  # the number of earlier paths in the same bin
            for other in range(path):
                earlier += sets[entry, other] == angle
            marginals[path, np.uint64(angle)] += per_total * weights[entry]
            occupancy[np.uint64(earlier * num_angles + angle)] += weights[entry]
    # 3. The bins of the largest occupancies find the most paths on average. Give each to the path,
    # of those without an estimate yet, whose marginal is the largest there.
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
def _choose_data_beams(
    rows: Array, sensing: Array, received: Array, estimate: Array, powers: Array
) -> Array:
    """Return a copy of `estimate` whose first column holds the bin of the strongest path.

    The paths' gains are estimated by linear MMSE. Let B hold the columns of S at the estimated
    bins, each times √power. The gains are then in proportion to √powers × (I + BᴴB)⁻¹ Bᴴy.

    Args:
        rows: The indices of the rows to work on.
        sensing: The real and imaginary parts of S, (num_rows, 2, num_beams, num_angles).
        received: The complex samples y, (num_rows, num_beams).
        estimate: The estimated bins, (num_rows, num_paths).
        powers: The paths' mean powers times the SNR, (num_paths,).
    """
    # The copy leaves each path's own estimate as it is.
    chosen = estimate.copy()
    count = len(powers)
    num_beams = sensing.shape[2]
    gram = np.empty((count, count), np.complex128)
    gains = np.empty((count, 1), np.complex128)
    found = np.empty((count, num_beams), np.complex128)
    for row in rows:
        # 1. Set `found` to Bᵀ, `gains` to Bᴴy, and the lower triangle of `gram` to I + BᴴB.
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
        # 2. Solve for the gains in place.
        cholesky(gram)
        solve_lower(gram, gains)
        solve_upper(gram, gains)
        # 3. Find the path with the largest squared gain.
        top = -1.0
        for i in range(count):
            size = powers[i] * (gains[i, 0].real ** 2 + gains[i, 0].imag ** 2)
            if size > top:
                top = size
                chosen[row, 0] = estimate[row, i]
    return chosen


class PathsTracker(GridTracker):
    """The base class of the trackers of several paths. A subclass writes `infer`."""

    follows_several_paths = True
    can_peek = False
    reads = GridTracker.reads | {"path_powers"}

    def __init__(self, options: TrackerOptions, num_rows: int) -> None:
        super().__init__(options, num_rows)
        # Each path's mean power, as a linear factor on the SNR.
        self._powers = np.array(options.path_powers)
        self._path_snrs = options.snr * self._powers

    def step(self, rows: Array, sounding: Sounding) -> Array:
        """Update and predict, and return `data_beam`'s choice in place of the paths' estimates."""
        super().step(rows, sounding)
        return self.data_beam(rows, sounding)

    def data_beam(self, rows: Array, sounding: Sounding) -> Array:
        """Choose the data beams. Call this after `infer`, whose sensing matrices it reuses."""
        sensing = self._sensing_buffers[sounding.measurement.shape[1]]
        return _choose_data_beams(
            rows, sensing, sounding.measurement, self.estimate, self._path_snrs
        )
