"""SUMO's floating car data, in XML or CSV: where each vehicle and person is at each time."""

import array
import math
import re
from pathlib import Path
from typing import NamedTuple
from xml.parsers import expat

import numpy as np

from beam_env.common.jit import Array
from beam_env.recordings.table import SEQUENCE_COLUMNS, Table, clean, is_gap, to_number

MAX_RECORDS = 10_000_000
HEADINGS = ("timestep_time", "vehicle_x", "person_x")
_TRAVELLERS = ("vehicle", "person")
_TIMES = ("timestep_time", "time", "timestep", "time_s")
_OWN_ATTRIBUTES = ("angle", "lane", "edge", "pos", "slope")
_CLOCK = re.compile(r"(?:(\d+):)?(\d+):(\d\d):(\d\d(?:[.,]\d+)?)")  # of --human-readable-time
_ABSENCE = 1.5  # in the file's usual time steps
_TELEPORT_M_PER_S = 150.0


class Track(NamedTuple):
    """An unbroken stretch of one traveller's records."""

    times: Array  # (records,), seconds
    points: Array  # (records, 2), metres
    place: str  # where it starts, for messages


class _Records:
    def __init__(self, file: Path) -> None:
        self._file = file
        self._numbers: dict[tuple[str, str], int] = {}
        self._rows = array.array("d")  # traveller, line, time, x, y

    def refusal(self, line: int, cause: str) -> ValueError:
        return ValueError(f"{self._file}, line {line}: {cause}")

    def seconds(self, line: int, text: str) -> float:
        if clock := _CLOCK.fullmatch(clean(text)):
            fields = [float(field.replace(",", ".")) for field in clock.groups("0")]
            return float(np.dot(fields, (86400, 3600, 60, 1)))
        return self._number(line, "the time", text)

    def _number(self, line: int, name: str, text: str) -> float:
        value = to_number(clean(text))
        if value is None or math.isinf(value):
            cause = f"is {text[:40]!r}, not a number" if text.strip() else "is missing"
            raise self.refusal(line, f"{name} {cause}. Correct it, or export the file again")
        return value

    def add(self, line: int, time: float, kind: str, name: str, x: str, y: str) -> None:
        if not name:
            raise self.refusal(line, f"the {kind}'s id is missing. Fill it in")
        if len(self._rows) == 5 * MAX_RECORDS:
            raise self.refusal(
                line,
                f"over the limit of {MAX_RECORDS:,} records. Export fewer, for example with "
                "SUMO's --device.fcd.probability",
            )
        number = self._numbers.setdefault((kind, name), len(self._numbers))
        point = self._number(line, "x", x), self._number(line, "y", y)
        self._rows.extend((number, line, time, *point))

    def tracks(self) -> list[Track]:
        """In order of appearance. A track ends where its traveller vanishes or is teleported."""
        if not self._rows:
            raise ValueError(f"{self._file} holds no vehicle or person. Run SUMO with some")
        rows = np.frombuffer(self._rows).reshape(-1, 5)
        rows = rows[np.argsort(rows[:, 0], kind="stable")]
        numbers, lines, times = rows[:, :3].T
        points = rows[:, 3:]
        names = [f"{kind} {name!r}" for kind, name in self._numbers]
        goes_on = numbers[1:] == numbers[:-1]
        steps = np.diff(times)
        if (backwards := goes_on & (steps <= 0)).any():
            row = backwards.argmax() + 1
            raise self.refusal(
                int(lines[row]),
                f"the time of {names[int(numbers[row])]} is out of order: {times[row]:g} s after "
                f"{times[row - 1]:g} s. Sort the rows by time, and keep one run to a file",
            )
        if goes_on.any():
            goes_on &= steps <= _ABSENCE * np.median(steps[goes_on])
            goes_on &= np.linalg.norm(np.diff(points, axis=0), axis=1) <= _TELEPORT_M_PER_S * steps
        starts = np.append(0, np.flatnonzero(~goes_on) + 1)
        return [
            Track(
                times[start:end],
                points[start:end],
                f"{self._file}, line {int(lines[start])}, {names[int(numbers[start])]}",
            )
            for start, end in zip(starts, [*starts[1:], len(rows)], strict=True)
        ]


