"""Tests the reading of drives from Wireless InSite's path files (.p2m).

A dark receiver is one that no path reaches.
"""

import numpy as np
import pytest
from helpers import SCENE, make

import beam_env

SITE, LIGHT_SPEED, CARRIER = np.array([0.0, 0.0, 8.0]), 299_792_458, 28e9
ROUTE = [(20.0, y, 1.5) for y in range(-3, 4)]
GRID = [(x, y, 1.5) for y in range(-12, 13, 2) for x in range(15, 40)]
NAME = "town.paths.t001_01.r002.p2m"


def angles(way):
    """Return the zenith and the azimuth of a vector, in degrees from 0 to 360."""
    return np.degrees([np.arccos(way[2] / np.linalg.norm(way)), np.arctan2(way[1], way[0])]) % 360


def path_lines(number, stops, has_phase):
    """Return the lines of a path file for one path through the points in `stops`."""
    length = np.linalg.norm(np.diff(stops, axis=0), axis=1).sum()
    phase = [(-360 * CARRIER * length / LIGHT_SPEED + 180) % 360 - 180] * has_phase
    ends = *angles(stops[-2] - stops[-1]), *angles(stops[1] - stops[0])
    values = -60 - 20 * np.log10(length), *phase, length / LIGHT_SPEED, *ends
    return [
        f"    {number}   {len(stops) - 2}   " + "   ".join(f"{value:.7G}" for value in values),
        "Tx-" + "R-" * (len(stops) - 2) + "Rx ",
        *(" " + "   ".join(f"{value:.7E}" for value in stop) for stop in stops),
    ]


def p2m(users=ROUTE, dark=(), has_phase=True):
    """Return the text of a path file with a direct ray and a ground reflection for each user.

    The first user has no direct ray, and the users whose indices are in `dark` have no rays.
    """
    lines = ["# Receiver Set: street"] * 21 + [f"   {len(users)}"]
    for number, user in enumerate(np.array(users, float)):
        bounce = user * SITE[2] / (SITE[2] + user[2]) * [1, 1, 0]
        paths = [[SITE, user]] * (number > 0) + [[SITE, bounce, user]]
        paths = [] if number in dark else paths
        lines += [f"   {number + 1}   {len(paths)}"] + [" -80.1  0.7E-07  0.1E-08"] * bool(paths)
        for index, stops in enumerate(paths):
            lines += path_lines(index + 1, np.array(stops), has_phase)
    return "\n".join(lines) + "\n"


@pytest.fixture
def load(tmp_path):
    def load(text, name=NAME, encoding="utf-8", **options):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return beam_env.load_drives(tmp_path / name, **options)

    return load


def test_a_route_of_receivers_is_a_drive(load):
    drives = load(p2m(), speed_m_per_s=10)
    np.testing.assert_allclose(drives.position, ROUTE)
    assert len(drives) == 1 and drives.period == 0.1 and drives.los.tolist() == [False] + [True] * 6
    way = (drives.position - drives.bs_position)[1:]
    length = np.linalg.norm(way, axis=1)
    gain = 1e-3 / length * np.exp(-2j * np.pi * CARRIER * length / LIGHT_SPEED)
    np.testing.assert_allclose(drives.gain[1:, 0], gain, rtol=1e-4)
    np.testing.assert_allclose(drives.delay[1:, 0] * LIGHT_SPEED, length, rtol=1e-6)
    for end, sign in (("t", 1), ("r", -1)):
        zenith, azimuth = (
            getattr(drives, f"{name}_{end}")[1:, 0] for name in ("zenith", "azimuth")
        )
        unit = np.sin(zenith) * np.cos(azimuth), np.sin(zenith) * np.sin(azimuth), np.cos(zenith)
        np.testing.assert_allclose(np.transpose(unit), sign * way / length[:, None], atol=1e-5)


@pytest.mark.slow
def test_deepmimos_parser_agrees(load, tmp_path):
    parser = pytest.importorskip("deepmimo.converters.wireless_insite.p2m_parser")
    drives, theirs = load(p2m()), parser.paths_parser(str(tmp_path / NAME))
    gain = 10 ** (theirs["power"] / 20) * np.exp(1j * np.radians(theirs["phase"]))
    np.testing.assert_allclose(drives.gain, np.nan_to_num(gain), rtol=1e-4)
    for ours, name in ((drives.zenith_t, "aod_el"), (drives.zenith_r, "aoa_el")):
        np.testing.assert_allclose(np.degrees(ours), np.nan_to_num(theirs[name]), rtol=1e-5)


