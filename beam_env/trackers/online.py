"""The paper's Bayes filter (`grid.py`), with a motion model that it learns as it runs.

The model is the probability P(d) that the angle moves by d bins in one time slot (TTI), which is
the same from every bin. It is learned by online expectation-maximisation (EM):

1. The E-step finds the posterior probability of the move that has just been made,

       P(d | samples) = P(d) Σ_n last posterior[n] × posterior[n + d] / prior[n + d],

   and adds it to a count for d. The older counts fade.
2. The M-step sets P(d) in proportion to the counts, after shrinking the very small ones and adding
   a little to all.

Each row, which is one user of one env in the batch, learns alone. It keeps its counts from one
episode to the next, until `forget` is called.

`num_angles` is the number of codewords, with one bin of angles for each.

Axis 1 of a prior, a posterior or an estimate counts the paths, and has the length 1 here.
"""

import dataclasses

import numpy as np

from beam_env.arrays.sounding import Sounding
from beam_env.common.types import Array
from beam_env.motion.chain import Chain
from beam_env.motion.models import MatrixMotion
from beam_env.trackers.base import TrackerOptions
from beam_env.trackers.grid import GridTracker

_GUESS_WEIGHT = 10.0  # the starting model counts as this many moves
_MAX_MEMORY = 5000  # the largest sum of the counts, in moves
# The sum of the counts grows by this much per TTI. It is less than the one move that is added, so
# that the early moves, which were seen through a poor model, fade.
_GROWTH = 0.5
# Counts of about this size or less are shrunk. Moves that never happen would otherwise keep
# earning counts from their own prior probability.
_DISCOUNT = 0.05
_SEARCH_WEIGHT = 1.0  # a count that is spread over all moves, so that none is ruled out


class OnlineTracker(GridTracker):
    """Learns the probability of each move by online expectation-maximisation."""

    def __init__(self, options: TrackerOptions, num_rows: int) -> None:
        super().__init__(options, num_rows)
        num_angles = options.num_angles
        # The counts start from the env's motion model, with an entry for every move on the grid.
        # `moves` is (users, hidden modes, starting bins, moves), and its middle move is 0 bins.
        guess = self._chain.widened(num_angles).moves[:, 0].mean(1)
        self._guess = _GUESS_WEIGHT * guess[np.arange(num_rows) % len(guess)]
        self._counts = self._guess.copy()
        self._previous = np.zeros((num_rows, num_angles))  # the last TTI's posterior
        # Each row learns alone, so the chain has an entry per row in the place of users. The two
        # axes of length 1 stand for one mode, and for the same moves from every bin.
        self._chain = self._chain._replace(moves=np.empty((num_rows, 1, 1, num_angles)))
        self._bind()  # The inherited kernels hold the old chain, so hand them the new one.
        bins = np.arange(num_angles)
        # The bin in which each move ends, indexed by the bin where it starts and by the move.
        self._landing = (bins[:, None] + bins - num_angles // 2) % num_angles

    @classmethod
    def conflict(cls, options: TrackerOptions) -> str | None:
        """Return why the grid filter cannot run, or None. Learning the motion is allowed."""
        # The base class refuses `learns_motion`, which is just what this class is for.
        return super().conflict(dataclasses.replace(options, learns_motion=False))

    def forget(self, rows: Array) -> None:
        """Set these rows' counts of moves back to the first guess."""
        self._counts[rows] = self._guess[rows]

    def step(self, rows: Array, sounding: Sounding) -> Array:
        """Update the belief and the counts of moves, and predict. Returns beams, (num_rows, 1)."""
        self.infer(rows, sounding)
        for row in rows:
            # The E-step. The posterior over the prior is in proportion to the likelihood.
            evidence = self.posterior[row, 0] / self.priors[row, 0]
            moved = self._chain.moves[row, 0, 0] * (self._previous[row] @ evidence[self._landing])
            counts = self._counts[row]
            # Fade the old counts, so that they sum to `memory` once this TTI's one move is added.
            memory = min(counts.sum() + _GROWTH, _MAX_MEMORY)
            counts *= (memory - 1) / counts.sum()
            counts += moved
        self.predict(rows)
        return self.estimate

    def model(self, row: int) -> MatrixMotion:
        """Return the motion model that one row has learned so far."""
        chain = Chain.memoryless(self._move_probabilities(np.array([row])))
        return MatrixMotion(matrix=chain.matrix(self.priors.shape[-1]))

    def _move_probabilities(self, rows: Array) -> Array:
        """Return P(d) from the counts (the M-step), with the shape (len(rows), num_angles)."""
        counts = self._counts[rows]
        counts = counts * counts / (counts + _DISCOUNT) + _SEARCH_WEIGHT / counts.shape[1]
        return counts / counts.sum(1, keepdims=True)

    def predict(self, rows: Array) -> None:
        """Predict with the moves learned so far, and keep the posterior for the next E-step."""
        self._chain.moves[rows, 0, 0] = self._move_probabilities(rows)
        self._previous[rows] = self.posterior[rows, 0]
        super().predict(rows)
