"""The text of Wireless InSite's paths.p2m: the rays from one transmitter to a set of receivers.

After comments comes the number of receivers. Each has a line with its number and its count of
paths, and unless that is 0, a line of totals. Each path has a line of values, a line such as
Tx-R-D-Rx, and a line of x, y and z for each of those stops.
"""

import array
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from beam_env.common import checks, files
from beam_env.common.types import Array
from beam_env.recordings.readers.tables import file_kinds
from beam_env.recordings.readers.tables.table import clean, read_plain_text, to_number
from beam_env.recordings.records.drives import MAX_RAYS

READABLE = "Wireless InSite's paths.p2m"
MAX_MEGABYTES = 2048
_MAX_RECEIVERS = 10_000_000
_STOPS = re.compile(r"^[\s\"']*Tx(-\w+)*-Rx\b", re.IGNORECASE | re.MULTILINE)
_OUTPUT = re.compile(r"\.(\w+)\.t\d+_\d+\.r\d+\.p2m$", re.IGNORECASE)
_SAME_PLACE_M = 0.05
# A path's values, and their ranges. Older versions write no phase.
_FIELDS = {
    "power": (-1000, 200),
    "phase": (-360.01, 360.01),
    "time of arrival": (0, 1),
    "arrival theta": (-0.01, 180.01),
    "arrival phi": (-360.01, 360.01),
    "departure theta": (-0.01, 180.01),
    "departure phi": (-360.01, 360.01),
}


class Receivers(NamedTuple):
    """Arrays (receivers, rays), in the file's order and units: dBm, degrees and seconds."""

    power: Array  # −inf is no ray
    phase: Array | None
    delay: Array
    zenith_r: Array
    azimuth_r: Array
    zenith_t: Array
    azimuth_t: Array
    length: Array  # metres, along the stops; it has more digits than the delay
    is_direct: Array
    position: Array  # (receivers, 3); NaN where no path shows it
    bs_position: Array  # (receivers, 3); NaN if there is no path at all


def is_p2m(file: Path) -> bool:
    if file_kinds.kind_of(file) != file_kinds.TEXT:
        return False
    text = file_kinds.opening(file).replace("\r", "\n")
    return file.suffix.lower() == ".p2m" or _STOPS.search(text) is not None


def _cells(line: str) -> list[str]:
    cells = re.split(r"[\s;]+", line.strip(" \t,;"))
    if len(cells) == 1 or line.count(", ") > 0:
        cells = re.split(r"[\s,]+", line.strip(" \t,;"))
    return [clean(cell) for cell in cells]


class _Lines:
    """The lines that are no comments, with one of lookahead."""

    def __init__(self, file: Path, text: str) -> None:
        self._file = file
        self._rest = self._filled(text)
        self.number = 0  # of the line that was taken last
        self._ahead = next(self._rest, None)

    @staticmethod
    def _filled(text: str) -> Iterator[tuple[int, str]]:
        for number, match in enumerate(re.finditer(r"([^\r\n]*)(?:\r*\n|\r|$)", text), 1):
            line = match[1].strip()
            if line.strip(",;") and not line.lstrip('"').startswith("#"):
                yield number, line

    def refusal(self, cause: str, remedy: str = "Copy or export the file again") -> ValueError:
        return ValueError(f"{self._file}, line {self.number}: {cause}. {remedy}")

    def width_ahead(self) -> int:
        return 0 if self._ahead is None else len(_cells(self._ahead[1]))

    def take(self, what: str) -> str:
        if self._ahead is None:
            if not self.number:
                raise ValueError(f"{self._file} holds no data. Copy or export the file again")
            raise self.refusal(f"the file is truncated: it ends before {what}")
        self.number, line = self._ahead
        self._ahead = next(self._rest, None)
        return line

    def numbers(self, what: str, *widths: int) -> list[float]:
        line = self.take(what)
        try:
            values = list(map(float, line.split()))
        except ValueError:  # as a spreadsheet or another locale writes them
            values = [math.nan if (v := to_number(cell)) is None else v for cell in _cells(line)]
        if len(values) not in widths or not math.isfinite(sum(values)):
            count = " or ".join(map(str, widths))
            raise self.refusal(f"expected {what} ({count} number(s)), got {line[:80]!r}")
        return values

    def count(self, what: str, value: float, limit: int) -> int:
        if value % 1 or not 0 <= value <= limit:
            raise self.refusal(f"{what} is {value:g}, not a whole number from 0 to {limit:,}")
        return int(value)


