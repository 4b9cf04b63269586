"""The LLVM instructions behind the primitives, which are the vector operations of our kernels.

Each public name here has a function of the same name in `blocks.py` or `jit.py`, which says in
NumPy what it computes. Read that first. A *block* is a vector of `WIDTH` float32 numbers, and this
module teaches it to Numba as a new type.

These functions run while Numba compiles a kernel, and compute nothing themselves. They write
instructions with `builder`, which is llvmlite's `IRBuilder`. A function marked `intrinsic` gets the
Numba types of a call's arguments. It returns the call's signature and a function `generate` that
writes the instructions, or None to refuse those types.

Numba's private names are taken on import, so that a missing one shows before any kernel is made.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.cgutils import (
    ValueStructProxy,
    alloca_once_value,
    for_range,
    get_or_insert_function,
    unpack_tuple,
)
from numba.core.imputils import impl_ret_borrowed
from numba.core.typeconv import Conversion
from numba.core.typing.templates import ConcreteTemplate, infer_global
from numba.extending import (
    intrinsic,
    lower_builtin,
    lower_cast,
    models,
    register_jitable as register_jitable,
    register_model,
    type_callable,
)
from numba.np.arrayobj import make_array, populate_array

from beam_env._kernels.constants import LANES, LOG_TERMS, WIDTH
from beam_env._kernels.fallback import otherwise

VECTOR = ir.VectorType(ir.FloatType(), WIDTH)
_DOUBLE = ir.DoubleType()
_INDEX = ir.IntType(32)
_INTEGERS = ir.VectorType(_INDEX, WIDTH)
_FLAGS = ["contract", "nsz"]  # LLVM may fuse a product with a sum, and ignore the sign of zero
_EXP = tuple(1 / math.factorial(power) for power in range(7))  # the Taylor series of exp
# A float32 is a sign bit, an exponent of 8 bits with a bias, and the mantissa.
_MANTISSA_BITS = 23
_MANTISSA_MASK = 2**_MANTISSA_BITS - 1
_EXPONENT_BIAS = 127
_BITS_OF_ONE = _EXPONENT_BIAS << _MANTISSA_BITS
_NUMBERS = (types.Float, types.Integer)
_HALVES = (8, 4, 2, 1)  # the length of the runs in each stage of a transposition
_SAFE = Conversion.safe
_value_of = ValueStructProxy._getvalue


class _BlockType(types.Type):
    """Numba's type of a block. A number converts to it, and then fills the block."""

    def can_convert_from(self, _context: Any, other: Any) -> Any:
        return _SAFE if isinstance(other, _NUMBERS) else None


BLOCK = _BlockType("block")


@register_model(_BlockType)
class _BlockModel(models.PrimitiveModel):
    """Tells Numba to hold a block as one LLVM vector."""

    def __init__(self, manager: Any, block_type: Any) -> None:
        super().__init__(manager, block_type, VECTOR)


def _full(value: float, kind: Any = VECTOR) -> Any:
    """Return a constant vector that is full of one value."""
    return kind([value] * WIDTH)


def _spread(builder: Any, number: Any, width: int = WIDTH) -> Any:
    """Copy a number into every entry of a vector."""
    first = builder.insert_element(ir.VectorType(number.type, width)(None), number, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, width)(None))


@lower_cast(types.Float, _BlockType)
@lower_cast(types.Integer, _BlockType)
def _fill(target: Any, builder: Any, number_type: Any, _block_type: Any, number: Any) -> Any:
    """Convert a number to a block, wherever a kernel uses one in place of a block."""
    return _spread(builder, target.cast(builder, number, number_type, types.float32))


def _define_operator(instruction: str, *operators: Any) -> None:
    """Let Python's operators stand for one LLVM instruction, if either operand is a block."""

    def result_type(first: Any, second: Any) -> Any:
        operands = first, second
        is_ours = BLOCK in operands and all(
            isinstance(x, (_BlockType, *_NUMBERS)) for x in operands
        )
        return BLOCK(BLOCK, BLOCK) if is_ours else None

    def generate(_target: Any, builder: Any, _signature: Any, operands: Any) -> Any:
        return getattr(builder, instruction)(*operands, flags=_FLAGS)

    for each in operators:
        type_callable(each)(lambda _context: result_type)
        lower_builtin(each, _BlockType, _BlockType)(generate)


_define_operator("fadd", operator.add, operator.iadd)
_define_operator("fsub", operator.sub, operator.isub)
_define_operator("fmul", operator.mul, operator.imul)
_define_operator("fdiv", operator.truediv, operator.itruediv)


