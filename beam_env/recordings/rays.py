"""Ray-traced channels in the NIST Q-D JSON Lines format."""

import hashlib
import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from beam_env.common import checks, files
from beam_env.common.jit import TWO_PI, Array

_AXES = ("x", "y", "z")
_FIELDS = ("Gain", "Phase", "AODAZ", "AODEL")
_IDS = ("TX", "RX", "PAA_TX", "PAA_RX")
_MAX_ENTRIES = 20_000_000


@dataclass(frozen=True, eq=False)
class Rays:
    """One link's rays, strongest first. Absent rays have zero gain."""

    theta: Array = field(repr=False)  # (steps, rays), in [0, 2π)
    gain: Array = field(repr=False)  # (steps, rays), complex; the strongest has mean power 1
    source: str

    @property
    def bounds(self) -> Array:
        """It is one sequence."""
        return np.array([0, len(self.gain)])

    def digest(self) -> str:
        return hashlib.sha256(self.theta.tobytes() + self.gain.tobytes()).hexdigest()


def load_rays(path: files.PathLike, link: Sequence[int] | None = None, axis: str = "y") -> Rays:
    """Read one link as an array along `axis` ('x', 'y' or 'z') of the scene sees it.

    link: (TX, RX), or (TX, RX, PAA_TX, PAA_RX) where nodes have several arrays.
    None takes the first link of the file.
    """
    checks.choice("ray_axis", axis, _AXES)
    file = files.existing(path, "ray file", max_megabytes=1024)
    line, record = _find_link(file, link)
    gain_db, phase, azimuth, zenith = _padded(record, f"{file}, line {line}")
    azimuth, zenith = np.radians(azimuth), np.radians(zenith)
    direction = np.sin(zenith) * np.cos(azimuth), np.sin(zenith) * np.sin(azimuth), np.cos(zenith)
    amplitude = 10 ** ((gain_db - gain_db.max()) / 20)
    amplitude /= np.sqrt(np.mean(amplitude.max(1) ** 2))
    order = np.argsort(-amplitude, axis=1, kind="stable")
    theta = np.take_along_axis(np.pi * direction[_AXES.index(axis)] % TWO_PI, order, 1)
    return Rays(theta, np.take_along_axis(amplitude * np.exp(1j * phase), order, 1), str(path))


def _records(file: Path) -> Iterator[tuple[int, Any]]:
    """Each JSON value with its line, whether one per line, indented, or inside a list."""
    text, decoder = files.read_text(file).lstrip(" "), json.JSONDecoder()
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


def _padded(record: dict[str, Any], place: str) -> Array:
    """(field, step, ray). MATLAB writes a lone ray as a number, and no ray as [] or null."""
    try:
        columns = [
            [np.array([] if step is None else step, float).ravel() for step in record[key]]
            for key in _FIELDS
        ]
    except (TypeError, ValueError):
        raise ValueError(f"{place}: {_FIELDS} must be numbers indexed [time][path]") from None
    counts = [len(step) for step in columns[0]]
    for key, column in zip(_FIELDS, columns, strict=True):
        if [len(step) for step in column] != counts:
            raise ValueError(f"{place}: {key} and Gain list different rays. Export the file again")
    if len(counts) < 2 or not any(counts):
        raise ValueError(f"{place}: the link needs 2 or more time steps and a ray. Pick another")
    checks.whole(f"{place}: time steps × rays", len(counts) * max(counts), 2, _MAX_ENTRIES)
    table = np.zeros((len(_FIELDS), len(counts), max(counts)))
    table[0] = -np.inf
    for step, count in enumerate(counts):
        values = np.array([column[step] for column in columns])
        table[:, step, :count] = checks.finite(f"{place}, time step {step}", values)
    return table
