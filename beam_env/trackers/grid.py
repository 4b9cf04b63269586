"""The paper's tracker, and the base of the others."""

import numpy as np

from beam_env.arrays.line import Sounding
from beam_env.common.jit import Array
from beam_env.envs.settings import Settings
from beam_env.motion.chain import Chain
from beam_env.trackers.posterior import concentrate, predict, update


class Tracker:
    """An exact Bayes filter on the grid with a MAP estimate, for a batch of rows.

    Each method works in place on the given `rows` of the public arrays.
    """

    def __init__(self, settings: Settings, num_rows: int) -> None:
        num_angles = settings.num_angles
        chain = Chain.for_users([user.tracker_motion()._chain() for user in settings.users()])
        self._chain = chain.with_jumps(settings.jump_probability, num_angles)
        self._snrs = settings.snrs
        num_modes = len(self._chain.start)
        self._modes = np.empty((num_rows, settings.num_paths, num_modes, num_angles))
        self._scratch = np.empty((3 + num_modes, num_angles))
        self._line = np.empty(num_angles + self._chain.moves.shape[-1])
        self.priors = np.zeros((num_rows, settings.num_paths, num_angles))  # of the next TTI
        self.posterior = np.zeros_like(self.priors)
        self.estimate = np.zeros((num_rows, settings.num_paths), np.int64)

    def forget(self, rows: Array) -> None:
        """Drop whatever was learned in earlier episodes."""

    def know(self, rows: Array, bins: Array) -> None:
        """Be told the first TTI's angles."""
        concentrate(rows, bins, self.posterior, self.estimate)

    def acquire(self, rows: Array, sweep: Sounding) -> None:
        """Find the first TTI's angles from a sweep, with no prior."""
        self.priors[rows] = 1 / self.priors.shape[-1]
        self._infer(rows, sweep)

    def begin(self, rows: Array, keys: Array) -> None:
        """Start episodes from the first TTI's posterior."""
        if len(self._chain.start) > 1:
            self._modes[rows] = self._chain.start[:, None]
        self._predict(rows)

    def step(self, rows: Array, sounding: Sounding) -> None:
        self._infer(rows, sounding)
        self._predict(rows)

    def data_beam(self, rows: Array, sounding: Sounding) -> Array:
        """An array whose first column is the bin that each data beam points at."""
        return self.estimate

    def _infer(self, rows: Array, sounding: Sounding) -> None:
        self._update(rows, self.priors, sounding.planes, sounding.measurement)

    def _update(self, rows: Array, priors: Array, planes: Array, pilots: Array) -> None:
        update(
            rows, priors, planes, pilots, self._snrs, self.posterior, self.estimate, self._scratch
        )

    def _predict(self, rows: Array) -> None:
        moves, switch, start = self._chain
        predict(
            rows,
            self.posterior,
            moves,
            switch,
            start,
            self._modes,
            self.priors,
            self._scratch,
            self._line,
        )
