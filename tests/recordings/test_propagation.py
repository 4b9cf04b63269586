"""Tests the rays traced in small scenes against known physics, such as Fresnel's equations."""

import gc

import numpy as np
import pytest
from scipy import constants, special
from scipy.spatial import distance
from small_scenes import FREQUENCY, WAVELENGTH, block, scene_file, sheet, sionna_or_skip, trace

import beam_env
from beam_env.arrays.handset import unit_vectors
from beam_env.recordings.raytracing import specular
from beam_env.recordings.raytracing.patches import Patches
from beam_env.recordings.raytracing.scattering import Scatterers
from beam_env.recordings.raytracing.scene import Scene

pytestmark = pytest.mark.slow


SITE = np.array([0.0, 0, 10])
USERS = np.array([[20.0, -10, 1.5], [30, 10, 1.5]])
MIRROR = np.array([1, 1, -1])


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def concrete_reflection(cosine):
    """Return Fresnel's TM reflection coefficient for the concrete of ITU-R P.2040."""
    conductivity = 0.0462 * (FREQUENCY / 1e9) ** 0.7822
    permittivity = 5.24 - 1j * conductivity / (2 * np.pi * FREQUENCY * constants.epsilon_0)
    root = np.sqrt(permittivity - 1 + cosine**2)
    return (permittivity * cosine - root) / (permittivity * cosine + root)


def radar_equation(points, area, normal, site, user):
    """Return the power received by way of each piece of a perfect Lambertian surface.

    The second result is the cosine of each piece's angle of incidence.
    """
    cosines, squares = [], []
    for end in (site, user):
        squares.append(((end - points) ** 2).sum(1))
        cosines.append((end - points) @ normal / np.sqrt(squares[-1]))
    power = area * np.prod(cosines, 0) / np.pi / np.prod(squares, 0)
    return power * (WAVELENGTH / (4 * np.pi)) ** 2, cosines[0]


def grid(xs, ys, zs):
    return np.stack(np.meshgrid(xs, ys, zs), -1).reshape(-1, 3)


@pytest.mark.parametrize("scattering", [0, 0.6])
def test_a_reflection_obeys_fresnel_and_loses_what_is_scattered(scattering):
    drives = trace(scene_file((sheet(), "concrete")), SITE, USERS, scattering=scattering)
    way = USERS * MIRROR - SITE
    length = np.linalg.norm(way, axis=1)
    ray = (np.arange(2), np.abs(drives.delay * constants.c - length[:, None]).argmin(1))
    expected = concrete_reflection(11.5 / length) * WAVELENGTH / (4 * np.pi * length)
    expected *= np.sqrt(1 - scattering**2) * np.exp(-2j * np.pi * length / WAVELENGTH)
    np.testing.assert_allclose(drives.gain[ray], expected, rtol=0.02)
    for zenith in (drives.zenith_t, drives.zenith_r):
        np.testing.assert_allclose(np.cos(zenith[ray]), -11.5 / length, atol=1e-4)


def test_the_shadow_of_an_edge_obeys_the_knife_edge_integral():
    """Near the shadow's boundary, a wedge diffracts as a knife edge does."""
    ridge = [(0, -40, 10), (0, 40, 10)]
    flanks = [[*ridge, (-1, 40, -30), (-1, -40, -30)], [*ridge[::-1], (1, -40, -30), (1, 40, -30)]]
    ground = sheet(z=-30)
    users = np.array([[30, 0, 9.8], [30, 0, 9.0], [30, 0, 8.0]])
    drives = trace(scene_file((flanks, "metal"), (ground, "concrete")), (-30, 0, 10), users)
    direct = np.linalg.norm(users - (-30, 0, 10), axis=1)
    bent = 30 + np.linalg.norm(users - (0, 0, 10), axis=1)
    sine, cosine = special.fresnel(2 * np.sqrt((bent - direct) / WAVELENGTH))
    expected = np.hypot(0.5 - sine, 0.5 - cosine) / np.sqrt(2) * WAVELENGTH / (4 * np.pi * direct)
    assert not drives.los.any()
    # The two differ by about half the angle of diffraction, which is up to 0.07.
    np.testing.assert_allclose(np.abs(drives.gain[:, 0]), expected, rtol=0.06)
    np.testing.assert_allclose(drives.delay[:, 0] * constants.c, bent, atol=1e-3)


