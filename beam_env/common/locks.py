"""Locks that the operating system holds, and so frees when their process ends in any way."""

import contextlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import IO


def is_taken(lock: IO[bytes]) -> bool:
    """Whether someone else holds this open file. If not, it is ours until we close it."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(lock.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):  # the second is how Windows says it
        return True
    except (ImportError, OSError):  # a file system without locks, where the work goes ahead
        pass
    return False


def _is_at(lock: IO[bytes], path: Path) -> bool:
    try:
        return os.path.samestat(os.fstat(lock.fileno()), path.stat())
    except FileNotFoundError:
        return False


@contextlib.contextmanager
def exclusive(path: Path, refusal: str) -> Iterator[None]:
    """Hold the lock file `path`, or raise a ValueError at once if another holds it."""
    with path.open("ab") as lock:
        # A holder that has just left took its file along, and a newcomer may hold the next one.
        if is_taken(lock) or not _is_at(lock, path):
            raise ValueError(refusal)
        try:
            yield
        finally:
            if sys.platform == "win32":  # which removes no open file
                lock.close()
            with contextlib.suppress(OSError):
                path.unlink()
