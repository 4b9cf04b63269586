"""Orthogonal matching pursuit: every TTI on its own, with no prior."""

import numpy as np

from beam_env.arrays.sounding import Sounding
from beam_env.common.jit import Array
from beam_env.trackers.base import register_tracker
from beam_env.trackers.grid import GridTracker
from beam_env.trackers.posterior import update


@register_tracker("omp")
class PursuitTracker(GridTracker):
    """Matching pursuit, with no prior. Its posterior is each residual's, under a flat one."""

    follows_several_paths, needs_line = True, False
    reads = frozenset()

    def infer(self, rows: Array, sounding: Sounding) -> None:
        planes, pilots = self._planes(rows, sounding), sounding.measurement[rows, :, None]
        columns = planes[rows, 0] + 1j * planes[rows, 1]
        energy = (np.abs(columns) ** 2).sum(1) + 1e-12
        residual, posterior, estimate = (
            sounding.measurement.copy(),
            self.posterior[rows],
            self.estimate[rows],
        )
        for path in range(estimate.shape[1]):
            if path:
                found = np.take_along_axis(columns, estimate[:, None, :path], 2)
                residual[rows] = (pilots - found @ np.linalg.pinv(found) @ pilots)[..., 0]
            match = np.abs(np.einsum("rmn,rm->rn", columns.conj(), residual[rows])) ** 2 / energy
            estimate[:, path] = match.argmax(1)
            update(rows, self._beliefs, planes, residual)
            posterior[:, path] = self.posterior[rows, 0]
        self.posterior[rows], self.estimate[rows] = posterior, estimate

    def predict(self, rows: Array) -> None:
        self.priors[rows] = 1 / self.priors.shape[-1]
