"""The codec for the drive tracker's belief, on any antenna array.

A codec translates between an env's priors and beams and a learner's flat vectors; see `base.py`.

The drive tracker follows a user through a ray-traced city. Its belief has the shape (levels + 1,
cells). A *cell* is one direction on a grid of rows and columns that is finer than the codebook. The
first rows of the belief are the joint probability, or *mass*, of the strongest ray's power level
and its cell, from the highest level down. The last row is a distribution over the cells in which
rays were seen recently. In the rest of this file, a row is one of the grid's, and not the belief's.

That is too many numbers for a small network. So the learner sees the belief cell by cell near its
peak, and elsewhere in *pools*, which are rectangles of cells. Its vector holds, in this order:

    num_near              the mass of each cell near the peak
    num_pools             the mass of each pool
    num_pools             the weight of the recent rays in each pool
    num_pools             each pool's mean index of the level, over the number of levels
    levels                the mass of each level
    2                     the peak's row and column, as fractions of the grid
    4 × NUM_OTHER_PEAKS   each further peak's offset in rows and in columns, its level and its mass

An action chooses or combines *candidates*, which are narrow beams. They point near the peak, at
the further peaks, and with `action="spectrum"` at the centre of each pool.

`num_beams` is the number of pilots or probes per time slot.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from gymnasium import spaces

from beam_env._kernels.jit import inline, kernel
from beam_env.arrays.base import AntennaArray
from beam_env.arrays.phases import wrap_phases
from beam_env.common.types import Array
from beam_env.envs.settings import Settings
from beam_env.wrappers.codecs.base import Codec, as_complex, named_candidates, pilot_space
from beam_env.wrappers.recipe import Recipe

NUM_OTHER_PEAKS = 4
_MAX_POOLS = 128
_ROOT_FLOOR = 1e-4  # added under the fourth root, whose slope would be infinite at 0
_LEAST_POOL_GATE = 0.1  # so that an action can still aim at a pool that holds no mass
_TINY = 1e-30  # keeps an empty cell or pool from a division by zero


class FeatureLayout(NamedTuple):
    """Which entry of the learner's vector shows each cell, and where the candidates point.

    Everything is relative to the belief's peak. An offset from the peak can be negative, so the
    tables have twice the grid's rows and columns, with the offset (0, 0) in their middle.
    """

    near: Array  # (2 × rows, 2 × columns), the near entry that shows an offset, or -1 for none
    pools: Array  # (2 × rows, 2 × columns), the pool that an offset belongs to
    lobe: tuple[int, int]  # rows and columns from a beam's peak to its first null
    near_candidates: Array  # their offsets from the peak, as differences of `_beam_table` indices
    pool_candidates: Array  # the same for the pools' centres; empty unless the action uses them
    num_near: int
    num_pools: int
    wraps: bool  # whether the grid's last cell along an axis lies next to its first
    center: bool  # if False, offsets count from the grid's middle, and not from the peak
    compress: bool  # whether small masses are enlarged, by showing their fourth roots


@inline
def _shown(mass: float, compress: bool) -> float:
    """Map a mass to [0, 1]. To compress it takes a fourth root, which is cheaper than a log."""
    root = np.sqrt(np.sqrt(np.float32(mass + _ROOT_FLOOR)))
    return min((root - _ROOT_FLOOR**0.25) / (1 - _ROOT_FLOOR**0.25) if compress else mass, 1.0)


@inline
def _shortest_offset(offset: int, size: int, wraps: bool) -> int:
    """On an axis that wraps around, go the shorter way."""
    return (offset + size // 2) % size - size // 2 if wraps else offset


@inline
def _take_lobe(masses: Array, peak: int, layout: FeatureLayout) -> float:
    """Return the mass within a beam's main lobe around the cell `peak`, and set it to zero."""
    num_rows, num_columns = len(layout.near) // 2, layout.near.shape[1] // 2
    row, column = peak // num_columns, peak % num_columns
    mass = 0.0
    for i in range(row - layout.lobe[0] + 1, row + layout.lobe[0]):
        for j in range(column - layout.lobe[1] + 1, column + layout.lobe[1]):
            if layout.wraps or (0 <= i < num_rows and 0 <= j < num_columns):
                cell = (i + num_rows) % num_rows * num_columns + (j + num_columns) % num_columns
                mass += masses[cell]
                masses[cell] = 0.0
    return mass


