"""The drive tracker's choice of the data beam."""

from typing import NamedTuple

import numpy as np

from beam_env._kernels.blocks import WIDTH, block_at, blocks, room, whole_blocks
from beam_env._kernels.jit import inline
from beam_env.arrays.tables import BeamTable
from beam_env.common.types import Array

_NEGLIGIBLE = 1e-7  # a lighter point has no say
_RUN = 4  # blocks of beams whose losses are summed at once


class Losses(NamedTuple):
    """A `BeamTable` of what each data beam loses at each point, in dB."""

    values: Array  # its sheets, flat, and a block of zeros for the last window to overrun
    starts: Array  # (points,)
    offsets: Array  # (runs, _RUN), from a window's start to each of its blocks
    places: Array  # (codewords,), where each lies in those blocks
    # Scratch.
    expected: Array  # the blocks, flat
    voters: Array  # (max_live,), the starts of the points that have a say
    votes: Array  # (max_live,), their weights

    @classmethod
    def of(cls, table: BeamTable, max_live: int) -> "Losses":
        num_rows, num_columns = table.layout
        rows = np.arange(num_rows)[:, None]
        offsets = (rows * table.sheets.shape[2] + np.arange(0, num_columns, WIDTH)).ravel()
        offsets = np.pad(offsets, (0, -len(offsets) % _RUN))
        places = rows * whole_blocks(num_columns) + np.arange(num_columns)
        return cls(
            values=np.pad(table.sheets.ravel(), (0, WIDTH)),
            starts=table.starts,
            offsets=offsets.reshape(-1, _RUN),
            places=places.ravel().astype(np.uint32),
            expected=room(WIDTH * len(offsets)),
            voters=np.zeros(max_live, np.int64),
            votes=room(max_live),
        )


@inline
def least_loss(weights: Array, points: Array, losses: Losses) -> int:
    """argmin_beam Σ_k weights[k] losses[points[k], beam]."""
    values, starts, offsets, places, expected, voters, votes = losses
    count = 0
    for k in range(len(points)):
        weight = weights[k]
        voters[count] = starts[points[k]]
        votes[count] = weight
        count += weight > _NEGLIGIBLE
    sums = blocks(expected)
    for run in range(len(offsets)):
        first = 0.0
        second = 0.0
        third = 0.0
        fourth = 0.0
        for voter in range(count):
            vote = votes[voter]
            start = voters[voter]
            first += vote * block_at(values, start + offsets[run, 0])
            second += vote * block_at(values, start + offsets[run, 1])
            third += vote * block_at(values, start + offsets[run, 2])
            fourth += vote * block_at(values, start + offsets[run, 3])
        sums[_RUN * run] = first
        sums[_RUN * run + 1] = second
        sums[_RUN * run + 2] = third
        sums[_RUN * run + 3] = fourth
    best = 0
    least = np.inf
    for beam in range(len(places)):
        loss = expected[places[beam]]
        if loss < least:
            least = loss
            best = beam
    return best
