"""Where compiled kernels are kept.

Numba checks only the file that defines a kernel, and so misses a change in the kernels and
constants that it uses. Here each file's cache folder is named by a digest of that file and of all
the project's files that it imports, directly or not.
"""

import functools
import hashlib
import os
import re
import tempfile
from pathlib import Path

_ROOT = Path(__file__).resolve().parents[2]
_IMPORT = re.compile(
    rb"^from ((?:beam_env|agents)[\w.]*) import (\([^)]*\)|.*)|^import ((?:beam_env|agents)[\w.]*)",
    re.MULTILINE,
)


def _file_of(module: str) -> Path | None:
    stem = _ROOT.joinpath(*module.split("."))
    candidates = stem.with_name(f"{stem.name}.py"), stem / "__init__.py"
    return next((file for file in candidates if file.is_file()), None)


@functools.cache
def _read(file: Path) -> tuple[bytes, frozenset[Path]]:
    """The digest of a file, and the project's files that it imports."""
    source, modules = file.read_bytes(), []
    for package, names, plain in _IMPORT.findall(source):
        module = (package or plain).decode()
        modules.append(module)
        if _ROOT.joinpath(*module.split(".")).is_dir():
            modules += [f"{module}.{name.decode()}" for name in re.findall(rb"\w+", names)]
    found = frozenset(file for file in map(_file_of, modules) if file)
    return hashlib.sha256(source).digest(), found


def content_digest(file: Path) -> str:
    reached = [file]
    for each in reached:
        reached += _read(each)[1].difference(reached)
    return hashlib.sha256(b"".join(sorted(_read(each)[0] for each in reached))).hexdigest()[:16]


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


@functools.cache
def folder_for(source: str) -> str | None:
    """The cache folder of the kernels in a source file, or None if nothing can be written."""
    root, file = _writable_root(), Path(source).resolve()
    return str(root / "kernels" / content_digest(file)) if root and file.is_file() else None
