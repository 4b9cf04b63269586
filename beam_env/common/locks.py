"""Lock files, which keep two processes from working in the same place.

The operating system holds each lock, and so frees it however its process ends. A lock file that a
killed process leaves behind blocks nobody.
"""

import contextlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import IO


def is_taken(lock: IO[bytes]) -> bool:
    """Try to lock an open file without waiting, and tell whether someone else holds it.

    If the answer is False, the lock is ours until the file is closed.
    """
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(lock.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):  # Windows raises the second
        return True
    except (ImportError, OSError):  # where there are no locks, the work goes ahead without one
        pass
    return False


def _is_at(lock: IO[bytes], path: Path) -> bool:
    """Tell whether an open file is still the one at this path."""
    try:
        return os.path.samestat(os.fstat(lock.fileno()), path.stat())
    except FileNotFoundError:
        return False


@contextlib.contextmanager
def exclusive(path: Path, refusal: str) -> Iterator[None]:
    """Hold a lock file for a block, and remove it afterwards.

    Args:
        path: The lock file. Its folder must exist.
        refusal: The message of the error.

    Raises:
        ValueError: At once, if another holds the lock.
    """
    with path.open("ab") as lock:
        # The last holder may have removed the file after we opened it. Our lock is then worthless,
        # since a third process can lock a new file at the same path.
        if is_taken(lock) or not _is_at(lock, path):
            raise ValueError(refusal)
        try:
            yield
        finally:
            if sys.platform == "win32":  # Windows cannot remove a file that is open
                lock.close()
            with contextlib.suppress(OSError):
                path.unlink()
