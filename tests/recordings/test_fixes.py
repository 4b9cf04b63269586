"""Tests the reading of fixes, the user's GPS positions that are stored beside measured powers."""

from pathlib import Path

import numpy as np
import pytest
from helpers import SELECTION, make, passing_sweeps

import beam_env
from beam_env.recordings.readers.powers.fixes import east_and_north

SITE = np.array([60.0, 179.9999])
# At 60° of latitude, a degree is 111,412 m to the north and 55,800 m to the east.
METRES = np.array([[55.8, 0], [0, 111.412], [-5.58, -11.1412], [55.8, 111.412]])
DEGREES = SITE + np.array([[0, 1e-3 - 360], [1e-3, 0], [-1e-4, -1e-4], [1e-3, 1e-3 - 360]])
POWER = np.arange(1.0, 13).reshape(4, 3)


def published(folder, **arrays):
    """Write arrays under the file names that DeepSense publishes, and load them as powers."""
    arrays = {"unit1_pwr_60ghz": POWER, "seq_index": [1, 1, 2, 2], "unit1_loc": [SITE] * 4} | arrays
    for name, values in arrays.items():
        np.save(folder / f"scenario3_{name}_1-4.npy", values)
    return beam_env.load_powers(folder / "scenario3_unit1_pwr_60ghz_1-4.npy")


def test_degrees_become_metres_east_and_north():
    np.testing.assert_allclose(east_and_north(DEGREES, SITE), METRES, atol=0.01)


def test_corrected_fixes_come_first_and_are_saved(tmp_path):
    plain = published(tmp_path, unit2_loc=DEGREES[::-1])
    corrected = published(tmp_path, unit2_loc_cal=DEGREES)
    np.testing.assert_allclose(plain.position, METRES[::-1], atol=0.01)
    np.testing.assert_allclose(corrected.select([1]).position, METRES[2:], atol=0.01)
    corrected.save(tmp_path / "saved.npz")
    assert beam_env.load_powers(tmp_path / "saved.npz") == corrected != plain


def test_only_a_run_that_shows_the_fixes_depends_on_them(tmp_path):
    both = [published(tmp_path, unit2_loc=x) for x in (DEGREES, DEGREES[::-1])]
    for shown, is_alike in (({}, True), ({"position_error_m": 0}, False)):
        first, second = (
            beam_env.Settings.parse("prediction", {"powers": x, **shown}).describe() for x in both
        )
        assert (first == second) == is_alike


@pytest.mark.parametrize("gap", [np.nan, 0])
def test_a_missing_fix_holds_the_one_before(tmp_path, gap):
    fixes = DEGREES.copy()
    fixes[1] = gap
    np.testing.assert_allclose(
        published(tmp_path, unit2_loc=fixes).position[1], METRES[0], atol=0.01
    )
    fixes[2] = gap
    with pytest.warns(UserWarning, match="drive 1 .* begins without a fix"):
        assert published(tmp_path, unit2_loc=fixes).position is None


@pytest.mark.parametrize("fixes", [DEGREES[:3], np.ones((4, 3))])
def test_the_powers_serve_without_faulty_fixes(tmp_path, fixes):
    with pytest.warns(UserWarning, match="positions are left out"):
        np.testing.assert_array_equal(published(tmp_path, unit2_loc=fixes).power, POWER)


def test_a_table_names_a_file_for_each_fix(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = [f"{n // 2},./p{n}.txt,./site.txt,./site.txt,./g{n}.txt" for n in range(4)]
    header = "seq_index,unit1_pwr_60ghz,unit1_loc,unit2_loc,unit2_loc_cal"
    Path("table.csv").write_text("\n".join([header, *rows, ""]))
    for number in range(4):
        np.savetxt(f"p{number}.txt", POWER[number])
    assert beam_env.load_powers("table.csv").position is None
    np.savetxt("site.txt", SITE)
    for number in range(4):
        np.savetxt(f"g{number}.txt", DEGREES[number])
    np.testing.assert_allclose(beam_env.load_powers("table.csv").position, METRES, atol=0.01)


def test_the_selection_env_shows_the_measured_fixes():
    position = np.arange(400.0).reshape(200, 2)
    powers = beam_env.load_powers(passing_sweeps() | {"position": position})
    env = make(SELECTION, powers=powers, position_error_m=0)
    assert env.reset(seed=0, options={"sequence": 1})[0]["position"].tolist() == [50, 51]
    assert env.step(env.action_space.sample())[0]["position"].tolist() == [52, 53]
