"""Warnings about a user's choices, given at the user's own line."""

import contextlib
import inspect
import warnings
from collections.abc import Iterator
from contextvars import ContextVar

# Frames of these packages lie between a user's call and the warning.
_PASSED_OVER = ("agents", "beam_env", "contextlib", "gymnasium")
_is_muted = ContextVar("is_muted", default=False)


class IdleArgumentWarning(UserWarning):
    """An env argument has no effect, given the env's other arguments."""


class HeldOutDrivesWarning(UserWarning):
    """Something learns from drives that are kept for testing."""


@contextlib.contextmanager
def muted() -> Iterator[None]:
    """For envs that we make from settings about which the user has already been told.

    Unlike a warnings filter, it holds for one thread only.
    """
    token = _is_muted.set(True)
    try:
        yield
    finally:
        _is_muted.reset(token)


def is_muted() -> bool:
    return _is_muted.get()


def warn(message: str, category: type[Warning]) -> None:
    if is_muted():
        return
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _PASSED_OVER:
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)
