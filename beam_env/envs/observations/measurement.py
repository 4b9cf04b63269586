"""The observation of what the last pilots or probes measured."""

import numpy as np
from gymnasium import spaces

from beam_env.common.types import Array
from beam_env.envs.observations.base import Observation, users_axis
from beam_env.envs.parts.base import Batch
from beam_env.envs.typed import MergedSettings

_LARGEST = 1e30  # a finite bound for the space, within single precision
# For each kind of measurement, the lowest value and the shape of one beam's entry.
_ENTRIES = {"powers": (0.0, ()), "pilots": (-_LARGEST, (2,))}


class Measurement(Observation):
    """Each probe's linear power, or each pilot's real and imaginary part.

    It is 0 after a reset, and for a beam without a reading.
    """

    name = "measurement"
    # It is offered by the envs that send complex pilots, and by those that report powers.
    measures = ("pilots", "powers")

    def __init__(self, batch: Batch) -> None:
        super().__init__(batch)
        self._shape = (-1, *self.space(batch.settings).shape)

    @classmethod
    def space(cls, settings: MergedSettings) -> spaces.Box:
        """A box with an entry for each of the `num_beams` pilots or probes of a time slot."""
        users = users_axis(settings)
        lowest, entry = _ENTRIES[settings.family.measures]
        return spaces.Box(lowest, _LARGEST, (*users, settings.num_beams, *entry), np.float32)

    def begin(self, rows: Array) -> None:
        """Clear these rows' measurement, so that none is left from the last episode."""
        # The sounding holds the last training beams and their readings, with a row for each user.
        self.batch.sounding.measurement[rows] = 0

    def of_all(self) -> Array:
        """Return the last measurement of all envs as finite float32 values."""
        # The view splits each complex pilot into two floats, and leaves real powers as they are.
        values = np.nan_to_num(self.batch.sounding.measurement.view(float))
        return values.clip(-_LARGEST, _LARGEST).reshape(self._shape).astype(np.float32)
