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
_unsaved = itertools.count(1)


def _say(line: str) -> None:
    if os.environ.get("BEAM_ENV_QUIET", "") not in ("", "0") or sys.stderr is None:
        return
    with contextlib.suppress(OSError, ValueError):  # a closed stream must not stop the work
        over_a_bar = "\r\x1b[K" if sys.stderr.isatty() else ""
        sys.stderr.write(f"{over_a_bar}{line}\n")
        sys.stderr.flush()


def announce(title: str, folder: Path | None) -> None:
    """Kernels are numbered by the cache's files, so that all workers share one count."""
    if folder is None:
        remedy = "To keep it, set NUMBA_CACHE_DIR to a writable folder"
        _say(f"Compiling kernel {next(_unsaved)}: {title}. {remedy}")
    else:
        number = len({file.stem for file in folder.glob("[!.]*")})
        _say(f"Compiling kernel {number} for later runs to reuse: {title}")


@contextlib.contextmanager
def claim(file: Path, title: str) -> Iterator[None]:
    """Wait while another process compiles this file, and have others wait for this one."""
    path = file.with_suffix(".lock")
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):
            lock = stack.enter_context(path.open("ab"))
            # A worker keeps quiet, since it is another worker that compiles and says so.
            if is_taken(lock) and multiprocessing.parent_process() is None:
                _say(f"Waiting while another process is compiling {title}")
            deadline = time.monotonic() + _PATIENCE_S
            while is_taken(lock) and time.monotonic() < deadline:
                time.sleep(_POLL_S)
        try:
            yield
        finally:
            with contextlib.suppress(OSError):
                path.unlink()
