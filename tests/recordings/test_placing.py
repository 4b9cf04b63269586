"""Tests where the ray tracer places base stations (sites) and routes, and when it warns."""

import numpy as np
import pytest
from small_scenes import FREQUENCY, block, scene_file, sheet, sionna_or_skip, trace, write_tables

import beam_env
from beam_env.recordings.raytracing.ground import Ground
from beam_env.recordings.raytracing.plan import DriveLayout, plan_drives
from beam_env.recordings.raytracing.scene import UP, Scene
from beam_env.recordings.readers.mobility.streets import RouteOptions

pytestmark = pytest.mark.slow


HOUSE = block((10, 30), (10, 30), (-10, 25))
BRIDGE = sheet((-30, -20), (-40, 40), 6)


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def few_tries(monkeypatch):
    """Try fewer sites. The search for one with some NLOS would be long in these open scenes."""
    monkeypatch.setattr("beam_env.recordings.raytracing.plan._TRIES_PER_SITE", 10)


def scene_of(faces):
    return Scene(scene_file((faces, "concrete")), FREQUENCY)


def planned(scene, sites, routes, area=None, **options):
    """Return the drives that the ray tracer plans in a scene, without tracing them."""
    layout = DriveLayout(sites, routes, RouteOptions(**options), 10.0, 1.5, area)
    return plan_drives(scene, layout, np.random.default_rng(0))


def planned_route(scene, site, points):
    """Return the planned drive for one given site and route."""
    return planned(scene, *write_tables(site, points).values(), period_s=1)[0]


def hill(x):
    return np.clip(0.3 * (x + 10), 0, 12)


HILL = sheet((-10, 30), z=3, slope=0.3) + sheet((30, 50), z=12)
GROUNDS = {
    "slope": (sheet(slope=0.2), lambda x: 0.2 * x),
    "cliff": (sheet(z=500, slope=-1.2), lambda x: 500 - 1.2 * x),
    "house and bridge": (sheet(slope=0.1) + HOUSE + BRIDGE, lambda x: 0.1 * x),
    "hill on a plane": (sheet() + HILL, hill),
    "thick slab": (block((-50, 50), (-50, 50), (-8, 2)) + sheet(z=-8), lambda x: 2 + 0 * x),
    "terraces": (
        sheet((-300, 0), (-99, 99)) + sheet((0, 200), (-99, 99), 5),
        lambda x: 5 * (x > 0),
    ),
    "house without ground": (
        sheet((-50, 50), (-50, 10)) + sheet((-50, 10), (10, 50)) + HOUSE,
        lambda x: 0 * x,
    ),
}


@pytest.mark.parametrize("name", GROUNDS)
def test_the_ground_is_found(name):
    faces, height = GROUNDS[name]
    points = np.random.default_rng(0).uniform(-49, 49, (500, 2))
    heights = Ground(scene_of(faces)).heights(points)
    np.testing.assert_allclose(heights, height(points[:, 0]), atol=1e-3)


def test_tables_follow_the_ground_unless_they_give_heights():
    scene = scene_file((sheet(slope=0.2), "concrete"))
    drives = trace(scene, (25, 0), [(35, -10), (-40, 10)])
    np.testing.assert_allclose(drives.position[:, 2], [8.5, -6.5], atol=1e-3)
    np.testing.assert_allclose(drives.bs_position[:, 2], 15, atol=1e-3)
    assert drives.los.all() and drives.gain[:, :2].all()
    drive = planned_route(Scene(scene, FREQUENCY), (25, 0, 30), [(35, -10, 20), (40, 10, 21)])
    assert drive.site.position[2] == 30 and drive.points[:, 2].tolist() == [20, 21]


def test_routes_are_drawn_all_over_a_slope_and_within_their_area():
    scene = scene_of(sheet(slope=0.2) + HOUSE)
    points = np.concatenate(
        [drive.points for drive in planned(scene, 3, 2, length_m=30, reach_m=60)]
    )
    np.testing.assert_allclose(points[:, 2] - 0.2 * points[:, 0], 1.5, atol=1e-3)
    assert np.ptp(points[:, 2]) > 5 and not (np.abs(points[:, :2] - 20) < 10).all(1).any()
    area = np.array([[-45, -45], [0, 10]])
    for _, site, points in planned(scene, 2, 2, area, length_m=20, reach_m=40):
        places = np.vstack([site.position, points])[:, :2]
        assert (places >= area[0] - 1e-9).all() and (places <= area[1] + 1e-9).all()


def test_drives_in_san_francisco_keep_to_its_terrain():
    sionna_or_skip()
    scene = Scene("san_francisco", FREQUENCY)
    drives = planned(scene, 2, 2, np.array([[250, 0], [480, 230]]))
    points = np.concatenate([drive.points for drive in drives])
    below = scene.hits(points, -UP)
    np.testing.assert_allclose(below.distance, 1.5, atol=0.01)
    assert (below.material == list(scene.sionna.objects).index("Terrain")).all()
    assert np.isinf(scene.hits(points, UP).distance).all() and np.ptp(points[:, 2]) > 5