def test_it_is_the_same_however_it_is_saved(load):
    text = p2m()
    for saved in (
        load(text.replace("\n", "\r\n\r\n"), encoding="utf-16"),
        load(text.replace("\n", "\r"), "renamed.txt"),
        load(text.replace("   ", "\t").rstrip(), encoding="utf-8-sig"),
        load(text.replace(".", ",")),
        load(text[text.index("   7\n") :], "no-comments.txt"),
    ):
        assert saved == load(text)


def test_receivers_without_paths_keep_their_place(load, tmp_path):
    drives = load(p2m(dark=(0, 3, 6)))
    np.testing.assert_allclose(drives.position, ROUTE, atol=1e-9)
    assert drives.gain.any(1).tolist() == [False, True, True, False, True, True, False]
    bent = [*ROUTE[:-1], (21.0, 2.0, 1.5)]
    rows = (f"{n} {x} {y} {z} 20 -80 0\n" for n, (x, y, z) in enumerate(bent, 1))
    (tmp_path / NAME.replace("paths", "power")).write_text("# Receiver Set\n" + "".join(rows))
    np.testing.assert_allclose(load(p2m(dark=(6,))).position, bent)


def test_routes_are_laid_over_a_grid(load, tmp_path):
    drives = load(p2m(GRID, dark=(0,)))
    steps = np.delete(np.diff(drives.position, axis=0), drives.bounds[1:-1] - 1, 0)
    assert len(drives) == 16 and np.abs(steps).max() <= 2
    (tmp_path / "route.csv").write_text("sequence,time_s,x,y\n1,0,20,-4\n1,2,20,4\n")
    env = make(SCENE, rays=tmp_path, ray_routes=tmp_path / "route.csv", ray_period_s=1)
    assert env.unwrapped.settings.rays.position[:, 1].tolist() == [-4, 0, 4]


def test_several_routes_in_one_set(load):
    far = [(50.0, y, z) for _, y, z in ROUTE]
    assert load(p2m(ROUTE + far)).bounds.tolist() == [0, 7, 14]
    in_turns = p2m([user for pair in zip(ROUTE, far, strict=True) for user in pair])
    with pytest.warns(UserWarning, match="zigzag"):
        load(in_turns)
    np.testing.assert_allclose(load(in_turns, sequence=[0, 1] * 7).position, ROUTE + far)


def test_a_folder_offers_its_links(load, tmp_path):
    first, other = load(p2m()), load(p2m(ROUTE[:3]), "town.paths.t002_01.r002.p2m")
    assert beam_env.load_drives(tmp_path) == first
    assert beam_env.load_drives(tmp_path, link=(1, 2, 2)) == other


def test_an_old_file_without_phases_needs_the_carrier(load):
    with pytest.raises(ValueError, match="ray_carrier_hz"):
        load(p2m(has_phase=False))
    with pytest.warns(UserWarning, match="no phases"):
        drives = load(p2m(has_phase=False), carrier_hz=CARRIER)
    np.testing.assert_allclose(drives.gain, load(p2m()).gain, rtol=2e-3)


def with_line(number, text):
    """Return the default path file with one line replaced. Lines are counted from 1."""
    lines = p2m().splitlines()
    return "\n".join([*lines[: number - 1], text, *lines[number:]])


BAD = {
    "line 40: .*truncated.*receiver 3 of 7": "\n".join(p2m().splitlines()[:40]),
    "line 22: the number of receivers is 1e": with_line(22, "1000000000000"),
    "more after the 6 receivers": with_line(22, "6"),
    "line 25: expected a path": with_line(25, "1 1 -80 ******* 1e-7 90 0 90 0"),
    "line 25: the departure theta is 190": with_line(25, "1 1 -80 0 1e-7 90 0 190 0"),
    "line 26: expected interactions": with_line(26, "0 0 8"),
    "line 27: expected x, y and z": with_line(27, "0 nan 8"),
    "line 35: .*another transmitter": with_line(34, "5 0 8"),
    "line 40: .*end at different places": with_line(40, "20 -2 0.15"),
    "holds no data": "# Receiver Set: street",
    "no path reaches": p2m(dark=range(7)),
}


@pytest.mark.parametrize("message", BAD)
def test_a_bad_file_is_refused_with_the_line_and_the_cause(message, load):
    with pytest.raises(ValueError, match=message):
        load(BAD[message])


def test_other_outputs_are_named(load):
    with pytest.raises(ValueError, match=r"InSite's cir output.*paths\.p2m"):
        load("1\n1 0\n", NAME.replace("paths", "cir"))


@pytest.mark.parametrize("num_dark", [1, 4, 30])
def test_dark_receivers_do_not_bridge_a_jump(num_dark, load):
    near = [(20.0, y, 1.5) for y in range(7 + num_dark)]
    far = [(150.0, y, z) for _, y, z in ROUTE]
    with pytest.warns(UserWarning, match=f"left out {num_dark} position"):
        drives = load(p2m(near + far, dark=range(7, len(near))))
    assert drives.bounds.tolist() == [0, 7, 14]
    np.testing.assert_allclose(drives.position, near[:7] + far)


