"""Bounded reads and atomic writes."""

import codecs
import errno
import json
import os
import uuid
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from beam_env.common import inputs

PathLike = str | os.PathLike[str]
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@contextmanager
def writing(path: PathLike) -> Iterator[None]:
    """Have a failure of the disk name this path. Its type and `errno` stay."""
    try:
        yield
    except OSError as error:
        # NumPy reports a short write without a number.
        lacks_room = error.errno in _NO_ROOM or error.errno is None
        remedy = "Free some space" if lacks_room else "Check its folder and permissions"
        named = type(error)(
            f"Cannot write {path}: {error.strerror or error}. {remedy}, or write elsewhere"
        )
        named.errno = error.errno
        raise named from None


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` once the block has finished."""
    target = Path(path)
    inputs.note_write(target)
    scratch = target.with_name(f".{uuid.uuid4().hex}{target.suffix}")
    with writing(target):
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield scratch
            scratch.replace(target)
        finally:
            with suppress(OSError):
                scratch.unlink()


def try_writing(folder: Path, size: int = 0) -> None:
    """Raise an OSError unless the folder takes a new file of this many bytes.

    It tries once. On Windows, `tempfile` answers a refusal with two billion other names (CPython
    issue 66305), and `os.access` does not see a folder's permissions.
    """
    probe = folder / f".{uuid.uuid4().hex}"
    with writing(folder):
        try:
            probe.write_bytes(os.urandom(size))  # zeros would take no room on a compressing disk
        finally:
            with suppress(OSError):
                probe.unlink()


def write_json(path: PathLike, content: Any) -> None:
    with atomic(path) as scratch:
        scratch.write_text(json.dumps(content, indent=2, allow_nan=False) + "\n", "utf-8")


def existing(path: PathLike, what: str, max_megabytes: int) -> Path:
    file = Path(path).expanduser()
    if not file.is_file():
        raise FileNotFoundError(f"The {what} {str(path)!r} is not a file. Check the path")
    if file.stat().st_size > max_megabytes * 2**20:
        raise ValueError(f"The {what} {file} is over the limit of {max_megabytes} MB. Split it")
    inputs.note_read(file)
    return file


def read_text(file: Path) -> str:
    """Decode a file by its byte-order mark or its zero bytes, else as UTF-8 or Windows-1252."""
    inputs.note_read(file)
    data = file.read_bytes()
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif data[:400].count(0) > len(data[:400]) // 4:
        encoding = "utf-16-le" if data[1:400:2].count(0) > data[:400:2].count(0) else "utf-16-be"
    else:
        encoding = "utf-8-sig"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        # Digits and separators are the same in every legacy code page.
        text = data.decode("cp1252" if encoding == "utf-8-sig" else encoding, errors="replace")
    return text.lstrip("\ufeff").rstrip("\x1a")


def read_json(file: Path) -> Any:
    try:
        return json.loads(read_text(file))
    except (json.JSONDecodeError, RecursionError) as error:
        raise ValueError(f"{file} is not valid JSON ({error}). Restore or rewrite it") from None


def check_format(content: Any, name: str, version: int, source: PathLike) -> None:
    """Refuse what is not this format, or comes from a later release."""
    if not isinstance(content, dict) or content.get("format") != name:
        raise ValueError(f'{source} is not a {name} file: it lacks "format": "{name}"')
    if content.get("version") != version:
        raise ValueError(
            f"{source} has format version {content.get('version')!r}, and this release reads "
            f"version {version}. Upgrade beam-env, or restore the file if it was edited"
        )


def read_archive(file: Any, what: str, max_megabytes: int) -> dict[str, Any]:
    """The arrays of a .npz file, or of an open one. Pickled content is refused."""
    arrays, place = {}, ""
    try:
        with zipfile.ZipFile(file) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > max_megabytes * 2**20:
                raise ValueError(f"it unpacks to over {max_megabytes} MB")
            for entry in archive.namelist():
                if entry.endswith(".npy") and not entry.startswith("__MACOSX"):
                    place = f"array {entry[:-4]!r}: "
                    with archive.open(entry) as member:
                        arrays[entry[:-4]] = np.lib.format.read_array(member, allow_pickle=False)
    except Exception as error:  # zip, zlib and NumPy each have their own
        raise ValueError(
            f"{file} is damaged or is not a {what} ({place}{error}). Copy or write it again"
        ) from None
    return arrays


def read_stamped(
    path: PathLike, name: str, version: int, what: str, max_megabytes: int
) -> dict[str, Any]:
    """The other arrays of an archive whose `format` and `version` are these."""
    arrays = read_archive(existing(path, what, max_megabytes), what, max_megabytes)
    stamp = {key: arrays.pop(key).tolist() for key in ("format", "version") if key in arrays}
    check_format(stamp, name, version, path)
    return arrays


def write_archive(path: PathLike, arrays: dict[str, Any]) -> None:
    with atomic(path) as scratch, scratch.open("wb") as file:
        np.savez_compressed(file, **arrays)


def differences(old: Any, new: Any, name: str = "") -> list[str]:
    """The settings in which two JSON values differ, in words."""
    if isinstance(old, dict) and isinstance(new, dict):
        return [d for key in {**old, **new} for d in differences(old.get(key), new.get(key), key)]
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        pairs = zip(old, new, strict=True)
        return list(dict.fromkeys(d for pair in pairs for d in differences(*pair, name)))
    return [] if old == new else [f"{name} was {str(old)[:80]}, now {str(new)[:80]}"]
