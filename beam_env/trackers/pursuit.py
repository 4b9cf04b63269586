"""Orthogonal matching pursuit: every TTI on its own, with no prior."""

import numpy as np

from beam_env.arrays.line import Sounding
from beam_env.common.jit import Array
from beam_env.trackers.tracker import Tracker


class PursuitTracker(Tracker):
    """Picks `num_paths` columns greedily. Its posterior is each residual's, under a flat prior."""

    def _infer(self, rows: Array, sounding: Sounding) -> None:
        columns, pilots = sounding.sensing(rows), sounding.measurement[rows, :, None]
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
            self._update(rows, self.priors, sounding.planes, residual)
            posterior[:, path] = self.posterior[rows, 0]
        self.posterior[rows], self.estimate[rows] = posterior, estimate

    def _predict(self, rows: Array) -> None:
        self.priors[rows] = 1 / self.priors.shape[-1]
