"""A tracker with no model, which serves the user with the beam that was received strongest.

Its belief has all its mass on that beam. `base.py` explains the methods and class attributes.

`num_beams` is the number of pilots or probes per time slot.
"""

from typing import Any

import numpy as np

from beam_env.common.types import Array
from beam_env.trackers.base import BatchTracker, register_tracker


@register_tracker("strongest")
class StrongestTracker(BatchTracker):
    """Takes the codeword closest to the strongest measured beam, and expects it to stay best."""

    hears = ("pilots", "powers")
    can_peek = True
    ranks_probes = True

    def infer(self, rows: Array, sounding: Any) -> None:
        """Choose from `sounding.measurement`: complex samples or powers, (num_rows, num_beams)."""
        if not sounding.measurement.size:
            self._keep_prior(rows)
            return
        # A missing report is NaN, and loses to every real one.
        strongest = np.nan_to_num(np.abs(sounding.measurement[rows]), nan=-1).argmax(1)
        # Find the codeword most like that beam, for the one path, 0. The inherited `know` then puts
        # all the posterior's mass on it.
        self.estimate[rows, 0] = sounding.codewords(rows, strongest, self.options.array)
        self.know(rows, self.estimate, keys=rows)  # `keys` are seeds, which it does not use

    def predict(self, rows: Array) -> None:
        """Keep the posterior as the next prior, since it assumes no motion."""
        self.priors[rows] = self.posterior[rows]
