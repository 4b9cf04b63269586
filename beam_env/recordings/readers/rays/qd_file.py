"""One link of the NIST Q-D realization software's output: JSON in either spelling, or text."""

import json
import re
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from beam_env.common import checks, files
from beam_env.common.types import TWO_PI, Array
from beam_env.recordings.readers.tables import file_kinds
from beam_env.recordings.readers.tables.table import canonical, clean, to_number
from beam_env.recordings.records.rays import Rays

CARRIER_HZ = 60e9  # of Q-D's examples; its files do not state one
READABLE = "NIST Q-D's qdOutput.json or Tx0Rx1.txt"
_FIELDS = ("Gain", "Phase", "AODAZ", "AODEL")
_ARRIVAL = ("AOAEL", "AOAAZ")
_IDS = ("TX", "RX", "PAA_TX", "PAA_RX")
_TEXT_LINES = ("Delay", "Gain", "Phase", "AODEL", "AODAZ", "AOAEL", "AOAAZ")
_SPELLINGS = {canonical(name): name for name in (*_IDS, *_TEXT_LINES)}
_AXES = ("x", "y", "z")
_MAX_ENTRIES = 20_000_000


class Link(NamedTuple):
    """Arrays (steps, rays), strongest first. Angles are radians in each node's own frame."""

    gain: Array  # complex, with the carrier's phase; 0 is no ray
    zenith: Array
    azimuth: Array
    delay: Array | None  # seconds
    arrival: tuple[Array, Array] | None  # zenith and azimuth at the receiver


def is_qd(file: Path) -> bool:
    """Whether the file starts as Q-D's do. An empty one may be a failed copy of one."""
    kind = file_kinds.kind_of(file)
    text = file_kinds.opening(file)
    if kind == file_kinds.JSON:
        keys = {canonical(key) for key in re.findall(r'"([^"]{1,20})"\s*:', text)}
        known = keys & _SPELLINGS.keys()
        return len(known) >= 3 or 2 * len(known) > len(keys)  # it may be cut after the first
    if kind != file_kinds.TEXT:
        return False
    if re.search(r"tx\d+rx\d+", file.name.lower()):
        return True
    # Steps without rays, then a count, then delays, which are far below a second.
    words = [word.strip(",") for word in re.split(r"[\s;\"']+", text)]
    words = [word for word in words if word not in ("", "0")]
    patterns = r"\d+(\.0*)?$", r"0\b|[\d.,]+[eE]-"
    return all(re.match(pattern, word) for pattern, word in zip(patterns, words, strict=False))


def read_link(path: files.PathLike, link: Sequence[int] | None, carrier_hz: float) -> Link:
    """link: (TX, RX), or (TX, RX, PAA_TX, PAA_RX). None takes the first of the file."""
    carrier_hz = checks.number("ray_carrier_hz", carrier_hz, 0, 1e13)
    if 0 < carrier_hz < 1e6:
        raise ValueError(f"ray_carrier_hz is {carrier_hz:g}. Give it in Hz, such as 60e9")
    file = files.existing(path, "ray file", max_megabytes=1024)
    if not is_qd(file):
        raise file_kinds.no_reader(file, file_kinds.kind_of(file), READABLE)
    line, record = _find_link(file, link)
    place = f"{file}, line {line}"
    fields = _FIELDS + ("Delay",) * ("Delay" in record)
    gain_db, phase, azimuth, zenith, *delay = _padded(record, fields, place)
    # `Phase` holds only what reflections add.
    phase -= TWO_PI * (carrier_hz * delay[0] % 1) if delay else 0
    if gain_db.max() > 1000:
        raise ValueError(f"{file}, line {line}: Gain reaches {gain_db.max():g}. Write it in dB")
    return Link(
        gain=10 ** (gain_db / 20) * np.exp(1j * phase),
        zenith=np.radians(zenith),
        azimuth=np.radians(azimuth),
        delay=delay[0] if delay else None,
        arrival=_arrival(record, place),
    )


def _arrival(record: dict[str, Any], place: str) -> tuple[Array, Array] | None:
    """Most envs need no angles of arrival, so bad ones do not stop the rest from being read."""
    if not all(key in record for key in _ARRIVAL):
        return None
    try:
        _, zenith, azimuth = _padded(record, ("Gain", *_ARRIVAL), place)
        checks.number(f"{place}: AOAEL", zenith.flat[np.abs(zenith - 90).argmax()], -0.01, 180.01)
    except ValueError as error:
        warnings.warn(f"{error}. The angles of arrival are left out", stacklevel=2)
        return None
    return np.radians(zenith), np.radians(azimuth)


def _text_record(file: Path, text: str) -> dict[str, Any]:
    """Each time step is the number of rays, then a line per field unless that is 0."""
    lines = ((n, line) for n, line in enumerate(text.splitlines(), 1) if line.strip(" ,;\t"))
    nodes = re.search(r"tx(\d+)rx(\d+)", file.name.lower())
    record: dict[str, Any] = dict(
        zip(_IDS, map(int, nodes.groups()) if nodes else (0, 0), strict=False)
    )

    def numbers(at: int, line: str, name: str, count: int) -> list[Any]:
        cells = re.split(r"[;\t]" if re.search(r"[;\t]", line) else r"[,\s]+", line.strip(" ,;\t"))
        values = [to_number(clean(cell)) for cell in cells]
        if None in values or len(values) != count:
            raise ValueError(
                f"{file}, line {at}: expected {count} number(s) for {name}, got {line[:60]!r}. "
                "Copy or export the file again"
            )
        return values

    for at, line in lines:
        count = numbers(at, line, "the count of rays", 1)[0]
        for name in _TEXT_LINES:
            at, line = next(lines, (at + 1, "")) if count else (at, "")
            record.setdefault(name, []).append(
                numbers(at, line, name, round(count)) if count else []
            )
    return record


