"""A weighted sum of rows that stays in the processor's registers.

As a loop, every few terms would be stored and loaded again, and Numba would take longer to
compile it than the rest of a filter. A call to BLAS would cost more than so short a sum.
"""

import math
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from beam_env.common.types import Array

LANES = 32


def _define(
    _context: Any, weights: Any, source: Any, start: Any, stride: Any, result: Any, place: Any
) -> Any:
    """result[place + i] = Σ_k weights[k] × source[start + k × stride + i], for i < LANES.

    The arrays are contiguous float64, and are indexed as if flat. Nothing checks their bounds.
    """
    arrays = weights, source, result
    if any(each.dtype != numba.float64 or each.layout != "C" for each in arrays):
        return None

    def generate(target: Any, builder: Any, _signature: Any, values: Any) -> None:
        weights_value, source_value, first_term, step, result_value, first_sum = values
        factors = target.make_array(weights)(target, builder, weights_value)
        terms = target.make_array(source)(target, builder, source_value)
        sums = target.make_array(result)(target, builder, result_value)
        vector = ir.VectorType(ir.DoubleType(), LANES)
        index = ir.IntType(32)

        def lanes_at(array: Any, offset: Any) -> Any:
            return builder.bitcast(builder.gep(array.data, [offset]), vector.as_pointer())

        total = cgutils.alloca_once_value(builder, vector(None))
        with cgutils.for_range(builder, factors.nitems) as loop:
            factor = builder.load(builder.gep(factors.data, [loop.index]))
            first = builder.insert_element(vector(None), factor, index(0))
            everywhere = builder.shuffle_vector(first, first, ir.VectorType(index, LANES)(None))
            offset = builder.add(first_term, builder.mul(loop.index, step))
            term = builder.fmul(
                everywhere, builder.load(lanes_at(terms, offset), align=8), flags=["contract"]
            )
            builder.store(builder.fadd(builder.load(total), term, flags=["contract"]), total)
        builder.store(builder.load(total), lanes_at(sums, first_sum), align=8)

    whole = numba.intp
    return numba.void(weights, source, whole, whole, result, whole), generate


weigh_rows: Any = intrinsic(_define)


def padded(size: int) -> int:
    return size + -size % LANES


def aligned_zeros(*shape: int, dtype: type = float) -> Array:
    """They start a cache line. A load that straddles two lines takes twice as long."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    room = np.zeros(size + 64, np.uint8)
    return room[-room.ctypes.data % 64 :][:size].view(dtype).reshape(shape)
