"""SUMO's floating car data, in XML or CSV: where each vehicle and person is at each time."""

import array
import collections
import math
import re
import warnings
from pathlib import Path
from typing import NamedTuple
from xml.parsers import expat

import numpy as np

from beam_env.common.types import Array
from beam_env.recordings.readers.tables.table import (
    SEQUENCE_COLUMNS,
    TextTable,
    clean,
    is_gap,
    to_number,
)

MAX_RECORDS = 10_000_000
HEADINGS = ("timestep_time", "vehicle_x", "person_x")
_TRAVELLERS = ("vehicle", "person")
_DEFAULT_TYPES = {
    "DEFAULT_PEDTYPE": "person",
    "DEFAULT_CONTAINERTYPE": "container",
    **{f"DEFAULT_{name}TYPE": "vehicle" for name in ("VEH", "BIKE", "TAXI", "RAIL")},
}
_ADD_TAG = "add tag to SUMO's --fcd-output.attributes, or write XML"
_TIMES = ("timestep_time", "time", "timestep", "time_s")
_OWN_ATTRIBUTES = ("angle", "lane", "edge", "pos", "slope")
_CLOCK = re.compile(r"(?:(\d+):)?(\d+):(\d\d):(\d\d(?:[.,]\d+)?)")  # of --human-readable-time
_ABSENCE = 1.5  # in the file's usual time steps
_TELEPORT_M_PER_S = 150.0


class SumoTrajectory(NamedTuple):
    """An unbroken stretch of one traveller's records."""

    times: Array  # (records,), seconds
    points: Array  # (records, 2), metres
    place: str  # where it starts, for messages


class _Records:
    def __init__(self, file: Path) -> None:
        self._file = file
        self._numbers: dict[tuple[str, str, str], int] = {}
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

    def add(
        self, line: int, time: float, kind: str, name: str, x: str, y: str, group: str = ""
    ) -> None:
        """group: tells travellers of one id apart, where their kind is not known."""
        if not name:
            raise self.refusal(line, f"the {kind}'s id is missing. Fill it in")
        if len(self._rows) == 5 * MAX_RECORDS:
            raise self.refusal(
                line,
                f"over the limit of {MAX_RECORDS:,} records. Export fewer, for example with "
                "SUMO's --device.fcd.probability",
            )
        number = self._numbers.setdefault((kind, name, group), len(self._numbers))
        point = self._number(line, "x", x), self._number(line, "y", y)
        self._rows.extend((number, line, time, *point))

    def _without_passengers(self, rows: Array) -> Array:
        """SUMO gives a passenger the very place of the vehicle, but by default not its name."""
        is_person = np.array([key[0] == "person" for key in self._numbers])[rows[:, 0].astype(int)]
        if not is_person.any():
            return rows
        order = np.lexsort((is_person, *rows[:, 2:].T))  # at each time and place, vehicles first
        is_first = np.append(True, np.diff(rows[order, 2:], axis=0).any(1))
        has_vehicle = ~is_person[order][is_first][np.cumsum(is_first) - 1]
        return np.delete(rows, order[is_person[order] & has_vehicle], axis=0)

    def tracks(self) -> list[SumoTrajectory]:
        """In order of appearance. A track ends where its traveller vanishes or is teleported."""
        if not self._rows:
            raise ValueError(f"{self._file} holds no vehicle or person. Run SUMO with some")
        rows = self._without_passengers(np.frombuffer(self._rows).reshape(-1, 5))
        rows = rows[np.argsort(rows[:, 0], kind="stable")]
        numbers, lines, times = rows[:, :3].T
        points = rows[:, 3:]
        names = [f"{kind} {name!r}" for kind, name, _ in self._numbers]
        goes_on = numbers[1:] == numbers[:-1]
        steps = np.diff(times)
        if (backwards := goes_on & (steps <= 0)).any():
            row = backwards.argmax() + 1
            raise self.refusal(
                int(lines[row]),
                f"the time of {names[int(numbers[row])]} is out of order: {times[row]:g} s after "
                f"{times[row - 1]:g} s. Sort the rows by time, and keep one run to a file. "
                f"If a person and a vehicle share this id, {_ADD_TAG}",
            )
        if goes_on.any():
            goes_on &= steps <= _ABSENCE * np.median(steps[goes_on])
            goes_on &= np.linalg.norm(np.diff(points, axis=0), axis=1) <= _TELEPORT_M_PER_S * steps
        starts = np.append(0, np.flatnonzero(~goes_on) + 1)
        return [
            SumoTrajectory(
                times[start:end],
                points[start:end],
                f"{self._file}, line {int(lines[start])}, {names[int(numbers[start])]}",
            )
            for start, end in zip(starts, [*starts[1:], len(rows)], strict=True)
        ]


