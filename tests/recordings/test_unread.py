"""Every reader of tables warns when it ignores a column that may matter."""

import re

import pytest

import beam_env
from beam_env.recordings.readers.antennas.orientations_file import load_orientations
from beam_env.recordings.readers.mobility.routes import read_routes, read_sites

# Each entry has a reader, a valid table for it, and extra columns that it must warn about.
READERS = {
    "orientations": (
        load_orientations,
        ["yaw_deg", "0", "90"],
        ["pitch_angle_deg", "ptich_deg", "devicePitch", "Rol (°)", "Time (sec)", "q0", "yaw_deg.1"],
    ),
    "routes": (
        lambda file: read_routes(file, 1, 1),
        ["sequence,x,y", "0,0,0", "0,9,0"],
        ["height_m", "pos_z", "Altitude", "timestamp", "t_ms", "Base Station", "cell_id", "route"],
    ),
    "sites": (read_sites, ["x,y,facing_deg", "0,0,0", "9,0,0"], ["Height (m)", "id", "site_name"]),
    "traces": (beam_env.load_trace, ["sequence,aod_deg", "0,70", "0,71"], ["aod_deg.1", "seq_id"]),
    "powers": (
        beam_env.load_powers,
        ["sequence,beam_0,beam_1", "0,-70,-80", "0,-71,-81"],
        ["baem_2", "beam_2_avg", "panel_no", "drive"],
    ),
    "patterns": (
        beam_env.load_pattern,
        ["pan,re00,im00", "0,1,0", "90,0,1"],
        ["el_deg", "Theta", "re_01_v", "azimuth_deg"],
    ),
}


def read(kind, column, folder):
    """Read the valid table of this kind, with one extra column whose cells hold 3."""
    reader, (header, *rows), _ = READERS[kind]
    (folder / "table.csv").write_text(
        "\n".join([f"{header},{column}", *(f"{r},3" for r in rows)]), "utf-8"
    )
    return reader(folder / "table.csv")


@pytest.mark.parametrize(
    ("kind", "column"), [(kind, column) for kind in READERS for column in READERS[kind][2]]
)
def test_a_column_like_one_of_ours_is_named(kind, column, tmp_path):
    with pytest.warns(UserWarning, match=f"{re.escape(column)}.*looks like|looks like.*{column}"):
        read(kind, column, tmp_path)


@pytest.mark.parametrize("kind", READERS)
@pytest.mark.parametrize("column", ["notes", "weight", "size", "item", "unit1_beam_index", "role"])
def test_other_columns_pass_in_silence(kind, column, tmp_path, recwarn):
    read(kind, column, tmp_path)
    assert not recwarn


def test_the_name_that_the_warning_gives_is_read(tmp_path):
    with pytest.warns(UserWarning) as told:
        read("sites", "height", tmp_path)
    ours = re.search(r"looks like (\w+)", str(told[0].message))[1]
    assert read("sites", ours, tmp_path)[0].position[2] == 3


def test_a_cut_row_is_not_just_missing_readings(tmp_path):
    (tmp_path / "cut.csv").write_text("sequence,b0,b1\n0,-70,-80\n0,-7")
    with pytest.warns(UserWarning, match="line 3: .*cut short"):
        beam_env.load_powers(tmp_path / "cut.csv")


def test_a_site_that_changes_along_a_route_is_named(tmp_path):
    (tmp_path / "routes.csv").write_text("sequence,x,y,site\n0,0,0,a\n0,9,0,b\n")
    with pytest.warns(UserWarning, match="line 3: the site changes"):
        assert read_routes(tmp_path / "routes.csv", 1, 1)[0].site == "a"