def test_a_dark_receiver_is_placed_along_its_own_drive(load):
    far = [(50.0, y, z) for _, y, z in ROUTE]
    in_turns = p2m([user for pair in zip(ROUTE, far, strict=True) for user in pair], dark=(5,))
    np.testing.assert_allclose(load(in_turns, sequence=[0, 1] * 7).position, ROUTE + far, atol=1e-9)


@pytest.mark.parametrize("direction", [1, -1])
def test_each_lane_is_a_drive(direction, load):
    near, far = ([(x, y, 1.5) for y in range(0, 40, 10)] for x in (20, 23.5))
    assert load(p2m(near + far[::direction])).bounds.tolist() == [0, 4, 8]


def test_a_route_may_turn_back(load):
    back = [(21.0, y, z) for _, y, z in ROUTE[::-1]]
    assert len(load(p2m(ROUTE + back))) == len(load(p2m(ROUTE + ROUTE[-2::-1]))) == 1


@pytest.mark.parametrize("lanes", [1, 2])
def test_cars_at_one_moment_are_not_taken_for_a_route_in_silence(lanes, load):
    cars = [(20 + 3 * lane, y, 1.5) for lane in range(lanes) for y in (0, 6, 20, 27, 45, 53, 70)]
    with pytest.warns(UserWarning, match="unevenly spaced"):
        assert len(load(p2m(cars))) == lanes


def write_runs(folder, users_at, steps, dark=None):
    """Write one run folder for each time step, with receivers at `users_at(step)`."""
    for step in steps:
        (study := folder / f"run{step}" / "study").mkdir(parents=True)
        (study / NAME).write_text(p2m(users_at(step), (dark or {}).get(step, ())))


def passing(step):
    """Return the positions, at a time step, of two users who move in opposite directions."""
    return [(20, step, 1.5), (30, -2 * step, 1.5)]


def test_runs_are_time_steps_in_the_order_of_their_numbers(tmp_path, load):
    write_runs(tmp_path / "runs", passing, range(12), dark={3: (1,), 6: (0, 1)})
    drives = beam_env.load_drives(tmp_path / "runs", period_s=0.1)
    assert drives.bounds.tolist() == [0, 12, 24] and drives.period == 0.1
    users = np.concatenate(np.swapaxes([passing(step) for step in range(12)], 0, 1))
    np.testing.assert_allclose(drives.position, users, atol=1e-9)
    assert np.flatnonzero(~drives.gain.any(1)).tolist() == [6, 15, 18]
    np.testing.assert_array_equal(drives.gain[[10, 22]], load(p2m(passing(10))).gain)


def test_a_missing_run_is_named(tmp_path):
    write_runs(tmp_path, passing, [0, 1, 2, 4, 5])
    with pytest.warns(UserWarning, match="run4/study is read as the time step after run2"):
        beam_env.load_drives(tmp_path)


@pytest.mark.parametrize(
    ("users_at", "message"),
    [(lambda step: ROUTE, "no receiver moves"), (lambda step: ROUTE[step:], "6 receivers")],
)
def test_runs_that_are_no_time_steps_are_refused_and_one_of_them_is_read(
    users_at, message, tmp_path
):
    write_runs(tmp_path, users_at, range(3))
    with pytest.raises(ValueError, match=f"{message}.*Pass one"):
        beam_env.load_drives(tmp_path)
    np.testing.assert_allclose(beam_env.load_drives(tmp_path / "run0").position, ROUTE)


def test_routes_over_a_grid_are_told_their_site_and_an_idle_speed(tmp_path):
    for name in (NAME, NAME.replace("t001", "t002")):
        (tmp_path / name).write_text(p2m(GRID))
    (routes := tmp_path / "route.csv").write_text("sequence,time_s,x,y\n1,0,20,-4\n1,2,20,4\n")
    with pytest.warns(UserWarning, match=r"2 sites.*link \(1, 1, 2\).*ray_link"):
        told = beam_env.load_drives(tmp_path, routes=routes)
    chosen = {"routes": routes, "link": (1, 1, 2)}
    assert beam_env.load_drives(tmp_path, **chosen) == told
    with pytest.warns(UserWarning, match="ray_speed_m_per_s has no effect"):
        assert beam_env.load_drives(tmp_path, **chosen, speed_m_per_s=3) == told
    routes.write_text("sequence,x,y,site\n1,20,-4,b\n1,20,4,b\n")
    with pytest.warns(UserWarning, match="column of sites is not read"):
        beam_env.load_drives(tmp_path, **chosen, speed_m_per_s=3)
