"""Tests the reading of routes from the floating car data (FCD) of the traffic simulator SUMO."""

import gzip

import numpy as np
import pytest

from beam_env.recordings.readers.mobility import routes, sumo
from beam_env.recordings.readers.mobility.routes import read_routes

# Each record is (time, kind, id, x, y). The reader must keep three travellers apart, although
# the ids "1.1" and "1.10" are equal as numbers, and a person has the same id as a vehicle.
RECORDS = [
    (1, "vehicle", "1.1", 10, 0),
    (2, "vehicle", "1.10", 0, 50),
    (2, "vehicle", "1.1", 20, 0),
    (2, "person", "1.1", 5, 5),
    (3, "vehicle", "1.10", 0, 42),
    (3, "vehicle", "1.1", 20, 6),
    (3, "person", "1.1", 6, 5),
]
EXPECTED = [
    [[10, 0], [15, 0], [20, 0], [20, 3], [20, 6]],
    [[0, 50], [0, 46], [0, 42]],
    [[5, 5], [5.5, 5], [6, 5]],
]


def xml(records=RECORDS, time="{:.2f}"):
    lines = ['<?xml version="1.0" encoding="UTF-8"?>', "<!-- <input/> -->", "<fcd-export>"]
    for step in range(records[-1][0] + 1):
        lines.append(f'<timestep time="{time.format(step)}">')
        lines += [
            f'<{kind} id="{name}" x="{x}" y="{y}" z="0.00" speed="1"/>'
            for at, kind, name, x, y in records
            if at == step
        ]
        lines.append("</timestep>")
    return "\n".join([*lines, "</fcd-export>"])


def own_csv(header="timestep_time;vehicle_id;vehicle_x;vehicle_y;vehicle_z;vehicle_edge"):
    """Return `RECORDS` as the CSV that SUMO itself writes."""
    rows = (
        f"{time:.2f};{name};{x};{y};0;{'A0' * (kind == 'person')}"
        for time, kind, name, x, y in RECORDS
    )
    return "\n".join([header, "0.00;;;;;", *rows])


def converted_csv():
    """Return `RECORDS` as the CSV that SUMO's xml2csv tool writes."""
    rows = (
        f"{time};{name};{x};{y};;;" if kind == "vehicle" else f"{time};;;;{name};{x};{y}"
        for time, kind, name, x, y in RECORDS
    )
    header = "timestep_time;vehicle_id;vehicle_x;vehicle_y;person_id;person_x;person_y"
    return "\n".join([header, *rows])


@pytest.fixture
def read(tmp_path):
    def read(content):
        (tmp_path / "fcd").write_bytes(content if isinstance(content, bytes) else content.encode())
        return [route.points for route in read_routes(tmp_path / "fcd", 10, 0.5)]

    return read


