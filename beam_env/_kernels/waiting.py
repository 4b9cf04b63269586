"""The wait for a kernel that is not in the cache: who compiles it, and what the user is told."""

import contextlib
import itertools
import multiprocessing
import os
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from beam_env.common.locks import is_taken

_PATIENCE_S = 120  # with a process that may have been stopped
_POLL_S = 0.05
_ERASE = "\r\x1b[K"
_unsaved = itertools.count(1)


def _write(text: str) -> None:
    with contextlib.suppress(OSError, ValueError):  # a closed stream must not stop the work
        sys.stderr.write(text)
        sys.stderr.flush()


def _columns() -> int | None:
    """The width of the terminal that shows standard error, if one does."""
    try:
        return os.get_terminal_size(sys.stderr.fileno()).columns or 80
    except (OSError, ValueError, AttributeError):
        return None


@contextlib.contextmanager
def _saying(line: str) -> Iterator[None]:
    """A terminal shows the line meanwhile, in place of the last one. A log keeps every line."""
    with contextlib.ExitStack() as stack:
        if os.environ.get("BEAM_ENV_QUIET", "") in ("", "0") and sys.stderr is not None:
            if columns := _columns():
                _write(_ERASE + line[: columns - 1])  # a line that wraps could not be erased
                stack.callback(_write, _ERASE)
            else:
                _write(f"{line}\n")
        yield


def announce(title: str, folder: Path | None) -> contextlib.AbstractContextManager[None]:
    """Kernels are numbered by the cache's files, so that all workers share one count."""
    if folder is None:
        remedy = "To keep it, set NUMBA_CACHE_DIR to a writable folder"
        return _saying(f"Compiling kernel {next(_unsaved)}. {remedy}. It is {title}")
    number = len({file.stem for file in folder.glob("[!.]*")})
    return _saying(f"Compiling kernel {number} for later runs to reuse: {title}")


@contextlib.contextmanager
def claim(file: Path, title: str) -> Iterator[None]:
    """Wait while another process compiles this file, and have others wait for this one."""
    path = file.with_suffix(".lock")
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):
            lock = stack.enter_context(path.open("ab"))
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
