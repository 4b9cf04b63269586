"""Tests the reading and the replay of traces, which are recorded sequences of departure angles."""

import numpy as np
import pytest
from helpers import column, degrees, episode, make, trace_of
from hypothesis import given, strategies as st
from scipy.io import savemat

from beam_env import Trace, drive_by_trace, load_trace

CLEAN = "sequence,aod_deg\n1,45.5\n1,47.25\n2,120\n2,118.5\n2,117\n"
DRIVES = [[45.5, 47.25], [120, 118.5, 117]]
EXPECTED = Trace.from_sequences(DRIVES)


@pytest.fixture
def read(tmp_path):
    def load(text, encoding="utf-8", **options):
        (tmp_path / "trace.csv").write_bytes(text.encode(encoding))
        return load_trace(tmp_path / "trace.csv", **options)

    return load


@given(
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]),
    style=st.sampled_from([",.", ";,", ";.", "\t,", "\t.", "|."]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    names=st.sampled_from(
        [("sequence", "aod_deg"), ("Sequence ", "AoD (°)"), ("SEQ", "AOD-DEGREES")]
    ),
    title=st.sampled_from(["", "Straße 5, drives; May\n\n", "# exported\n"]),
    quote=st.sampled_from(["", '"']),
)
def test_resavings_give_the_same_trace(
    tmp_path_factory, encoding, style, newline, names, title, quote
):
    rows = [("note", *names[::-1])]
    for label, drive in enumerate(DRIVES):
        rows += [("é", str(angle).replace(".", style[1]), label) for angle in drive] + [
            ("", "", "")
        ]
    text = title + "\n".join(style[0].join(f"{quote}{c}{quote}" for c in row) for row in rows)
    file = tmp_path_factory.mktemp("trace") / "trace.csv"
    file.write_bytes(text.replace("\n", newline).encode(encoding))
    assert load_trace(file) == EXPECTED


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "It is empty"),
        ("1,45\n1,46\n", "no column aod_deg"),
        ("drive,aod_deg\n1,45\n1,46\n", "--trace-sequence-column"),
        (CLEAN.replace("47.25", ""), "line 3: aod_deg is missing"),
        (CLEAN.replace("47.25", "nan"), "line 3: aod_deg is 'nan'"),
        (CLEAN.replace("120", "181"), "line 4: 181 deg is outside 0 to 180"),
        (CLEAN.replace("2,120", ",120"), "line 4: the sequence is missing"),
        (CLEAN.replace(".", ","), "line 2: 3 cells"),
        (CLEAN + "1,50\n1,51\n", "line 7: this sequence has already ended"),
        ("sequence,aod_deg\n1,45\n2,46\n", "one sample"),
        ("sequence,aod_deg,AOD deg\n1,45,4\n", "several columns"),
    ],
)
def test_broken_tables(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


def test_a_lone_sample_is_left_out_with_a_warning(read):
    with pytest.warns(UserWarning, match="line 7"):
        assert read(CLEAN + "3,90\n") == EXPECTED


@pytest.mark.parametrize(
    ("values", "options"),
    [
        ([60, 120], {"unit": "deg", "convention": "axis"}),
        ([30, -30], {"unit": "deg", "convention": "broadside"}),
        ([np.pi / 3, 2 * np.pi / 3], {"unit": "rad", "convention": "axis"}),
        ([np.pi / 2, 3 * np.pi / 2], {"unit": "rad", "convention": "spatial"}),
        ([15, 5], {"unit": "beam", "beam_slope": 0.1, "beam_center": 10}),
    ],
)
def test_units_are_stated_and_never_guessed(read, values, options):
    text = "car,x\n" + "".join(f"a,{value}\n" for value in values)
    names = {"column": "x", "sequence_column": "car"}
    np.testing.assert_allclose(read(text, **names, **options).aod_deg, [60, 120])
    for missing in options:
        with pytest.raises(ValueError, match=f"--trace-{missing.replace('_', '-')}"):
            read(text, **names, **{k: v for k, v in options.items() if k != missing})


def test_arrays_and_power_files(tmp_path):
    assert load_trace(DRIVES, unit="deg", convention="axis") == EXPECTED
    powers, drive = np.eye(21)[[15, 10, 5, 10]], np.array([1, 1, 2, 2])
    mapping = {"unit": "power", "beam_slope": 0.1, "beam_center": 10}
    np.save(tmp_path / "p.npy", powers)
    np.save(tmp_path / "d.npy", drive)
    savemat(tmp_path / "p.mat", {"power": powers, "drive": drive})
    for trace in (
        load_trace(powers, sequences=drive, **mapping),
        load_trace(tmp_path / "p.npy", sequences=tmp_path / "d.npy", **mapping),
        load_trace(tmp_path / "p.mat", column="power", sequence_column="drive", **mapping),
    ):
        np.testing.assert_allclose(trace.sequences(), [[60, 90], [120, 90]])
    with pytest.raises(ValueError, match="Pick one"):
        load_trace(tmp_path / "p.mat", **mapping)
    powers[2, 3] = np.nan
    with pytest.raises(ValueError, match="row 2"):
        load_trace(powers, **mapping)
    np.save(tmp_path / "p.npy", np.array([{}, {}]))
    with pytest.raises(ValueError, match="not a plain numeric array"):
        load_trace(tmp_path / "p.npy", **mapping)


def test_replay_is_one_whole_sequence_per_episode():
    drives = [[62, 63, 0, 1], list(range(20, 40))]
    env = make(trace=trace_of(*drives))
    for position, drive in enumerate(drives):
        assert (
            column(episode(env, options={"sequence": position}), "true_index").tolist() == drive[1:]
        )
    assert {len(episode(env, seed)) for seed in range(10)} == {3, 19}


@pytest.mark.parametrize("estimator", ["map", "particle"])
@pytest.mark.parametrize("snr_db", [10, 100])
def test_an_impossible_move_is_a_miss(estimator, snr_db):
    steps = episode(make(trace=trace_of([0, 30, 30]), snr_db=snr_db, estimator=estimator))
    assert not column(steps, "reward").any()
    np.testing.assert_allclose(column(steps, "posterior").sum(1), 1)


def test_drive_by_geometry(tmp_path):
    trace = drive_by_trace(6, distance_m=10, jitter_deg=0)
    for drive in trace.sequences():
        strides = np.diff(10 / np.tan(np.radians(drive)))
        np.testing.assert_allclose(strides, strides[0])
        assert 0.6 * 0.8 <= abs(strides[0]) <= 1.4 * 0.8
    trace.save(tmp_path / "drives.csv")
    assert load_trace(tmp_path / "drives.csv") == trace
    assert Trace.from_sequences([degrees(range(64))]).bins(64)[0].tolist() == list(range(64))


def test_published_deepsense_forms_match_the_derived_files(shared_data):
    folder = shared_data / "deepsense"
    powers = load_trace(
        folder / "scenario7_unit1_pwr_60ghz_1-856.npy",
        sequences=folder / "scenario7_seq_index_1-856.npy",
        unit="power",
        beam_slope=0.023,
        beam_center=31.5,
    )
    table = load_trace(
        folder / "scenario9-as-published.csv",
        column="unit1_beam_index",
        unit="beam",
        beam_slope=-0.023,
        beam_center=32.5,
    )
    for scenario, trace in ((7, powers), (9, table)):
        for position, part in enumerate(("train", "test")):
            derived = load_trace(folder / f"scenario{scenario}-{part}.csv").sequences()[0]
            np.testing.assert_allclose(trace.sequences()[position], derived, atol=1e-3)
