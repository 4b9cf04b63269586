"""The record of one time slot's measurements, in envs whose users report only powers.

A *probe* is a beam of the codebook whose received power the user reports, as with L1-RSRP in 5G.
`Probing` has the same role as `Sounding`, which serves envs with complex pilots, and shares its
`measurement`, `sent` and `codewords`. A *row* of the batch is one user of one env.
"""

from typing import Any

import numpy as np

from beam_env.common.types import Array


class Probing:
    """The probes of a batch and their reports. The arrays are overwritten in each time slot.

    Args:
        batch: The number of rows.
        num_beams: The number of probes that each row gets in a time slot.

    Attributes:
        words: Shape (batch, num_beams). The index of each probe in the codebook.
        measurement: Shape (batch, num_beams). The reported linear powers. NaN is a missing reading.
    """

    def __init__(self, batch: int, num_beams: int) -> None:
        self.words = np.zeros((batch, num_beams), np.int64)
        self.measurement = np.zeros((batch, num_beams))

    def sent(self, row: int) -> Array:
        """Return a copy of the codeword indices that one row probed."""
        return self.words[row].copy()

    def codewords(self, rows: Array, beams: Array, array: Any) -> Array:
        """Return the codeword of one probe in each of some rows.

        Args:
            rows: Shape (count,). Indices into the batch.
            beams: Shape (count,). Which of its probes to take in each of those rows.
            array: Unused, because a probe is a codeword already. `Sounding.codewords` needs it.

        Returns:
            Shape (count,). Indices into the codebook.
        """
        return self.words[rows, beams]
