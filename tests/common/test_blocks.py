"""The vector primitives `transpose` and `totals`, in a compiled kernel, against NumPy."""

import numpy as np

from beam_env._kernels.blocks import WIDTH, blocks, padded, room, totals, transpose
from beam_env._kernels.jit import rolled


@rolled
def shuffle(source, transposed, sums):
    transpose(source, transposed)
    blocks(sums)[0] = totals(source, WIDTH)


def test_tiles_are_transposed_and_summed():
    source = padded(np.random.default_rng(0).integers(-99, 99, (2 * WIDTH, 3 * WIDTH)))
    transposed, sums = room(3 * WIDTH, 2 * WIDTH), room(WIDTH)
    shuffle(source, transposed, sums)
    np.testing.assert_array_equal(transposed, source.T)
    np.testing.assert_array_equal(sums, source.reshape(-1, WIDTH).sum(1)[1 : WIDTH + 1])