def _records(file: Path) -> Iterator[tuple[int, Any]]:
    """Each JSON value with its line, whether one per line, indented, or inside a list."""
    text, decoder = files.read_text(file).lstrip(" "), json.JSONDecoder()
    if re.match(r"[\s\"']*\d", text):
        yield 1, _text_record(file, text)
        return
    line = 1
    while stripped := text.lstrip():
        line += text.count("\n", 0, len(text) - len(stripped))
        try:
            value, end = decoder.raw_decode(stripped)
        except (json.JSONDecodeError, RecursionError) as error:
            raise ValueError(
                f"{file}, line {line}: truncated or not Q-D JSON ({getattr(error, 'msg', error)}). "
                "Copy or export the file again"
            ) from None
        yield from ((line, record) for record in (value if isinstance(value, list) else [value]))
        line, text = line + stripped.count("\n", 0, end), stripped[end:]


def _find_link(file: Path, link: Sequence[int] | None) -> tuple[int, dict[str, Any]]:
    if link is not None and (np.ndim(link) != 1 or len(link) not in (2, 4)):
        raise ValueError(f"ray_link must be (TX, RX) or (TX, RX, PAA_TX, PAA_RX), got {link!r}")
    present = []
    matches: list[tuple[int, dict[str, Any]]] = []
    for line, record in _records(file):
        if isinstance(record, dict):
            record = {_SPELLINGS.get(canonical(key), key): value for key, value in record.items()}
        for key in (*_IDS[:2], *_FIELDS):
            if not isinstance(record, dict) or key not in record:
                raise ValueError(f"{file}, line {line}: no {key!r}. Pass a qdOutput.json file")
        ids = tuple(record.get(key, 0) for key in _IDS)
        present.append(ids)
        if not matches if link is None else ids[: len(link)] == tuple(link):
            matches.append((line, record))
    if not present:
        raise ValueError(f"{file} is empty. Copy or export the file again")
    if len(matches) != 1:
        problem = "several arrays on the link" if matches else "no link"
        raise ValueError(
            f"{file} has {problem} {link}. Set ray_link to one of its "
            f"(TX, RX, PAA_TX, PAA_RX): {present[:20]}"
        )
    return matches[0]


def _steps(values: Any) -> Any:
    return [values] if isinstance(values, int | float) else values


def _padded(record: dict[str, Any], fields: tuple[str, ...], place: str) -> Array:
    """(field, step, ray), sorted by the first field, which is Gain.

    MATLAB writes a lone ray as a number, and no ray as [] or null.
    """
    try:
        columns = [
            [np.array([] if step is None else step, float).ravel() for step in _steps(record[key])]
            for key in fields
        ]
    except (TypeError, ValueError):
        raise ValueError(f"{place}: {fields} must be numbers indexed [time][path]") from None
    counts = [len(step) for step in columns[0]]
    for key, column in zip(fields, columns, strict=True):
        if [len(step) for step in column] != counts:
            raise ValueError(f"{place}: {key} and Gain list different rays. Export the file again")
    if len(counts) == 1:
        raise ValueError(
            f"{place}: the scenario is static, with one time step and no motion to track. Run Q-D "
            "with a moving node and numberOfTimeDivisions above 1"
        )
    if not any(counts):
        raise ValueError(f"{place}: the link has no ray. Pick another with ray_link")
    checks.whole(f"{place}: time steps × rays", len(counts) * max(counts), 2, _MAX_ENTRIES)
    table = np.zeros((len(fields), len(counts), max(counts)))
    table[0] = -np.inf
    for step, count in enumerate(counts):
        values = np.array([column[step] for column in columns])
        table[:, step, :count] = checks.finite(f"{place}, time step {step}", values)
    return np.take_along_axis(table, np.argsort(-table[:1], 2, kind="stable"), 2)


def load_rays(
    path: files.PathLike,
    link: Sequence[int] | None = None,
    axis: str = "y",
    carrier_hz: float = CARRIER_HZ,
) -> Rays:
    """Read one link of a Q-D file as a line array sees it.

    link: (TX, RX), or (TX, RX, PAA_TX, PAA_RX) where nodes have several arrays.
    None takes the first link of the file.
    axis: 'x', 'y' or 'z' of the transmitter's own frame, along which the array lies.
    carrier_hz: turns each ray's delay into a phase.
    """
    checks.choice("ray_axis", axis, _AXES)
    gain, zenith, azimuth, *_ = read_link(path, link, carrier_hz)
    direction = np.sin(zenith) * np.cos(azimuth), np.sin(zenith) * np.sin(azimuth), np.cos(zenith)
    gain = gain / np.abs(gain).max()
    scale = np.sqrt(np.mean(np.abs(gain[:, 0]) ** 2))
    return Rays(np.pi * direction[_AXES.index(axis)] % TWO_PI, gain / scale, str(path))
