"""Reads the floating car data (FCD) of the traffic simulator SUMO, in XML or CSV.

The data has one record for each traveller, a vehicle or a person, at each time step. This module
gathers the records into trajectories. It leaves out containers, and the passengers of vehicles.
The docstring of `beam_env.raytrace` lists the rules.
"""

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
HEADINGS = ("timestep_time", "vehicle_x", "person_x")  # any of these marks a table as SUMO's
_TRAVELLERS = ("vehicle", "person")
# The kind of traveller for each of SUMO's built-in types.
_DEFAULT_TYPES = {
    "DEFAULT_PEDTYPE": "person",
    "DEFAULT_CONTAINERTYPE": "container",
    **{f"DEFAULT_{name}TYPE": "vehicle" for name in ("VEH", "BIKE", "TAXI", "RAIL")},
}
_ADD_TAG = "add tag to SUMO's --fcd-output.attributes, or write XML"
_TIMES = ("timestep_time", "time", "timestep", "time_s")
_OWN_ATTRIBUTES = ("angle", "lane", "edge", "pos", "slope")  # columns that are typical of SUMO
# A time as [days:]hours:minutes:seconds, which SUMO writes with --human-readable-time.
_CLOCK = re.compile(r"(?:(\d+):)?(\d+):(\d\d):(\d\d(?:[.,]\d+)?)")
# A trajectory ends at a gap of more than this many median time steps, or at a faster move.
_ABSENCE = 1.5
_TELEPORT_M_PER_S = 150.0
_RECORD_WIDTH = 5  # the traveller's number, the line, the time, x and y


class SumoTrajectory(NamedTuple):
    """An unbroken stretch of one traveller's records."""

    times: Array  # (records,), seconds
    points: Array  # (records, 2), metres
    place: str  # the file, its first line and the traveller, for messages


