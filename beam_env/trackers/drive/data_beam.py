"""The drive tracker's choice of the data beam, which is the codeword that serves the user.

The tracker has a weight for each point of a grid of directions. It chooses the codeword with the
least expected loss of beamforming gain in dB, which need not be the likeliest best codeword:

    data beam = argmin_codeword Σ_points weight[point] × loss[point, codeword].

The losses come in a `BeamTable`, where each point's losses are a rectangular window on a larger
table that many points may share. They are summed in blocks, which are vectors of WIDTH neighbouring
codewords (see `_kernels/blocks.py`).

`blocks(array)` views the last axis as blocks, and `block_at(array, i)` is the block that starts at
entry i. `room(*shape)` allocates float32 zeros, with the last axis padded to whole blocks.
"""

from typing import NamedTuple

import numpy as np

from beam_env._kernels.blocks import WIDTH, block_at, blocks, room, whole_blocks
from beam_env._kernels.jit import inline
from beam_env.arrays.tables import BeamTable
from beam_env.common.types import Array

_NEGLIGIBLE = 1e-7  # a point with no more weight than this is left out of the sum
_BLOCKS_PER_RUN = 4  # one run over the points sums this many blocks, each in a local variable


class Losses(NamedTuple):
    """The table of losses in dB, laid out for `least_loss`, and its working space."""

    values: Array  # the flattened table, and a block of zeros that the last window may run into
    starts: Array  # (points,), the index in `values` at which each point's window starts
    offsets: Array  # (runs, _BLOCKS_PER_RUN), from a window's start to each of its blocks
    places: Array  # (codewords,), each codeword's index in `expected`
    # Working space.
    expected: Array  # the expected losses, block after block
    kept_starts: Array  # (max_live,), `starts` of the points that are not negligible
    kept_weights: Array  # (max_live,), the weights of those points

    @classmethod
    def of(cls, table: BeamTable, max_live: int) -> "Losses":
        """Lay out a table, with working space for up to `max_live` points with a weight."""
        # The codewords form a grid, and a window has that grid's shape. A row of the larger table
        # is `table.sheets.shape[2]` long, so that is the step from one row of a window to the next.
        num_rows, num_columns = table.layout
        rows = np.arange(num_rows)[:, None]
        offsets = (rows * table.sheets.shape[2] + np.arange(0, num_columns, WIDTH)).ravel()
        # Fill up the last run with offsets of 0, whose sums are never read.
        offsets = np.pad(offsets, (0, -len(offsets) % _BLOCKS_PER_RUN))
        places = rows * whole_blocks(num_columns) + np.arange(num_columns)
        return cls(
            values=np.pad(table.sheets.ravel(), (0, WIDTH)),
            starts=table.starts,
            offsets=offsets.reshape(-1, _BLOCKS_PER_RUN),
            places=places.ravel().astype(np.uint32),
            expected=room(WIDTH * len(offsets)),
            kept_starts=np.zeros(max_live, np.int64),
            kept_weights=room(max_live),
        )


@inline
def least_loss(weights: Array, points: Array, losses: Losses) -> int:
    """Return the codeword with the least expected loss.

    Args:
        weights: The weight of each point in `points`.
        points: The indices of the grid points that have a weight.
        losses: The table of losses, and working space.

    Returns:
        The codeword's index, which is the lowest one in a tie.
    """
    values, starts, offsets, places, expected, kept_starts, kept_weights = losses

    # 1. List the points that matter. To spare a branch, each point is written to the next free
    # place, and the next one overwrites it if it was negligible.
    count = 0
    for k in range(len(points)):
        weight = weights[k]
        kept_starts[count] = starts[points[k]]
        kept_weights[count] = weight
        count += weight > _NEGLIGIBLE

    # 2. Sum their weighted losses, for four blocks of codewords at a time.
    sums = blocks(expected)
    for run in range(len(offsets)):
        first = 0.0
        second = 0.0
        third = 0.0
        fourth = 0.0
        for kept in range(count):
            kept_weight = kept_weights[kept]
            start = kept_starts[kept]
            first += kept_weight * block_at(values, start + offsets[run, 0])
            second += kept_weight * block_at(values, start + offsets[run, 1])
            third += kept_weight * block_at(values, start + offsets[run, 2])
            fourth += kept_weight * block_at(values, start + offsets[run, 3])
        sums[_BLOCKS_PER_RUN * run] = first
        sums[_BLOCKS_PER_RUN * run + 1] = second
        sums[_BLOCKS_PER_RUN * run + 2] = third
        sums[_BLOCKS_PER_RUN * run + 3] = fourth

    # 3. Find the least sum.
    best = 0
    least = np.inf
    for beam in range(len(places)):
        loss = expected[places[beam]]
        if loss < least:
            least = loss
            best = beam
    return best
