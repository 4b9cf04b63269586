"""A tracker that learns how the user moves from its own posteriors."""

import dataclasses

import numpy as np

from beam_env.arrays.sounding import Sounding
from beam_env.common.types import Array
from beam_env.motion.chain import Chain
from beam_env.motion.models import MatrixMotion
from beam_env.trackers.base import TrackerOptions
from beam_env.trackers.grid import GridTracker

_GUESS_WEIGHT = 10.0  # the starting model counts as this many moves
_MAX_MEMORY = 5000  # moves
_GROWTH = 0.5  # of the memory per TTI, so that moves seen through a poor model fade early
_DISCOUNT = 0.05  # counts below this shrink; they would otherwise feed themselves for ever
_SEARCH_WEIGHT = 1.0  # moves spread over the whole grid, so that none is ruled out


class OnlineTracker(GridTracker):
    """Online expectation-maximisation of the law of one move, the same at every angle.

    Each TTI adds the posterior probability of each move to its count, and old counts fade.
    """

    def __init__(self, options: TrackerOptions, num_rows: int) -> None:
        super().__init__(options, num_rows)
        num_angles = options.num_angles
        guess = self._chain.widened(num_angles).moves[:, 0].mean(1)
        self._guess = _GUESS_WEIGHT * guess[np.arange(num_rows) % len(guess)]
        self._counts = self._guess.copy()
        self._previous = np.zeros((num_rows, num_angles))
        # Each row learns alone, so the chain has an entry per row in the place of users.
        self._chain = self._chain._replace(moves=np.empty((num_rows, 1, 1, num_angles)))
        self._bind()
        bins = np.arange(num_angles)
        self._landing = (bins[:, None] + bins - num_angles // 2) % num_angles  # [from, move]

    @classmethod
    def conflict(cls, options: TrackerOptions) -> str | None:
        return super().conflict(dataclasses.replace(options, learns_motion=False))

    def forget(self, rows: Array) -> None:
        self._counts[rows] = self._guess[rows]

    def step(self, rows: Array, sounding: Sounding) -> Array:
        self.infer(rows, sounding)
        for row in rows:
            evidence = self.posterior[row, 0] / self.priors[row, 0]
            moved = self._chain.moves[row, 0, 0] * (self._previous[row] @ evidence[self._landing])
            counts = self._counts[row]
            memory = min(counts.sum() + _GROWTH, _MAX_MEMORY)
            counts *= (memory - 1) / counts.sum()
            counts += moved
        self.predict(rows)
        return self.estimate

    def model(self, row: int) -> MatrixMotion:
        chain = Chain.memoryless(self._law(np.array([row])))
        return MatrixMotion(matrix=chain.matrix(self.priors.shape[-1]))

    def _law(self, rows: Array) -> Array:
        counts = self._counts[rows]
        counts = counts * counts / (counts + _DISCOUNT) + _SEARCH_WEIGHT / counts.shape[1]
        return counts / counts.sum(1, keepdims=True)

    def predict(self, rows: Array) -> None:
        self._chain.moves[rows, 0, 0] = self._law(rows)
        self._previous[rows] = self.posterior[rows, 0]
        super().predict(rows)
