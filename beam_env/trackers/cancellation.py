"""Successive cancellation of several paths."""

import math

import numpy as np

from beam_env.common.jit import Array, kernel
from beam_env.common.linalg import add_outer, cholesky, solve_lower
from beam_env.trackers.base import TrackerOptions
from beam_env.trackers.paths import PathsTracker, summarize


@kernel
def _extend(
    sets: Array, path: int, pending: Array, priors: Array, powers: Array, columns: Array
) -> Array:
    """Log posterior, up to a constant, of each set extended by each angle of `path`.

    sets: (count, num_paths), -1 where not yet found. columns: √γ [S, y].
    A found path enters the covariance, which subtracts it with its MMSE gain.
    """
    num_beams, num_angles = columns.shape[0], columns.shape[1] - 1
    background = np.zeros((num_beams, num_beams), np.complex128)
    for beam in range(num_beams):
        background[beam, beam] = 1.0
    for other in pending:
        for angle in range(num_angles):
            add_outer(background, columns, angle, powers[other] * priors[other, angle])
    scores = np.full((len(sets), num_angles), -np.inf)
    for entry in range(len(sets)):
        factor, white, base = background.copy(), columns.copy(), 0.0
        for other in range(sets.shape[1]):
            if sets[entry, other] >= 0:
                add_outer(factor, columns, sets[entry, other], powers[other])
                base += math.log(priors[other, sets[entry, other]])
        base -= cholesky(factor)
        solve_lower(factor, white)
        for beam in range(num_beams):
            base -= white[beam, num_angles].real ** 2 + white[beam, num_angles].imag ** 2
        for angle in range(num_angles):
            if priors[path, angle] > 0:
                energy, match = 0.0, 0j
                for beam in range(num_beams):
                    energy += white[beam, angle].real ** 2 + white[beam, angle].imag ** 2
                    match += white[beam, angle].conjugate() * white[beam, num_angles]
                shrink = 1 / (1 + powers[path] * energy)
                fit = powers[path] * shrink * (match.real**2 + match.imag**2)
                scores[entry, angle] = base + math.log(priors[path, angle] * shrink) + fit
    return scores


class CancellationTracker(PathsTracker):
    """Finds paths in order of mean power; those not yet found are Gaussian interference.

    The best `num_survivors` partial answers go on to the next path; 1 is plain cancellation.
    """

    def __init__(self, options: TrackerOptions, num_rows: int) -> None:
        super().__init__(options, num_rows)
        self._num_survivors = options.num_survivors
        self._order = np.argsort(-self._powers, kind="stable")

    def _infer_row(self, row: int, sensing: Array, pilots: Array) -> tuple[Array, Array]:
        columns, num_angles = np.column_stack([sensing, pilots]), sensing.shape[1]
        sets = np.full((1, len(self._order)), -1)
        for done, path in enumerate(self._order, 1):
            pending = self._order[done:]
            scores = _extend(sets, path, pending, self.priors[row], self._powers, columns).ravel()
            kept = np.flatnonzero(scores > scores.max() - 50)
            if len(pending):
                kept = kept[np.argsort(-scores[kept], kind="stable")[: self._num_survivors]]
            sets = sets[kept // num_angles]
            sets[:, path] = kept % num_angles
        weights = np.exp(scores[kept] - scores.max())
        return summarize(sets, weights / weights.sum(), self._powers, num_angles)
