"""A Markov chain over a hidden mode and an angle: the form in which every motion model is run.

The angle is one of `num_angles` bins on a circle. In each time slot, the hidden *mode* (a velocity,
say) switches first. The angle then makes a *move* of a whole number of bins, whose distribution
depends on the new mode. The channel draws the user's path from one chain, and the tracker predicts
with another, which need not be the same.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from beam_env._kernels.jit import inline
from beam_env.common.types import Array
from beam_env.numerics.draws import uniform


class Chain(NamedTuple):
    """The probabilities that define a chain.

    Attributes:
        moves: Shape (users, modes, origins, width). Entry i of the last axis is the probability of
            a move by i − width // 2 bins. `origins` is `num_angles` if that depends on the bin that
            the move starts from, and 1 otherwise.
        switch: Shape (modes, modes). The probability of the next mode, with a row for each previous
            mode.
        start: Shape (modes,). The probability of each mode in the first time slot.
    """

    moves: Array
    switch: Array
    start: Array

    @classmethod
    def memoryless(cls, moves: Array) -> "Chain":
        """Make one user's chain with a single mode, from moves of shape (origins, width)."""
        return cls(np.array(moves[None, None], order="C"), np.ones((1, 1)), np.ones(1))

    @classmethod
    def for_users(cls, chains: Sequence["Chain"]) -> "Chain":
        """Join one chain for each user. They must agree in their shapes, `switch` and `start`."""
        return chains[0]._replace(moves=np.concatenate([chain.moves for chain in chains]))

    def widened(self, num_angles: int) -> "Chain":
        """Return the same chain with `moves` padded by zeros to a width of `num_angles`."""
        width = self.moves.shape[-1]
        below = num_angles // 2 - width // 2
        padding = [(0, 0)] * 3 + [(below, num_angles - width - below)]
        return self._replace(moves=np.pad(self.moves, padding))

    def with_jumps(self, probability: float, num_angles: int) -> "Chain":
        """Return a chain that, with this probability, jumps to a uniform bin in place of a move."""
        if probability == 0:
            return self
        moves = self.widened(num_angles).moves
        return self._replace(moves=(1 - probability) * moves + probability / num_angles)

    def matrix(self, num_angles: int) -> Array:
        """Return the first user's transition matrix, averaged over the modes of `start`.

        Args:
            num_angles: The number of bins.

        Returns:
            Shape (num_angles, num_angles). Rows are indexed by the previous bin.
        """
        moves = np.tensordot(self.start, self.widened(num_angles).moves[0], 1)
        moves = np.broadcast_to(moves, (num_angles, num_angles))
        # Shift row n so that its entry for a move of 0 lands in column n.
        return np.stack([np.roll(row, n - num_angles // 2) for n, row in enumerate(moves)])


@inline
def pick(probabilities: Array, draw: float) -> int:
    """Draw an outcome by inverting its cumulative distribution.

    Args:
        probabilities: Shape (outcomes,). They sum to one.
        draw: A uniform random number in [0, 1).

    Returns:
        The outcome's index. Even after rounding errors, its probability is never zero.
    """
    chosen = 0
    for outcome in range(len(probabilities)):
        if probabilities[outcome] > 0:
            chosen = outcome
            draw -= probabilities[outcome]
            if draw < 0:
                break
    return chosen


@inline
def sample_step(
    moves: Array, switch: Array, mode: int, angle: int, source: np.uint64, slot: int
) -> tuple[int, int]:
    """Draw the mode and the angle of the next time slot.

    Args:
        moves: Shape (modes, origins, width). One user's part of `Chain.moves`.
        switch: Shape (modes, modes), as in `Chain`.
        mode: The present mode.
        angle: The present bin.
        source: The random stream to draw from, made by `numerics.draws.stream`.
        slot: Which pair of that stream's numbers to use. Each path or particle has its own.

    Returns:
        The next mode and the next bin. The caller must take the bin modulo the number of bins.
    """
    if len(switch) > 1:
        mode = pick(switch[mode], uniform(source, 2 * slot))
    origin = angle if moves.shape[1] > 1 else 0
    move = pick(moves[mode, origin], uniform(source, 2 * slot + 1)) - moves.shape[2] // 2
    return mode, angle + move
