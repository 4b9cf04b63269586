"""Pauses Python's garbage collector, for work that a collection would slow down or disturb."""

import contextlib
import gc
from collections.abc import Iterator


@contextlib.contextmanager
def without_collection() -> Iterator[bool]:
    """Turn the collector off for a block, and leave it afterwards as it was before.

    Yields:
        Whether the collector was on before the block.
    """
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        yield was_collecting
    finally:
        if was_collecting:
            gc.enable()
