"""Reads one link from the output of NIST's quasi-deterministic (Q-D) channel realization software.

qdOutput.json has one record for each link, that is, for each pair of a transmitter (TX) and a
receiver (RX) and each pair of their phased antenna arrays (PAA). A record's fields are indexed by
time step and by ray. Versions differ in the spelling of the keys. A text file such as Tx0Rx1.txt
holds a single link.

Gains are in dB, phases in radians, delays in seconds and angles in degrees. Despite their names,
AODEL and AOAEL count from the zenith.
"""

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

CARRIER_HZ = 60e9  # the files state no carrier, so the default is that of Q-D's examples
READABLE = "NIST Q-D's qdOutput.json or Tx0Rx1.txt"
_FIELDS = ("Gain", "Phase", "AODAZ", "AODEL")
_ARRIVAL = ("AOAEL", "AOAAZ")
_IDS = ("TX", "RX", "PAA_TX", "PAA_RX")
_TEXT_LINES = ("Delay", "Gain", "Phase", "AODEL", "AODAZ", "AOAEL", "AOAAZ")
_SPELLINGS = {canonical(name): name for name in (*_IDS, *_TEXT_LINES)}
_AXES = ("x", "y", "z")
_MAX_ENTRIES = 20_000_000  # the limit on time steps × rays


class Link(NamedTuple):
    """One link's rays, as arrays of the shape (steps, rays) with the strongest ray first.

    Angles are radians in each node's own frame.
    """

    gain: Array  # complex, with the carrier's phase; 0 is no ray
    zenith: Array  # of departure
    azimuth: Array  # of departure
    delay: Array | None  # seconds
    arrival: tuple[Array, Array] | None  # zenith and azimuth at the receiver


def is_qd(file: Path) -> bool:
    """Tell whether a file starts like Q-D's output.

    An empty file counts too, so that `read_link` can report it as a failed copy.
    """
    kind = file_kinds.kind_of(file)
    text = file_kinds.opening(file)
    if kind == file_kinds.JSON:
        keys = {canonical(key) for key in re.findall(r'"([^"]{1,20})"\s*:', text)}
        known = keys & _SPELLINGS.keys()
        # Only the file's start is seen, which may end after the first few keys.
        return len(known) >= 3 or 2 * len(known) > len(keys)
    if kind != file_kinds.TEXT:
        return False
    if re.search(r"tx\d+rx\d+", file.name.lower()):
        return True
    # After a 0 for each step without rays, the text has a count of rays and then a tiny delay.
    words = [word.strip(",") for word in re.split(r"[\s;\"']+", text)]
    words = [word for word in words if word not in ("", "0")]
    patterns = r"\d+(\.0*)?$", r"0\b|[\d.,]+[eE]-"
    return all(re.match(pattern, word) for pattern, word in zip(patterns, words, strict=False))


def read_link(path: files.PathLike, link: Sequence[int] | None, carrier_hz: float) -> Link:
    """Read the rays of one link.

    Args:
        path: A qdOutput.json file, or a text file such as Tx0Rx1.txt.
        link: (TX, RX) or (TX, RX, PAA_TX, PAA_RX). None takes the file's first link.
        carrier_hz: The carrier, which turns each delay into a phase. 0 adds no such phase.

    Returns:
        The rays at every time step.

    Raises:
        ValueError: If the file is malformed, lacks the link, or has a single time step.
    """
    carrier_hz = checks.number("ray_carrier_hz", carrier_hz, 0, 1e13)
    if 0 < carrier_hz < 1e6:
        raise ValueError(f"ray_carrier_hz is {carrier_hz:g}. Give it in Hz, such as 60e9")
    file = files.existing(path, "ray file", max_megabytes=1024)
    if not is_qd(file):
        raise file_kinds.no_reader(file, file_kinds.kind_of(file), READABLE)
    line, record = _find_link(file, link)
    place = f"{file}, line {line}"
    delay = None
    if "Delay" in record:
        gain_db, phase, azimuth, zenith, delay = _padded(record, (*_FIELDS, "Delay"), place)
        # `Phase` holds only what reflections add, so add the carrier's phase over the delay.
        phase -= TWO_PI * (carrier_hz * delay % 1)
    else:
        gain_db, phase, azimuth, zenith = _padded(record, _FIELDS, place)
    if gain_db.max() > 1000:
        raise ValueError(f"{file}, line {line}: Gain reaches {gain_db.max():g}. Write it in dB")
    return Link(
        gain=10 ** (gain_db / 20) * np.exp(1j * phase),
        zenith=np.radians(zenith),
        azimuth=np.radians(azimuth),
        delay=delay,
        arrival=_arrival(record, place),
    )


