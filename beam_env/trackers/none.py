"""No filter, for agents that name their own data beam."""

from typing import Any

import numpy as np

from beam_env.common.types import Array
from beam_env.trackers.base import BatchTracker, register_tracker


@register_tracker("none")
class NoTracker(BatchTracker):
    """Costs nothing. The observation stays what the start of the episode showed.

    That is 1 at the first best beam, or each beam's share of the power in a full first sweep.
    """

    hears = ("pilots", "powers")
    follows_several_paths = True
    can_peek = True
    has_belief = False

    def know(self, rows: Array, bins: Array, keys: Array) -> None:
        super().know(rows, bins, keys)
        self.priors[rows] = self.posterior[rows]

    def acquire(self, rows: Array, sweep: Any, keys: Array) -> None:
        powers = np.nan_to_num(np.abs(sweep.measurement[rows]))
        self.estimate[rows] = sweep.codewords(rows, powers.argmax(1), self.options.array)[:, None]
        self.know(rows, self.estimate, keys)
        if self.options.hears_powers:
            powers += 1e-300  # so that silence is flat
            self.priors[rows, 0] = powers / powers.sum(1, keepdims=True)

    def infer(self, rows: Array, sounding: Any) -> None:
        pass

    def predict(self, rows: Array) -> None:
        pass
