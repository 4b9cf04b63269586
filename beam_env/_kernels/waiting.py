"""What happens while a kernel that is not in the cache is compiled.

A kernel is an inner loop that Numba compiles, which can take seconds. A lock file lets one process
do that while the others wait for its result. A line on standard error tells the user why nothing
seems to happen, unless the environment variable BEAM_ENV_QUIET is set.
"""

import contextlib
import itertools
import multiprocessing
import os
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from beam_env.common.locks import is_taken

_PATIENCE_S = 120  # the longest wait, since the other process may have been suspended
_POLL_S = 0.05
_ERASE = "\r\x1b[K"  # has a terminal return to the start of the line, and clear it
_unsaved = itertools.count(1)  # numbers the kernels if there is no cache


def _write(text: str) -> None:
    with contextlib.suppress(OSError, ValueError):  # a closed stream must not stop the work
        sys.stderr.write(text)
        sys.stderr.flush()


def _columns() -> int | None:
    """Return the width of the terminal that shows standard error, or None if none does."""
    try:
        return os.get_terminal_size(sys.stderr.fileno()).columns or 80
    except (OSError, ValueError, AttributeError):
        return None


@contextlib.contextmanager
def _saying(line: str) -> Iterator[None]:
    """Show a line during a block. On a terminal it is erased afterwards, and in a log it stays."""
    with contextlib.ExitStack() as stack:
        if os.environ.get("BEAM_ENV_QUIET", "") in ("", "0") and sys.stderr is not None:
            if columns := _columns():
                _write(_ERASE + line[: columns - 1])  # a line that wraps could not be erased
                stack.callback(_write, _ERASE)
            else:
                _write(f"{line}\n")
        yield


def announce(title: str, folder: Path | None) -> contextlib.AbstractContextManager[None]:
    """Tell the user, during a block, that a kernel is being compiled.

    Args:
        title: The kernel's name.
        folder: The cache's folder, or None if there is none. A kernel's number is the count of the
            kernels and locks in it, so that all worker processes share one count.
    """
    if folder is None:
        remedy = "To keep it, set NUMBA_CACHE_DIR to a writable folder"
        return _saying(f"Compiling kernel {next(_unsaved)}. {remedy}. It is {title}")
    # A kernel and its lock have the same stem. Files with a leading dot are still being written.
    number = len({file.stem for file in folder.glob("[!.]*")})
    return _saying(f"Compiling kernel {number} for later runs to reuse: {title}")


@contextlib.contextmanager
def claim(file: Path, title: str) -> Iterator[None]:
    """Wait while another process compiles a kernel, and then have others wait during the block.

    If the lock cannot be had in time, or at all, the block runs without it. The worst result is
    that two processes compile the same kernel.

    Args:
        file: The kernel's file in the cache. The lock file lies beside it.
        title: The kernel's name, for the line that tells of the wait.
    """
    path = file.with_suffix(".lock")
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):
            lock = stack.enter_context(path.open("ab"))
            # `is_taken` also takes the lock if it is free, and we hold it until the file is closed.
            # A worker keeps quiet, since it is another worker that compiles and says so.
            if is_taken(lock) and multiprocessing.parent_process() is None:
                stack.enter_context(_saying(f"Waiting while another process is compiling {title}"))
            deadline = time.monotonic() + _PATIENCE_S
            while is_taken(lock) and time.monotonic() < deadline:
                time.sleep(_POLL_S)
        try:
            yield
        finally:
            with contextlib.suppress(OSError):
                path.unlink()
