"""Orthogonal matching pursuit: every TTI on its own, with no prior."""

import numpy as np

from beam_env.arrays.sounding import Sounding
from beam_env.common.types import Array
from beam_env.numerics.iq import IMAG, REAL
from beam_env.trackers.base import register_tracker
from beam_env.trackers.grid import GridTracker
from beam_env.trackers.posterior import update


@register_tracker("omp")
class PursuitTracker(GridTracker):
    """Matching pursuit, with no prior. Its posterior is each residual's, under a flat one."""

    follows_several_paths = True
    needs_line = False
    reads = frozenset()

    def infer(self, rows: Array, sounding: Sounding) -> None:
        sensing = self._sensing_iq(rows, sounding)
        received = sounding.measurement[rows, :, None]
        columns = sensing[rows, REAL] + 1j * sensing[rows, IMAG]
        energy = (np.abs(columns) ** 2).sum(1) + 1e-12
        residual = sounding.measurement.copy()
        posterior = self.posterior[rows]
        estimate = self.estimate[rows]
        for path in range(estimate.shape[1]):
            if path:
                found = np.take_along_axis(columns, estimate[:, None, :path], 2)
                residual[rows] = (received - found @ np.linalg.pinv(found) @ received)[..., 0]
            match = np.abs(np.einsum("rmn,rm->rn", columns.conj(), residual[rows])) ** 2 / energy
            estimate[:, path] = match.argmax(1)
            update(rows, self._beliefs, sensing, residual)
            posterior[:, path] = self.posterior[rows, 0]
        self.posterior[rows] = posterior
        self.estimate[rows] = estimate

    def predict(self, rows: Array) -> None:
        self.priors[rows] = 1 / self.priors.shape[-1]
