"""Parses Wireless InSite's paths.p2m, which lists the rays from one transmitter to its receivers.

After some comments, the file gives the number of receivers. Each receiver has a line with its
number and its count of paths and, unless that is 0, a line of totals. Each path then has:

- A line with its number, its count of interactions, and the values in `_FIELDS`.
- A line such as Tx-R-D-Rx that lists its stops: both ends, and each reflection or diffraction.
- A line with the x, y and z of each stop.

A receiver's position appears only as the last stop of its paths.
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
# The kind of output in a file name, such as "paths" in city.paths.t001_01.r002.p2m.
_OUTPUT = re.compile(r"\.(\w+)\.t\d+_\d+\.r\d+\.p2m$", re.IGNORECASE)
_SAME_PLACE_M = 0.05  # allows for the rounding of coordinates
_WIDTH_WITH_PHASE = 9  # the count of numbers on a path's first line
_WIDTH_WITHOUT_PHASE = 8
_MAX_INTERACTIONS = 1000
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
    """The content of a paths file, in its own order and units. The shapes are (receivers, rays)."""

    power: Array  # dBm; −inf marks an absent ray
    phase: Array | None  # degrees; None if the file has no phases
    delay: Array  # seconds
    zenith_r: Array  # degrees, of arrival
    azimuth_r: Array
    zenith_t: Array  # degrees, of departure
    azimuth_t: Array
    length: Array  # metres, summed along the stops, which is more precise than the delay
    is_direct: Array  # whether the ray has no interaction
    position: Array  # (receivers, 3); NaN where no path shows it
    bs_position: Array  # (receivers, 3); NaN if there is no path at all


def is_p2m(file: Path) -> bool:
    """Tell whether a file is InSite's, by its suffix or by a line such as Tx-R-Rx."""
    if file_kinds.kind_of(file) != file_kinds.TEXT:
        return False
    text = file_kinds.opening(file).replace("\r", "\n")
    return file.suffix.lower() == ".p2m" or _STOPS.search(text) is not None


def _cells(line: str) -> list[str]:
    """Split a line at spaces or semicolons, and at commas unless they seem to be decimal marks."""
    cells = re.split(r"[\s;]+", line.strip(" \t,;"))
    if len(cells) == 1 or line.count(", ") > 0:
        cells = re.split(r"[\s,]+", line.strip(" \t,;"))
    return [clean(cell) for cell in cells]


class _Lines:
    """Reads the lines that hold data one by one, and can look one line ahead."""

    def __init__(self, file: Path, text: str) -> None:
        self._file = file
        self._rest = self._filled(text)
        self.number = 0  # of the line that was taken last
        self._ahead = next(self._rest, None)

    @staticmethod
    def _filled(text: str) -> Iterator[tuple[int, str]]:
        """Yield the number and the text of each line that is neither blank nor a comment."""
        for number, match in enumerate(re.finditer(r"([^\r\n]*)(?:\r*\n|\r|$)", text), 1):
            line = match[1].strip()
            if line.strip(",;") and not line.lstrip('"').startswith("#"):
                yield number, line

    def refusal(self, cause: str, remedy: str = "Copy or export the file again") -> ValueError:
        """Make an error that names the file and the current line."""
        return ValueError(f"{self._file}, line {self.number}: {cause}. {remedy}")

    def width_ahead(self) -> int:
        """Return the number of cells on the next line, or 0 at the end of the file."""
        return 0 if self._ahead is None else len(_cells(self._ahead[1]))

    def take(self, what: str) -> str:
        """Move to the next line and return it. `what` names its expected content, for an error."""
        if self._ahead is None:
            if not self.number:
                raise ValueError(f"{self._file} holds no data. Copy or export the file again")
            raise self.refusal(f"the file is truncated: it ends before {what}")
        self.number, line = self._ahead
        self._ahead = next(self._rest, None)
        return line

    def numbers(self, what: str, *widths: int) -> list[float]:
        """Take a line of finite numbers, whose count must be one of `widths`."""
        line = self.take(what)
        try:
            values = list(map(float, line.split()))
        except ValueError:  # as a spreadsheet or another locale writes them
            parsed = map(to_number, _cells(line))
            values = [math.nan if value is None else value for value in parsed]
        if len(values) not in widths or not math.isfinite(sum(values)):
            count = " or ".join(map(str, widths))
            raise self.refusal(f"expected {what} ({count} number(s)), got {line[:80]!r}")
        return values

    def count(self, what: str, value: float, limit: int) -> int:
        """Check that a value of the current line is a whole number up to `limit`, and return it."""
        if value % 1 or not 0 <= value <= limit:
            raise self.refusal(f"{what} is {value:g}, not a whole number from 0 to {limit:,}")
        return int(value)


