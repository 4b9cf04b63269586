"""Argument checks whose messages name the cause and the remedy."""

import difflib
import math
from collections.abc import Collection, Iterable, Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np

from beam_env.common.types import Array

MAX_ANTENNAS, MAX_ANGLES, MAX_BEAMS = 1024, 4096, 1024
SNR_RANGE_DB = (-100.0, 100.0)


def whole(name: str, value: Any, low: int, high: float) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        limit = f"from {low} to {high:,}" if math.isfinite(high) else f"of at least {low}"
        raise ValueError(f"{name} must be a whole number {limit}, got {value!r}")
    return int(value)


def number(name: str, value: Any, low: float, high: float) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= float(value) <= high:
        raise ValueError(f"{name} must be a number from {low:g} to {high:g}, got {value!r}")
    return float(value)


def suggestion(word: Any, known: Iterable[str]) -> str:
    names = list(known)
    close = difflib.get_close_matches(str(word), names, n=1)
    hint = f"Did you mean {close[0]!r}? " if close else ""
    return f"{hint}Choose from: {', '.join(names)}"


def choice(name: str, value: Any, known: Collection[str]) -> str:
    if not isinstance(value, str) or value not in known:
        raise ValueError(f"Unknown {name} {value!r}. {suggestion(value, known)}")
    return value


def only_known(
    what: str,
    given: Iterable[str],
    known: Collection[str],
    remedies: Mapping[str, str] | None = None,
) -> None:
    """remedies: for names that a user may expect, in place of the nearest spelling."""
    for name in given:
        if name not in known:
            remedy = suggestion(name, known) if known else "It takes none"
            remedy = (remedies or {}).get(name, remedy)
            # Python's own wording, which libraries look for when they probe for an argument.
            raise TypeError(f"Unknown {what}: unexpected keyword argument {name!r}. {remedy}")


def real_array(name: str, value: Any) -> Array:
    """`value` as a contiguous float64 array, which may share its memory."""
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
    if type(value) is np.ndarray and value.shape == shape and value.dtype.kind == "f":
        return value.astype(np.float64, "C")
    array = real_array(name, value).copy()
    if array.shape != shape:
        swapped = array.ndim >= 2 and array.swapaxes(-1, -2).shape == shape
        hint = ". It looks transposed: swap its last two axes" if swapped else ""
        raise ValueError(f"{name} must have shape {shape}, got {array.shape}{hint}")
    return array


def finite(name: str, array: Array) -> Array:
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, but holds NaN or infinity")
    return array


def distribution(name: str, value: Any) -> Array:
    """Probabilities along the last axis, with rounding errors normalised away."""
    array = real_array(name, value)
    if array.ndim == 2 and len(array) == 1 and array.size:  # the usual case, with fewer calls
        total = array.sum()
        if abs(total - 1) <= 1e-3 and array.min() >= 0:
            return array / total
    finite(name, array)
    if array.ndim == 0 or array.size == 0 or array.min() < 0:
        raise ValueError(f"{name} must be an array of probabilities, none negative")
    totals = array.sum(-1, keepdims=True)
    if np.abs(totals - 1).max() > 1e-3:
        worst = totals.flat[np.abs(totals - 1).argmax()]
        raise ValueError(f"{name} must sum to 1 along its last axis, got {worst:g}: normalise it")
    return array / totals


def methods(what: str, part: Any, names: tuple[str, ...], base: type) -> None:
    """A user's part must write these methods itself."""
    for name in names:
        if not hasattr(part, name) or getattr(type(part), name, None) is getattr(base, name):
            raise TypeError(
                f"The {what} {type(part).__name__} has no method {name}. Write {', '.join(names)}"
            )