def test_stored_rays_hold_the_power_and_directions_that_rough_ground_scatters():
    scene = scene_file((sheet(), "concrete"))
    drives = trace(scene, SITE, USERS, scattering=1, num_samples=200_000, num_rays=48)
    steps = np.arange(-49.9, 50, 0.2)
    points = grid(steps, steps, [0])
    for row, user in enumerate(USERS):
        power, cosine = radar_equation(points, 0.04, [0, 0, 1], SITE, user)
        power *= np.abs(concrete_reflection(cosine)) ** 2
        stored = np.abs(drives.gain[row, 1:]) ** 2  # after the direct ray
        assert stored.sum() == pytest.approx(power.sum(), rel=0.02)
        ends = (
            (SITE, drives.zenith_t, drives.azimuth_t),
            (user, drives.zenith_r, drives.azimuth_r),
        )
        for end, zenith, azimuth in ends:
            ways = (points - end) / np.linalg.norm(points - end, axis=1, keepdims=True)
            mean = stored @ unit_vectors(zenith[row, 1:], azimuth[row, 1:]) / stored.sum()
            # A cluster's mean direction is scaled up to unit length.
            np.testing.assert_allclose(mean, power @ ways / power.sum(), atol=0.1)


@pytest.mark.parametrize("cross_polar", [0, 0.7])
def test_scattered_power_is_sionnas(cross_polar):
    rt = sionna_or_skip()
    wall = block((40, 45), (-30, 30), (0, 20))
    file = scene_file((sheet(), "concrete"), (wall, "marble", 0.5), cross_polar=cross_polar)
    scene = Scene(file, FREQUENCY, 0.3)
    ours = [paths.power.sum() for paths in Scatterers(scene, SITE, 1, 100, 0).paths(USERS, 8192)]
    scene.sionna.add(rt.Transmitter("site", position=SITE.tolist()))
    for number, user in enumerate(USERS.tolist()):
        scene.sionna.add(rt.Receiver(f"user-{number}", position=user))
    off = dict.fromkeys(("los", "specular_reflection", "refraction"), False)
    paths = rt.PathSolver()(
        scene.sionna, max_depth=1, samples_per_src=200_000, diffuse_reflection=True, **off
    )
    theirs = (np.array(paths.a) ** 2).reshape(2, len(USERS), -1).sum((0, 2))
    np.testing.assert_allclose(ours, theirs, rtol=0.03)


def test_a_mirror_before_and_after_scattering_acts_as_an_image():
    wall = [[(39, -30, 0), (39, 30, 0), (39, 30, 21), (39, -30, 21)]]
    scene = Scene(scene_file((sheet(), "metal", 1e-6), (wall, "metal")), FREQUENCY, 1)
    points = grid([39], np.arange(-29.9, 30, 0.2), np.arange(0.1, 21, 0.2))
    found = Scatterers(scene, SITE, 2, 200_000, 0).paths(USERS, 16_384)
    for user, paths in zip(USERS, found, strict=True):
        delays, powers = [], []
        for site in (SITE, SITE * MIRROR):
            for end in (user, user * MIRROR):
                powers.append(radar_equation(points, 0.04, [-1, 0, 0], site, end)[0])
                delays.append(sum(np.linalg.norm(points - e, axis=1) for e in (site, end)))
        # Some 10,000 rays from the site land on the wall by way of the mirror.
        assert paths.power.sum() == pytest.approx(np.sum(powers), rel=0.04)
        length = np.average(paths.delay, weights=paths.power) * constants.c
        assert length == pytest.approx(np.average(delays, weights=powers), abs=0.5)
        falls_short = paths.departure[:, 2] / paths.departure[:, 0] < -10 / 39
        assert paths.power[falls_short].sum() == pytest.approx(np.sum(powers[2:]), rel=0.06)


