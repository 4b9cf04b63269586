"""Tests the reading of beam powers, and of tables of angles, in their various file layouts."""

import numpy as np
import pytest
from helpers import passing_sweeps
from scipy.io import savemat

import beam_env

ARRAYS = passing_sweeps(drives=3, samples=8, beams=5)
POWER, SEQUENCE = ARRAYS.values()


def wide(stem="beam_{}", values=POWER, rows=range(24), units=""):
    """Return CSV text with a header, one row for each sample and one column for each beam."""
    header = ",".join(["index", "sequence", *(stem.format(n) for n in range(5))])
    return "\n".join(
        [
            header,
            *units.split(),
            *(",".join(map(repr, [i, int(SEQUENCE[i]), *values[i].tolist()])) for i in rows),
        ]
    )


def test_every_form_gives_the_same_sweeps(tmp_path):
    decibels = 10 * np.log10(POWER)
    np.savez(tmp_path / "standard.npz", **ARRAYS)
    savemat(tmp_path / "matlab.mat", {"power_dB": decibels.T, "seq_index": SEQUENCE + 1.0})
    np.save(tmp_path / "scenario1_unit1_pwr_60ghz_1-24.npy", POWER)
    np.save(tmp_path / "scenario1_seq_index_1-24.npy", SEQUENCE[:, None] + 1.0)
    (tmp_path / "linear.csv").write_text(wide("Beam {} (mW)"))
    (tmp_path / "db.csv").write_text(
        wide(values=decibels).replace(",", ";").replace(".", ","), "utf-8-sig"
    )
    (tmp_path / "units.csv").write_text(wide(values=decibels, units=",," + ",".join(["dBm"] * 5)))
    (tmp_path / "unit1").mkdir()
    for number, sweep in enumerate(POWER):
        np.savetxt(tmp_path / f"unit1/power_{number}.txt", sweep)
    rows = (f"{n},./unit1/power_{n}.txt,,{drive}" for n, drive in enumerate(SEQUENCE))
    (tmp_path / "published.csv").write_text("\n".join(["index,unit1_pwr_60ghz,,seq_index", *rows]))
    files = [file for file in tmp_path.glob("*.*") if "seq_index" not in file.name]
    assert len(files) == 7
    for file in files:
        powers = beam_env.load_powers(file)
        np.testing.assert_allclose(powers.power, POWER, err_msg=file.name)
        assert powers.bounds.tolist() == [0, 8, 16, 24]


@pytest.mark.parametrize(
    ("text", "unit", "message"),
    [
        (wide(), None, "power_unit"),
        (wide(values=-POWER), "linear", "negative"),
        (wide(rows=[3, 1, 7, 0, 5, 2, 6, 4]), "linear", "out of order"),
        (wide().replace("beam_3", "beam_7"), "linear", "without gaps"),
        (wide().replace("sequence", "other"), "linear", "no column sequence"),
        (wide().replace("0.0", "x", 1), "linear", "line 2.*not a number"),
    ],
    ids=range(6),
)
def test_nothing_is_guessed(text, unit, message, tmp_path):
    (tmp_path / "powers.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        beam_env.load_powers(tmp_path / "powers.csv", unit=unit)


def test_empty_cells_are_missing_readings(tmp_path):
    (tmp_path / "gaps.csv").write_text("sequence,b0,b1\n1,0.5,\n1,NaN,0.25\n")
    np.testing.assert_array_equal(
        beam_env.load_powers(tmp_path / "gaps.csv", unit="linear").power,
        [[0.5, np.nan], [np.nan, 0.25]],
    )


@pytest.mark.parametrize("column", ["index", "", "time_s", "Timestamp"])
def test_a_shuffled_trace_is_noticed_and_a_sorted_one_is_not(column, tmp_path):
    def load(rows):
        cells = (
            f"2026-03-01 10:{row // 60:02}:{row % 60:02}.5" if column == "Timestamp" else row
            for row in rows
        )
        (tmp_path / "trace.csv").write_text(
            "\n".join([f"{column},aod_deg", *(f"{cell},70" for cell in cells)])
        )
        return beam_env.load_trace(tmp_path / "trace.csv", sequence_column="none")

    assert len(load(range(90)).aod_deg) == 90
    with pytest.raises(ValueError, match=r"out of order.*Sort"):
        load(np.random.default_rng(0).permutation(90))


def test_a_row_of_units_under_a_traces_header(tmp_path):
    (tmp_path / "trace.csv").write_text("sequence,AoD\n-,rad\n1,1.0\n1,1.1\n")
    np.testing.assert_allclose(
        beam_env.load_trace(tmp_path / "trace.csv").aod_deg, np.degrees([1, 1.1])
    )
    (tmp_path / "trace.csv").write_text("sequence,aod_deg\n-,-\n1,70\n1,71\n")
    assert beam_env.load_trace(tmp_path / "trace.csv").aod_deg.tolist() == [70, 71]
    (tmp_path / "trace.csv").write_text("sequence,aod_deg\n-,rad\n1,1.0\n1,1.1\n")
    with pytest.raises(ValueError, match="unit rad"):
        beam_env.load_trace(tmp_path / "trace.csv")


def bare(values=POWER, separator=","):
    """Return a matrix as text, without a header."""
    return "\n".join(separator.join(map(repr, row)) for row in values.tolist())


BARE = {
    "commas": bare(),
    "title": "Sweeps of Monday,,,,\n,,,,\n" + bare(),
    "spaces": "# sweeps\n  " + bare(separator="   "),
    "decimal commas": bare(separator=";").replace(".", ","),
    "tabs at the ends": bare(separator="\t").replace("\n", "\t\r\n") + "\t",
    "numbered columns": "0,1,2,3,4\n" + bare(),
    "pandas": ",0,1,2,3,4\n" + bare(np.column_stack([range(24), POWER])),
}


@pytest.mark.parametrize("form", BARE)
def test_sweeps_need_no_header(form, tmp_path):
    (tmp_path / "bare.txt").write_bytes(BARE[form].encode())
    with pytest.raises(ValueError, match="power_sequence"):
        beam_env.load_powers(tmp_path / "bare.txt", unit="linear")
    np.savetxt(tmp_path / "drives.txt", SEQUENCE)
    np.savez(tmp_path / "drives.npz", **ARRAYS)
    for labels in (SEQUENCE, tmp_path / "drives.txt", tmp_path / "drives.npz"):
        powers = beam_env.load_powers(tmp_path / "bare.txt", sequence=labels, unit="linear")
        np.testing.assert_array_equal(powers.power, POWER)
        assert powers.bounds.tolist() == [0, 8, 16, 24]


@pytest.mark.parametrize("first", [np.arange(24), np.arange(24) / 10, SEQUENCE])
def test_an_index_without_a_header_is_no_beam(first, tmp_path):
    (tmp_path / "bare.csv").write_text(bare(np.column_stack([first, POWER])))
    with pytest.raises(ValueError, match="first column counts up"):
        beam_env.load_powers(tmp_path / "bare.csv", sequence=SEQUENCE, unit="linear")


@pytest.mark.parametrize(
    ("text", "message"),
    [("a,b,c,d,e\n" + bare(), "Name the columns"), ("#DIV/0!,1,2,3,4\n" + bare(), "line 1.*DIV")],
    ids=range(2),
)
def test_a_first_line_that_is_no_title_is_not_passed_over(text, message, tmp_path):
    (tmp_path / "bare.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        beam_env.load_powers(tmp_path / "bare.csv", sequence=SEQUENCE, unit="linear")