def _are_plain(*arrays: Any, dtype: Any = types.float32) -> bool:
    """Tell whether these are the Numba types of C-contiguous arrays of this dtype."""
    return all(isinstance(x, types.Array) and (x.dtype, x.layout) == (dtype, "C") for x in arrays)


def _vector_at(builder: Any, array: Any, offset: Any, vector: Any = VECTOR) -> Any:
    """Return a pointer to the vector that starts at a flat index of an array."""
    return builder.bitcast(builder.gep(array.data, [offset]), vector.as_pointer())


@intrinsic
def blocks(_context: Any, array: Any) -> Any:
    """Build an array of blocks that shares the memory of an array of numbers."""
    view_type = types.Array(BLOCK, array.ndim, "C", aligned=False)

    def generate(target: Any, builder: Any, _signature: Any, values: Any) -> Any:
        source = make_array(array)(target, builder, values[0])
        view = make_array(view_type)(target, builder)
        *shape, size = unpack_tuple(builder, source.shape)
        *strides, _ = unpack_tuple(builder, source.strides)
        block_bytes = size.type(4 * WIDTH)
        populate_array(
            view,
            data=builder.bitcast(source.data, view.data.type),
            shape=[*shape, builder.udiv(size, size.type(WIDTH))],
            strides=[*strides, block_bytes],
            itemsize=block_bytes,
            meminfo=source.meminfo,
        )
        return impl_ret_borrowed(target, builder, view_type, _value_of(view))

    return (view_type(array), generate) if _are_plain(array) else None


@intrinsic
def block_at(_context: Any, array: Any, _first: Any) -> Any:
    def generate(target: Any, builder: Any, _signature: Any, values: Any) -> Any:
        source = make_array(array)(target, builder, values[0])
        return builder.load(_vector_at(builder, source, values[1]), align=4)

    return (BLOCK(array, types.intp), generate) if _are_plain(array) else None


def _function(emit: Callable[..., Any], result: Any = BLOCK, operand: Any = BLOCK) -> Any:
    """Make a function that writes instructions callable from kernels.

    Args:
        emit: It takes the builder and then the operands. A kernel passes only the operands.
        result: The Numba type of its result.
        operand: The Numba type of each operand.

    Returns:
        `emit` itself, which Numba now knows.
    """
    operands = [operand] * (emit.__code__.co_argcount - 1)

    class Typing(ConcreteTemplate):
        key = emit
        cases = (result(*operands),)

    infer_global(emit, types.Function(Typing))
    lower_builtin(emit, *operands)(lambda _target, builder, _, values: emit(builder, *values))
    return emit


def _call(builder: Any, name: str, *operands: Any, **options: Any) -> Any:
    """Call one of LLVM's built-in functions, whose result has the type of its first operand."""
    kind = ir.FunctionType(operands[0].type, [each.type for each in operands])
    function = get_or_insert_function(builder.module, kind, f"llvm.{name}")
    return builder.call(function, operands, **options)


def _estrin(builder: Any, terms: list[Any], x: Any) -> Any:
    """Evaluate a polynomial by Estrin's scheme, which joins its terms in pairs.

    The pairs can be computed at the same time, whereas each of Horner's steps waits for the last.
    """
    flags = ["contract"]
    while len(terms) > 1:
        pairs = zip(terms[::2], terms[1::2], strict=False)
        sums = [builder.fadd(a, builder.fmul(b, x, flags=flags), flags=flags) for a, b in pairs]
        terms = sums + terms[2 * len(sums) :]
        x = builder.fmul(x, x, flags=flags)
    return terms[0]