class _Parser:
    def __init__(self, lines: _Lines) -> None:
        self._lines = lines
        self._widths: tuple[int, ...] = (8, 9)
        self._site: list[float] | None = None
        self._counts = array.array("q")
        self._positions = array.array("d")
        self._paths = array.array("d")  # the values, then the length, the stops and the line

    def parse(self) -> Receivers:
        lines = self._lines
        (stated,) = lines.numbers("the number of receivers", 1)
        num_receivers = lines.count("the number of receivers", stated, _MAX_RECEIVERS)
        for number in range(1, num_receivers + 1):
            self._receiver(f"receiver {number} of {num_receivers}")
        if lines.width_ahead():
            lines.take("")
            raise lines.refusal(f"there is more after the {num_receivers} receivers that it states")
        return self._padded(np.array(self._site or [math.nan] * 3))

    def _receiver(self, name: str) -> None:
        lines = self._lines
        _, stated = lines.numbers(f"the number and the count of paths of {name}", 2)
        num_paths = lines.count("the count of paths", stated, MAX_RAYS)
        if num_paths or lines.width_ahead() == 3:
            lines.numbers(f"the totals of {name}", 3)
        position = None
        for _ in range(num_paths):
            end = self._path(name)
            position = position or end
            if math.dist(position, end) > _SAME_PLACE_M:
                raise lines.refusal(f"the paths of {name} end at different places")
        self._counts.append(num_paths)
        self._positions.extend(position or [math.nan] * 3)

    def _path(self, name: str) -> list[float]:
        """Returns where it ends."""
        lines = self._lines
        values = lines.numbers(f"a path of {name}", *self._widths)
        self._widths = (len(values),)
        line = lines.number
        num_stops = 2 + lines.count("the number of interactions", values[1], 1000)
        if not _STOPS.match(stops := lines.take("the path's interactions")):
            raise lines.refusal(f"expected interactions such as Tx-R-Rx, got {stops[:80]!r}")
        points = [lines.numbers("x, y and z of an interaction", 3) for _ in range(num_stops)]
        self._site = self._site or points[0]
        if math.dist(self._site, points[0]) > _SAME_PLACE_M:
            raise lines.refusal("this path starts at another transmitter", "Keep one to a file")
        self._paths.extend(values[2:])
        self._paths.extend((sum(map(math.dist, points, points[1:])), num_stops, line))
        return points[-1]

    def _padded(self, site: Array) -> Receivers:
        has_phase = 9 in self._widths
        names = [name for name in _FIELDS if has_phase or name != "phase"]
        *values, length, num_stops, line = np.frombuffer(self._paths).reshape(-1, len(names) + 3).T
        for name, column in zip(names, values, strict=True):
            low, high = _FIELDS[name]
            if (is_bad := (column < low) | (column > high)).any():
                self._lines.number = int(line[is_bad.argmax()])
                raise self._lines.refusal(
                    f"the {name} is {column[is_bad.argmax()]:g}, outside {low:.0f} to {high:.0f}"
                )
        counts = np.array(self._counts)
        width = int(counts.max(initial=0))
        checks.whole("Receivers × paths", len(counts) * width, 0, MAX_RAYS)
        exists = np.arange(width) < counts[:, None]

        def padded(column: Array, fill: float = 0) -> Array:
            table = np.full(exists.shape, fill, column.dtype)
            table[exists] = column
            return table

        delay, zenith_r, azimuth_r, zenith_t, azimuth_t = map(padded, values[-5:])
        return Receivers(
            power=padded(values[0], -np.inf),
            phase=padded(values[1]) if has_phase else None,
            delay=delay,
            zenith_r=zenith_r,
            azimuth_r=azimuth_r,
            zenith_t=zenith_t,
            azimuth_t=azimuth_t,
            length=padded(length),
            is_direct=padded(num_stops == 2),
            position=np.array(self._positions).reshape(-1, 3),
            bs_position=np.tile(site, (len(counts), 1)),
        )


def read_paths(path: files.PathLike) -> Receivers:
    file = files.existing(path, "paths file", MAX_MEGABYTES)
    if (output := _OUTPUT.search(file.name)) and output[1].lower() != "paths":
        raise file_kinds.no_reader(file, f"Wireless InSite's {output[1]} output", READABLE)
    receivers = _Parser(_Lines(file, read_plain_text(file, READABLE))).parse()
    if np.isnan(receivers.position).any():
        _fill_positions(file, receivers.position)
    return receivers


def read_time_steps(steps: list[Path]) -> Receivers:
    """The first receiver at every time step, then the second, and so on."""
    runs = [read_paths(file) for file in steps]
    for file, run in zip(steps, runs, strict=True):
        if len(run.position) != len(runs[0].position):
            raise ValueError(
                f"{file} has {len(run.position)} receivers and {steps[0]} has "
                f"{len(runs[0].position)}, so they are no time steps of the same users. Pass one "
                "run, or a folder of runs with the same receivers"
            )
    width = max(run.power.shape[1] for run in runs)
    checks.whole("Receivers × paths", len(runs) * len(runs[0].power) * width, 0, MAX_RAYS)

    def joined(name: str) -> Array | None:
        parts = [getattr(run, name) for run in runs]
        if any(part is None for part in parts):
            return None
        if not name.endswith("position"):
            fill = -np.inf if name == "power" else 0
            parts = [
                np.pad(part, ((0, 0), (0, width - part.shape[1])), constant_values=fill)
                for part in parts
            ]
        return np.concatenate(np.stack(parts, axis=1))

    return Receivers._make(map(joined, Receivers._fields))


def _fill_positions(file: Path, positions: Array) -> None:
    """The outputs of power and path loss, if they lie beside it, place every receiver."""
    for output in ("power", "pl", "pg"):
        other = file.with_name(file.name.replace(".paths.", f".{output}."))
        if other != file and other.is_file():
            lines = _Lines(other, files.read_text(files.existing(other, output, MAX_MEGABYTES)))
            for position in positions:
                stated = lines.numbers("a receiver's number, place and values", 6, 7)[1:4]
                if math.dist(position, stated) > _SAME_PLACE_M:
                    raise lines.refusal(
                        f"this receiver is elsewhere in {file.name}", "Keep one run to a folder"
                    )
                position[:] = np.where(np.isnan(position), stated, position)
            return
