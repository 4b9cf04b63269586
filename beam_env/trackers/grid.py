"""The paper's Bayes filter, and the base of other trackers whose belief is over the same bins.

The paper is that of Zhang, Xiao and Skoglund (see docs/models/paper.md). One path leaves the array
at one of `num_angles` grid angles, or bins. In each time slot (TTI), the pilots give the samples

    y = α S[:, bin] + noise,    α ~ CN(0, 1),

where the sensing matrix S = √num_antennas FᴴA says how the pilots F see the steering vectors A of
the bins (equation 8). The filter updates the belief with y (equation 10), takes the posterior's
peak as its estimate (equation 12), and predicts the next prior with the motion model (equation 11).

This file holds the arrays and picks the fastest kernels of `posterior.py` that apply. A row is one
user of one env in the batch. `base.py` explains the methods and class attributes.

`num_beams` is the number of pilots per time slot.
"""

import numpy as np

from beam_env._kernels.blocks import LANES, aligned_zeros
from beam_env._kernels.jit import Bound
from beam_env.arrays.folding import Folding
from beam_env.arrays.sounding import Sounding
from beam_env.common.types import Array
from beam_env.motion.chain import Chain
from beam_env.numerics.iq import IMAG, REAL
from beam_env.trackers.base import BatchTracker, TrackerOptions
from beam_env.trackers.posterior import (
    PredictionArrays,
    UpdateArrays,
    concentrate,
    convolve,
    predict,
    update,
    update_folded,
)


class GridTracker(BatchTracker):
    """An exact Bayes filter on the grid, with a maximum a posteriori (MAP) estimate."""

    needs_line = True
    can_peek = True
    reads = frozenset({"motions"})

    def __init__(self, options: TrackerOptions, num_rows: int) -> None:
        super().__init__(options, num_rows)
        _, num_paths, num_angles = self.priors.shape
        # `chain.moves` is the probability of each move, (users, modes, origins, width). It has one
        # origin if that is the same from every bin. `chain.start` is each mode's first probability.
        chain = Chain.for_users([motion.chain() for motion in options.motions])
        self._chain = chain.with_jumps(options.jump_probability, num_angles)
        self._snrs = np.array(options.snrs)
        # A mode is a hidden state of the motion model, such as a velocity.
        num_modes = len(self._chain.start)
        # The last array of each of these two tuples is working space for the kernels. The third of
        # `PredictionArrays` is `modes`, the probability of each mode given the angle.
        self._beliefs = UpdateArrays(
            self.priors, self.posterior, self.estimate, self._snrs, aligned_zeros(4, num_angles)
        )
        self._prediction_arrays = PredictionArrays(
            self.priors,
            self.posterior,
            np.empty((num_rows, num_paths, num_modes, num_angles)),
            np.empty((2 + num_modes, 2 * num_angles)),
        )
        # The sensing matrices of the batch, by the number of pilots, which differs in a first
        # sweep and with `variable_pilots`.
        self._sensing_buffers: dict[int, Array] = {}
        self._bind()

    def _bind(self) -> None:
        """Choose the kernels and fix their arguments.

        A subclass that replaces `_beliefs` or `_chain` must call this again.
        """
        # A `Bound` is a kernel with fixed arguments, which it passes on after the caller's `rows`.
        self._concentrate = Bound(concentrate, self._beliefs)

        # With one mode, and the same moves from every angle, the prediction is a convolution.
        moves = self._chain.moves
        _, num_modes, num_origins, _ = moves.shape
        if num_modes == 1 and num_origins == 1:
            scratch = aligned_zeros(2, 2 * self.options.num_angles + LANES)
            self._predict = Bound(convolve, self.priors, self.posterior, moves, scratch)
        else:
            self._predict = Bound(predict, self._prediction_arrays, self._chain)

        # If the steering vectors have symmetries, a faster kernel computes S and the update.
        self._update = None
        folded = self.options.array.folded
        if folded is not None:
            sensing = aligned_zeros(2, self.options.num_beams, self.options.num_angles)
            self._update = Bound(update_folded, self._beliefs, Folding.of(folded), sensing)

    @classmethod
    def entries(cls, options: TrackerOptions) -> int:
        """Return roughly how many numbers it keeps per row, for the env's check of memory."""
        num_modes = len(options.motions[0].chain().start)
        per_angle = (4 + num_modes) * len(options.path_powers) + 3 * options.num_beams
        return per_angle * options.num_angles

    def know(self, rows: Array, bins: Array, keys: Array) -> None:
        """Put the posteriors on the true `bins`, (num_rows, num_paths), where −1 is unknown."""
        self._concentrate(rows, np.ascontiguousarray(bins, np.int64))

    def acquire(self, rows: Array, sweep: Sounding, keys: Array) -> None:
        """Start episodes by applying Bayes' rule to a flat prior and the opening `sweep`."""
        self.know(rows, np.full_like(self.estimate, -1), keys)
        # The unknown bin −1 has given a flat posterior, which serves as the sweep's prior.
        self.priors[rows] = self.posterior[rows]
        self.infer(rows, sweep)

    def begin(self, rows: Array) -> None:
        """Reset any hidden modes of the motion, such as velocities, and predict the second TTI."""
        if len(self._chain.start) > 1:
            self._prediction_arrays.modes[rows] = self._chain.start[:, None]
        self.predict(rows)

    def infer(self, rows: Array, sounding: Sounding) -> None:
        """Update with the pilots in `sounding.beams`, (num_rows, 2, num_antennas, num_beams).

        Axis 1 holds their phases' cosines and sines. The samples y are (num_rows, num_beams).
        """
        # The faster kernel has room only for the usual number of pilots.
        if self._update and sounding.beams.shape[3] == self.options.num_beams:
            self._update(rows, sounding.beams, sounding.measurement)
        else:
            update(rows, self._beliefs, self._sensing_iq(rows, sounding), sounding.measurement)

    def predict(self, rows: Array) -> None:
        """Carry these rows' posteriors through the motion model, which gives the next priors."""
        self._predict(rows)

    def _sensing_iq(self, rows: Array, sounding: Sounding) -> Array:
        """Compute S for `rows`, in a buffer (num_rows, 2, num_beams, num_angles) that it returns.

        Axis 1 holds the real and the imaginary part (I/Q). The other rows keep their old values.
        """
        num_rows, num_beams = sounding.measurement.shape
        if (sensing := self._sensing_buffers.get(num_beams)) is None:
            sensing = np.zeros((num_rows, 2, num_beams, self.options.num_angles))
            self._sensing_buffers[num_beams] = sensing
        self.options.array.sense(rows, sounding.beams, sensing)
        return sensing

    def _sensing(self, rows: Array, sounding: Sounding) -> Array:
        """Return the complex S of `rows` alone, shaped (len(rows), num_beams, num_angles)."""
        sensing = self._sensing_iq(rows, sounding)
        return sensing[rows, REAL] + 1j * sensing[rows, IMAG]