@inline
def describe(
    belief: Array, layout: FeatureLayout, seen: Array, candidates: Array, gates: Array
) -> None:
    """Work out, inside a kernel, what a learner sees of one belief and where it can aim.

    Args:
        belief: Shape (levels + 1, cells), float32.
        layout: The codec's layout.
        seen: Receives the learner's vector, as the module's docstring lists it.
        candidates: Receives each candidate's index in the codec's table of beams.
        gates: Receives the factor by which the learner's weight for each candidate is multiplied.
            It is 1, except for a pool, where it grows with the pool's mass.
    """
    num_levels, num_cells = belief.shape[0] - 1, belief.shape[1]
    num_near, num_pools = layout.num_near, layout.num_pools
    num_rows, num_columns = len(layout.near) // 2, layout.near.shape[1] // 2
    masses = np.zeros(num_cells, np.float32)
    level_moments = np.zeros(num_cells, np.float32)  # each cell's mass times its mean level
    sums = np.zeros(num_near + 3 * num_pools + num_levels)  # laid out as the start of `seen`

    # Sum the belief over its levels, and over its cells.
    for level in range(num_levels):
        total = np.float32(0)
        relative_level = np.float32(level / num_levels)
        for cell in range(num_cells):
            masses[cell] += belief[level, cell]
            level_moments[cell] += relative_level * belief[level, cell]
            total += belief[level, cell]
        sums[num_near + 3 * num_pools + level] = total

    # Add each cell to its near entry and to its pool, by its offset from the peak.
    middle = num_rows // 2 * num_columns + num_columns // 2
    peak = int(masses.argmax()) if layout.center else middle
    row, column = divmod(peak, num_columns)
    for i in range(num_rows):
        for j in range(num_columns):
            cell = i * num_columns + j
            offset = (i - row + num_rows, j - column + num_columns)
            if layout.near[offset] >= 0:
                sums[layout.near[offset]] += masses[cell]
            pool = num_near + layout.pools[offset]
            sums[pool] += masses[cell]
            sums[pool + num_pools] += belief[num_levels, cell]
            sums[pool + 2 * num_pools] += level_moments[cell]
    for entry in range(len(sums)):
        seen[entry] = max(_shown(sums[entry], layout.compress), 0.0)
    for pool in range(num_near, num_near + num_pools):  # a mean level is not compressed
        seen[pool + 2 * num_pools] = sums[pool + 2 * num_pools] / (sums[pool] + _TINY)
    seen[len(sums)] = row / num_rows
    seen[len(sums) + 1] = column / num_columns

    # Place the candidates near the peak.
    # `peak_beam` is the peak's index in `_beam_table`, whose grid is twice as high and as wide.
    peak_beam = (row + num_rows // 2) * 2 * num_columns + column + num_columns // 2
    num_near_candidates = len(layout.near_candidates)
    for index in range(num_near_candidates):
        candidates[index] = peak_beam + layout.near_candidates[index]
        gates[index] = 1.0

    # Find each further peak as the heaviest cell outside the lobes of the earlier ones.
    _take_lobe(masses, peak, layout)
    for other in range(NUM_OTHER_PEAKS):
        cell = int(masses.argmax())
        i = _shortest_offset(cell // num_columns - row, num_rows, layout.wraps)
        j = _shortest_offset(cell % num_columns - column, num_columns, layout.wraps)
        first = len(sums) + 2 + 4 * other
        seen[first] = 0.5 + 0.5 * i / num_rows
        seen[first + 1] = 0.5 + 0.5 * j / num_columns
        seen[first + 2] = min(level_moments[cell] / (masses[cell] + _TINY), 1.0)
        seen[first + 3] = max(_shown(_take_lobe(masses, cell, layout), layout.compress), 0.0)
        candidates[num_near_candidates + other] = peak_beam + i * 2 * num_columns + j
        gates[num_near_candidates + other] = 1.0

    # Place a candidate at the centre of each pool.
    for pool in range(len(layout.pool_candidates)):
        index = num_near_candidates + NUM_OTHER_PEAKS + pool
        candidates[index] = peak_beam + layout.pool_candidates[pool]
        gates[index] = _LEAST_POOL_GATE + seen[num_near + pool]


@kernel
def _describe_all(
    beliefs: Array, layout: FeatureLayout, seen: Array, candidates: Array, gates: Array
) -> None:
    for env in range(len(beliefs)):
        describe(beliefs[env], layout, seen[env], candidates[env], gates[env])


def _offsets(size: int, wraps: bool) -> Array:
    """Return the offset that each index stands for, along one axis of a layout's tables."""
    offsets = np.arange(-size, size)
    return (offsets + size // 2) % size - size // 2 if wraps else offsets


def _pool_sizes(shape: tuple[int, int], smallest: Array) -> tuple[Array, Array]:
    """Return the cells in a pool, and the number of pools, along each axis of a grid."""
    sizes = smallest.copy()
    while True:
        counts = np.ceil(np.array(shape) / sizes).astype(np.int64)
        if math.prod(counts) <= _MAX_POOLS:
            return sizes, counts
        sizes[counts.argmax()] *= 2


def _pool_indices(offsets: Array, size: int, count: int, wraps: bool) -> Array:
    """Return the pool of each offset along one axis. The middle pool is centred on the peak."""
    pools = (offsets + size // 2) // size + count // 2
    return pools % count if wraps else pools.clip(0, count - 1)


def _table_offsets(rows: Array, columns: Array, shape: tuple[int, int]) -> Array:
    """Turn every pair of an offset in rows and one in columns into an offset in `_beam_table`."""
    half_rows, half_columns = shape[0] // 2, shape[1] // 2  # the table's margins
    rows = rows.clip(-half_rows, half_rows)
    columns = columns.clip(-half_columns, half_columns)
    return (rows[:, None] * 2 * shape[1] + columns).ravel()


def _layout(array: AntennaArray, recipe: Recipe) -> FeatureLayout:
    """Lay out the features and the candidates, at the scale of the array's main lobe."""
    # `lobe` holds the numbers of rows and columns from a beam's peak to its first null.
    shape, wraps, lobe = array.grid.shape, array.grid.wraps, array.lobe
    has_rows = shape[0] > 1
    rows, columns = _offsets(shape[0], wraps)[:, None], _offsets(shape[1], wraps)

    # The near cells reach to the first null up and down, and 2.5 times as far to each side.
    row_reach = lobe[0] if has_rows else 0
    column_reach = 5 * lobe[1] // 2
    near_width = 2 * column_reach + 1
    is_near = (np.abs(rows) <= row_reach) & (np.abs(columns) <= column_reach)
    near = np.where(is_near, (rows + row_reach) * near_width + columns + column_reach, -1)

    # Half the way to the null is the spacing of the near candidates, and the least size of a pool.
    spacing = np.maximum(np.array(lobe) // 2, 1)
    candidate_rows = spacing[0] * (np.arange(-1, 2) if has_rows else np.zeros(1, int))
    # `recipe.reach` is the number of near candidates on each side of the peak.
    candidate_columns = spacing[1] * np.arange(-recipe.reach, recipe.reach + 1)

    sizes, counts = _pool_sizes(shape, spacing)
    pool_rows = _pool_indices(rows, sizes[0], counts[0], wraps)
    pool_columns = _pool_indices(columns, sizes[1], counts[1], wraps)
    pool_candidates = np.zeros(0, np.int64)
    if recipe.action == "spectrum":
        center_rows = sizes[0] * (np.arange(counts[0]) - counts[0] // 2)
        center_columns = sizes[1] * (np.arange(counts[1]) - counts[1] // 2)
        pool_candidates = _table_offsets(center_rows, center_columns, shape)

    return FeatureLayout(
        near=near,
        pools=pool_rows * counts[1] + pool_columns,
        lobe=lobe,
        near_candidates=_table_offsets(candidate_rows, candidate_columns, shape),
        pool_candidates=pool_candidates,
        num_near=(2 * row_reach + 1) * near_width,
        num_pools=int(math.prod(counts)),
        wraps=wraps,
        center=bool(recipe.center),
        compress=bool(recipe.compress),
    )


@functools.lru_cache(maxsize=4)
def _beam_table(array: AntennaArray) -> Array:
    """Return a narrow beam's complex weights for each cell, of shape (4 × cells, num_antennas).

    The table surrounds the grid with a margin of half its size on every side, so that a candidate
    can lie beyond the grid's edge. If the grid does not wrap, the margin repeats the edge's beams.
    """
    grid = array.grid
    num_rows, num_columns = grid.shape
    rows = np.arange(2 * num_rows)[:, None] - num_rows // 2
    columns = np.arange(2 * num_columns) - num_columns // 2
    if not grid.wraps:
        cells = rows.clip(0, num_rows - 1) * num_columns + columns.clip(0, num_columns - 1)
        return (grid.responses[cells.ravel()] * math.sqrt(array.num_antennas)).astype(np.complex64)

    # On a grid that wraps, a step of one cell adds the same ramp of phases everywhere. Each ramp
    # counts from the array's middle, so that a sum of neighbouring beams has no null between them.
    # `grid.responses` holds the array's unit-norm response at each cell, (cells, num_antennas).
    first = grid.responses[0]

    def ramp_to(cell: int) -> Array:
        ramp = np.angle(grid.responses[cell] / first)
        return ramp - ramp.mean()

    row_ramp = ramp_to(num_columns if num_rows > 1 else 0)
    phases = rows[..., None] * row_ramp + columns[:, None] * ramp_to(1)
    weights = np.exp(1j * (phases + np.angle(first)))
    return weights.reshape(4 * num_rows * num_columns, -1).astype(np.complex64)


class BeliefCodec(Codec):
    """Shows the belief finely near its peak and coarsely elsewhere, as the module describes.

    Attributes:
        layout: What `describe` needs to know of the array and the recipe.
        table: Shape (4 × cells, num_antennas), complex. The beams that candidates index.
    """

    def __init__(self, settings: Settings, recipe: Recipe) -> None:
        self.recipe = recipe
        self.layout = layout = _layout(settings.antenna_array(), recipe)
        self.table = _beam_table(settings.antenna_array())
        self._num_beams = settings.num_beams
        self._num_candidates = (
            len(layout.near_candidates) + NUM_OTHER_PEAKS + len(layout.pool_candidates)
        )
        num_levels = settings.belief_shape[0] - 1
        size = layout.num_near + 3 * layout.num_pools + num_levels + 2 + 4 * NUM_OTHER_PEAKS
        self.observation_space = spaces.Box(0.0, 1.0, (size,), np.float32)
        self.action_space = pilot_space(
            recipe, self._num_beams, self._num_candidates, self.table.shape[1]
        )

    def observe(self, beliefs: Array) -> tuple[Array, tuple[Array, Array]]:
        """Return what the learner sees, and each env's candidates and gates, as in `describe`."""
        beliefs = np.ascontiguousarray(beliefs, np.float32)
        seen = np.empty((len(beliefs), *self.observation_space.shape), np.float32)
        candidates = np.empty((len(beliefs), self._num_candidates), np.int64)
        gates = np.empty(candidates.shape, np.float32)
        _describe_all(beliefs, self.layout, seen, candidates, gates)
        return seen, (candidates, gates)

    def actions(self, chosen: Array, context: tuple[Array, Array]) -> Array:
        """Return the pilots' phases, of shape (envs, num_antennas, num_beams)."""
        candidates, gates = context
        form = self.recipe.action
        by_beam = (len(candidates), self._num_beams, -1)
        if form == "discrete":
            picked = named_candidates(chosen, self._num_beams, self._num_candidates)
            phases = np.angle(self.table[np.take_along_axis(candidates, picked, 1)])
        elif form in ("codewords", "spectrum"):
            weights = (as_complex(chosen).reshape(by_beam) * gates[:, None]).astype(np.complex64)
            phases = np.angle(weights @ self.table[candidates])
        else:
            # The action's phases are added to those of the middle near candidate, at the peak.
            relative = math.pi * chosen if form == "phases" else np.angle(as_complex(chosen))
            at_peak = self.table[candidates[:, len(self.layout.near_candidates) // 2], None]
            phases = wrap_phases(relative.reshape(by_beam) + np.angle(at_peak))
        return phases.swapaxes(1, 2).astype(float).clip(-math.pi, math.pi)
