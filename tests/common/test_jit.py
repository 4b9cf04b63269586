"""The helpers for code that Numba compiles: weighted sums of rows, elementary functions and
allocation.

Compiling must also leave the garbage collector as it was.
"""

import gc

import numba
import numpy as np
import pytest
from hypothesis import given, strategies as st

from beam_env._kernels.blocks import LANES, aligned_zeros, weigh_rows
from beam_env._kernels.jit import arctan32, cos_sin, decay, kernel, scaled, zeros


@numba.njit
def elementary(x):
    return cos_sin(x), decay(abs(x))


@numba.njit
def weighed(weights, source, start, stride):
    result = np.zeros(LANES + 3)
    weigh_rows(weights, source, start, stride, result, 2)
    return result


@given(st.integers(0, 9), st.integers(-5, 5), st.integers(0, 99))
def test_rows_are_weighed_at_any_stride(count, stride, seed):
    rng = np.random.default_rng(seed)
    weights, source = rng.normal(size=count), rng.standard_normal(out=aligned_zeros(150))
    rows = source[50 + stride * np.arange(count)[:, None] + np.arange(LANES)]
    np.testing.assert_allclose(
        weighed(weights, source, 50, stride), np.pad(weights @ rows, (2, 1)), atol=1e-12
    )
    assert source.ctypes.data % 64 == 0


@given(st.floats(-50, 50))
def test_the_polynomials_match_the_c_library(x):
    np.testing.assert_allclose(elementary(x)[0], (np.cos(x), np.sin(x)), atol=1e-13)
    np.testing.assert_allclose(elementary(x)[1], np.exp(-abs(x)), rtol=1e-13)


def test_zeros_are_zero_in_memory_that_was_used_before():
    allocate = numba.njit(lambda rows: zeros((rows, 5)))
    for rows in (3, 3, 3, 0):
        array = allocate(rows)
        np.testing.assert_array_equal(array, np.zeros((rows, 5)), strict=True)
        array[:] = 1
        del array
    with pytest.raises(ValueError, match="too big"):
        allocate(2**62)


def test_scaling_is_multiplication():
    assert numba.njit(lambda x, z: scaled(x, z))(3.0, 2 - 5j) == 3.0 * (2 - 5j)


def test_compiling_leaves_the_garbage_collector_as_it_was():
    try:
        for switch, is_on in ((gc.disable, False), (gc.enable, True)):
            switch()
            assert kernel(lambda x: x + 1)(1) == 2 and gc.isenabled() == is_on
    finally:
        gc.enable()


def test_the_single_precision_arc_tangent():
    arctan = numba.njit(lambda rise, run: arctan32(rise, run))
    for rise in np.float32([0, 1e-9, 0.3, -0.99, 1, -1.01, 7, -1e9]):
        assert arctan(rise, np.float32(1)) == pytest.approx(np.arctan(float(rise)), abs=3e-7)