def tracks_from_xml(file: Path, text: str) -> list[Track] | None:
    """None if this is other XML."""
    records = _Records(file)
    parser = expat.ParserCreate()
    content = text.lstrip()
    skipped_lines = text.count("\n", 0, len(text) - len(content))
    is_fcd: bool | None = None
    time: float | None = None

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal is_fcd, time
        line = parser.CurrentLineNumber + skipped_lines
        tag = tag.rpartition(":")[2]
        if is_fcd is None:
            is_fcd = tag == "fcd-export"
        if is_fcd and tag == "timestep":
            time = records.seconds(line, attributes.get("time", ""))
        elif is_fcd and tag in _TRAVELLERS and not attributes.get("vehicle"):  # not a passenger
            if time is None:
                raise records.refusal(line, f"a {tag} outside any timestep. Export the file again")
            records.add(line, time, tag, *(attributes.get(key, "") for key in ("id", "x", "y")))

    def end(tag: str) -> None:
        nonlocal time
        if tag.endswith("timestep"):
            time = None

    def doctype(name: str, system_id: str | None, public_id: str | None, has_subset: bool) -> None:
        if system_id or has_subset:
            raise records.refusal(
                parser.CurrentLineNumber + skipped_lines,
                "this DOCTYPE can declare entities, which are not expanded. Remove it",
            )

    parser.StartElementHandler = start
    parser.EndElementHandler = end
    parser.StartDoctypeDeclHandler = doctype
    remedy = "Correct it, or export the file again"
    try:
        parser.Parse(content, False)
        remedy = "The file is cut short: let SUMO finish, or copy it again"
        parser.Parse("", True)
    except expat.ExpatError as error:
        if is_fcd is not False:
            cause = f"broken XML ({expat.ErrorString(error.code)}). {remedy}"
            raise records.refusal(error.lineno + skipped_lines, cause) from None
    return records.tracks() if is_fcd else None


def is_fcd_table(table: Table) -> bool:
    def has(*names: str) -> bool:
        return table.column(names) is not None

    if has(*SEQUENCE_COLUMNS, "route", "drive") and has("x", "x_m"):
        return False
    if has(*HEADINGS):
        return True
    # Headings can be bare. But SUMO's z is the road's, so another table's z must not be taken so.
    return has("id", "vehicle_id") and has(*_TIMES) and (has(*_OWN_ATTRIBUTES) or not has("z"))


def tracks_from_table(table: Table) -> list[Track]:
    """SUMO's own CSV has one set of columns. Its xml2csv tool gives persons a second."""
    records = _Records(table.file)

    def required(*spellings: str, unit: str | None = None) -> int:
        if (at := table.column(spellings)) is None:
            raise records.refusal(
                table.header_line,
                f"no column {spellings[0]} in {table.header[:12]}. Floating car data needs the "
                "time, id, x and y: see SUMO's --fcd-output.attributes",
            )
        if unit:
            table.require_unit(at, (unit,))
        return at

    time_at = required(*_TIMES, unit="s")
    kinds = [kind for kind in _TRAVELLERS if table.column((f"{kind}_x",)) is not None]
    layouts = {
        kind: (
            required(f"{kind}_id", "id"),
            required(f"{kind}_x", "x", unit="m"),
            required(f"{kind}_y", "y", unit="m"),
        )
        for kind in kinds or ["vehicle"]
    }
    ride_at = table.column(("person_vehicle", "vehicle_vehicle", "vehicle"))
    edge_at = table.column(("vehicle_edge", "edge"))
    for line, cells in table.rows():
        if ride_at is not None and not is_gap(clean(cells[ride_at])):
            continue
        # Where both share the columns, a person is on an edge, and may have a vehicle's id.
        is_walking = edge_at is not None and not is_gap(clean(cells[edge_at]))
        for kind, places in layouts.items():
            name, x, y = (clean(cells[at]) for at in places)
            if not (is_gap(name) and is_gap(x) and is_gap(y)):  # else nobody is on the road
                time = records.seconds(line, cells[time_at])
                records.add(line, time, "person" if is_walking else kind, name, x, y)
    return records.tracks()
