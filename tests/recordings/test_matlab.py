"""Tests that a MATLAB 7.3 (HDF5) file loads like an older MATLAB file of the same variables."""

from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from helpers import SCENE, drive_arrays, make, passing_sweeps

import beam_env
from beam_env.recordings.readers.tables.matrix_files import read_matrices

CLASSES = {"f8": "double", "c16": "double", "f4": "single", "c8": "single", "b1": "logical"}


def put(group, name, value):
    """Store a variable in an HDF5 group as MATLAB 7.3 does, and return its dataset."""
    if isinstance(value, str):
        values, kind = np.array([[ord(letter) for letter in value]], np.uint16), "char"
    else:
        values = np.atleast_2d(value)
        kind = CLASSES.get(values.dtype.str[1:], values.dtype.name)
    if values.dtype.kind == "c":
        values = np.rec.fromarrays([values.real, values.imag], names="real,imag")
    item = group.create_dataset(name, data=values.T.astype("u1") if kind == "logical" else values.T)
    item.attrs["MATLAB_class"] = np.bytes_(kind)
    return item


def save_73(path, variables, edit=lambda content: None):
    """Write a MATLAB 7.3 file. `edit` may change the open HDF5 file before it is closed."""
    with h5py.File(path, "w", userblock_size=512) as content:
        for name, value in variables.items():
            put(content, name, value)
        edit(content)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    return path


def both(folder, variables):
    """Save the variables in the older format and in version 7.3, and return both files."""
    scipy.io.savemat(folder / "old.mat", variables)
    return folder / "old.mat", save_73(folder / "new.mat", variables)


def test_a_file_that_matlab_wrote():
    folder = Path(scipy.io.__file__).parent / "matlab/tests/data"
    if not folder.is_dir():
        pytest.skip("SciPy was installed without its samples")
    values = read_matrices(folder / "testhdf5_7.4_GLNX86.mat")["testdouble"]
    np.testing.assert_allclose(values, [np.arange(9) * np.pi / 4])


def test_drives(tmp_path):
    variables = drive_arrays() | {"format": "beam-env-drives", "version": 1.0, "note": "Étoile"}
    old, new = map(beam_env.load_drives, both(tmp_path, variables))
    assert old == new and old.note == new.note == "Étoile"


def test_powers_traces_patterns_and_codebooks(tmp_path):
    old, new = map(beam_env.load_powers, both(tmp_path, passing_sweeps(drives=2, samples=5)))
    assert old == new
    _, file = both(tmp_path, {"aod": [70.0, 71.0, 73.0]})
    assert beam_env.load_trace(file, unit="deg", convention="axis").aod_deg.tolist() == [70, 71, 73]
    square = np.exp(1j * np.arange(9).reshape(3, 3))  # its shape cannot reveal a transpose
    variables = {"azimuth_deg": [-30.0, 0.0, 30.0], "response": square}
    assert beam_env.load_pattern(both(tmp_path, variables)[1]) == beam_env.load_pattern(variables)
    words = beam_env.codebook(32, 32)[:, ::-1]
    env = make(SCENE, codebook=both(tmp_path, {"words": np.exp(1j * words)})[1])
    np.testing.assert_allclose(
        np.exp(1j * env.unwrapped.settings.codebook.phases), np.exp(1j * words), atol=1e-6
    )


def test_a_whole_workspace(tmp_path):
    def add_others(content):
        texts = [put(content, f"#refs#/{n}", label).ref for n, label in enumerate("aabb")]
        content.create_dataset("sequence", data=[texts], dtype=h5py.ref_dtype)
        content["sequence"].attrs["MATLAB_class"] = np.bytes_("cell")
        content.create_group("options").attrs["MATLAB_class"] = np.bytes_("struct")
        put(content, "nothing", np.zeros(2, np.uint64)).attrs["MATLAB_empty"] = 1
        put(content, "when", np.ones(6, np.uint32)).attrs["MATLAB_class"] = np.bytes_("datetime")

    file = save_73(tmp_path / "all.mat", {"power": np.ones((4, 3))}, add_others)
    assert beam_env.load_powers(file).bounds.tolist() == [0, 2, 4]
    content = read_matrices(file)
    assert content["nothing"].size == 0 and content["when"].dtype == object


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda content: content.create_dataset("huge", (10**6, 10**6), "f8"), "limit of 4096 MB"),
        (lambda content: content.update(far=h5py.ExternalLink("other.h5", "x")), "'far' is a link"),
        (
            lambda content: content.create_dataset("raw", (1,), "u1", external=[("raw", 0, 1)]),
            "'raw' lies in other files",
        ),
    ],
)
def test_only_the_file_itself_is_read_and_within_a_limit(edit, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        beam_env.load_drives(save_73(tmp_path / "drives.mat", {}, edit))


def test_a_cut_file_is_called_damaged(tmp_path):
    file = save_73(tmp_path / "drives.mat", drive_arrays())
    file.write_bytes(file.read_bytes()[:2000])
    with pytest.raises(ValueError, match="damaged"):
        beam_env.load_drives(file)
