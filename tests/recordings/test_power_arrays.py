"""Tests the reading of tables of powers in which a row has several antenna arrays or files."""

import numpy as np
import pytest

import beam_env

POWER = np.random.default_rng(0).uniform(0.1, 1, (6, 12))


@pytest.fixture
def load(tmp_path):
    """Write the samples' files, and return a function that loads a table as powers.

    The file all_s.txt holds all of sample s, and a_s.txt holds the part of its array a (1 to 3).
    """
    for sample, sweep in enumerate(POWER):
        np.savetxt(tmp_path / f"all_{sample}.txt", sweep)
        for array, part in enumerate(np.split(sweep, 3), 1):
            np.savetxt(tmp_path / f"{array}_{sample}.txt", part)

    def load(header, rows):
        lines = [["sequence", *header], *(["1", *map(str, row)] for row in rows)]
        (tmp_path / "table.csv").write_text("\n".join(map(",".join, lines)))
        return beam_env.load_powers(tmp_path / "table.csv", unit="linear").power

    return load


def by_array(order):
    """Return rows that each name one sample's files, with its arrays in this order."""
    return [[f"{array}_{sample}.txt" for array in order] for sample in range(6)]


def windows(starts):
    """Return rows that each name the files of three successive samples."""
    return [[f"all_{start + n}.txt" for n in range(3)] for start in starts]


def test_the_beams_of_several_arrays_follow_each_other(load):
    from_files = load([f"unit1_pwr{n}" for n in (3, 1, 2)], by_array((3, 1, 2)))
    names = [f"array{array}_beam_{beam}" for array in (1, 2, 3) for beam in range(4)]
    arrays = {f"unit1_pwr{n}": part for n, part in enumerate(np.hsplit(POWER, 3), 1)}
    from_arrays = beam_env.load_powers(arrays, sequence=np.ones(6)).power
    for power in (from_files, load(names[::-1], POWER[:, ::-1]), from_arrays):
        np.testing.assert_array_equal(power, POWER)


def test_sliding_windows_give_each_sample_once(load):
    header = [f"unit1_pwr_60ghz_{n}" for n in (1, 2, 3)]
    np.testing.assert_array_equal(load(header, windows([0, 1, 3])), POWER)
    with pytest.raises(ValueError, match=r"line 3.*out of order"):
        load(header, windows([1, 0]))


@pytest.mark.parametrize(
    ("rows", "message"), [(windows([0, 3]), "successive samples"), (by_array((1, 2, 3)), "arrays")]
)
def test_a_guess_is_stated(rows, message, load):
    with pytest.warns(UserWarning, match=f"read as {message}"):
        np.testing.assert_array_equal(load([f"power_file_{n}" for n in (1, 2, 3)], rows), POWER)


def test_nothing_is_left_out_in_silence(load):
    with pytest.raises(ValueError, match="without gaps"):
        load(["unit1_pwr1", "unit1_pwr3"], by_array((1, 3)))
    with pytest.raises(ValueError, match="several files"):
        load(["power_file"], [["1_0.txt 2_0.txt"]])
    with pytest.warns(UserWarning, match="unit2_pwr_60ghz are left out"):
        load(["unit1_pwr_60ghz", "unit2_pwr_60ghz"], by_array((1, 2)))
    with pytest.warns(UserWarning, match="line 3: array changes"):
        load(["array", "beam_0", "beam_1"], [[row % 2, 0.5, 0.25] for row in range(4)])