def _where_less(builder: Any, first: Any, second: Any, if_less: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", first, second), if_less, otherwise)


def _minimum(builder: Any, first: Any, second: Any) -> Any:
    return _where_less(builder, first, second, first, second)


def _maximum(builder: Any, first: Any, second: Any) -> Any:
    return _where_less(builder, second, first, first, second)


def _reduce(builder: Any, block: Any, combine: Callable[[Any, Any], Any]) -> Any:
    """Combine a block's numbers into one, half against half, so every processor rounds alike."""
    while (half := block.type.count // 2) > 0:
        lanes = ir.VectorType(_INDEX, half)
        halves = (lanes(list(range(first, first + half))) for first in (0, half))
        block = combine(*(builder.shuffle_vector(block, block, each) for each in halves))
    return builder.extract_element(block, _INDEX(0))


def _total(builder: Any, block: Any) -> Any:
    return _reduce(builder, block, builder.fadd)


def _greatest(builder: Any, block: Any) -> Any:
    return _reduce(builder, block, lambda first, second: _maximum(builder, first, second))


def _numbered(builder: Any, first: Any) -> Any:
    return builder.fadd(first, VECTOR([float(lane) for lane in range(WIDTH)]))


def _sqrt(builder: Any, x: Any) -> Any:
    return _call(builder, f"sqrt.v{WIDTH}f32", x)


def _floor(builder: Any, x: Any) -> Any:
    return _call(builder, f"floor.v{WIDTH}f32", x)


def _exp(builder: Any, x: Any) -> Any:
    """2^k exp(x − k ln 2), with k = round(x / ln 2). Its relative error is 4e-6, for |x| < 87."""
    whole = _call(builder, f"rint.v{WIDTH}f32", builder.fmul(x, _full(1 / math.log(2))))
    rest = builder.fsub(x, builder.fmul(whole, _full(math.log(2)), flags=_FLAGS), flags=_FLAGS)
    value = builder.bitcast(_estrin(builder, list(map(_full, _EXP)), rest), _INTEGERS)
    # Adding k to the exponent's bits multiplies by 2^k.
    exponent = builder.shl(builder.fptosi(whole, _INTEGERS), _full(_MANTISSA_BITS, _INTEGERS))
    return builder.bitcast(builder.add(value, exponent), VECTOR)


def _log(builder: Any, x: Any) -> Any:
    """k ln 2 + ln(1 + rest), for x = 2^k (1 + rest). `x` is a block, or one float32."""
    real = x.type
    whole = _INTEGERS if real == VECTOR else _INDEX
    bits = builder.bitcast(x, whole)
    # With the exponent of 1.0 in place of its own, x becomes 1 + rest.
    mantissa = builder.or_(builder.and_(bits, whole(_MANTISSA_MASK)), whole(_BITS_OF_ONE))
    rest = builder.fsub(builder.bitcast(mantissa, real), real(1.0))
    exponent = builder.ashr(bits, whole(_MANTISSA_BITS))
    power = builder.sitofp(builder.sub(exponent, whole(_EXPONENT_BIAS)), real)
    flags = ["contract"]
    return builder.fadd(
        builder.fmul(power, real(math.log(2)), flags=flags),
        builder.fmul(rest, _estrin(builder, list(map(real, LOG_TERMS)), rest), flags=flags),
        flags=flags,
    )


def _log32(builder: Any, x: Any) -> Any:
    """A second function for `_log`, since Numba is told one signature for each."""
    return _log(builder, x)


def _power_of_two(builder: Any, whole: Any) -> Any:
    """Build the float64 2^whole from its bits.

    Adding 2^52 + 1023 leaves the biased exponent in the lowest bits, and a shift puts it in place.
    """
    bits = ir.IntType(64)
    biased = builder.bitcast(builder.fadd(whole, _DOUBLE(2.0**52 + 1023)), bits)
    return builder.bitcast(builder.shl(biased, bits(52)), _DOUBLE)


def _larger(builder: Any, first: Any, second: Any) -> Any:
    return _call(builder, "maxnum.f64", first, second, fastmath=["nnan", "nsz"])


sqrt = _function(_sqrt)
floor = _function(_floor)
exp = _function(_exp)
log = _function(_log)
minimum = _function(_minimum)
maximum = _function(_maximum)
where_less = _function(_where_less)
numbered = _function(_numbered)
total = _function(_total, types.float32)
greatest = _function(_greatest, types.float32)
log32 = _function(_log32, types.float32, types.float32)
power_of_two = _function(_power_of_two, types.float64, types.float64)
larger = _function(_larger, types.float64, types.float64)


@intrinsic
def polynomial(_context: Any, coefficients: Any, _x: Any) -> Any:
    def generate(_target: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return _estrin(builder, unpack_tuple(builder, values[0]), values[1])

    return coefficients.dtype(coefficients, coefficients.dtype), generate


def _rows(target: Any, builder: Any, kind: Any, value: Any, start: Any, stride: Any) -> list[Any]:
    """Return pointers to the `WIDTH` blocks at the flat indices start + i × stride of an array."""
    array = make_array(kind)(target, builder, value)
    offsets = (builder.add(start, builder.mul(stride, stride.type(i))) for i in range(WIDTH))
    return [_vector_at(builder, array, each) for each in offsets]


def _exchange(builder: Any, upper: Any, lower: Any, half: int) -> list[Any]:
    """Swap runs of `half` numbers between two blocks, as one stage of a transposition.

    With half = 1, the blocks a0 a1 a2 a3 and b0 b1 b2 b3 become a0 b0 a2 b2 and a1 b1 a3 b3.
    """
    lanes = [lane + (WIDTH - half if lane & half else 0) for lane in range(WIDTH)]
    masks = (_INTEGERS([x + more for x in lanes]) for more in (0, half))
    return [builder.shuffle_vector(upper, lower, mask) for mask in masks]


@intrinsic
def transpose_tile(
    _context: Any, source: Any, _start: Any, _stride: Any, result: Any, _place: Any, _step: Any
) -> Any:
    """Load the square's rows, exchange runs of 8, 4, 2 and 1 numbers, and store the rows."""

    def generate(target: Any, builder: Any, _signature: Any, values: Any) -> None:
        rows = [builder.load(row, align=4) for row in _rows(target, builder, source, *values[:3])]
        for half in _HALVES:
            for i in (i for i in range(WIDTH) if not i & half):
                rows[i], rows[i + half] = _exchange(builder, rows[i], rows[i + half], half)
        for row, place in zip(rows, _rows(target, builder, result, *values[3:]), strict=True):
            builder.store(row, place, align=4)

    signature = types.void(source, types.intp, types.intp, result, types.intp, types.intp)
    return (signature, generate) if _are_plain(source, result) else None


@intrinsic
def totals(_context: Any, array: Any, _start: Any) -> Any:
    """Transpose as `transpose_tile` does, but add each exchanged pair, which halves the rows."""

    def generate(target: Any, builder: Any, _signature: Any, values: Any) -> Any:
        data, start = values
        places = _rows(target, builder, array, data, start, start.type(WIDTH))
        rows = [builder.load(row, align=4) for row in places]
        for half in _HALVES:
            pairs = zip(rows[:half], rows[half:], strict=True)
            rows = [builder.fadd(*_exchange(builder, *pair, half)) for pair in pairs]
        return rows[0]

    return (BLOCK(array, types.intp), generate) if _are_plain(array) else None


@intrinsic
def weigh_rows(
    _context: Any, weights: Any, source: Any, _start: Any, _stride: Any, result: Any, _place: Any
) -> Any:
    """Keep the `LANES` sums in one wide vector, and add one weighted row to it in each turn."""

    def generate(target: Any, builder: Any, signature: Any, values: Any) -> None:
        _, _, start, stride, _, place = values
        # These are the arrays `weights`, `source` and `result`.
        factors, terms, sums = (
            make_array(signature.args[i])(target, builder, values[i]) for i in (0, 1, 4)
        )
        vector = ir.VectorType(_DOUBLE, LANES)
        so_far = alloca_once_value(builder, vector(None))
        with for_range(builder, factors.nitems) as loop:
            factor = _spread(builder, builder.load(builder.gep(factors.data, [loop.index])), LANES)
            offset = builder.add(start, builder.mul(loop.index, stride))
            row = builder.load(_vector_at(builder, terms, offset, vector), align=8)
            term = builder.fmul(factor, row, flags=["contract"])
            builder.store(builder.fadd(builder.load(so_far), term, flags=["contract"]), so_far)
        builder.store(builder.load(so_far), _vector_at(builder, sums, place, vector), align=8)

    signature = types.void(weights, source, types.intp, types.intp, result, types.intp)
    is_ours = _are_plain(weights, source, result, dtype=types.float64)
    return (signature, generate) if is_ours else None


# Allocate and clear the array directly, which compiles sooner than Numba's `np.zeros`.
zeros: Any = np.zeros
with otherwise("kernels take longer to compile"):
    from numba.core.cgutils import memset
    from numba.np.arrayobj import _empty_nd_impl

    def _zeros(_context: Any, shape: Any) -> Any:
        array_type = types.Array(types.float64, len(shape), "C")

        def generate(target: Any, builder: Any, _signature: Any, values: Any) -> Any:
            array = _empty_nd_impl(target, builder, array_type, unpack_tuple(builder, values[0]))
            memset(builder, array.data, builder.mul(array.itemsize, array.nitems), 0)
            return _value_of(array)

        return array_type(types.UniTuple(types.intp, len(shape))), generate

    zeros = intrinsic(_zeros)
