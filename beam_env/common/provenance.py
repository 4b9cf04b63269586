"""Whose code is whose: a digest of ours, and the place of a fault in a user's."""

import csv
import functools
import hashlib
import os
import sysconfig
import traceback
from pathlib import Path

_PACKAGES = [Path(__file__).resolve().parents[2] / name for name in ("beam_env", "agents")]
_STANDARD_LIBRARY = Path(sysconfig.get_path("stdlib")).resolve()
_NOTE = "Raised at "
_SENT_BY_VALUE = "<dynamic-code>"  # the file of a function that cloudpickle sent to a worker


@functools.cache
def code_digest() -> str:
    """SHA-256 of our source, policies and drives. Shipped results carry it, so they stay out."""
    digest = hashlib.sha256()
    for package in _PACKAGES:
        for file in sorted([*package.rglob("*.py"), *package.rglob("*.npz")]):
            content = file.read_bytes()
            if file.suffix == ".py":
                content = content.replace(b"\r\n", b"\n")  # as Git may check it out on Windows
            digest.update(file.relative_to(package).as_posix().encode() + b"\0" + content)
    return digest.hexdigest()


def is_ours(file: str) -> bool:
    return any(map(Path(file).resolve().is_relative_to, _PACKAGES))


@functools.cache
def _installed_in(folder: Path) -> frozenset[str]:
    """The files that an installer has put under a folder, relative to it, as their RECORDs list.

    An editable install lists none of its source files, which therefore stay the user's.
    """
    records = [each.read_text("utf-8", "replace") for each in folder.glob("*.dist-info/RECORD")]
    return frozenset(row[0] for text in records for row in csv.reader(text.splitlines()) if row)


def _is_installed(path: Path) -> bool:
    """Whether it is a library's file, in the usual place or as by `pip install --target`."""
    if not {"site-packages", "dist-packages"}.isdisjoint(path.parts):
        return True
    return any(path.relative_to(up).as_posix() in _installed_in(up) for up in path.parents)


def is_users(file: str | None) -> bool:
    """Whether it is a source file that is neither ours nor an installed library's."""
    if not (file and file.endswith(".py") and os.path.isfile(file)):
        return False
    path = Path(file).resolve()
    return not (path.is_relative_to(_STANDARD_LIBRARY) or _is_installed(path) or is_ours(file))


def place_of(error: BaseException, installed: str | None = None) -> str | None:
    """The last line of a user's code that led to the error, as 'file, line 3, in act'.

    installed: a file that counts as the user's, wherever it lies.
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
    """Keep the place with the error, whose traceback is lost on the way from a worker."""
    place = place_of(error, installed)
    if place and _NOTE + place not in getattr(error, "__notes__", ()):
        error.add_note(_NOTE + place)


def explain(error: BaseException) -> str:
    """An error in one line, with its place if a user's code raised it."""
    cause = " ".join(str(error).split())
    if place := place_of(error):
        return f"{type(error).__name__} at {place}: {cause}"
    return cause if isinstance(error, ValueError) else f"{type(error).__name__}: {cause}"
