"""Where compiled kernels are kept.

Numba's own cache checks the date of the one file that defines a kernel. It misses a change in the
kernels and constants that this one uses, and recompiles after any other edit of that file. Here
each compiled kernel is one file, named by a digest of all that went into it. The file ends in
a checksum, since damaged machine code would load and then crash the process.

Of the processes that miss a kernel at once, one compiles it and the others load its result.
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
# Kernels do not reach all of these by name, so an edit of one recompiles every kernel.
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
    """Those to read, and the one to write. A container's may be filled first and then read-only."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    folders = []
    for root in (chosen, _ROOT / "beam_env" / "__pycache__", Path(home) / "beam-env"):
        if root and not str(root).startswith("~"):  # which is left where there is no home
            folders.append(Path(root).absolute() / "kernels")
            if _is_writable(folders[-1]):
                return folders, folders[-1]
    return folders, None


def writable_folder() -> Path | None:
    return _folders()[1]


def _checksum(name: str, content: bytes) -> bytes:
    return hashlib.sha256(name.encode() + content).digest()


def _read(name: str) -> Any:
    """None if it is missing or damaged, so that it is compiled again."""
    for folder in _folders()[0]:
        with contextlib.suppress(Exception):
            stored = (folder / name).read_bytes()
            content, checksum = stored[:-_CHECKSUM_BYTES], stored[-_CHECKSUM_BYTES:]
            if checksum == _checksum(name, content):
                return pickle.loads(content)  # ours, as Numba's own cache is
    return None


class KernelCache:
    """Stands in for a dispatcher's cache. With no writable folder, every process compiles."""

    cache_path = None  # for the dispatcher's `stats`

    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        self._function = function
        self._options = options
        self.claims = contextlib.ExitStack()  # which the dispatcher enters while it compiles

    def _file_name(self, signature: Any, codegen: Any) -> str:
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
        """None has the dispatcher compile it."""
        title = f"{self._function.__module__.partition('.')[2]}.{self._function.__name__}"
        with otherwise(_UNCACHED):
            from numba.core.compiler import CompileResult

            target_context.refresh()
            name = self._file_name(signature, target_context.codegen())
            payload = _read(name)
            if payload is None and (folder := writable_folder()):
                self.claims.enter_context(waiting.claim(folder / name, title))
                payload = _read(name)
            if payload is not None:
                return CompileResult._rebuild(target_context, *payload)
        self.claims.enter_context(waiting.announce(title, writable_folder()))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with otherwise(_UNCACHED):
            from numba.core.serialize import dumps

            if (folder := writable_folder()) is None or compiled.library.has_dynamic_globals:
                return
            file = folder / self._file_name(signature, compiled.codegen)
            content = dumps(compiled._reduce())
            # A full disk costs only the next start's time.
            with contextlib.suppress(OSError), files.atomic(file) as scratch:
                scratch.write_bytes(content + _checksum(file.name, content))
