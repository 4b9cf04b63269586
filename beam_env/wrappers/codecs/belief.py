"""The codec for the drive tracker's belief over level and angle, on any array."""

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
from beam_env.wrappers.recipe import Codec, Recipe, as_complex, beam_space, chosen_words

NUM_RIVALS = 4  # further peaks of the belief, each of which is a word
_MAX_POOLS = 128
_FLOOR = 1e-4


class Layout(NamedTuple):
    """Cells by their offset from the peak. Tables span twice the grid, with no offset in the
    middle. A word is a place in such a table, with the grid in its middle."""

    near: Array  # (2 × up, 2 × across), the feature that shows this offset; -1 is none
    pools: Array  # the same for the coarse features
    lobe: tuple[int, int]  # cells from a beam's peak to its null
    near_words: Array  # offsets in the flat table
    pool_words: Array  # the same, of each pool's centre; empty unless the action uses them
    num_near: int
    num_pools: int
    wraps: bool
    center: bool
    compress: bool


@inline
def _shown(mass: float, compress: bool) -> float:
    """A fourth root, which costs far less than a logarithm."""
    root = np.sqrt(np.sqrt(np.float32(mass + _FLOOR)))
    return min((root - _FLOOR**0.25) / (1 - _FLOOR**0.25) if compress else mass, 1.0)


