"""Tests the generator of TR 38.843's pair powers, against Sionna's own layout and channel."""

import functools

import make_cases
import numpy as np
import pytest
from helpers import assert_share

import beam_env
from beam_env.recordings import GenerationInterrupted
from beam_env.recordings.tr38901 import cases, layout, scenarios

# A pair's power sums at least two independent polarisations, so after this many fadings its
# standard error is at most 0.18 dB, and about half of that with the usual several clusters.
FADINGS = 300


@pytest.fixture
def sionna():
    try:
        return scenarios.import_sionna()
    except ImportError as error:
        pytest.skip(str(error))


def in_our_order(array):
    """Return the antennas of each polarisation of Sionna's array, row by row from the bottom."""
    _, left, up = array.ant_pos.numpy().T.round(6)
    both = array.ant_ind_pol1.numpy(), array.ant_ind_pol2.numpy()
    return np.array([each[np.lexsort((left[each], up[each]))] for each in both])


def sionnas_arrays(phy, carrier):
    """Return the report's dual-polarised arrays: the base station's, and one handset's panel."""
    tr38901 = phy.channel.tr38901
    site = tr38901.PanelArray(4, 8, "dual", "cross", "38.901", carrier)
    panel = tr38901.PanelArray(1, 4, "dual", "VH", "38.901", carrier)
    # Sionna has no name for the handset's antenna, so its own formula gets that antenna's widths,
    # floors and gain.
    pattern = tr38901.antenna._radiation_pattern_38901_table
    for element in (panel.ant_pol1, panel.ant_pol2):
        element._radiation_pattern = lambda *angles: pattern(*angles, 90, 90, 25, 25, 5)
    return {"site_array": site, "user_array": panel}


