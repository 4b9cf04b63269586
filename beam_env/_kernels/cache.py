"""Keeps compiled kernels on disk, so that only the first run has to compile them.

A kernel is an inner loop that Numba compiles. Numba's own cache checks the date of the one file
that defines a kernel. So it misses a change in the helpers and constants that the kernel uses, and
recompiles after any other edit of that file. Here each compiled kernel is one file, named by a
digest of all that went into it. The file ends in a checksum, since damaged machine code would load
and then crash the process.

If several processes miss the same kernel at once, one compiles it and the others load its result.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import sys
from pathlib import Path
from typing import Any

import numba
import numpy as np

from beam_env._kernels import fingerprint, waiting
from beam_env._kernels.fallback import otherwise
from beam_env.common import files

_ROOT = Path(__file__).resolve().parents[2]
_CHECKSUM_BYTES = 32
# These modules shape the machine code without being named in a kernel. So their whole source is in
# every digest, and any edit of one recompiles every kernel.
_COMPILER_MODULES = ("constants", "front_end", "linking", "native")
_UNCACHED = "every process compiles its kernels anew"
_COMPILER_SETTINGS = ("NUMBA_BOUNDSCHECK", "NUMBA_OPT", "NUMBA_LOOP_VECTORIZE", "NUMBA_DEBUGINFO")


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        files.try_writing(folder)
    except OSError:
        return False
    return True


@functools.cache
def _folders() -> tuple[list[Path], Path | None]:
    """Return the folders to read from, and the one to write to, or None if none is writable.

    The choices are NUMBA_CACHE_DIR, our own package, and the user's cache. The first writable one
    is written to. Those before it are still read, since a container's cache may be filled when it
    is built and be read-only when it runs.
    """
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    folders = []
    for root in (chosen, _ROOT / "beam_env" / "__pycache__", Path(home) / "beam-env"):
        if root and not str(root).startswith("~"):  # the "~" stays if the user has no home
            folders.append(Path(root).absolute() / "kernels")
            if _is_writable(folders[-1]):
                return folders, folders[-1]
    return folders, None


def writable_folder() -> Path | None:
    """Return the folder that receives compiled kernels, or None if they cannot be kept."""
    return _folders()[1]


def _checksum(name: str, content: bytes) -> bytes:
    return hashlib.sha256(name.encode() + content).digest()


def _read(name: str) -> Any:
    """Return a cached kernel's content, or None if its file is missing or damaged."""
    for folder in _folders()[0]:
        with contextlib.suppress(Exception):
            stored = (folder / name).read_bytes()
            content, checksum = stored[:-_CHECKSUM_BYTES], stored[-_CHECKSUM_BYTES:]
            if checksum == _checksum(name, content):
                return pickle.loads(content)  # we wrote it, and Numba's cache is a pickle too
    return None


class KernelCache:
    """The cache of one kernel, with the methods that Numba's dispatcher calls on its own cache.

    Numba compiles a function once for each signature of argument types, and calls each result an
    overload.

    Args:
        function: The kernel's Python function.
        options: Its compiler options.

    Attributes:
        claims: The lock and the notice that a miss takes out. The dispatcher enters this stack
            while it compiles, so both are released when it has finished.
    """

    cache_path = None  # Numba reads this for a dispatcher's `stats`

    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        self._function = function
        self._options = options
        self.claims = contextlib.ExitStack()

    def _file_name(self, signature: Any, codegen: Any) -> str:
        """Name an overload's file by a digest of everything that its machine code depends on."""
        from numba.core.sigutils import normalize_signature

        parts = (
            fingerprint.function_digest(self._function),
            fingerprint.describe_value(self._options),
            *(fingerprint.module_digest(f"{__package__}.{name}") for name in _COMPILER_MODULES),
            *map(fingerprint.describe_type, normalize_signature(signature)[0]),
            codegen.magic_tuple(),  # the processor
            (sys.version, numba.__version__, np.__version__),
            sorted(item for item in os.environ.items() if item[0] in _COMPILER_SETTINGS),
        )
        digest = hashlib.sha256(repr(parts).encode()).hexdigest()[:24]
        return f"{self._function.__name__}-{digest}.nbc"

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        """Return the cached overload, or None to have the dispatcher compile it."""
        # The user sees the kernel's name without the top package's.
        title = f"{self._function.__module__.partition('.')[2]}.{self._function.__name__}"
        # If Numba lacks a private name, `otherwise` warns and skips the rest of its block.
        with otherwise(_UNCACHED):
            from numba.core.compiler import CompileResult

            target_context.refresh()
            name = self._file_name(signature, target_context.codegen())
            payload = _read(name)
            if payload is None and (folder := writable_folder()):
                self.claims.enter_context(waiting.claim(folder / name, title))
                payload = _read(name)  # another process may have written it while we waited
            if payload is not None:
                return CompileResult._rebuild(target_context, *payload)
        self.claims.enter_context(waiting.announce(title, writable_folder()))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Write a compiled overload to the cache, if it can be kept."""
        with otherwise(_UNCACHED):
            from numba.core.serialize import dumps

            folder = writable_folder()
            # Dynamic globals are addresses in this process, which no other could use.
            if folder is None or compiled.library.has_dynamic_globals:
                return
            file = folder / self._file_name(signature, compiled.codegen)
            content = dumps(compiled._reduce())
            # A full disk is no error here. The next run only has to compile the kernel again.
            with contextlib.suppress(OSError), files.atomic(file) as scratch:
                scratch.write_bytes(content + _checksum(file.name, content))
