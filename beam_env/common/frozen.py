"""Makes shared data read-only.

Many envs share one recording or table, and an agent can reach them through the env's settings. A
stray write would silently change every later result, so their arrays are *frozen*: NumPy raises at
any write. A *record* here is an instance of one of our classes that keeps arrays as attributes.
"""

import copy
import functools
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

import numpy as np

_Value = TypeVar("_Value")
_Function = TypeVar("_Function", bound=Callable[..., Any])
_OUR_PACKAGES = ("beam_env.", "agents.")


def _is_our_record(value: Any) -> bool:
    """Tell whether it is an instance, with attributes, of one of our classes or a subclass."""
    is_ours = any(kind.__module__.startswith(_OUR_PACKAGES) for kind in type(value).__mro__)
    return is_ours and hasattr(value, "__dict__")


def _arrays_in(value: Any) -> Iterator[np.ndarray]:
    """Yield every array in a value, looking into tuples, lists, dictionaries and records."""
    if isinstance(value, np.ndarray):
        yield value
    elif isinstance(value, tuple | list):
        for each in value:
            yield from _arrays_in(each)
    elif isinstance(value, dict):
        yield from _arrays_in(list(value.values()))
    elif _is_our_record(value):
        yield from _arrays_in(vars(value))


def freeze(value: _Value) -> _Value:
    """Make every array in a value read-only, in place, and return the value."""
    for array in _arrays_in(value):
        array.flags.writeable = False
    return value


def is_frozen(record: Any) -> bool:
    """Tell whether all arrays among a record's attributes are safe from writes.

    Each must be read-only and own its memory, since a view can change through the array under it.
    """
    arrays = [each for each in vars(record).values() if isinstance(each, np.ndarray)]
    return all(each.flags.owndata and not each.flags.writeable for each in arrays)


def editable_copy(record: _Value) -> _Value:
    """Copy a record, with writable copies of its arrays.

    Its cached properties are dropped, because an edit would make them stale.
    """
    result = copy.copy(record)
    for name, value in vars(record).items():
        if isinstance(getattr(type(record), name, None), functools.cached_property):
            del vars(result)[name]
        elif isinstance(value, np.ndarray):
            vars(result)[name] = np.array(value)
    return result


def frozen_copy(value: _Value, shares: bool = True) -> _Value:
    """Return a read-only form of a record, which later edits of the original cannot change.

    Args:
        value: A record. Any other value is returned as it is.
        shares: Whether a record that is frozen already may be returned in place of a copy.

    Returns:
        The frozen record.
    """
    if not _is_our_record(value) or (shares and is_frozen(value)):
        return value
    return freeze(editable_copy(value))


def _freezing(function: _Function) -> _Function:
    """Wrap a function so that its result is frozen."""

    @functools.wraps(function)
    def frozen_result(*arguments: Any, **keywords: Any) -> Any:
        return freeze(function(*arguments, **keywords))

    return cast(_Function, frozen_result)


def shared_property(method: Callable[[Any], _Value]) -> "functools.cached_property[_Value]":
    """Decorate a method as a cached property whose value is frozen."""
    return functools.cached_property(_freezing(method))


def shared_results(count: int) -> Callable[[_Function], _Function]:
    """Return a decorator that caches a function's last `count` results, and freezes them."""

    def share(function: _Function) -> _Function:
        return cast(_Function, functools.lru_cache(count)(_freezing(function)))

    return share
