"""No model at all: serve with the beam that was received strongest."""

from typing import Any

import numpy as np

from beam_env.common.types import Array
from beam_env.trackers.base import BatchTracker, register_tracker


@register_tracker("strongest")
class StrongestTracker(BatchTracker):
    """Takes the codeword that is most like the strongest pilot's beam, and expects it to stay."""

    hears = ("pilots", "powers")
    can_peek = True
    ranks_probes = True

    def infer(self, rows: Array, sounding: Any) -> None:
        strongest = np.nan_to_num(np.abs(sounding.measurement[rows]), nan=-1).argmax(1)
        self.estimate[rows, 0] = sounding.codewords(rows, strongest, self.options.array)
        self.know(rows, self.estimate, rows)

    def predict(self, rows: Array) -> None:
        self.priors[rows] = self.posterior[rows]
