"""Checks of a user's input, whose messages name the cause and the remedy.

Most take the `name` that the message should use for the value, and then the value. They return it
in its standard type, or raise a ValueError.
"""

import difflib
import math
from collections.abc import Collection, Iterable, Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np

from beam_env.common.types import Array

MAX_ANTENNAS, MAX_ANGLES, MAX_BEAMS = 1024, 4096, 1024
SNR_RANGE_DB = (-100.0, 100.0)
_SUM_TOLERANCE = 1e-3  # how far from 1 a distribution may sum, as after rounding to a few digits


def whole(name: str, value: Any, low: int, high: float) -> int:
    """Return an integer from `low` to `high`, which may be infinite. A bool is refused."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        limit = f"from {low} to {high:,}" if math.isfinite(high) else f"of at least {low}"
        raise ValueError(f"{name} must be a whole number {limit}, got {value!r}")
    return int(value)


def number(name: str, value: Any, low: float, high: float) -> float:
    """Return a real number from `low` to `high` as a float. A bool or NaN is refused."""
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= float(value) <= high:
        raise ValueError(f"{name} must be a number from {low:g} to {high:g}, got {value!r}")
    return float(value)


def suggestion(word: Any, known: Iterable[str]) -> str:
    """Return advice for an unknown word, which names the nearest known one and then all."""
    names = list(known)
    close = difflib.get_close_matches(str(word), names, n=1)
    hint = f"Did you mean {close[0]!r}? " if close else ""
    return f"{hint}Choose from: {', '.join(names)}"


def choice(name: str, value: Any, known: Collection[str]) -> str:
    """Return a string if it is one of the `known` ones."""
    if not isinstance(value, str) or value not in known:
        raise ValueError(f"Unknown {name} {value!r}. {suggestion(value, known)}")
    return value


def only_known(
    what: str,
    given: Iterable[str],
    known: Collection[str],
    remedies: Mapping[str, str] | None = None,
) -> None:
    """Refuse keyword arguments that are not known.

    Args:
        what: The kind of argument, for the message, such as "reset option".
        given: The names that were passed.
        known: The names that are accepted.
        remedies: Advice for names that a user may well expect. It replaces the nearest spelling.

    Raises:
        TypeError: For the first unknown name.
    """
    for name in given:
        if name not in known:
            remedy = suggestion(name, known) if known else "It takes none"
            remedy = (remedies or {}).get(name, remedy)
            # Some libraries try an argument, and look for Python's own words in the error.
            raise TypeError(f"Unknown {what}: unexpected keyword argument {name!r}. {remedy}")


def real_array(name: str, value: Any) -> Array:
    """Return real numbers as a contiguous float64 array, which may share memory with `value`."""
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} must be a rectangular array of numbers: {error}") from None
    if array.dtype.kind == "c":
        raise ValueError(f"{name} must be real, not complex. For beam weights pass np.angle(w)")
    if array.dtype.kind not in "fiu":
        raise ValueError(f"{name} must hold real numbers, got dtype {array.dtype}")
    return np.asarray(array, np.float64, order="C")


def shaped(name: str, value: Any, shape: tuple[int, ...]) -> Array:
    """Return a contiguous float64 copy of real numbers, if they have exactly this shape."""
    if type(value) is np.ndarray and value.shape == shape and value.dtype.kind == "f":
        return value.astype(np.float64, "C")  # the short way, since every step's action comes here
    array = real_array(name, value).copy()
    if array.shape != shape:
        swapped = array.ndim >= 2 and array.swapaxes(-1, -2).shape == shape
        hint = ". It looks transposed: swap its last two axes" if swapped else ""
        raise ValueError(f"{name} must have shape {shape}, got {array.shape}{hint}")
    return array


def finite(name: str, array: Array) -> Array:
    """Return an array if it holds no NaN and no infinity."""
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, but holds NaN or infinity")
    return array


def distribution(name: str, value: Any) -> Array:
    """Return probabilities that sum to 1 along the last axis. Rounding errors are corrected."""
    array = real_array(name, value)
    # An agent passes one valid prior in every step, so that case takes as few calls as it can.
    if array.ndim == 2 and len(array) == 1 and array.size:
        total = array.sum()
        if abs(total - 1) <= _SUM_TOLERANCE and array.min() >= 0:
            return array / total
    finite(name, array)
    if array.ndim == 0 or array.size == 0 or array.min() < 0:
        raise ValueError(f"{name} must be an array of probabilities, none negative")
    totals = array.sum(-1, keepdims=True)
    if np.abs(totals - 1).max() > _SUM_TOLERANCE:
        worst = totals.flat[np.abs(totals - 1).argmax()]
        raise ValueError(f"{name} must sum to 1 along its last axis, got {worst:g}: normalise it")
    return array / totals


def methods(what: str, part: Any, names: tuple[str, ...], base: type) -> None:
    """Refuse an object of a user's that lacks a method which it has to write itself.

    Args:
        what: The kind of object, for the message, such as "tracker".
        part: The user's object.
        names: The methods that it needs.
        base: Our base class. Its own versions of those methods are placeholders, and do not count.

    Raises:
        TypeError: For the first missing method.
    """
    for name in names:
        if not hasattr(part, name) or getattr(type(part), name, None) is getattr(base, name):
            raise TypeError(
                f"The {what} {type(part).__name__} has no method {name}. Write {', '.join(names)}"
            )