def tracks_from_xml(file: Path, text: str) -> list[SumoTrajectory] | None:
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


def is_fcd_table(table: TextTable) -> bool:
    def has(*names: str) -> bool:
        return table.column(names) is not None

    if has(*SEQUENCE_COLUMNS, "route", "drive") and has("x", "x_m"):
        return False
    if has(*HEADINGS):
        return True
    # Headings can be bare. But SUMO's z is the road's, so another table's z must not be taken so.
    return has("id", "vehicle_id") and has(*_TIMES) and (has(*_OWN_ATTRIBUTES) or not has("z"))


class _SharedColumns:
    """Tells vehicles, persons and containers apart where one set of columns holds them all."""

    def __init__(self, table: TextTable, heading: str, id_at: int) -> None:
        """heading: the kind after which the columns are named."""
        self._heading = heading
        self._places = [
            table.column((f"{heading}_{name}", name)) for name in ("tag", "type", "lane", "edge")
        ]
        self.guessed: set[str] = set()  # types that were taken for persons'
        # Vehicles are on lanes and all others on edges, but the mesoscopic model has no lanes.
        self._has_lanes = any(
            not is_gap(clean(cells[id_at])) and not self._read(cells)[2]
            for _, cells in table.rows()
        )

    def _read(self, cells: list[str]) -> tuple[str, str, bool]:
        """The tag, the type, and whether the row is on an edge and no lane."""
        tag, type_name, lane, edge = ("" if at is None else clean(cells[at]) for at in self._places)
        return tag, type_name, is_gap(lane) and not is_gap(edge)

    def kind(self, cells: list[str]) -> tuple[str, str]:
        """The kind, and a group as `_Records.add` takes it."""
        tag, type_name, is_on_edge = self._read(cells)
        if tag in (*_TRAVELLERS, "container"):
            return tag, ""
        if type_name in _DEFAULT_TYPES:
            return _DEFAULT_TYPES[type_name], ""
        if not is_on_edge:
            return "vehicle" if self._places[3] is not None else self._heading, ""
        if not self._has_lanes:
            return self._heading, type_name
        if type_name:
            self.guessed.add(type_name)
        return "person", type_name


def _refuse_cut_end(table: TextTable, last_cells: list[str]) -> None:
    """last_cells: of the last rows. SUMO writes full rows, with a fixed number of decimals."""
    decimals = [
        len(re.sub(r"^[^.,]*.?", "", cell)) for cell in last_cells if to_number(cell) is not None
    ]
    lacks_digits = (
        not table.ends_with_line_break
        and len(decimals) == len(last_cells) > 2
        and decimals[-1] < min(decimals[:-1]) == max(decimals[:-1]) >= 2
    )
    if table.short_last_line or lacks_digits:
        raise ValueError(
            f"{table.file} is cut short within its last row. Let SUMO finish, copy the file "
            "again, or remove that row"
        )


def tracks_from_table(table: TextTable) -> list[SumoTrajectory]:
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
    heading, (id_at, _, _) = next(iter(layouts.items()))
    shared = _SharedColumns(table, heading, id_at) if len(layouts) == 1 else None
    last_cells: collections.deque[str] = collections.deque(maxlen=8)
    is_empty_step = False
    for line, cells in table.rows():
        is_empty_step = not any(cells[1:])
        if not is_empty_step:
            last_cells.append(cells[-1])
        if ride_at is not None and not is_gap(clean(cells[ride_at])):
            continue
        for heading, places in layouts.items():
            name, x, y = (clean(cells[at]) for at in places)
            if is_gap(name) and is_gap(x) and is_gap(y):  # nobody is on the road
                continue
            kind, group = shared.kind(cells) if shared else (heading, "")
            if kind in _TRAVELLERS:
                records.add(line, records.seconds(line, cells[time_at]), kind, name, x, y, group)
    if not is_empty_step:
        _refuse_cut_end(table, list(last_cells))
    if shared and shared.guessed:
        warnings.warn(
            f"{table.file}: the types {sorted(shared.guessed)[:8]} are on no lane, and are read as "
            f"persons. If some are containers, {_ADD_TAG}",
            stacklevel=3,
        )
    return records.tracks()
