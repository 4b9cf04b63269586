"""Tables over a grid's points, in forms that need not grow with the square of the array's size."""

from typing import NamedTuple

import numpy as np

from beam_env.common.types import Array


class Factors(NamedTuple):
    """Responses as products. With the antennas in groups of equal size, bar the last,

    response[point, group × size + member] = outer[kinds[point], group] × inner[point, member].
    """

    outer: Array  # (kinds, groups), complex
    inner: Array  # (points, size), complex
    kinds: Array  # (points,)
    num_antennas: int

    @classmethod
    def of(cls, responses: Array) -> "Factors":
        """Any responses (points, num_antennas), as one group."""
        num_points, num_antennas = responses.shape
        return cls(
            np.ones((1, 1), complex), responses, np.zeros(num_points, np.int64), num_antennas
        )

    def product(self) -> Array:
        whole = self.outer[self.kinds][:, :, None] * self.inner[:, None, :]
        return np.ascontiguousarray(whole.reshape(len(whole), -1)[:, : self.num_antennas])


class BeamTable(NamedTuple):
    """A number for each point and codeword. A point's numbers are a window on one of the sheets.

    For the codeword in row i and column j of `layout`, it is

        sheets.flat[starts[point] + i × sheets.shape[2] + j].
    """

    sheets: Array  # (sheets, rows, columns), float32
    starts: Array  # (points,)
    layout: tuple[int, int]

    @classmethod
    def of(cls, values: Array) -> "BeamTable":
        """Any table (points, codewords), with a sheet for each point."""
        num_points, num_codewords = values.shape
        return cls(values[:, None], num_codewords * np.arange(num_points), (1, num_codewords))

    def column(self, codeword: int) -> Array:
        """(points,): the numbers of one codeword."""
        row, column = divmod(codeword, self.layout[1])
        return self.sheets.ravel()[self.starts + row * self.sheets.shape[2] + column]
