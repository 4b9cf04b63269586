"""Read-only data. Envs share their recordings and tables, and agents can reach them."""

import copy
import functools
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

import numpy as np

_Value = TypeVar("_Value")
_Function = TypeVar("_Function", bound=Callable[..., Any])
_OUR_PACKAGES = ("beam_env.", "agents.")


def _is_our_record(value: Any) -> bool:
    is_ours = any(kind.__module__.startswith(_OUR_PACKAGES) for kind in type(value).__mro__)
    return is_ours and hasattr(value, "__dict__")


def _arrays_in(value: Any) -> Iterator[np.ndarray]:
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
    """Make every array in it read-only, in place."""
    for array in _arrays_in(value):
        array.flags.writeable = False
    return value


def is_frozen(record: Any) -> bool:
    """Whether its own arrays are read-only, and no view of an array that may not be."""
    arrays = [each for each in vars(record).values() if isinstance(each, np.ndarray)]
    return all(each.flags.owndata and not each.flags.writeable for each in arrays)


def editable_copy(record: _Value) -> _Value:
    """A record with arrays of its own, and without what it has worked out from the old ones."""
    result = copy.copy(record)
    for name, value in vars(record).items():
        if isinstance(getattr(type(record), name, None), functools.cached_property):
            del vars(result)[name]
        elif isinstance(value, np.ndarray):
            vars(result)[name] = np.array(value)
    return result


def frozen_copy(value: _Value, shares: bool = True) -> _Value:
    """A record of ours that later edits of `value` leave as it is. Anything else is passed on.

    shares: whether one that is frozen already may serve as its own copy.
    """
    if not _is_our_record(value) or (shares and is_frozen(value)):
        return value
    return freeze(editable_copy(value))


def _freezing(function: _Function) -> _Function:
    @functools.wraps(function)
    def frozen_result(*arguments: Any, **keywords: Any) -> Any:
        return freeze(function(*arguments, **keywords))

    return cast(_Function, frozen_result)


def shared_property(method: Callable[[Any], _Value]) -> "functools.cached_property[_Value]":
    """A cached property with a read-only value."""
    return functools.cached_property(_freezing(method))


def shared_results(count: int) -> Callable[[_Function], _Function]:
    """A decorator that keeps so many of a function's latest results, read-only."""

    def share(function: _Function) -> _Function:
        return cast(_Function, functools.lru_cache(count)(_freezing(function)))

    return share
