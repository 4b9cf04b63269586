"""A Markov chain over (mode, angle): the form in which every motion model is run.

Each TTI the hidden mode (a velocity, say) switches, then the angle makes a move that depends on
the new mode. The channel samples a chain and the tracker predicts with one: rarely the same.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from beam_env._kernels.jit import inline
from beam_env.common.types import Array
from beam_env.numerics.draws import uniform


class Chain(NamedTuple):
    # (users, modes, 1 or num_angles, width): the chance of each move from -(width // 2) up.
    # The third axis has length 1 where the moves are the same at every angle.
    moves: Array
    switch: Array  # (modes, modes), rows indexed by the previous mode
    start: Array  # (modes,)

    @classmethod
    def memoryless(cls, moves: Array) -> "Chain":
        """One mode. moves: (1 or num_angles, width)."""
        return cls(np.array(moves[None, None], order="C"), np.ones((1, 1)), np.ones(1))

    @classmethod
    def for_users(cls, chains: Sequence["Chain"]) -> "Chain":
        return chains[0]._replace(moves=np.concatenate([chain.moves for chain in chains]))

    def widened(self, num_angles: int) -> "Chain":
        """The same chain with every move on the grid listed."""
        width = self.moves.shape[-1]
        below = num_angles // 2 - width // 2
        padding = [(0, 0)] * 3 + [(below, num_angles - width - below)]
        return self._replace(moves=np.pad(self.moves, padding))

    def with_jumps(self, probability: float, num_angles: int) -> "Chain":
        """Replace a share of the moves by a jump to a uniform angle."""
        if probability == 0:
            return self
        moves = self.widened(num_angles).moves
        return self._replace(moves=(1 - probability) * moves + probability / num_angles)

    def matrix(self, num_angles: int) -> Array:
        """The first move's transition matrix, rows indexed by the previous angle."""
        moves = np.tensordot(self.start, self.widened(num_angles).moves[0], 1)
        moves = np.broadcast_to(moves, (num_angles, num_angles))
        return np.stack([np.roll(row, n - num_angles // 2) for n, row in enumerate(moves)])


@inline
def pick(probabilities: Array, draw: float) -> int:
    """Invert the distribution at a uniform draw. Never returns an impossible outcome."""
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
    """The next mode and angle, not yet wrapped. moves: one user's (modes, origins, width)."""
    if len(switch) > 1:
        mode = pick(switch[mode], uniform(source, 2 * slot))
    origin = angle if moves.shape[1] > 1 else 0
    move = pick(moves[mode, origin], uniform(source, 2 * slot + 1)) - moves.shape[2] // 2
    return mode, angle + move