class _Records:
    """Collects the records of a file, in either format, and then cuts them into trajectories."""

    def __init__(self, file: Path) -> None:
        self._file = file
        self._numbers: dict[tuple[str, str, str], int] = {}  # of travellers, by kind, id and group
        self._rows = array.array("d")  # the records, one after another

    def refusal(self, line: int, cause: str) -> ValueError:
        """Make an error that names the file and the line."""
        return ValueError(f"{self._file}, line {line}: {cause}")

    def seconds(self, line: int, text: str) -> float:
        """Convert a time, given as a number or as a clock time, to seconds."""
        if clock := _CLOCK.fullmatch(clean(text)):
            fields = [float(field.replace(",", ".")) for field in clock.groups("0")]
            return float(np.dot(fields, (86400, 3600, 60, 1)))
        return self._number(line, "the time", text)

    def _number(self, line: int, name: str, text: str) -> float:
        """Parse the field `name` of a line, and refuse it unless it is a finite number."""
        value = to_number(clean(text))
        if value is None or math.isinf(value):
            cause = f"is {text[:40]!r}, not a number" if text.strip() else "is missing"
            raise self.refusal(line, f"{name} {cause}. Correct it, or export the file again")
        return value

    def add(
        self, line: int, time: float, kind: str, name: str, x: str, y: str, group: str = ""
    ) -> None:
        """Add one record.

        Args:
            line: Its line in the file.
            time: Its time in seconds.
            kind: "vehicle" or "person".
            name: The traveller's id.
            x: The text of its x coordinate.
            y: The text of its y coordinate.
            group: Tells apart travellers who share an id, where their kind is only a guess.
        """
        if not name:
            raise self.refusal(line, f"the {kind}'s id is missing. Fill it in")
        if len(self._rows) == _RECORD_WIDTH * MAX_RECORDS:
            raise self.refusal(
                line,
                f"over the limit of {MAX_RECORDS:,} records. Export fewer, for example with "
                "SUMO's --device.fcd.probability",
            )
        number = self._numbers.setdefault((kind, name, group), len(self._numbers))
        point = self._number(line, "x", x), self._number(line, "y", y)
        self._rows.extend((number, line, time, *point))

    def _without_passengers(self, rows: Array) -> Array:
        """Drop the records of persons who are exactly where a vehicle is at the same time.

        That is the only sign of a passenger, since by default SUMO does not name the vehicle.
        `rows` has the shape (records, 5): the traveller's number, the line, the time, x and y.
        """
        is_person = np.array([key[0] == "person" for key in self._numbers])[rows[:, 0].astype(int)]
        if not is_person.any():
            return rows
        order = np.lexsort((is_person, *rows[:, 2:].T))  # at each time and place, vehicles first
        # The first record of each time and place shows whether a vehicle is there.
        is_first = np.append(True, np.diff(rows[order, 2:], axis=0).any(1))
        has_vehicle = ~is_person[order][is_first][np.cumsum(is_first) - 1]
        return np.delete(rows, order[is_person[order] & has_vehicle], axis=0)

    def tracks(self) -> list[SumoTrajectory]:
        """Cut each traveller's records wherever it vanishes or is teleported.

        The trajectories are in order of the travellers' first appearance.
        """
        if not self._rows:
            raise ValueError(f"{self._file} holds no vehicle or person. Run SUMO with some")
        rows = self._without_passengers(np.frombuffer(self._rows).reshape(-1, _RECORD_WIDTH))
        rows = rows[np.argsort(rows[:, 0], kind="stable")]
        numbers, lines, times = rows[:, :3].T
        points = rows[:, 3:]
        names = [f"{kind} {name!r}" for kind, name, _ in self._numbers]
        # For each record but the last, whether the next one continues its trajectory.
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
    """Read the trajectories in SUMO's XML.

    Args:
        file: The file, for messages.
        text: Its content.

    Returns:
        The trajectories, or None if the XML is not floating car data.

    Raises:
        ValueError: If the XML is broken or cut short, or could declare entities.
    """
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
    # An error that arises only once the end is announced means that the file is cut short.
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
    """Tell SUMO's floating car data from a table of waypoints, by the headings."""

    def has(*names: str) -> bool:
        return table.column(names) is not None

    if has(*SEQUENCE_COLUMNS, "route", "drive") and has("x", "x_m"):
        return False
    if has(*HEADINGS):
        return True
    # SUMO can also write plain headings, such as id and time. Its z is ignored, so a table with a z
    # counts as SUMO's only if it has other columns that are typical of SUMO.
    return has("id", "vehicle_id") and has(*_TIMES) and (has(*_OWN_ATTRIBUTES) or not has("z"))


class _SharedColumns:
    """Tells vehicles, persons and containers apart, in a table that has the same columns for all.

    A row's tag decides, or else a built-in type. Failing those, a traveller on an edge (a road) but
    on no lane is taken for a person.
    """

    def __init__(self, table: TextTable, heading: str, id_column: int) -> None:
        """Find the columns. Their headings may start with `heading`, "vehicle" or "person"."""
        self._heading = heading
        self._columns = [
            table.column((f"{heading}_{name}", name)) for name in ("tag", "type", "lane", "edge")
        ]
        self.guessed: set[str] = set()  # the types whose travellers were guessed to be persons
        # Vehicles are on lanes and all others on edges, but the mesoscopic model has no lanes.
        self._has_lanes = any(
            not is_gap(clean(cells[id_column])) and not self._read(cells)[2]
            for _, cells in table.rows()
        )

    def _read(self, cells: list[str]) -> tuple[str, str, bool]:
        """Return a row's tag, its type, and whether it is on an edge but on no lane."""
        tag, type_name, lane, edge = (
            "" if column is None else clean(cells[column]) for column in self._columns
        )
        return tag, type_name, is_gap(lane) and not is_gap(edge)

    def kind(self, cells: list[str]) -> tuple[str, str]:
        """Return the kind of a row's traveller, and its `group` for `_Records.add`."""
        tag, type_name, is_on_edge = self._read(cells)
        if tag in (*_TRAVELLERS, "container"):
            return tag, ""
        if type_name in _DEFAULT_TYPES:
            return _DEFAULT_TYPES[type_name], ""
        if not is_on_edge:
            has_edge_column = self._columns[-1] is not None
            return ("vehicle" if has_edge_column else self._heading), ""
        if not self._has_lanes:
            return self._heading, type_name
        if type_name:
            self.guessed.add(type_name)
        return "person", type_name


