"""Oracle (genie-aided) trackers, which are told the true best beam and so need no pilots.

They serve as references in comparisons. In each time slot (TTI), the env calls `tell` with `bins`,
the true bin of each path, in place of a measurement. A bin has the index of the codeword that
points at it, and is −1 if no signal arrives. Arrays have one row for each user of each env, and
`rows` selects those to work on.

The inherited `know` makes given bins the estimate, and puts all the posterior's mass on them. These
trackers draw no random numbers, so they pass `rows` in place of its `keys`, which are seeds.
"""

import itertools
from typing import ClassVar

import numpy as np

from beam_env.common.types import Array
from beam_env.trackers.base import BatchTracker, TrackerOptions, register_tracker


@register_tracker("told-best")
class ToldBestTracker(BatchTracker):
    """Is told the current time slot's best beam. Where no signal arrives, it keeps its beam."""

    hears: ClassVar[tuple[str, ...]] = ("pilots", "powers")
    is_told = True
    follows_several_paths = True

    def predict(self, rows: Array) -> None:
        """Keep the posterior as the next prior, since it assumes no motion."""
        self.priors[rows] = self.posterior[rows]

    def tell(self, rows: Array, bins: Array) -> Array:
        """Take the true `bins`, (num_rows, num_paths), as the estimate, and return that.

        A bin of −1 means that no signal arrives.
        """
        held = np.maximum(self.estimate, 0)  # codeword 0, until the episode has had a signal
        self.know(rows, np.where(bins < 0, held, bins), keys=rows)
        self.predict(rows)
        return self.estimate

    def told_data_beam(self, best: Array) -> Array:
        """Serve with `best`, whose first column is the best codeword for all paths together."""
        return best


@register_tracker("told-last")
class ToldLastTracker(ToldBestTracker):
    """Is told the best beam of the previous time slot, and serves the user with that."""

    def __init__(self, options: TrackerOptions, num_rows: int) -> None:
        super().__init__(options, num_rows)
        self._last = self.estimate.copy()

    def begin(self, rows: Array) -> None:
        """Remember the first TTI's best beams, which will serve in the second."""
        self._last[rows] = self.estimate[rows]
        self.predict(rows)

    def tell(self, rows: Array, bins: Array) -> Array:
        """Return the previous TTI's true bins as the estimate, and remember these for the next."""
        super().tell(rows, self._last)
        self._last[rows] = bins[rows]
        return self.estimate

    def told_data_beam(self, best: Array) -> Array:
        """Return the previous TTI's bins, and ignore this TTI's best codewords, `best`."""
        # The paths fade anew in each TTI, so the past cannot say which is the strongest now.
        # The first column, which is the first path's bin, is therefore the data beam.
        return self.estimate


@register_tracker("told-past")
class ToldPastTracker(ToldBestTracker):
    """Extrapolates the earlier best beams, and is told the best beam within two of that guess.

    The guess repeats the best beam's last move, along each axis of the codebook.
    """

    hears = ("pilots",)
    follows_several_paths = False
    _REACH = 2  # how many codewords to each side of the guess are candidates

    def __init__(self, options: TrackerOptions, num_rows: int) -> None:
        super().__init__(options, num_rows)
        self._sizes = np.array(options.array.layout)  # the number of codewords along each axis
        # A longer move is a jump to another ray, which says nothing of the user's speed.
        self._longest_move = np.maximum(self._sizes // 16, 2 * self._REACH)
        steps = [range(-self._REACH, self._REACH + 1) if size > 1 else [0] for size in self._sizes]
        self._offsets = np.array(list(itertools.product(*steps)))  # from the guess to a candidate
        self._last = np.zeros((num_rows, 2), np.int64)  # the position of the last best beam
        self._move = np.zeros_like(self._last)  # the move that led there
        # Each row's candidate codewords. The env passes the best of them to `know` after `tell`.
        self._choices = np.zeros((num_rows, len(self._offsets)), np.int64)

    def _positions(self, bins: Array) -> Array:
        """Return the position of each row's codeword, with the shape (len(bins), 2)."""
        return np.column_stack(np.divmod(np.maximum(bins[:, 0], 0), self._sizes[1]))

    def begin(self, rows: Array) -> None:
        """Start from the first TTI's best beam, with no move yet."""
        self._last[rows] = self._positions(self.estimate[rows])
        self._move[rows] = 0
        self.predict(rows)

    def tell(self, rows: Array, bins: Array) -> Array:
        """List the candidates, and note the true `bins`, (num_rows, 1), for the next guess."""
        sizes = self._sizes
        wraps = self.options.array.wraps
        # List the candidates from the past alone. The env then picks the best of them.
        near = (self._last[rows] + self._move[rows])[:, None] + self._offsets
        near = near % sizes if wraps else np.clip(near, 0, sizes - 1)
        self._choices[rows] = near[..., 0] * sizes[1] + near[..., 1]

        # Remember this TTI's best beam and its move, for the next guess.
        with_signal = rows[bins[rows, 0] >= 0]
        position = self._positions(bins[with_signal])
        move = position - self._last[with_signal]
        if wraps:
            move = (move + sizes // 2) % sizes - sizes // 2  # the short way around
        is_smooth = (np.abs(move) <= self._longest_move).all(1, keepdims=True)
        self._move[with_signal] = np.where(is_smooth, move, 0)
        self._last[with_signal] = position
        return self.estimate

    def told_choices(self) -> Array:
        """Return the codewords around the guess, (num_rows, candidates). The best will serve."""
        return self._choices
