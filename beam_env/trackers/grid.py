"""The paper's tracker, and the base of the others whose belief is over the codebook's bins."""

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
    Beliefs,
    Carry,
    concentrate,
    convolve,
    predict,
    update,
    update_folded,
)


class GridTracker(BatchTracker):
    """An exact Bayes filter on the grid, with a MAP estimate."""

    needs_line = True
    can_peek = True
    reads = frozenset({"motions"})

    def __init__(self, options: TrackerOptions, num_rows: int) -> None:
        super().__init__(options, num_rows)
        _, num_paths, num_angles = self.priors.shape
        chain = Chain.for_users([motion.chain() for motion in options.motions])
        self._chain = chain.with_jumps(options.jump_probability, num_angles)
        self._snrs = np.array(options.snrs)
        num_modes = len(self._chain.start)
        self._beliefs = Beliefs(
            self.priors, self.posterior, self.estimate, self._snrs, aligned_zeros(4, num_angles)
        )
        self._carry = Carry(
            self.priors,
            self.posterior,
            np.empty((num_rows, num_paths, num_modes, num_angles)),
            np.empty((2 + num_modes, 2 * num_angles)),
        )
        self._room: dict[int, Array] = {}
        self._bind()

    def _bind(self) -> None:
        """Call it again after replacing the beliefs or the chain."""
        self._concentrate = Bound(concentrate, self._beliefs)
        self._predict = Bound(predict, self._carry, self._chain)
        self._update = None
        if (moves := self._chain.moves).shape[1:3] == (1, 1):
            scratch = aligned_zeros(2, 2 * self.options.num_angles + LANES)
            self._predict = Bound(convolve, self.priors, self.posterior, moves, scratch)
        if (folded := self.options.array.folded) is not None:
            sensing = aligned_zeros(2, self.options.num_beams, self.options.num_angles)
            self._update = Bound(update_folded, self._beliefs, Folding.of(folded), sensing)

    @classmethod
    def entries(cls, options: TrackerOptions) -> int:
        num_modes = len(options.motions[0].chain().start)
        per_angle = (4 + num_modes) * len(options.path_powers) + 3 * options.num_beams
        return per_angle * options.num_angles

    def know(self, rows: Array, bins: Array, keys: Array) -> None:
        self._concentrate(rows, np.ascontiguousarray(bins, np.int64))

    def acquire(self, rows: Array, sweep: Sounding, keys: Array) -> None:
        self.know(rows, np.full_like(self.estimate, -1), keys)
        self.priors[rows] = self.posterior[rows]
        self.infer(rows, sweep)

    def begin(self, rows: Array) -> None:
        if len(self._chain.start) > 1:
            self._carry.modes[rows] = self._chain.start[:, None]
        self.predict(rows)

    def infer(self, rows: Array, sounding: Sounding) -> None:
        if self._update and sounding.beams.shape[3] == self.options.num_beams:
            self._update(rows, sounding.beams, sounding.measurement)
        else:
            update(rows, self._beliefs, self._sensing_iq(rows, sounding), sounding.measurement)

    def predict(self, rows: Array) -> None:
        self._predict(rows)

    def _sensing_iq(self, rows: Array, sounding: Sounding) -> Array:
        """The I/Q (all rows, 2, num_beams, num_angles) of S, new for `rows`."""
        num_rows, num_beams = sounding.measurement.shape
        if (sensing := self._room.get(num_beams)) is None:
            sensing = np.zeros((num_rows, 2, num_beams, self.options.num_angles))
            self._room[num_beams] = sensing
        self.options.array.sense(rows, sounding.beams, sensing)
        return sensing

    def _sensing(self, rows: Array, sounding: Sounding) -> Array:
        """S of each row, (len(rows), num_beams, num_angles), complex."""
        sensing = self._sensing_iq(rows, sounding)
        return sensing[rows, REAL] + 1j * sensing[rows, IMAG]
