"""What the multi-path estimators share: from weighted sets of angles to beliefs and estimates."""

import numpy as np

from beam_env.arrays.sounding import Sounding
from beam_env.common.jit import Array, inline, kernel
from beam_env.trackers.base import TrackerOptions
from beam_env.trackers.grid import GridTracker
from beam_env.trackers.posterior import first_largest


@inline
def _distance(first: int, second: int, num_angles: int) -> int:
    gap = abs(first - second)
    return min(gap, num_angles - gap) ** 2


@kernel
def summarize(sets: Array, weights: Array, powers: Array, num_angles: int) -> tuple[Array, Array]:
    """Each path's marginal, and the estimate that finds the most paths on average.

    sets: (count, num_paths), bins. weights: (count,), summing to one.
    Paths of equal power cannot be told apart, so each set is first reordered, in place, to lie
    nearest the likeliest one. Otherwise a crossing would leave every belief with two peaks.
    """
    count, num_paths = sets.shape
    anchor = sets[first_largest(weights)].copy()
    marginals = np.zeros((num_paths, num_angles))
    occupancy = np.zeros(num_paths * num_angles)  # chance of more than c paths in a bin
    for entry in range(count):
        for path in range(num_paths):
            for other in range(path + 1, num_paths):
                x, y = sets[entry, path], sets[entry, other]
                kept = _distance(x, anchor[path], num_angles)
                kept += _distance(y, anchor[other], num_angles)
                swapped = _distance(y, anchor[path], num_angles)
                swapped += _distance(x, anchor[other], num_angles)
                if powers[path] == powers[other] and swapped < kept:
                    sets[entry, path], sets[entry, other] = y, x
            angle, earlier = sets[entry, path], 0
            for other in range(path):
                earlier += sets[entry, other] == angle
            marginals[path, angle] += weights[entry]
            occupancy[earlier * num_angles + angle] += weights[entry]
    estimate = np.full(num_paths, -1)
    for _ in range(num_paths):
        cell = first_largest(occupancy)
        occupancy[cell] = -1.0
        angle, owner = cell % num_angles, -1
        for path in range(num_paths):
            if estimate[path] < 0 and (
                owner < 0 or marginals[path, angle] > marginals[owner, angle]
            ):
                owner = path
        estimate[owner] = angle
    return marginals, estimate


class PathsTracker(GridTracker):
    """Base of the trackers of several paths."""

    follows_several_paths, can_peek = True, False

    def __init__(self, options: TrackerOptions, num_rows: int) -> None:
        super().__init__(options, num_rows)
        self._powers = np.array(options.path_powers)

    def step(self, rows: Array, sounding: Sounding) -> Array:
        super().step(rows, sounding)
        return self.data_beam(rows, sounding)

    def data_beam(self, rows: Array, sounding: Sounding) -> Array:
        """The found path with the largest linear MMSE gain."""
        found = np.take_along_axis(self._sensing(rows, sounding), self.estimate[rows, None], 2)
        adjoint = found.conj().swapaxes(1, 2)
        gram = adjoint @ found + np.diag(1 / (self._snrs[0] * self._powers))
        gains = np.linalg.solve(gram, adjoint @ sounding.measurement[rows, :, None])[..., 0]
        chosen = self.estimate.copy()
        chosen[rows, 0] = self.estimate[rows, np.abs(gains).argmax(1)]
        return chosen

    def infer(self, rows: Array, sounding: Sounding) -> None:
        scale = np.sqrt(self._snrs[0])
        for row, sensing in zip(rows, scale * self._sensing(rows, sounding), strict=True):
            pilots = scale * sounding.measurement[row]
            self.posterior[row], self.estimate[row] = self._infer_row(row, sensing, pilots)

    def _infer_row(self, row: int, sensing: Array, pilots: Array) -> tuple[Array, Array]:
        """sensing: (num_beams, num_angles), √γ S. pilots: √γ y."""
        raise NotImplementedError
