"""No model at all: serve with the beam that was heard loudest."""

from typing import Any

import numpy as np

from beam_env.common.jit import Array
from beam_env.trackers.base import BatchTracker, register_tracker


@register_tracker("strongest")
class StrongestTracker(BatchTracker):
    """Takes the codeword that is most like the loudest pilot's beam, and expects it to stay."""

    hears, can_peek = ("pilots", "powers"), True

    def infer(self, rows: Array, sounding: Any) -> None:
        loudest = np.nan_to_num(np.abs(sounding.measurement[rows]), nan=-1).argmax(1)
        self.estimate[rows, 0] = sounding.codewords(rows, loudest, self.options.array)
        self.know(rows, self.estimate, rows)

    def predict(self, rows: Array) -> None:
        self.priors[rows] = self.posterior[rows]
