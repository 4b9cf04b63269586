"""The moves in which an end-to-end learner sees and acts.

A codebook is a grid of narrow beams, or codewords. It has one axis for a linear array, two for a
planar one, and three for pairs of a handset's beam and a base station's. A *move* is a step on that
grid, counted from the last data beam. With moves in place of absolute indices, what a learner finds
out at one angle holds at every other.
"""

import itertools
from typing import Any

import numpy as np

from beam_env.common.types import TWO_PI, Array

_MOVES_PER_AXIS = 64


def _axis_sizes(array: Any) -> tuple[int, ...]:
    """Return the number of codewords along each axis of the codebook that has more than one."""
    # `layout` is the codebook's rows and columns. For pairs of beams, a row is a handset's beam and
    # the columns are all the base station's beams, whose own rows and columns are `site_layout`.
    sizes = (array.layout[0], *getattr(array, "site_layout", array.layout[1:]))
    return tuple(size for size in sizes if size > 1) or (1,)


def _steps_along(size: int, count: int) -> range:
    """Return `count` steps centred on 0, or fewer if the axis has fewer codewords."""
    count = min(size, count)
    return range(-(count // 2), count - count // 2)


class Moves:
    """Every step from -32 to 31 along one axis, and the steps to the diagonal neighbours.

    The moves are sorted, so on one axis of 64 or more codewords, move `i` is a step of `i - 32`. A
    step past the end of an axis wraps around to its start.

    Args:
        array: The antenna array, with its codebook.

    Attributes:
        steps: Shape (moves, axes). How far each move goes along each axis.
        leads_to: Shape (codewords, moves). The codeword at which a move from a codeword ends.
        bearings: Shape (codewords, 2 × axes). Each codeword's place along the axes, as cosines and
            then sines, which do not jump where an axis wraps around.
        offsets: Shape (codewords, axes). The shortest step from codeword 0 to each codeword, which
            may be longer than any move.
    """

    def __init__(self, array: Any) -> None:
        self._sizes = sizes = _axis_sizes(array)
        # Start with every combination of -1, 0 and 1, and add the longer steps along each axis.
        steps = set(itertools.product(*(_steps_along(size, 3) for size in sizes)))
        for size, unit_step in zip(sizes, np.eye(len(sizes), dtype=int), strict=True):
            steps |= {tuple(step * unit_step) for step in _steps_along(size, _MOVES_PER_AXIS)}
        self.steps: Array = np.array(sorted(steps))
        coordinates = np.indices(sizes).reshape(len(sizes), -1)  # (axes, codewords)
        reached = coordinates[:, :, None] + self.steps.T[:, None]  # (axes, codewords, moves)
        self.leads_to: Array = np.ravel_multi_index(tuple(reached), sizes, mode="wrap")
        angles = TWO_PI * coordinates.T / sizes
        self.bearings: Array = np.hstack([np.cos(angles), np.sin(angles)], dtype=np.float32)
        halves = np.array(sizes) // 2
        self.offsets: Array = (coordinates.T + halves) % sizes - halves

    def __len__(self) -> int:
        return len(self.steps)

    def after(self, codewords: Array | int, offsets: Array) -> Array:
        """Return the codewords at which steps end. The steps are indices into `offsets`."""
        reached = self.offsets[codewords] + self.offsets[offsets]
        return np.ravel_multi_index(tuple(reached.T), self._sizes, mode="wrap")

    def distances(self, codewords: Array | int, others: Array) -> Array:
        """Return the squared lengths of the shortest steps between codewords, which broadcast."""
        sizes = np.array(self._sizes)
        steps = np.abs(self.offsets[codewords] - self.offsets[others])
        return (np.minimum(steps, sizes - steps) ** 2).sum(-1)

    def shortest(self, count: int) -> Array:
        """Return the `count` shortest moves, of which the first stays put.

        They are indices into `steps`, and repeat if `count` exceeds the number of moves.
        """
        return np.resize(np.argsort((self.steps**2).sum(1), kind="stable"), count)

    def by_axis(self) -> Array:
        """Return all moves: the diagonal ones last, and those along each axis in turn before them.

        They are indices into `steps`. The first stays put, and shorter moves precede longer ones.
        """
        is_moving = self.steps != 0
        return np.lexsort(((self.steps**2).sum(1), is_moving.argmax(1), is_moving.sum(1)))
