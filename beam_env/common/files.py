"""Reads and writes files safely.

A read has a limit on its size, and never unpickles. A write is atomic: the file appears whole or
not at all, even if the process is killed. Both are reported to `inputs.py`, which keeps a command
from overwriting what it reads. Our own formats carry the keys `format` and `version`.
"""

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
_SNIFFED_BYTES = 400  # how much of a text file is looked at to tell its encoding


@contextmanager
def writing(path: PathLike) -> Iterator[None]:
    """Reword any OSError of the block, so that it names this path and a remedy.

    The error keeps its type and its `errno`.
    """
    try:
        yield
    except OSError as error:
        # When the disk fills during one of NumPy's writes, its error has no `errno`.
        lacks_room = error.errno in _NO_ROOM or error.errno is None
        remedy = "Free some space" if lacks_room else "Check its folder and permissions"
        named = type(error)(
            f"Cannot write {path}: {error.strerror or error}. {remedy}, or write elsewhere"
        )
        named.errno = error.errno
        raise named from None


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """Write a file under a temporary name, and give it its own name once it is complete.

    Args:
        path: The file to create or replace. Missing folders are made.

    Yields:
        A path in the same folder and with the same suffix, for the block to write. If the block
        raises, that file is removed and `path` stays as it was.
    """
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
    """Raise an OSError unless the folder takes a new file of `size` bytes.

    It makes one real attempt, because the standard tools fail on Windows. There `os.access` does
    not see a folder's permissions, and `tempfile` answers a refusal by trying two billion other
    names (CPython issue 66305).
    """
    probe = folder / f".{uuid.uuid4().hex}"
    with writing(folder):
        try:
            probe.write_bytes(os.urandom(size))  # zeros would take no room on a compressing disk
        finally:
            with suppress(OSError):
                probe.unlink()


def write_json(path: PathLike, content: Any) -> None:
    """Write indented JSON atomically. NaN and infinity are refused, since JSON has neither."""
    with atomic(path) as scratch:
        scratch.write_text(json.dumps(content, indent=2, allow_nan=False) + "\n", "utf-8")


def existing(path: PathLike, what: str, max_megabytes: int) -> Path:
    """Check a file that is about to be read, and note it as an input.

    Args:
        path: The file. A leading `~` stands for the user's home.
        what: The kind of file, for the messages, such as "model".
        max_megabytes: The largest size that is accepted.

    Returns:
        Its path.

    Raises:
        FileNotFoundError: If it is no file.
        ValueError: If it is too large.
    """
    file = Path(path).expanduser()
    if not file.is_file():
        raise FileNotFoundError(f"The {what} {str(path)!r} is not a file. Check the path")
    if file.stat().st_size > max_megabytes * 2**20:
        raise ValueError(f"The {what} {file} is over the limit of {max_megabytes} MB. Split it")
    inputs.note_read(file)
    return file


def _encoding_of(data: bytes) -> str:
    """Tell the encoding from the byte-order mark, or else from where the zero bytes lie."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    # In UTF-16, every other byte of ASCII text is zero. UTF-8 text has no zero bytes.
    start = data[:_SNIFFED_BYTES]
    if start.count(0) > len(start) // 4:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    return "utf-8-sig"


def read_text(file: Path) -> str:
    """Read a text file in any common encoding: UTF-8, UTF-16, UTF-32 or Windows-1252."""
    inputs.note_read(file)
    data = file.read_bytes()
    encoding = _encoding_of(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        # The true code page is unknown, but digits and separators are the same in all of them.
        text = data.decode("cp1252" if encoding == "utf-8-sig" else encoding, errors="replace")
    return text.lstrip("\ufeff").rstrip("\x1a")  # a byte-order mark, and DOS's end-of-file mark


def read_json(file: Path) -> Any:
    """Return the content of a JSON file, or raise a ValueError that names the file."""
    try:
        return json.loads(read_text(file))
    except (json.JSONDecodeError, RecursionError) as error:
        raise ValueError(f"{file} is not valid JSON ({error}). Restore or rewrite it") from None


def check_format(content: Any, name: str, version: int, source: PathLike) -> None:
    """Refuse content that is not in one of our formats, at the version that we read.

    Args:
        content: What was read. It should be a dictionary with the keys `format` and `version`.
        name: The expected `format`.
        version: The expected `version`.
        source: Where the content came from, for the message.
    """
    if not isinstance(content, dict) or content.get("format") != name:
        raise ValueError(f'{source} is not a {name} file: it lacks "format": "{name}"')
    if content.get("version") != version:
        raise ValueError(
            f"{source} has format version {content.get('version')!r}, and this release reads "
            f"version {version}. Upgrade beam-env, or restore the file if it was edited"
        )


def read_archive(file: Any, what: str, max_megabytes: int) -> dict[str, Any]:
    """Read the arrays of a .npz file. Pickled content is refused.

    Args:
        file: A path, or a file that is open for binary reading.
        what: The kind of file, for the message.
        max_megabytes: The most that it may unpack to.

    Returns:
        The arrays by name.

    Raises:
        ValueError: If the file is missing, damaged or too large.
    """
    arrays, place = {}, ""
    try:
        with zipfile.ZipFile(file) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > max_megabytes * 2**20:
                raise ValueError(f"it unpacks to over {max_megabytes} MB")
            for entry in archive.namelist():
                # macOS adds a folder of metadata, whose files have the same names.
                if entry.endswith(".npy") and not entry.startswith("__MACOSX"):
                    name = entry.removesuffix(".npy")
                    place = f"array {name!r}: "
                    with archive.open(entry) as member:
                        arrays[name] = np.lib.format.read_array(member, allow_pickle=False)
    except Exception as error:  # zipfile, zlib and NumPy each raise their own types
        raise ValueError(
            f"{file} is damaged or is not a {what} ({place}{error}). Copy or write it again"
        ) from None
    return arrays


def read_stamped(
    path: PathLike, name: str, version: int, what: str, max_megabytes: int
) -> dict[str, Any]:
    """Read a .npz file in one of our formats.

    Args:
        path: The file.
        name: The value that its array `format` must have.
        version: The value that its array `version` must have.
        what: The kind of file, for the messages.
        max_megabytes: The limit on its size, both packed and unpacked.

    Returns:
        Its arrays by name, without `format` and `version`.
    """
    arrays = read_archive(existing(path, what, max_megabytes), what, max_megabytes)
    stamp = {key: arrays.pop(key).tolist() for key in ("format", "version") if key in arrays}
    check_format(stamp, name, version, path)
    return arrays


def write_archive(path: PathLike, arrays: dict[str, Any]) -> None:
    """Write arrays atomically to a compressed .npz file, under exactly this name."""
    with atomic(path) as scratch, scratch.open("wb") as file:
        np.savez_compressed(file, **arrays)


def differences(old: Any, new: Any, name: str = "") -> list[str]:
    """List where two JSON values differ, in phrases such as "seed was 0, now 1".

    Args:
        old: The earlier value. Dictionaries and lists are compared entry by entry.
        new: The present value.
        name: What to call the values if they are not within a dictionary.

    Returns:
        A phrase for each difference, and so an empty list if they are equal.
    """
    if isinstance(old, dict) and isinstance(new, dict):
        found = []
        for key in old | new:
            found += differences(old.get(key), new.get(key), key)
        return found
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        found = []
        for old_entry, new_entry in zip(old, new, strict=True):
            found += differences(old_entry, new_entry, name)
        return list(dict.fromkeys(found))  # without repeats
    return [] if old == new else [f"{name} was {str(old)[:80]}, now {str(new)[:80]}"]