def _arrival(record: dict[str, Any], place: str) -> tuple[Array, Array] | None:
    """Return the zenith and azimuth of arrival in radians, or None if they are absent or faulty.

    Most envs do not need them, so a fault brings only a warning.
    """
    if not all(key in record for key in _ARRIVAL):
        return None
    try:
        _, zenith, azimuth = _padded(record, ("Gain", *_ARRIVAL), place)
        # Checking the zenith that lies farthest from the horizon checks them all.
        steepest = zenith.flat[np.abs(zenith - 90).argmax()]
        checks.number(f"{place}: AOAEL", steepest, -0.01, 180.01)
    except ValueError as error:
        warnings.warn(f"{error}. The angles of arrival are left out", stacklevel=2)
        return None
    return np.radians(zenith), np.radians(azimuth)


def _text_record(file: Path, text: str) -> dict[str, Any]:
    """Parse the text format into a record like those of the JSON format.

    Each time step has a line with its number of rays. Unless that is 0, a line for each of
    `_TEXT_LINES` follows. The file's name gives the numbers of the two nodes.
    """
    lines = (
        (number, line) for number, line in enumerate(text.splitlines(), 1) if line.strip(" ,;\t")
    )
    nodes = re.search(r"tx(\d+)rx(\d+)", file.name.lower())
    record: dict[str, Any] = {"TX": 0, "RX": 0}
    if nodes:
        record = {"TX": int(nodes[1]), "RX": int(nodes[2])}

    def numbers(line_number: int, line: str, name: str, count: int) -> list[Any]:
        cells = re.split(r"[;\t]" if re.search(r"[;\t]", line) else r"[,\s]+", line.strip(" ,;\t"))
        values = [to_number(clean(cell)) for cell in cells]
        if None in values or len(values) != count:
            raise ValueError(
                f"{file}, line {line_number}: expected {count} number(s) for {name}, got "
                f"{line[:60]!r}. Copy or export the file again"
            )
        return values

    for line_number, line in lines:
        count = numbers(line_number, line, "the count of rays", 1)[0]
        for name in _TEXT_LINES:
            values = []
            if count:
                line_number, line = next(
                    lines, (line_number + 1, "")
                )  # past the end, an empty line is reported
                values = numbers(line_number, line, name, round(count))
            record.setdefault(name, []).append(values)
    return record


def _records(file: Path) -> Iterator[tuple[int, Any]]:
    """Yield each link's line number and record. JSON records may come singly or in a list."""
    text = files.read_text(file).lstrip(" ")
    decoder = json.JSONDecoder()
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
        line += stripped.count("\n", 0, end)
        text = stripped[end:]


def _find_link(file: Path, link: Sequence[int] | None) -> tuple[int, dict[str, Any]]:
    """Return the line number and the record of a link, with its keys in the standard spelling."""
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
        is_default = link is None and not matches
        is_chosen = link is not None and ids[: len(link)] == tuple(link)
        if is_default or is_chosen:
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
    """Return a field as a list of time steps, also where MATLAB wrote it as one bare number."""
    return [values] if isinstance(values, int | float) else values


def _padded(record: dict[str, Any], fields: tuple[str, ...], place: str) -> Array:
    """Stack some fields of a record as (fields, steps, rays), with the strongest ray first.

    The first field must be Gain. Steps with fewer rays are padded with a gain of −∞ dB. MATLAB
    writes a step of one ray as a number, and a step without rays as [] or null.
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
    # Sort the rays of every field by the first field, the gain.
    return np.take_along_axis(table, np.argsort(-table[:1], 2, kind="stable"), 2)


def load_rays(
    path: files.PathLike,
    link: Sequence[int] | None = None,
    axis: str = "y",
    carrier_hz: float = CARRIER_HZ,
) -> Rays:
    """Read one link of a NIST Q-D file, as a uniform linear array at the transmitter sees it.

    Args:
        path: A qdOutput.json file, or a text file such as Tx0Rx1.txt.
        link: The numbers (TX, RX) of the two nodes, or (TX, RX, PAA_TX, PAA_RX) if they have
            several antenna arrays. None takes the file's first link.
        axis: The axis of the transmitter's own frame along which the array lies: "x", "y" or "z".
        carrier_hz: The carrier frequency, which turns each ray's delay into a phase.

    Returns:
        Each ray's spatial angle `theta` and complex `gain`, of the shape (steps, rays). The spatial
        angle is π cos φ, wrapped to run from 0 to 2π, where φ is the angle from the array's axis.
        The gains are scaled so that the strongest ray has a mean power of 1.

    Raises:
        ValueError: If the file is malformed, lacks the link, or has a single time step.
    """
    checks.choice("ray_axis", axis, _AXES)
    gain, zenith, azimuth, *_ = read_link(path, link, carrier_hz)
    direction = np.sin(zenith) * np.cos(azimuth), np.sin(zenith) * np.sin(azimuth), np.cos(zenith)
    # This first scaling cancels out, but keeps the squares of tiny gains from underflowing.
    gain = gain / np.abs(gain).max()
    scale = np.sqrt(np.mean(np.abs(gain[:, 0]) ** 2))
    return Rays(np.pi * direction[_AXES.index(axis)] % TWO_PI, gain / scale, str(path))