def test_scattering_twice_fills_a_closed_room_as_energy_demands():
    """Walls that absorb nothing scatter all the power anew at each bounce."""
    room = block((-6, 6), (-6, 6), (0, 12)) + sheet((-6, 6), (-6, 6))
    scene = Scene(scene_file((room, "metal")), FREQUENCY, 1)
    middle = np.array([[0.0, 0, 6]])
    once, twice = (
        next(Scatterers(scene, middle[0], depth, 200_000, 0).paths(middle, 4096)).power.sum()
        for depth in (1, 2)
    )
    # Walls of uniform exitance M deliver λ² M / π to an isotropic antenna.
    # The exitance of a cube's walls is uniform only to about 10%, hence the tolerance.
    assert twice - once == pytest.approx(WAVELENGTH**2 / (6 * 12**2) / np.pi, rel=0.12)


def power_by_way_of_a_mirror(plate, points, area, *others, cross_polar=0):
    """Return the ratio of traced to exact power that a plate scatters after a ground reflection."""
    mirror = sheet((-20, 20), (-20, 20))
    file = scene_file((mirror, "metal", 1e-6), (plate, "metal"), *others, cross_polar=cross_polar)
    site, user = np.array([0.0, 0, 3]), np.array([4.0, 0.5, 2])
    (paths,) = Scatterers(Scene(file, FREQUENCY, 1), site, 2, 400_000, 0).paths(user[None], 65_536)
    is_mirrored = (paths.departure[:, 2] < -0.4) & (paths.arrival[:, 2] > -0.6)
    exact = radar_equation(points, area, [-1, 0, 0], site * MIRROR, user)[0].sum()
    return paths.power[is_mirrored].sum() / exact


def upright(y, z):
    """Return a list of one vertical face at x = 6, over these ranges of y and z."""
    return [[(6, y[0], z[0]), (6, y[1], z[0]), (6, y[1], z[1]), (6, y[0], z[1])]]


@pytest.mark.parametrize(("width", "height"), [(0.5, 0.5), (0.1, 2), (1.5, 1)])
@pytest.mark.parametrize("cross_polar", [0, 0.4])
def test_a_surface_smaller_than_a_patch_obeys_the_radar_equation(width, height, cross_polar):
    middles = (np.arange(20) + 0.5) / 20
    points = grid([6], width * middles, 1.5 + height * middles)
    plate = upright((0, width), (1.5, 1.5 + height))
    ratio = power_by_way_of_a_mirror(plate, points, width * height / 400, cross_polar=cross_polar)
    # At least 70 rays from the site land on it, and 250 from the user.
    assert ratio == pytest.approx(1 - cross_polar, rel=0.25)


def test_a_wall_across_a_patch_takes_nothing_from_the_part_in_the_open():
    middles = (np.arange(20) + 0.5) / 20
    cover = block((5.99, 7), (1, 2.5), (1, 3))
    plate = upright((0, 2.4), (1.5, 2.5))
    points = grid([6], middles, 1.5 + middles)
    ratio = power_by_way_of_a_mirror(plate, points, 1 / 400, (cover, "metal", 1e-6))
    assert ratio == pytest.approx(1, rel=0.25)  # spread over the whole patch, it would be 0.5


@pytest.mark.parametrize("corner", [16.3, 21, 25.4])
def test_no_power_enters_a_closed_building_over_the_ground_that_it_shares(corner):
    house = block((corner, corner + 5), (-2.2, 3.1), (0, 3))
    wall = block((40, 45), (-30, 30), (0, 20))
    scene = Scene(scene_file((sheet() + wall, "concrete"), (house, "brick")), FREQUENCY, 0.5)
    users = np.array([[corner + 4, 0, 1.5], [corner + 6, 0, 1.5]])
    inside, outside = Scatterers(scene, SITE, 3, 50_000, 0).paths(users, 4096)
    assert inside.power.sum() == 0 < outside.power.sum()


def test_scattering_twice_turns_the_polarisation_twice():
    """Two turns of 45° leave nothing of the vertical, as in Sionna RT."""
    room = block((-6, 6), (-6, 6), (0, 12)) + sheet((-6, 6), (-6, 6))
    scene = Scene(scene_file((room, "metal"), cross_polar=0.5), FREQUENCY, 1)
    middle = np.array([[0.0, 0, 6]])
    once, twice = (
        next(Scatterers(scene, middle[0], depth, 20_000, 0).paths(middle, 1024)).power.sum()
        for depth in (1, 2)
    )
    assert twice == pytest.approx(once, rel=1e-4)


