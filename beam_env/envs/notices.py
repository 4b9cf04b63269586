"""The envs' warnings. Each points at the user's own line of code, and not into our package."""

import contextlib
import inspect
import warnings
from collections.abc import Iterator
from contextvars import ContextVar

# Frames of these packages lie between a user's call and the warning.
_PASSED_OVER = ("agents", "beam_env", "contextlib", "gymnasium")
_is_muted = ContextVar("is_muted", default=False)


class IdleArgumentWarning(UserWarning):
    """An env argument was set, but has no effect given the env's other arguments.

    An example is `beta` on ray-traced drives. The warning says why the argument is idle. An agent
    that brings another tracker may still use it.
    """


class HeldOutDrivesWarning(UserWarning):
    """A policy or a model is being trained on the shipped drives that are kept for testing."""


@contextlib.contextmanager
def muted() -> Iterator[None]:
    """Silence these warnings, while we remake an env of which the user has already been warned.

    Unlike a warnings filter, it holds for one thread only.
    """
    token = _is_muted.set(True)
    try:
        yield
    finally:
        _is_muted.reset(token)


def is_muted() -> bool:
    """Whether this code runs inside `muted`."""
    return _is_muted.get()


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the innermost line of the user's own code, unless warnings are muted."""
    if is_muted():
        return
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _PASSED_OVER:
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)
