"""Compact tables over an array's grid of directions, whose entries are called *points*.

A large array has many points, antennas and codewords, so a full table of its responses or gains
grows with the square of its size. A uniform array repeats itself, and these two forms store the
repeated values once. Each can also hold a full table, for an array without that symmetry.
"""

from typing import NamedTuple

import numpy as np

from beam_env.common.types import Array


class FactoredResponses(NamedTuple):
    """An array's response at each point, stored as the product of two smaller tables.

    The antennas are cut into groups of `size`, such as a panel's rows. The last group may be
    shorter. Then

        response[point, group × size + member] = outer[kinds[point], group] × inner[point, member].

    Attributes:
        outer: Shape (kinds, groups), complex. The factor that the antennas of a group share.
        inner: Shape (points, size), complex. The factor of each antenna within its group.
        kinds: Shape (points,). The row of `outer` that each point uses. Many points share one.
        num_antennas: The number of antennas in all groups together.
    """

    outer: Array
    inner: Array
    kinds: Array
    num_antennas: int

    @classmethod
    def of(cls, responses: Array) -> "FactoredResponses":
        """Hold any responses of shape (points, num_antennas), with all antennas in one group."""
        num_points, num_antennas = responses.shape
        return cls(
            outer=np.ones((1, 1), complex),
            inner=responses,
            kinds=np.zeros(num_points, np.int64),
            num_antennas=num_antennas,
        )

    def product(self) -> Array:
        """Return the full table of responses, of shape (points, num_antennas)."""
        whole = self.outer[self.kinds][:, :, None] * self.inner[:, None, :]
        return np.ascontiguousarray(whole.reshape(len(whole), -1)[:, : self.num_antennas])


class BeamTable(NamedTuple):
    """A value, such as a gain or a loss, for each point and each codeword.

    The values are stored in two-dimensional *sheets*. Those of one point are a rectangle, of the
    shape `layout`, cut out of one sheet. Points whose values are shifts of each other share a
    sheet. The value for the codeword in row i and column j of the codebook is

        sheets.flat[starts[point] + i × sheets.shape[2] + j].

    Attributes:
        sheets: Shape (sheets, rows, columns), float32.
        starts: Shape (points,). The flat index of the first corner of each point's rectangle.
        layout: The codebook's numbers of rows and columns.
    """

    sheets: Array
    starts: Array
    layout: tuple[int, int]

    @classmethod
    def of(cls, values: Array) -> "BeamTable":
        """Hold any table of shape (points, codewords), with a sheet of one row for each point."""
        num_points, num_codewords = values.shape
        return cls(values[:, None], num_codewords * np.arange(num_points), (1, num_codewords))

    def column(self, codeword: int) -> Array:
        """Return one codeword's value at every point, of shape (points,)."""
        row, column = divmod(codeword, self.layout[1])
        return self.sheets.ravel()[self.starts + row * self.sheets.shape[2] + column]