@inline
def _signed(offset: int, size: int, wraps: bool) -> int:
    return (offset + size // 2) % size - size // 2 if wraps else offset


@inline
def _take_lobe(left: Array, peak: int, layout: Layout) -> float:
    """The mass round a cell, which is then struck out."""
    up, across, mass = len(layout.near) // 2, layout.near.shape[1] // 2, 0.0
    for i in range(peak // across - layout.lobe[0] + 1, peak // across + layout.lobe[0]):
        for j in range(peak % across - layout.lobe[1] + 1, peak % across + layout.lobe[1]):
            if layout.wraps or (0 <= i < up and 0 <= j < across):
                cell = (i + up) % up * across + (j + across) % across
                mass, left[cell] = mass + left[cell], 0.0
    return mass


@inline
def describe(belief: Array, layout: Layout, seen: Array, words: Array, gates: Array) -> None:
    """Fill in one belief's features, its words, and the weight that each word is given."""
    (depth, num_cells), near, pools = belief.shape, layout.num_near, layout.num_pools
    up, across = len(layout.near) // 2, layout.near.shape[1] // 2
    masses, depths = np.zeros(num_cells, np.float32), np.zeros(num_cells, np.float32)
    sums = np.zeros(near + 3 * pools + depth - 1)  # near; mass, recent and depth by pool; levels
    for level in range(depth - 1):
        total, share = np.float32(0), np.float32(level / (depth - 1))
        for cell in range(num_cells):
            masses[cell] += belief[level, cell]
            depths[cell] += share * belief[level, cell]
            total += belief[level, cell]
        sums[near + 3 * pools + level] = total
    peak = int(masses.argmax()) if layout.center else up // 2 * across + across // 2
    row, column = divmod(peak, across)
    for i in range(up):
        for j in range(across):
            cell, place = i * across + j, (i - row + up, j - column + across)
            if layout.near[place] >= 0:
                sums[layout.near[place]] += masses[cell]
            pool = near + layout.pools[place]
            sums[pool] += masses[cell]
            sums[pool + pools] += belief[depth - 1, cell]
            sums[pool + 2 * pools] += depths[cell]
    for at in range(len(sums)):
        seen[at] = max(_shown(sums[at], layout.compress), 0.0)
    for pool in range(near, near + pools):
        seen[pool + 2 * pools] = sums[pool + 2 * pools] / (sums[pool] + 1e-30)
    at, count = len(sums), len(layout.near_words)
    seen[at], seen[at + 1] = row / up, column / across
    origin = (row + up // 2) * 2 * across + column + across // 2
    for word in range(count):
        words[word], gates[word] = origin + layout.near_words[word], 1.0
    _take_lobe(masses, peak, layout)
    for rival in range(NUM_RIVALS):
        cell, first = int(masses.argmax()), at + 2 + 4 * rival
        i = _signed(cell // across - row, up, layout.wraps)
        j = _signed(cell % across - column, across, layout.wraps)
        seen[first], seen[first + 1] = 0.5 + 0.5 * i / up, 0.5 + 0.5 * j / across
        seen[first + 2] = min(depths[cell] / (masses[cell] + 1e-30), 1.0)
        seen[first + 3] = max(_shown(_take_lobe(masses, cell, layout), layout.compress), 0.0)
        words[count + rival], gates[count + rival] = origin + i * 2 * across + j, 1.0
    for pool in range(len(layout.pool_words)):
        word = count + NUM_RIVALS + pool
        words[word], gates[word] = origin + layout.pool_words[pool], 0.1 + seen[near + pool]


@kernel
def _describe_all(beliefs: Array, layout: Layout, seen: Array, words: Array, gates: Array) -> None:
    for row in range(len(beliefs)):
        describe(beliefs[row], layout, seen[row], words[row], gates[row])


def _layout(array: AntennaArray, recipe: Recipe) -> Layout:
    grid, lobe = array.grid, array.lobe
    offsets = [np.arange(-size, size) for size in grid.shape]
    if grid.wraps:
        offsets = [(o + len(o) // 4) % (len(o) // 2) - len(o) // 4 for o in offsets]
    reach = lobe[0] * (grid.shape[0] > 1), 5 * lobe[1] // 2
    i, j = offsets[0][:, None], offsets[1]
    inside = (np.abs(i) <= reach[0]) & (np.abs(j) <= reach[1])
    near = np.where(inside, (i + reach[0]) * (2 * reach[1] + 1) + j + reach[1], -1)
    steps = np.maximum(np.array(lobe) // 2, 1)
    sizes = steps.copy()
    while math.prod(counts := -(-np.array(grid.shape) // sizes)) > _MAX_POOLS:
        sizes[counts.argmax()] *= 2
    by_axis = [
        (o + size // 2) // size + n // 2 for o, size, n in zip(offsets, sizes, counts, strict=True)
    ]
    by_axis = [
        p % n if grid.wraps else p.clip(0, n - 1) for p, n in zip(by_axis, counts, strict=True)
    ]

    def flat(ups: Array, sides: Array) -> Array:
        halves = np.array(grid.shape) // 2
        ups, sides = ups.clip(-halves[0], halves[0]), sides.clip(-halves[1], halves[1])
        return (ups[:, None] * 2 * grid.shape[1] + sides).ravel()

    rows = np.arange(-1, 2) if grid.shape[0] > 1 else np.zeros(1, int)
    centers = [(np.arange(n) - n // 2) * size for size, n in zip(sizes, counts, strict=True)]
    return Layout(
        near,
        by_axis[0][:, None] * counts[1] + by_axis[1],
        lobe,
        flat(rows * steps[0], np.arange(-recipe.reach, recipe.reach + 1) * steps[1]),
        flat(*centers) if recipe.action == "spectrum" else np.zeros(0, np.int64),
        (2 * reach[0] + 1) * (2 * reach[1] + 1),
        int(math.prod(counts)),
        grid.wraps,
        bool(recipe.center),
        bool(recipe.compress),
    )


@functools.lru_cache(maxsize=4)
def _word_table(array: AntennaArray) -> Array:
    """(places, num_antennas): responses whose phases let neighbours add up."""
    grid, (up, across) = array.grid, array.grid.shape
    i, j = np.arange(2 * up)[:, None] - up // 2, np.arange(2 * across) - across // 2
    if not grid.wraps:
        table = grid.responses[(i.clip(0, up - 1) * across + j.clip(0, across - 1)).ravel()]
        return (table * math.sqrt(array.num_antennas)).astype(np.complex64)
    first = grid.responses[0]
    ramps = [np.angle(grid.responses[cell] / first) for cell in (across * (up > 1), 1)]
    phases = i[..., None] * (ramps[0] - ramps[0].mean()) + j[:, None] * (ramps[1] - ramps[1].mean())
    return np.exp(1j * (phases + np.angle(first))).reshape(4 * up * across, -1).astype(np.complex64)


class BeliefCodec(Codec):
    """Shows the belief finely near its peak and coarsely elsewhere, with its levels and its next
    peaks. Beams are made of words: responses near the peak, and at each of those rivals."""

    def __init__(self, settings: Settings, recipe: Recipe) -> None:
        self.recipe, self._num_beams = recipe, settings.num_beams
        self.layout = layout = _layout(settings.antenna_array(), recipe)
        self.table = _word_table(settings.antenna_array())
        self.num_words = len(layout.near_words) + NUM_RIVALS + len(layout.pool_words)
        size = (
            layout.num_near + 3 * layout.num_pools + settings.belief_shape[0] + 1 + 4 * NUM_RIVALS
        )
        self.observation_space = spaces.Box(0.0, 1.0, (size,), np.float32)
        self.action_space = beam_space(recipe, self._num_beams, self.num_words, self.table.shape[1])

    def observe(self, beliefs: Array) -> tuple[Array, tuple[Array, Array]]:
        seen = np.empty((len(beliefs), *self.observation_space.shape), np.float32)
        words = np.empty((len(beliefs), self.num_words), np.int64)
        gates = np.empty(words.shape, np.float32)
        _describe_all(np.ascontiguousarray(beliefs, np.float32), self.layout, seen, words, gates)
        return seen, (words, gates)

    def actions(self, chosen: Array, context: tuple[Array, Array]) -> Array:
        (words, gates), form = context, self.recipe.action
        shape = len(words), self._num_beams, -1
        if form == "discrete":
            picked = chosen_words(chosen, self._num_beams, self.num_words)
            beams = np.angle(self.table[np.take_along_axis(words, picked, 1)])
        elif form in ("codewords", "spectrum"):
            weights = (as_complex(chosen).reshape(shape) * gates[:, None]).astype(np.complex64)
            beams = np.angle(weights @ self.table[words])
        else:
            beams = math.pi * chosen if form == "phases" else np.angle(as_complex(chosen))
            peaks = self.table[words[:, len(self.layout.near_words) // 2], None]
            beams = wrap_phases(beams.reshape(shape) + np.angle(peaks))
        return beams.swapaxes(1, 2).astype(float).clip(-math.pi, math.pi)