FORMS = {
    "xml": xml(),
    "clock": xml(time="00:00:{:02}"),
    "utf-16": ("\n" + xml()).replace("\n", "\r\n").encode("utf-16"),
    "gzip": gzip.compress(xml().encode()),
    "passenger": xml().replace("<person", '<person id="p" x="0" y="0" vehicle="1.1"/><person'),
    "csv": own_csv(),
    "commas": own_csv().replace(";", ",").encode("utf-8-sig"),
    "decimal commas": own_csv().replace(".", ","),
    "bare headings": own_csv("time;id;x;y;z;edge"),
    "xml2csv": converted_csv(),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_a_route_per_traveller(form, read):
    found = read(FORMS[form])
    assert [points[:, :2].tolist() for points in found] == EXPECTED
    assert np.isnan(np.concatenate(found)[:, 2]).all()


def test_nobody_is_driven_across_an_absence_or_a_teleport(read):
    places = {0: 0, 1: 10, 2: 20, 9: 90, 10: 100, 11: 900, 12: 910}
    found = read(xml([(time, "vehicle", "a", x, 0) for time, x in places.items()]))
    assert [points[[0, -1], 0].tolist() for points in found] == [[0, 20], [90, 100], [900, 910]]


def test_a_vehicle_that_enters_at_the_last_step_is_left_out(read):
    with pytest.warns(UserWarning, match="vehicle 'late'.*Left out 1"):
        assert len(read(xml([*RECORDS, (3, "vehicle", "late", 0, 0)]))) == 3


ENTITY = '<!DOCTYPE fcd-export [<!ENTITY ten "10">]>'
GEO = [(time, "vehicle", "a", 11.5 + 1e-4 * time, 48.1) for time in range(3)]
BAD = {
    "line 2: .*entities": xml().replace("<!-- <input/> -->", ENTITY).replace('"10"', '"&ten;"'),
    "line 2: this DOCTYPE": xml().replace("<!-- <input/> -->", '<!DOCTYPE a SYSTEM "a.dtd">'),
    "line 7: .*undefined entity": xml().replace('"10"', '"&ten;"'),
    "line 7: x is 'ten'": xml().replace('"10"', '"ten"'),
    "line 7: y is missing": xml().replace('y="0"', ""),
    "line 18: .*cut short": xml().removesuffix("\n</fcd-export>"),
    "line 15: .*'1.10' is out of order": xml()
    .replace('"3.00"', '"0.50"')
    .replace('"1.1"', '"b"', 2),
    "no vehicle": "<fcd-export/>",
    "XML file.*not supported.*fcd-output": "<routes><vehicle id='a'/></routes>",
    "degrees.*fcd-output.geo": xml(GEO),
    "line 1: no column vehicle_y": own_csv().replace("vehicle_y", "other"),
    "line 10: y is missing": own_csv() + "\n4.00;1.1;2",
    "line 10: .*id is missing": own_csv() + "\n4.00;;2;3",
    "damaged or cut short": gzip.compress(xml().encode())[:-20],
}


@pytest.mark.parametrize("message", BAD)
def test_a_bad_file_is_refused_with_the_line_and_the_cause(message, read):
    with pytest.raises(ValueError, match=message):
        read(BAD[message])


@pytest.mark.parametrize(
    ("module", "limit", "value", "content"),
    [
        (sumo, "MAX_RECORDS", 6, xml()),
        (routes, "_MAX_TOTAL_POSITIONS", 6, xml()),
        (routes, "_MAX_MEGABYTES", 1, gzip.compress(xml().encode() + b" " * 2**20)),
    ],
    ids=range(3),
)
def test_limits(module, limit, value, content, read, monkeypatch):
    monkeypatch.setattr(module, limit, value)
    with pytest.raises(ValueError, match=f"over the limit of {value}"):
        read(content)


def test_timed_waypoints_may_be_interleaved_too(read):
    found = read("sequence,time_s,x,y,z\nb,0,0,0,2\na,0,9,9,3\nb,0.5,1,0,2\na,0.5,8,9,3\n")
    assert np.array(found).tolist() == [[[0, 0, 2], [1, 0, 2]], [[9, 9, 3], [8, 9, 3]]]


def shared_csv(*travellers, header="id;x;y;type;lane;edge"):
    """Return three time steps of a CSV in which all kinds of traveller share the same columns.

    Each traveller is given as a row in which {t} stands for the time.
    """
    names = ";".join(f"vehicle_{name}" for name in header.split(";"))
    rows = (f"{t}.00;{row.format(t=t)}\n" for t in range(3) for row in travellers)
    return f"timestep_time;{names}\n{''.join(rows)}"


CAR, WALKER = "0;{t}0;3;car;e_0;", "0;{t};9;DEFAULT_PEDTYPE;;f"
CROWDS = {
    "passenger": shared_csv(CAR, "p;{t}0;3;DEFAULT_PEDTYPE;;e", WALKER),
    "passenger first": shared_csv("p;{t}0;3;DEFAULT_PEDTYPE;;e", CAR, WALKER),
    "container": shared_csv(CAR, WALKER, "c;{t};7;DEFAULT_CONTAINERTYPE;;f"),
    "lane and edge": shared_csv(CAR + "e", WALKER, "p;{t}0;3;DEFAULT_PEDTYPE;;e"),
    "mesoscopic": shared_csv("0;{t}0;3;car;;e", "0;{t};9;tourist;;f"),
    "named after a person": shared_csv(CAR, WALKER).replace("vehicle_", "person_"),
    "tags": shared_csv(
        *("0;{t}0;3;vehicle", "0;{t};9;person", "0;{t};7;container", "p;{t}0;3;person"),
        header="id;x;y;tag",
    ),
}


@pytest.mark.parametrize("form", CROWDS)
def test_only_vehicles_and_walkers_become_routes(form, read):
    assert [points[-1, :2].tolist() for points in read(CROWDS[form])] == [[20, 3], [2, 9]]


def test_a_type_that_may_be_freight_is_named(read):
    with pytest.warns(UserWarning, match="'pallet'.*add tag"):
        assert len(read(shared_csv(CAR, "c;{t};7;pallet;;f"))) == 2


def test_a_person_is_a_route_before_and_after_a_ride(read):
    walks = {0: 1, 1: 2, 4: 41, 5: 42}
    records = [(t, "vehicle", "bus", 10 * t, 0) for t in range(6)]
    records += [(t, "person", "p", walks.get(t, 10 * t), 0) for t in range(6)]
    ends = [points[[0, -1], 0].tolist() for points in read(xml(records))]
    assert ends == [[0, 50], [1, 2], [41, 42]]


@pytest.mark.parametrize("last", ["", ";speed"])
def test_a_table_cut_anywhere_in_its_last_place_is_refused(last, read):
    text = shared_csv("a;{t}0.00;24.75" + ";9.00" * bool(last), header="id;x;y" + last)
    for end in range(text.rindex(";a;") + 3, text.rindex("24.75") + 5):
        with pytest.raises(ValueError, match=r"cut short|is missing"):
            read(text[:end])
    assert read(text.rstrip())[0][-1, 1] == 24.75


def test_other_output_of_sumo_is_called_by_its_name(read):
    with pytest.raises(ValueError, match=r"<tripinfos>.*fcd-output"):
        read('<?xml version="1.0"?><!-- <configuration/> --><tripinfos/>')
