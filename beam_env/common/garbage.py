"""Pausing Python's garbage collector."""

import contextlib
import gc
from collections.abc import Iterator


@contextlib.contextmanager
def without_collection() -> Iterator[bool]:
    """Yields whether the collector was on, as it then is again afterwards."""
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        yield was_collecting
    finally:
        if was_collecting:
            gc.enable()
