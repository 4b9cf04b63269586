"""Every reader names the format of an intact file that it cannot read."""

import gzip
import io
import pickle
import zipfile

import pytest

import beam_env
from beam_env.recordings.readers.mobility.routes import read_routes, read_sites


def zipped(name):
    """Return the bytes of a ZIP archive that holds one file of this name."""
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        archive.writestr(zipfile.ZipInfo(name), "content")
    return content.getvalue()


FOREIGN = {
    "HDF5": b"\x89HDF\r\n\x1a\n" + bytes(64),
    "Parquet": b"PAR1\x15\x04\x00PAR1",
    "Python pickle": pickle.dumps({"gain": 1}),
    "ZIP": zipped("scenario/params.json"),
    "spreadsheet": zipped("[Content_Types].xml"),
    "SQLite": b"SQLite format 3\x00" + bytes(80),
    "binary": bytes(range(256)),
    "JSON": b'{"cars": [1, 2], "gain": 3}',
    "XML": b'<?xml version="1.0"?><scene/>',
}
# Each loader, and a pattern for a supported format that its error message must offer.
DOORS = {
    beam_env.load_drives: "Q-D",
    beam_env.load_rays: "Q-D",
    beam_env.load_powers: r"\.npz",
    beam_env.load_pattern: r"\.npz",
    beam_env.load_trace: r"\.mat",
    read_sites: "CSV",
    lambda file: read_routes(file, 10, 0.1): "CSV",
}


@pytest.mark.parametrize("name", ["data.bin", "data.mat", "data.npz"])
@pytest.mark.parametrize("kind", FOREIGN)
def test_the_format_is_named_with_those_that_are_read(kind, name, tmp_path):
    (tmp_path / name).write_bytes(FOREIGN[kind])
    for load, offer in DOORS.items():
        with pytest.raises(ValueError, match=f"is an? {kind}.*not supported.*{offer}"):
            load(tmp_path / name)


@pytest.mark.parametrize(
    "content",
    [
        b"x,y\n1,2\n",
        b"1,2,3\n4,5,6\n",
        b"3\n4\n5\n",
        b"[scene]\nsize=1\n",
        gzip.compress(b"{}", mtime=0),
    ],
)
def test_other_text_is_not_taken_for_a_cut_q_d_file(content, tmp_path):
    (tmp_path / "rays.txt").write_bytes(content)
    with pytest.raises(ValueError, match=r"not supported.*DeepMIMO"):
        beam_env.load_drives(tmp_path / "rays.txt")


@pytest.mark.parametrize(
    ("content", "message"),
    [(b'{"TX": 0, "RX": 1, "Delay": [[1e-8', "truncated"), (zipped("gain.npy")[:50], "damaged")],
)
def test_a_cut_file_is_still_called_that(content, message, tmp_path):
    (tmp_path / "rays").write_bytes(content)
    with pytest.raises(ValueError, match=message):
        beam_env.load_drives(tmp_path / "rays")


def test_a_table_may_start_like_a_signature(tmp_path):
    (tmp_path / "sites.csv").write_text("PAR1,x,y,facing_deg\n0,1,2,0\n")
    assert read_sites(tmp_path / "sites.csv")[0].position[1] == 2
