"""Genie-aided references, which are told the truth, and so need no pilots."""

import numpy as np

from beam_env.common.types import Array
from beam_env.trackers.base import BatchTracker, TrackerOptions, register_tracker


@register_tracker("told-best")
class ToldBest(BatchTracker):
    """Is told the truth of each TTI. Where there is none, it stays."""

    hears = ("pilots", "powers")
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