class _Parser:
    """Parses one paths file, and collects its values in flat arrays."""

    def __init__(self, lines: _Lines) -> None:
        self._lines = lines
        self._widths: tuple[int, ...] = (_WIDTH_WITHOUT_PHASE, _WIDTH_WITH_PHASE)
        self._site: list[float] | None = None  # the transmitter's position
        self._counts = array.array("q")  # the number of paths of each receiver
        self._positions = array.array("d")  # x, y and z of each receiver
        # For each path: its `_FIELDS`, its length, its number of stops and its line number.
        self._paths = array.array("d")

    def parse(self) -> Receivers:
        """Read the whole file."""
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
        """Read one receiver with all its paths. `name` is what messages call it."""
        lines = self._lines
        _, stated = lines.numbers(f"the number and the count of paths of {name}", 2)
        num_paths = lines.count("the count of paths", stated, MAX_RAYS)
        # A line of totals is also accepted after a receiver without paths.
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
        """Read one path, and return the point at which it ends."""
        lines = self._lines
        values = lines.numbers(f"a path of {name}", *self._widths)
        self._widths = (len(values),)  # all later paths must have as many values
        line = lines.number
        num_stops = 2 + lines.count("the number of interactions", values[1], _MAX_INTERACTIONS)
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
        """Check the ranges of the collected values, and arrange them as (receivers, rays)."""
        has_phase = _WIDTH_WITH_PHASE in self._widths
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
    """Read one paths.p2m file.

    The position of a receiver that no path reaches is taken from InSite's other outputs, if they
    lie in the same folder.

    Raises:
        ValueError: If the file is malformed or cut short, or is another of InSite's outputs.
    """
    file = files.existing(path, "paths file", MAX_MEGABYTES)
    if (output := _OUTPUT.search(file.name)) and output[1].lower() != "paths":
        raise file_kinds.no_reader(file, f"Wireless InSite's {output[1]} output", READABLE)
    receivers = _Parser(_Lines(file, read_plain_text(file, READABLE))).parse()
    if np.isnan(receivers.position).any():
        _fill_positions(file, receivers.position)
    return receivers


def read_time_steps(steps: list[Path]) -> Receivers:
    """Read one paths file for each time step, all with the same number of receivers.

    Returns:
        The rows of the first receiver at every time step, then those of the second, and so on.
    """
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
        # Stack as (receivers, time steps, ...), and then merge those two axes.
        return np.concatenate(np.stack(parts, axis=1))

    return Receivers._make(map(joined, Receivers._fields))


def _fill_positions(file: Path, positions: Array) -> None:
    """Fill the NaNs in `positions` from the power, path loss or path gain output beside `file`."""
    for output in ("power", "pl", "pg"):
        other = file.with_name(file.name.replace(".paths.", f".{output}."))
        if other != file and other.is_file():
            lines = _Lines(other, files.read_text(files.existing(other, output, MAX_MEGABYTES)))
            for position in positions:
                stated = lines.numbers("a receiver's number, place and values", 6, 7)[1:4]
                # An unknown position has a distance of NaN, and so passes this check.
                if math.dist(position, stated) > _SAME_PLACE_M:
                    raise lines.refusal(
                        f"this receiver is elsewhere in {file.name}", "Keep one run to a folder"
                    )
                position[:] = np.where(np.isnan(position), stated, position)
            return
