"""A tracker that does nothing, for agents that choose their own data (serving) beam.

It spares such agents the cost of a filter. `base.py` explains the methods and class attributes.
"""

from typing import Any

import numpy as np

from beam_env.common.types import Array
from beam_env.trackers.base import BatchTracker, register_tracker


@register_tracker("none")
class NoTracker(BatchTracker):
    """Tracks nothing, so the observation stays as it was at the start of the episode.

    That observation is 1 at the first best beam. In an env that measures powers, it is each beam's
    fraction of the total power in the episode's first sweep over all beams.
    """

    hears = ("pilots", "powers")
    follows_several_paths = True
    can_peek = True
    has_belief = False

    def know(self, rows: Array, bins: Array, keys: Array) -> None:
        """Put the belief on the true `bins`, (num_rows, num_paths), and keep it as the prior."""
        super().know(rows, bins, keys)
        self.priors[rows] = self.posterior[rows]

    def acquire(self, rows: Array, sweep: Any, keys: Array) -> None:
        """Start from the codeword nearest to the strongest beam of the episode's first sweep.

        `sweep.measurement` holds complex samples or powers, with the shape (num_rows, beams).
        """
        powers = np.nan_to_num(np.abs(sweep.measurement[rows]))
        # `codewords` finds the codeword that is most like each row's strongest beam.
        self.estimate[rows] = sweep.codewords(rows, powers.argmax(1), self.options.array)[:, None]
        self.know(rows, self.estimate, keys)
        if self.options.hears_powers:
            powers += 1e-300  # so that a sweep with no signal gives a flat prior
            self.priors[rows, 0] = powers / powers.sum(1, keepdims=True)

    def infer(self, rows: Array, sounding: Any) -> None:
        """Ignore the measurement."""

    def predict(self, rows: Array) -> None:
        """Leave the prior as it is."""
