"""Tells our code from a user's and from a library's.

That has two uses. A digest of our code is stored with results and compared between machines, so
that results of different code are not mixed. And when a user's agent raises an error, the message
names the line of the user's code, in place of a long traceback.
"""

import csv
import functools
import hashlib
import os
import sysconfig
import traceback
from pathlib import Path

_PACKAGES = [Path(__file__).resolve().parents[2] / name for name in ("beam_env", "agents")]
_STANDARD_LIBRARY = Path(sysconfig.get_path("stdlib")).resolve()
_NOTE = "Raised at "  # how the notes of `note_place` start
# The file name that a function has in a worker, if cloudpickle sent its code there.
_SENT_BY_VALUE = "<dynamic-code>"


@functools.cache
def code_digest() -> str:
    """Return the SHA-256 of our source files, and of the shipped policies and recordings.

    The shipped results are left out, because they hold this digest.
    """
    digest = hashlib.sha256()
    for package in _PACKAGES:
        for file in sorted([*package.rglob("*.py"), *package.rglob("*.npz")]):
            content = file.read_bytes()
            if file.suffix == ".py":
                content = content.replace(b"\r\n", b"\n")  # Git changes line ends on Windows
            digest.update(file.relative_to(package).as_posix().encode() + b"\0" + content)
    return digest.hexdigest()


def is_ours(file: str) -> bool:
    """Tell whether a file lies in the package `beam_env` or `agents`."""
    return any(map(Path(file).resolve().is_relative_to, _PACKAGES))


@functools.cache
def _installed_in(folder: Path) -> frozenset[str]:
    """Return the files that an installer has put under a folder, as paths relative to it.

    Each installed package lists them in its RECORD file. An editable install lists none of its
    source files, which therefore count as the user's.
    """
    records = [each.read_text("utf-8", "replace") for each in folder.glob("*.dist-info/RECORD")]
    return frozenset(row[0] for text in records for row in csv.reader(text.splitlines()) if row)


def _is_installed(path: Path) -> bool:
    """Tell whether a file is a library's, in the usual place or from `pip install --target`."""
    if not {"site-packages", "dist-packages"}.isdisjoint(path.parts):
        return True
    return any(
        path.relative_to(folder).as_posix() in _installed_in(folder) for folder in path.parents
    )


def is_users(file: str | None) -> bool:
    """Tell whether this is a source file that is neither ours nor any library's."""
    if not (file and file.endswith(".py") and os.path.isfile(file)):
        return False
    path = Path(file).resolve()
    return not (path.is_relative_to(_STANDARD_LIBRARY) or _is_installed(path) or is_ours(file))


def place_of(error: BaseException, installed: str | None = None) -> str | None:
    """Find the last line of a user's code that led to an error.

    Args:
        error: The error. The errors that it was raised while handling are searched too.
        installed: A file that counts as the user's, even if it lies in an installed package.

    Returns:
        A phrase such as "agent.py, line 3, in act", or None if no code of a user's took part.
    """
    for note in getattr(error, "__notes__", ()):
        if note.startswith(_NOTE):
            return note.removeprefix(_NOTE)
    for frame, line in reversed(list(traceback.walk_tb(error.__traceback__))):
        name = frame.f_code.co_filename
        if name == _SENT_BY_VALUE:
            name = frame.f_globals.get("__file__", name)
        if name == installed or is_users(name):
            file = Path(name)
            shown = file.relative_to(Path.cwd()) if file.is_relative_to(Path.cwd()) else file
            return f"{shown}, line {line}, in {frame.f_code.co_name}"
    return place_of(error.__context__, installed) if error.__context__ else None


def note_place(error: BaseException, installed: str | None = None) -> None:
    """Attach the result of `place_of` to an error, as a note.

    An error loses its traceback on the way back from a worker process, but keeps its notes.
    """
    place = place_of(error, installed)
    if place and _NOTE + place not in getattr(error, "__notes__", ()):
        error.add_note(_NOTE + place)


def explain(error: BaseException) -> str:
    """Describe an error in one line, with its place if a user's code raised it."""
    cause = " ".join(str(error).split())
    if place := place_of(error):
        return f"{type(error).__name__} at {place}: {cause}"
    return cause if isinstance(error, ValueError) else f"{type(error).__name__}: {cause}"