@pytest.mark.parametrize(
    ("site", "points", "cause"),
    [
        ((0, 0), [(0, 20), (20, 20), (40, 20)], "Route 1 of 1 is inside a building at 1 of 3"),
        ((20, 20), [(0, 20), (0, 30)], "site 0 is inside a building"),
        ((0, 0), [(40, 0), (60, 0)], r"outside the scene at 1 of 2 positions, first \(60.0"),
        ((691_000, 5_334_000), [(0, 20), (0, 30)], "site 0 is outside the scene"),
        ((0, 0), [(30, 0, 1.5), (40, 0, 1.5)], "under the ground at 2 of 2"),
        ((40, 0, 2), [(30, 0, 1.5), (35, 0, 1.5)], "site 0 is under the ground"),
    ],
)
def test_a_misplaced_site_or_route_is_named(site, points, cause):
    with pytest.warns(UserWarning, match=cause):
        planned_route(scene_of(sheet(slope=0.1) + HOUSE), site, points)


def test_a_route_in_degrees_is_refused():
    with pytest.raises(ValueError, match="degrees"):
        planned_route(scene_of(sheet()), (0, 0), [(-122.41, 37.8), (-122.4103, 37.8)])


def test_sites_in_degrees_are_named(tmp_path):
    (tmp_path / "sites.csv").write_text("x,y,facing_deg\n11.571,48.137,180\n11.574,48.139,270\n")
    with pytest.warns(UserWarning, match="sites .* in degrees"):
        planned(scene_of(sheet()), "sites.csv", 1, length_m=20)


def test_a_bridge_a_parked_car_and_a_room_get_no_warning():
    """Any warning fails this test, since the test suite turns warnings into errors."""
    scene = scene_of(sheet() + HOUSE + BRIDGE)
    assert (planned_route(scene, (40, 40), [(-25, 0), (-25, 5)]).points[:, 2].round(3) == 1.5).all()
    planned_route(scene, (0, 0), [(5, 5), (5, 5)])
    planned_route(scene, (15, 15, 3), [(20, 20), (25, 25)])
    room = block((0, 9), (0, 9), (0, 3)) + sheet((0, 9), (0, 9))
    planned_route(scene_of(room), (1, 1, 2.5), [(5, 5, 1), (5.1, 5, 1)])


def test_meshes_are_taken_from_beside_their_scene(tmp_path, monkeypatch):
    """Mitsuba first looks in the folder in which Python started."""
    scene_file((sheet(z=1), "concrete"))
    import mitsuba

    (tmp_path / "other").mkdir()
    monkeypatch.chdir(tmp_path / "other")
    usual = mitsuba.file_resolver()
    started_here = mitsuba.FileResolver(usual)
    started_here.prepend(str(tmp_path))
    mitsuba.set_file_resolver(started_here)
    try:
        assert scene_of(sheet(z=2)).high[2] == 2
    finally:
        mitsuba.set_file_resolver(usual)


def test_free_space_has_one_ray():
    drives = trace(scene_file(), (0, 0), [(20, 0), (30, 0)], scattering=0.3)
    assert np.count_nonzero(drives.gain) == 2 and (drives.position[:, 2].round(3) == 1.5).all()


@pytest.mark.parametrize(
    "wrong", [{"area_m": (0, 0, 9)}, {"area_m": (9, 0, 0, 9)}, {"scattering": 1.5}]
)
def test_bad_options_are_refused_by_name(wrong):
    with pytest.raises(ValueError, match=next(iter(wrong))):
        beam_env.raytrace("munich", "drives.npz", **wrong)


def test_the_command_scatters_and_keeps_to_an_area(command):
    scene_file((sheet(), "concrete"))
    code, _, errors = command(
        "raytrace scene.xml --sites 1 --routes 1 --length-m 20 --reach-m 40 --period-s 0.5 "
        "--max-depth 1 --num-samples 20000 --scattering 0.3 --area-m -45,-45,0,10"
    )
    assert code == 0, errors
    drives = beam_env.load_drives("drives.npz")
    assert drives.gain.all() and (drives.position[:, :2] <= [0, 10]).all()


def test_routes_without_a_site_are_told_theirs_and_an_idle_speed(tmp_path):
    (tmp_path / "sites.csv").write_text("site,x,y,facing_deg\nwest,-20,0,0\neast,20,0,180\n")
    rows = ["a,0,15,0", "a,1,15,5", "b,0,-15,0", "b,1,-15,5"]
    (tmp_path / "routes.csv").write_text("\n".join(["sequence,time_s,x,y", *rows]))
    scene = scene_of(sheet())
    with pytest.warns(UserWarning, match="route 1 gets site east, route 2 gets site west"):
        assert [drive.number for drive in planned(scene, "sites.csv", "routes.csv")] == [1, 0]
    chosen = ["sequence,time_s,x,y,site", *(f"{row},west" for row in rows)]
    (tmp_path / "routes.csv").write_text("\n".join(chosen))
    with pytest.warns(UserWarning, match="speed_m_per_s.* has no effect"):
        drives = planned(scene, "sites.csv", "routes.csv", speed_m_per_s=(3, 3))
    assert [drive.number for drive in drives] == [0, 0]
