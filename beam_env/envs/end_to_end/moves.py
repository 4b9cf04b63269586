"""The steps from the last data beam to another codeword, in which a learner sees and acts."""

import itertools
from typing import Any

import numpy as np

from beam_env.common.types import TWO_PI, Array

_MOVES_PER_AXIS = 64


def _axes(array: Any) -> tuple[int, ...]:
    """The codebook's sizes. A pair of beams has the handset's, and the base station's two."""
    sizes = (array.layout[0], *getattr(array, "site_layout", array.layout[1:]))
    return tuple(size for size in sizes if size > 1) or (1,)


def _steps_along(size: int, count: int) -> range:
    count = min(size, count)
    return range(-(count // 2), count - count // 2)


class Moves:
    """Every step along one axis of the codebook, from -32 to 31, and the diagonal steps of one.

    They are sorted, so on a line of 64 or more, move `i` is a step of `i - 32`. Axes wrap round.
    """

    def __init__(self, array: Any) -> None:
        axes = _axes(array)
        steps = set(itertools.product(*(_steps_along(size, 3) for size in axes)))
        for size, unit in zip(axes, np.eye(len(axes), dtype=int), strict=True):
            steps |= {tuple(step * unit) for step in _steps_along(size, _MOVES_PER_AXIS)}
        self.steps: Array = np.array(sorted(steps))  # (moves, axes)
        places = np.indices(axes).reshape(len(axes), -1)
        reached = places[:, :, None] + self.steps.T[:, None]
        self.leads_to: Array = np.ravel_multi_index(tuple(reached), axes, mode="wrap")
        turns = TWO_PI * places.T / axes
        # (codewords, 2 × axes): where each lies in the codebook, without a jump at its ends.
        self.bearings: Array = np.hstack([np.cos(turns), np.sin(turns)], dtype=np.float32)

    def __len__(self) -> int:
        return len(self.steps)

    def shortest(self, count: int) -> Array:
        """That many moves, from staying put outwards."""
        return np.resize(np.argsort((self.steps**2).sum(1), kind="stable"), count)