def faded_powers(sionna, plan, users, fadings):
    """Return our pair powers in dB for these drops, those of Sionna's channel, and `los`."""
    phy, torch = sionna
    arrays = sionnas_arrays(phy, plan.frequency_hz)
    model, routes = cases.serving_links(plan, users, **arrays)
    phy.config.seed = 1
    ours = cases.draw_powers(plan, users, model, routes)

    sent = np.exp(-1j * plan.beams()) / 32**0.5
    received = np.exp(-1j * np.pi * np.outer(np.arange(4), [-0.75, -0.25, 0.25, 0.75])) / 2
    tensor = functools.partial(torch.tensor, dtype=model.dtype)
    theirs, rng, per_call = np.zeros(ours.pairs.shape), np.random.default_rng(0), 50
    for panel in (0, 1) * (fadings // per_call):
        facing = (users.bearings + np.pi * panel)[:, None, None] * [1, 0, 0]
        # At so slow a rate, Doppler shifts give each sample a fading of its own.
        velocity = rng.normal(0, 1, facing.shape)
        model.set_topology(ut_orientations=tensor(facing), ut_velocities=tensor(velocity))
        phy.config.seed = 1  # the same rays again
        paths = model(per_call + 1, 0.5)[0][:, 0, :, 0, ..., 1:].numpy()
        paths = paths[:, in_our_order(arrays["user_array"])]
        paths = paths[:, :, :, in_our_order(arrays["site_array"])]
        # The axes: user, polarisation and antenna at each end, path, and fading.
        heard = np.einsum("uprqtcf,ra,tb->uabpqcf", paths, received, sent, optimize=True)
        power = (np.abs(heard) ** 2).sum((3, 4, 5, 6)) / 2 / fadings
        theirs[:, 4 * panel : 4 * panel + 4] += power
    return 10 * np.log10(ours.pairs), 10 * np.log10(theirs), ours.los


@pytest.mark.slow
def test_pair_powers_are_those_of_sionnas_channel_averaged_over_fading(sionna):
    sionna[0].config.seed = 0
    # The first user is indoors. The second is near enough to be in sight, and the third too far.
    places, indoor = np.array([[70 + 30j], [-9 + 12j], [300 - 250j]]), np.arange(3) == 0
    users = cases.Users(places, np.ones(3, int), indoor, np.array([0.7, 2.5, 4.0]))
    plan = cases.DropsPlan("uma", site_distance_m=1000)
    ours, theirs, los = faded_powers(sionna, plan, users, FADINGS)
    is_strong = ours > ours.max((1, 2), keepdims=True) - 10
    assert los.tolist() == [False, True, False]
    assert np.abs(ours - theirs)[is_strong].max() < 0.5


@pytest.mark.slow
def test_the_wrap_around_is_that_of_sionnas_hexagonal_grid(sionna):
    grid = pytest.importorskip("sionna.sys").HexGrid(num_rings=1, isd=300.0)
    # Sionna drops users in all hexagons, and gives the nearest copy of each site for each.
    users, copies, _ = (each[0, 0].flatten(0, 1).numpy() for each in grid(1, 50, 10.0))
    ours = layout.nearest_copies(users[:, :2] @ [1, 1j], 300.0)
    theirs = copies[..., :2] @ [1, 1j]
    assert np.abs(ours[:, :, None] - theirs[:, None]).min(1).max() < 0.01
    assert (np.abs(ours) > 301).any()


@pytest.mark.slow
def test_users_keep_the_link_that_made_their_sector_the_strongest(sionna):
    sionna[0].config.seed = 0
    plan = cases.DropsPlan("uma", indoor_fraction=0.5)
    users = cases.draw_users(plan, 0, 512)
    model, routes = cases.serving_links(plan, users)
    places = routes[:, 0, :2] @ [1, 1j]
    assert np.degrees(np.abs(np.angle(places))).max() <= 60.01
    assert 0.2 < (np.abs(places) > 116).mean() < 0.5  # beyond the corners of the central hexagon
    # A link that was drawn anew would be in sight under half of the time, with a shadow fading of
    # 0 ± 0.3 dB on average.
    assert model._scenario.outdoor_los.float().mean() > 0.7
    assert 10 * model._lsp.sf.log10().mean() > 1.5
    # The path loss is that of this link's own distance and line of sight.
    wall_db = (model._lsp.pathloss - model._scenario.basic_pathloss).numpy().ravel()
    assert np.abs(wall_db[~users.indoor]).max() < 0.01 and wall_db[users.indoor].mean() > 15


@pytest.mark.slow
def test_seeds_and_batches_repeat_no_channel(sionna, monkeypatch):
    # All users stand in one place, so that only Sionna's draws can differ.
    users = cases.draw_users(cases.DropsPlan("uma"), 0, 2)
    monkeypatch.setattr(cases, "draw_users", lambda plan, first, count: users)
    monkeypatch.setattr(cases, "_POSITIONS_PER_CALL", 2)
    sets = [beam_env.generate("uma", case=1, drops=6, seed=seed) for seed in (0, 2, 0)]
    assert sets[0] == sets[2]
    assert len(np.unique([each.power.sum(1) for each in sets])) == 12


@pytest.mark.slow
def test_the_shipped_sets_are_what_their_script_generates(sionna):
    for name, size in (("case1-validation", {"drops": 512}), ("case2-validation", {"tracks": 21})):
        made = beam_env.generate("uma", **make_cases.OPTIONS[name] | size)
        shipped = beam_env.load_powers(name).select(slice(len(made)))
        # Another processor may round differently, which can change a user's sector or beam.
        assert np.median(np.abs(10 * np.log10(made.power / shipped.power))) < 1 / 64


@pytest.mark.slow
def test_the_command_writes_tracks_with_its_options(sionna, command):
    flags = "--tracks 3 --positions 5 --speed-m-per-s 20 --period-s 0.05 --indoor-fraction 1"
    assert command(f"generate umi --case 2 {flags} --site-beams 16x4 --wide-beams 4x1")[0] == 0
    powers = beam_env.load_powers("powers.npz")
    assert (powers.pairs.shape, powers.period, len(powers)) == ((15, 8, 68), 0.05, 3)
    assert powers.indoor.all() and not powers.los.any()
    moves = np.diff(powers.position.reshape(3, 5, 2), axis=1)
    np.testing.assert_allclose(np.linalg.norm(moves, axis=2), 1, 1e-3)


@pytest.mark.slow
def test_ctrl_c_keeps_the_finished_drops(sionna):
    def interrupt(finished, total):
        raise KeyboardInterrupt

    with pytest.raises(GenerationInterrupted) as stop:
        beam_env.generate("uma", case=1, drops=2000, progress=interrupt)
    assert np.diff(stop.value.finished.bounds).tolist() == [64] * 8


def test_drops_are_uniform_in_the_hexagon():
    users = cases.draw_users(cases.DropsPlan("uma", indoor_fraction=0.3), 0, 20_000)
    distances = np.abs(users.routes[:, 0])
    assert distances.min() >= 35 and 114 < distances.max() <= 200 / 3**0.5
    hexagon = 3**0.5 / 2 * 200**2 - np.pi * 35**2
    assert_share((distances < 80).mean(), np.pi * (80**2 - 35**2) / hexagon, 20_000)
    assert_share(users.indoor.mean(), 0.3, 20_000)
    assert (
        np.abs(layout.nearest_copies(users.routes[:, 0], 200) - users.routes).argmin(1) == 0
    ).all()


def test_a_track_ends_at_its_cells_edge():
    users = cases.draw_users(cases.TracksPlan("uma", speed_m_per_s=25), 0, 300)
    assert users.lengths.min() == 8 and users.lengths.max() == 24
    for route, length in zip(users.routes, users.lengths, strict=True):
        to_sites = np.abs(layout.nearest_copies(route, 200) - route[:, None])
        sectors = np.rint(np.angle(route) / np.radians(120)) % 3
        is_inside = (to_sites.argmin(1) == 0) & (np.abs(route) >= 35) & (sectors == sectors[0])
        assert is_inside[:length].all() and not is_inside[length : length + 1].any()


@pytest.mark.parametrize(
    ("flags", "remedy"),
    [
        ("--drops 5", "It needs case=1"),
        ("--indoor-fraction 0.5", "It needs case=1 or case=2"),
        ("--case 1 --speed-m-per-s 3", "It needs case=2"),
        ("--case 3", "from 1 to 2"),
        ("--case 1 --indoor-fraction 80", "from 0 to 1"),
        ("--case 1 --drops 700000", "625,000"),
        ("--case 1 --site-beams 32", "columns by rows"),
        ("--case 2 --speed-m-per-s 120", "Lower the speed or the period"),
    ],
)
def test_bad_options_are_refused_with_a_remedy(command, flags, remedy):
    code, _, errors = command(f"generate uma {flags}")
    assert code == 2 and remedy in " ".join(errors.split())
