"""The drive tracker's choice of the data beam."""

from typing import NamedTuple

import numpy as np

from beam_env.arrays.tables import BeamTable
from beam_env.common.blocks import WIDTH, block_at, blocks, room
from beam_env.common.jit import Array, inline

_NEGLIGIBLE = 1e-7  # a lighter point has no say


class Losses(NamedTuple):
    """A `BeamTable` of what each data beam loses at each point, in dB."""

    values: Array  # its sheets, flat, and a block of zeros for the last window to overrun
    starts: Array  # (points,)
    stride: int  # from one row of a window to the next
    num_columns: int
    # Scratch.
    expected: Array  # the codebook's layout
    voters: Array  # (max_live + 1,), the starts of the points that have a say
    votes: Array  # (max_live + 1,), their weights

    @classmethod
    def of(cls, table: BeamTable, max_live: int) -> "Losses":
        return cls(
            values=np.pad(table.sheets.ravel(), (0, WIDTH)),
            starts=table.starts,
            stride=table.sheets.shape[2],
            num_columns=table.layout[1],
            expected=room(*table.layout),
            voters=np.zeros(max_live + 1, np.int64),
            votes=room(max_live + 1),
        )


@inline
def least_loss(weights: Array, points: Array, losses: Losses) -> int:
    """argmin_beam Σ_k weights[k] losses[points[k], beam]."""
    values, starts, stride, num_columns, expected, voters, votes = losses
    count = 0
    for k in range(len(points)):
        weight = weights[k]
        voters[count] = starts[points[k]]
        votes[count] = weight
        count += weight > _NEGLIGIBLE
    votes[count] = 0.0  # which completes the last pair
    sums = blocks(expected)
    best = 0
    least = np.inf
    for i in range(len(sums)):
        for block in range(sums.shape[1]):
            offset = i * stride + block * WIDTH
            even = 0.0  # two sums run at once
            odd = 0.0
            for pair in range((count + 1) // 2):
                first = np.uint64(2 * pair)
                second = np.uint64(2 * pair + 1)
                even += votes[first] * block_at(values, voters[first] + offset)
                odd += votes[second] * block_at(values, voters[second] + offset)
            sums[i, block] = even + odd
        for j in range(num_columns):
            loss = expected[i, j]
            if loss < least:
                least = loss
                best = i * num_columns + j
    return best
