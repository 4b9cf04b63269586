"""Genie-aided references, which are told the truth, and so need no pilots."""

import itertools
from typing import ClassVar

import numpy as np

from beam_env.common.types import Array
from beam_env.trackers.base import BatchTracker, TrackerOptions, register_tracker


@register_tracker("told-best")
class ToldBest(BatchTracker):
    """Is told the truth of each TTI. Where there is none, it stays."""

    hears: ClassVar[tuple[str, ...]] = ("pilots", "powers")
    is_told = True
    follows_several_paths = True

    def predict(self, rows: Array) -> None:
        self.priors[rows] = self.posterior[rows]

    def tell(self, rows: Array, bins: Array) -> Array:
        self.know(rows, np.where(bins < 0, np.maximum(self.estimate, 0), bins), rows)
        self.predict(rows)
        return self.estimate

    def told_data_beam(self, best: Array) -> Array:
        return best


@register_tracker("told-last")
class ToldLast(ToldBest):
    """Is told the truth of each TTI once it is over."""

    def __init__(self, options: TrackerOptions, num_rows: int) -> None:
        super().__init__(options, num_rows)
        self._last = self.estimate.copy()

    def begin(self, rows: Array) -> None:
        self._last[rows] = self.estimate[rows]
        self.predict(rows)

    def tell(self, rows: Array, bins: Array) -> Array:
        super().tell(rows, self._last)
        self._last[rows] = bins[rows]
        return self.estimate

    def told_data_beam(self, best: Array) -> Array:
        return self.estimate  # the first path's, since the paths have faded anew


@register_tracker("told-past")
class ToldPast(ToldBest):
    """Is told every earlier best beam, and the best within two codewords of their continuation."""

    hears = ("pilots",)
    follows_several_paths = False
    _REACH = 2

    def __init__(self, options: TrackerOptions, num_rows: int) -> None:
        super().__init__(options, num_rows)
        self._sizes = np.array(options.array.layout)
        # A longer move is a jump to another ray, which says nothing of the user's speed.
        self._longest_move = np.maximum(self._sizes // 16, 2 * self._REACH)
        steps = [range(-self._REACH, self._REACH + 1) if size > 1 else [0] for size in self._sizes]
        self._offsets = np.array(list(itertools.product(*steps)))
        self._last = np.zeros((num_rows, 2), np.int64)  # upwards and across
        self._move = np.zeros_like(self._last)
        self._choices = np.zeros((num_rows, len(self._offsets)), np.int64)

    def _cells(self, bins: Array) -> Array:
        return np.column_stack(np.divmod(np.maximum(bins[:, 0], 0), self._sizes[1]))

    def begin(self, rows: Array) -> None:
        self._last[rows], self._move[rows] = self._cells(self.estimate[rows]), 0
        self.predict(rows)

    def tell(self, rows: Array, bins: Array) -> Array:
        sizes, wraps = self._sizes, self.options.array.wraps
        near = (self._last[rows] + self._move[rows])[:, None] + self._offsets
        near = near % sizes if wraps else np.clip(near, 0, sizes - 1)
        self._choices[rows] = near[..., 0] * sizes[1] + near[..., 1]
        lit = rows[bins[rows, 0] >= 0]
        move = self._cells(bins[lit]) - self._last[lit]
        move = (move + sizes // 2) % sizes - sizes // 2 if wraps else move
        self._move[lit] = move * (np.abs(move) <= self._longest_move).all(1, keepdims=True)
        self._last[lit] = self._cells(bins[lit])
        return self.estimate

    def told_choices(self) -> Array:
        return self._choices