def test_the_patches_of_any_triangle_add_up_to_its_area():
    rng = np.random.default_rng(0)
    triangles = rng.normal(size=(20, 3, 3)) * rng.uniform(0.1, 6, (20, 1, 1))
    patches = Patches(triangles)
    for row, (a, b, c) in enumerate(triangles):
        normal = np.cross(b - a, c - a)
        points = rng.dirichlet([1, 1, 1], 20_000) @ triangles[row]
        cells = patches.cells(np.full(len(points), row), points, np.tile(normal, (len(points), 1)))
        _, first, counts = np.unique(cells.number, return_index=True, return_counts=True)
        shares = patches.areas(cells)[first] / (np.linalg.norm(normal) / 2)
        np.testing.assert_allclose(shares, counts / len(points), atol=5 * 0.5 / len(points) ** 0.5)
        assert shares.sum() == pytest.approx(1, abs=2e-3)


@pytest.mark.parametrize(("material", "frequency"), [("marble", 60e9), ("floorboard", 50e9)])
def test_a_material_is_traced_to_the_ends_of_its_range(material, frequency):
    scene = scene_file((sheet(), material))
    drives = trace(scene, SITE, USERS, frequency_hz=frequency)
    assert (np.count_nonzero(drives.gain, axis=1) == 2).all()
    with pytest.raises(ValueError, match=f"{material}.*not defined"):
        Scene(scene, frequency * (1.001 if material == "marble" else 0.999))


def test_a_call_without_room_for_its_paths_is_split_or_given_more(monkeypatch):
    monkeypatch.setattr(specular, "_MAX_CANDIDATES", 2)
    drives = trace(scene_file((sheet(), "concrete")), SITE, USERS)
    assert np.count_nonzero(drives.gain, axis=1).tolist() == [2, 2]


def test_no_garbage_is_collected_while_a_kernel_is_recorded(monkeypatch):
    sionna_or_skip()
    from sionna.rt import RadioMaterial

    collects, sample = [], RadioMaterial.sample

    def watched(*arguments, **options):
        collects.append(gc.isenabled())
        return sample(*arguments, **options)

    monkeypatch.setattr(RadioMaterial, "sample", watched)
    trace(scene_file((sheet(), "concrete")), SITE, USERS)
    assert collects and not any(collects) and gc.isenabled()


@pytest.fixture(scope="module")
def city_drive():
    sionna_or_skip()
    drive = beam_env.load_drives("munich").select([38])
    return Scene("munich", FREQUENCY, 0.3), drive.bs_position[0], drive.position[:96]


def test_specular_paths_do_not_depend_on_the_other_positions(city_drive):
    scene, site, points = city_drive
    together = list(specular.SpecularSolver(scene, 3, 20_000, 0).paths(site, points))[::8]
    apart = list(specular.SpecularSolver(scene, 3, 20_000, 0).paths(site, points[::8]))
    lost = [
        np.abs(few["delay"][:, None] - many["delay"]).min(1) > 1e-11
        for few, many in zip(apart, together, strict=True)
    ]
    assert np.concatenate(lost).mean() < 0.01
    counts = [sum(len(rays["gain"]) for rays in found) for found in (apart, together)]
    assert counts[0] == pytest.approx(counts[1], rel=0.01) and counts[0] > 200


def test_a_path_that_sionna_finds_twice_counts_once(city_drive):
    drive = beam_env.load_drives("munich").select([4])
    solver = specular.SpecularSolver(city_drive[0], 3, 20_000, 0)
    for rays in solver.paths(drive.bs_position[0], drive.position[:96:8]):
        traits = [rays["delay"] * 1e9, rays["azimuth_t"], rays["zenith_r"], rays["azimuth_r"]]
        traits.append(np.log10(np.abs(rays["gain"])) / 100)
        assert distance.pdist(np.column_stack(traits), "chebyshev").min(initial=1) > 5e-5


def test_diffuse_paths_do_not_depend_on_the_other_positions(city_drive):
    scene, site, points = city_drive
    scatterers = Scatterers(scene, site, 3, 50_000, 0)
    together = list(scatterers.paths(points[:8], 1024))[5]
    (alone,) = scatterers.paths(points[5:6], 1024)
    assert len(alone.power) > 100
    for first, second in zip(together, alone, strict=True):
        np.testing.assert_allclose(first, second, rtol=1e-5)
