"""Orthogonal matching pursuit (OMP), a baseline that treats each time slot alone, with no prior.

The pilots give the samples y, and column n of the sensing matrix S says how they see bin n, which
is one angle of the grid. For each path in turn, the estimate is the bin whose column s maximises
|sᴴr|² / ‖s‖². The residual r is what is left of y after a least-squares fit of the paths found so
far.

OMP has no belief of its own. The posterior that it reports for a path is that of the one-path
filter in `grid.py`, given the path's residual and a flat prior.

`num_beams` is the number of pilots per time slot, and `num_angles` is the number of codewords.
"""

import numpy as np

from beam_env.arrays.sounding import Sounding
from beam_env.common.types import Array
from beam_env.numerics.iq import IMAG, REAL
from beam_env.trackers.base import register_tracker
from beam_env.trackers.grid import GridTracker
from beam_env.trackers.posterior import update


@register_tracker("omp")
class PursuitTracker(GridTracker):
    """Orthogonal matching pursuit, which uses only the current pilots and has no prior."""

    follows_several_paths = True
    needs_line = False
    reads = frozenset()

    def infer(self, rows: Array, sounding: Sounding) -> None:
        """Find the paths one by one, each as the bin that best matches the pilots' residual."""
        if not sounding.measurement.size:
            self._keep_prior(rows)
            return
        # S for the whole batch, (num_rows, 2, num_beams, num_angles), in real and imaginary parts.
        sensing = self._sensing_iq(rows, sounding)
        received = sounding.measurement[rows, :, None]
        columns = sensing[rows, REAL] + 1j * sensing[rows, IMAG]
        energy = (np.abs(columns) ** 2).sum(1) + 1e-12
        residual = sounding.measurement.copy()
        # These are copies, since `update` overwrites the first path's entries on every call.
        posterior = self.posterior[rows]
        estimate = self.estimate[rows]
        for path in range(estimate.shape[1]):
            if path > 0:
                # Subtract the projection of y onto the columns of the earlier paths.
                found = np.take_along_axis(columns, estimate[:, None, :path], 2)
                residual[rows] = (received - found @ np.linalg.pinv(found) @ received)[..., 0]
            # The subscripts are r for the row of the batch, m for the pilot and n for the bin.
            match = np.abs(np.einsum("rmn,rm->rn", columns.conj(), residual[rows])) ** 2 / energy
            estimate[:, path] = match.argmax(1)
            # Run the one-path filter on the residual. It writes to path 0 of `self.posterior`.
            update(rows, self._beliefs, sensing, residual)
            posterior[:, path] = self.posterior[rows, 0]
        self.posterior[rows] = posterior
        self.estimate[rows] = estimate

    def predict(self, rows: Array) -> None:
        """Make the next prior flat, so that nothing is carried over."""
        self.priors[rows] = 1 / self.priors.shape[-1]
