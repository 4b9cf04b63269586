"""One TTI's probes: which codewords were tried, and their reported powers."""

from typing import Any

import numpy as np

from beam_env.common.types import Array


class Probing:
    """The counterpart of `Sounding`. Its arrays are reused from TTI to TTI."""

    def __init__(self, batch: int, num_beams: int) -> None:
        self.words = np.zeros((batch, num_beams), np.int64)
        self.measurement = np.zeros((batch, num_beams))  # linear; NaN is a missing reading

    def sent(self, row: int) -> Array:
        return self.words[row].copy()

    def codewords(self, rows: Array, beams: Array, array: Any) -> Array:
        return self.words[rows, beams]