def _refuse_cut_end(table: TextTable, last_cells: list[str]) -> None:
    """Refuse a table that ends in the middle of a row.

    SUMO writes full rows with a fixed number of decimals. So a cut shows as missing cells, or as
    fewer decimals in the last of `last_cells`, which are the final cells of the last few rows.
    """
    # Count each number's digits after its decimal point or comma.
    decimals = [
        len(re.sub(r"^[^.,]*.?", "", cell)) for cell in last_cells if to_number(cell) is not None
    ]
    are_all_numbers = len(decimals) == len(last_cells)
    lacks_digits = False
    if not table.ends_with_line_break and are_all_numbers and len(decimals) > 2:
        *earlier, last = decimals
        usual = earlier[0]
        lacks_digits = set(earlier) == {usual} and usual >= 2 and last < usual
    if table.short_last_line or lacks_digits:
        raise ValueError(
            f"{table.file} is cut short within its last row. Let SUMO finish, copy the file "
            "again, or remove that row"
        )


def tracks_from_table(table: TextTable) -> list[SumoTrajectory]:
    """Read the trajectories in a table of floating car data.

    SUMO's own CSV has one set of columns for all travellers. Its tool xml2csv writes one set for
    vehicles and another for persons.

    Raises:
        ValueError: If a column or a value is missing, or the table is cut short or out of order.
    """
    records = _Records(table.file)

    def required(*spellings: str, unit: str | None = None) -> int:
        if (column := table.column(spellings)) is None:
            raise records.refusal(
                table.header_line,
                f"no column {spellings[0]} in {table.header[:12]}. Floating car data needs the "
                "time, id, x and y: see SUMO's --fcd-output.attributes",
            )
        if unit:
            table.require_unit(column, (unit,))
        return column

    time_column = required(*_TIMES, unit="s")
    kinds = [kind for kind in _TRAVELLERS if table.column((f"{kind}_x",)) is not None]
    # For each set of columns, the indices of the id, x and y.
    layouts = {
        kind: (
            required(f"{kind}_id", "id"),
            required(f"{kind}_x", "x", unit="m"),
            required(f"{kind}_y", "y", unit="m"),
        )
        for kind in kinds or ["vehicle"]
    }
    ridden_vehicle_column = table.column(("person_vehicle", "vehicle_vehicle", "vehicle"))
    heading, (id_column, _, _) = next(iter(layouts.items()))
    shared = _SharedColumns(table, heading, id_column) if len(layouts) == 1 else None
    last_cells: collections.deque[str] = collections.deque(maxlen=8)
    is_empty_step = False
    for line, cells in table.rows():
        is_empty_step = not any(cells[1:])  # a time step without travellers has only its time
        if not is_empty_step:
            last_cells.append(cells[-1])
        if ridden_vehicle_column is not None and not is_gap(clean(cells[ridden_vehicle_column])):
            continue  # a passenger
        for heading, columns in layouts.items():
            name, x, y = (clean(cells[column]) for column in columns)
            if is_gap(name) and is_gap(x) and is_gap(y):  # no such traveller is in this row
                continue
            kind, group = shared.kind(cells) if shared else (heading, "")
            if kind in _TRAVELLERS:
                records.add(
                    line, records.seconds(line, cells[time_column]), kind, name, x, y, group
                )
    if not is_empty_step:
        _refuse_cut_end(table, list(last_cells))
    if shared and shared.guessed:
        warnings.warn(
            f"{table.file}: the types {sorted(shared.guessed)[:8]} are on no lane, and are read as "
            f"persons. If some are containers, {_ADD_TAG}",
            stacklevel=3,
        )
    return records.tracks()
