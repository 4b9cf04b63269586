"""Where compiled kernels are kept.

Numba's own cache checks the date of the one file that defines a kernel. It misses a change in the
kernels and constants that this one uses, and recompiles after any other edit of that file. Here
each compiled kernel is one file, named by a digest of all that went into it.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import sys
import tempfile
import uuid
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import caching, compiler, serialize, sigutils

from beam_env.common import fingerprint, front_end, linking

_ROOT = Path(__file__).resolve().parents[2]
_COMPILER_SETTINGS = ("NUMBA_BOUNDSCHECK", "NUMBA_OPT", "NUMBA_LOOP_VECTORIZE", "NUMBA_DEBUGINFO")


@functools.cache
def _writable_root() -> Path | None:
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    for folder in (chosen, _ROOT / "beam_env" / "__pycache__", Path(home) / "beam-env"):
        if folder and not str(folder).startswith("~"):  # which is left where there is no home
            try:
                os.makedirs(folder, exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
            except OSError:
                continue
            return Path(folder).absolute()
    return None


class KernelCache(caching.NullCache):
    """Stands in for a dispatcher's cache. With no writable folder, every process compiles."""

    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        self._function = function
        self._options = options

    def _file(self, signature: Any, codegen: Any) -> Path | None:
        if (root := _writable_root()) is None:
            return None
        parts = (
            fingerprint.function_digest(self._function),
            fingerprint.describe_value(self._options),
            fingerprint.module_digest(front_end.__name__),
            fingerprint.module_digest(linking.__name__),
            *map(fingerprint.describe_type, sigutils.normalize_signature(signature)[0]),
            codegen.magic_tuple(),  # the processor
            (sys.version, numba.__version__, np.__version__),
            sorted(item for item in os.environ.items() if item[0] in _COMPILER_SETTINGS),
        )
        digest = hashlib.sha256(repr(parts).encode()).hexdigest()[:24]
        return root / "kernels" / f"{self._function.__name__}-{digest}.nbc"

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        target_context.refresh()
        if (file := self._file(signature, target_context.codegen())) is None:
            return None
        try:
            payload = pickle.loads(file.read_bytes())  # written below, as Numba's own cache is
        except Exception:  # missing or damaged, so it is compiled again
            return None
        return compiler.CompileResult._rebuild(target_context, *payload)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        file = self._file(signature, compiled.codegen)
        if file is None or compiled.library.has_dynamic_globals:
            return
        scratch = file.with_name(f".{uuid.uuid4().hex}")
        with contextlib.suppress(OSError):  # a full disk costs only the next start's time
            file.parent.mkdir(exist_ok=True)
            scratch.write_bytes(serialize.dumps(compiled._reduce()))
            scratch.replace(file)
