"""The handset env, against its model written out literally."""

import dataclasses
from types import SimpleNamespace

import gymnasium
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env
from helpers import HANDSET, SCENE, SELECTION, arriving_drives, column, episode, make, random_drives
from scipy.spatial.transform import Rotation

import agents
import beam_env
from beam_env.channels import blockers, turning
from beam_env.channels.handset import HandsetChannel

DRIVES = arriving_drives(lengths=(12, 8))
WAVELENGTH = 299_792_458 / 28e9


def direction(zenith, azimuth):
    """Return the unit vector with this zenith and azimuth, in radians."""
    return np.array(
        [np.sin(zenith) * np.cos(azimuth), np.sin(zenith) * np.sin(azimuth), np.cos(zenith)]
    )


def element_db(vector, width_deg, floor_db):
    """Return an antenna element's gain towards `vector`, in dB relative to its peak."""
    angles = np.degrees([np.arcsin(vector[2]), np.arctan2(vector[1], vector[0])])
    return -min(12 * (angles**2).sum() / width_deg**2, floor_db)


def literal_snrs(at, orientation_deg):
    """Return the SNR of every beam pair at position `at`, summed ray by ray."""
    snrs = np.zeros((3, 4, 4, 16))
    column, row = np.meshgrid(range(16), range(8))
    for ray in np.flatnonzero(DRIVES.gain[at]):
        leaving = direction(DRIVES.zenith_t[at, ray], DRIVES.azimuth_t[at, ray] - 0.3)
        site = np.zeros((4, 16))
        for down, across in np.ndindex(4, 16):
            sideways = leaving[1] - np.linspace(-0.87, 0.87, 16)[across]
            phases = np.pi * (column * sideways + row * (leaving[2] + 0.2 * down))
            site[down, across] = abs(np.exp(1j * phases).mean()) ** 2
        noise_dbm = -174 + 10 * np.log10(400e6) + 10
        site *= abs(DRIVES.gain[at, ray]) ** 2 * 10 ** (
            (45 + element_db(leaving, 65, 30) - noise_dbm) / 10
        )
        held = Rotation.from_euler("ZYX", orientation_deg, degrees=True)
        for panel, beam in np.ndindex(3, 4):
            frame = held * Rotation.from_euler("Z", 120 * panel, degrees=True)
            seen = frame.inv().apply(direction(DRIVES.zenith_r[at, ray], DRIVES.azimuth_r[at, ray]))
            phases = np.pi * np.arange(4) * (seen[1] - (-0.75 + 0.5 * beam))
            gain = (
                abs(np.exp(1j * phases).sum()) ** 2
                / 4
                * 10 ** ((5 + element_db(seen, 90, 25)) / 10)
            )
            snrs[panel, beam] += gain * site
    return snrs.ravel()


def test_powers_and_rates_are_a_literal_sum_over_rays():
    held = np.random.default_rng(0).uniform(-180, 180, (20, 3)) * [1, 0.3, 0.3]
    env = make(
        HANDSET, rays=DRIVES, blockers=0, orientations=held, report_error_db=0, num_beams=768
    )
    for at, step in enumerate(
        episode(env, act=lambda _: np.arange(768), options={"sequence": 0}), 1
    ):
        snrs = literal_snrs(at, held[at])
        is_clear = abs(snrs - 0.1) > 1e-3
        expected = np.where(snrs >= 0.1, snrs, 0)[is_clear]
        np.testing.assert_allclose(step["measurement"][is_clear], expected, 2e-3, 1e-6 * snrs.max())
        assert step["ideal_spectral_efficiency"] == pytest.approx(
            min(np.log2(1 + snrs.max() / 2), 7.4), 1e-4
        )
    for pair in (*np.argsort(snrs)[[0, 300, 600, 700, 767]], abs(snrs - 0.15).argmin()):
        rate = min(np.log2(1 + snrs[pair] / 2), 7.4) * (snrs[pair] > 10**-0.7)
        assert env.unwrapped.serve(pair)[1]["spectral_efficiency"] == pytest.approx(rate, 2e-3)


def test_reports_err_by_one_db():
    exact, noisy = (
        column(episode(env, act=lambda _: np.arange(768)), "measurement")
        for env in (make(HANDSET, rays=DRIVES, num_beams=768, report_error_db=e) for e in (0, 1))
    )
    errors = 10 * np.log10(noisy[exact > 1] / exact[exact > 1])
    assert max(abs(errors.mean()), abs(errors.std() - 1)) < 4 / np.sqrt(len(errors)) < 0.3


@pytest.mark.slow
def test_screens_agree_with_sionnas_model_b():
    torch = pytest.importorskip("torch")
    model = pytest.importorskip("sionna.phy.channel.tr38901.blockage").BlockageModelB
    rng = np.random.default_rng(0)
    zenith, azimuth = rng.uniform(1.0, 1.9, (1, 3000)), rng.uniform(-np.pi, np.pi, (1, 3000))
    screens = blockers.draw_screens(blockers.BlockerOptions(count=6), DRIVES, 0, np.uint64(1))
    screens = screens._replace(centres=screens.centres[:1])
    scenario = SimpleNamespace(
        precision="double",
        device="cpu",
        lambda_0=WAVELENGTH,
        ut_loc=torch.zeros(1, 1, 3),
        bs_virtual_loc=torch.zeros(1, 1, 1, 3),
    )
    angles = (torch.tensor(np.degrees(each)).view(1, 1, 1, 1, -1) for each in (azimuth, zenith))
    theirs = model(scenario, *screens)(*angles)[0].numpy().ravel()
    ours = -20 * np.log10(blockers.screen_amplitudes(screens, zenith, azimuth, WAVELENGTH)[0])
    assert np.abs(ours - theirs).max() < 0.01 and (theirs > 15).mean() > 0.05


def test_a_screen_costs_the_knife_edge_loss():
    screens = blockers.Screens(np.array([[[3.0, 0, 0]]]), np.array([0.3]), np.array([1.7]))
    edges = (
        np.arctan(np.pi / 2 * np.sqrt(np.pi * (np.hypot(3, [0.15, 0.85]) - 3) / WAVELENGTH)) / np.pi
    )
    left = blockers.screen_amplitudes(
        screens, np.full((1, 2), np.pi / 2), np.array([[0, np.pi]]), WAVELENGTH
    )
    assert left[0] == pytest.approx([1 - 4 * edges.prod(), 1], 1e-4)


def test_screens_keep_their_distance_and_speed():
    screens = blockers.draw_screens(blockers.BlockerOptions(count=200), DRIVES, 0, np.uint64(1))
    distances = np.linalg.norm(screens.centres[..., :2], axis=2)
    speeds = np.linalg.norm(np.diff(screens.centres, axis=0), axis=2) / 0.1
    assert 2 <= distances.min() < 2.3 and 7.7 < distances.max() <= 8
    # The speeds are uniform from 1.5 to 2.5 m/s, so their standard deviation is 0.29.
    assert abs(speeds.mean() - 2) < 4 * 0.29 / np.sqrt(200)
    assert screens.widths[:3].tolist() == [0.3, 4.8, 0.3]


def test_the_rate_of_turning_has_its_spread_and_its_memory():
    rates = np.diff([turning.draw_yaw(12, 0.1, 60, 1, (key, 0)) for key in range(3000)]) / 0.1
    assert np.abs(np.degrees(rates).std(0) / 60 - 1).max() < 4 / np.sqrt(6000)
    assert abs(np.corrcoef(rates[:, 0], rates[:, 10])[0, 1] - np.exp(-1)) < 4 / np.sqrt(3000)


@pytest.mark.parametrize("is_recorded", [False, True])
def test_turning_the_handset_and_all_arrivals_together_changes_nothing(is_recorded):
    def powers(turn):
        drives = dataclasses.replace(DRIVES, azimuth_r=DRIVES.azimuth_r + turn)
        held = {"orientations": 7 * np.arange(20) + np.degrees(turn)} if is_recorded else {}
        return beam_env.export(make(HANDSET, rays=drives, **held))["power"]

    np.testing.assert_allclose(powers(1.234), powers(0), 2e-3, 1e-6 * powers(0).max())


@pytest.mark.parametrize(
    "name", ["adaptive", "neighbour-search", "bandit", "nr-sweep", "recurrent"]
)
def test_nobody_learns_of_unprobed_pairs_the_yaw_or_the_blockers(name, monkeypatch):
    from agents.common.playing import play

    base = make(HANDSET, rays=DRIVES)
    env = make(HANDSET, rays=DRIVES, **agents.env_changes(name, base))

    def run():
        start = env.reset(seed=2, options={"sequence": 0})
        return list(play(env, agents.make(name, env, 0), name, *start))

    honest, advance, rng = run(), HandsetChannel.advance, np.random.default_rng(0)

    def scramble(channel, rows):
        advance(channel, rows)
        truth = channel.episodes[0]
        channel.episodes[0] = truth._replace(gains=None, yaw=0 * truth.yaw, screens=None)
        if (tti := channel.clock.ttis[0]) > 1:
            unprobed = np.setdiff1d(range(channel.powers.shape[1]), honest[tti - 2].action)
            channel.powers[0, unprobed] = rng.exponential(1e4, len(unprobed))

    monkeypatch.setattr(HandsetChannel, "advance", scramble)
    scrambled = run()
    assert [s.info["true_index"] for s in honest] != [s.info["true_index"] for s in scrambled]
    for one, other in zip(honest, scrambled, strict=True):
        assert (one.observation == other.observation).all() and (one.action == other.action).all()
        assert one.info["estimated_index"] == other.info["estimated_index"]


@pytest.mark.parametrize("env_id", [SCENE, SELECTION, HANDSET])
def test_all_agents_meet_the_same_blockers_which_cost_rate(env_id):
    def ideal(seed, count, action_seed=0):
        env = make(env_id, rays=DRIVES, blockers=count)
        env.action_space.seed(action_seed)
        steps = episode(env, seed, lambda _: env.action_space.sample(), {"sequence": 0})
        return column(steps, "ideal_spectral_efficiency")

    assert (ideal(0, 30) == ideal(0, 30, 1)).all() and (ideal(0, 30) != ideal(1, 30)).any()
    assert ideal(0, 30).sum() < 0.8 * ideal(0, 0).sum()


def test_a_recorded_table_is_replayed_in_time(tmp_path):
    (tmp_path / "imu.csv").write_text("time_s;yaw_deg\n0;170\n0,5;-170\n")
    env = make(HANDSET, rays=DRIVES, orientations=tmp_path / "imu.csv")
    folded = np.array([0, 1, 2, 3, 4, 5, 4, 3, 2, 1, 0, 1])
    listed = make(HANDSET, rays=DRIVES, orientations=170 + 4 * np.append(folded, folded[:8]))
    expected = beam_env.export(listed)["power"]
    again = gymnasium.make(EnvSpec.from_json(listed.unwrapped.spec.to_json()))
    for each in (env, again):
        np.testing.assert_allclose(
            beam_env.export(each)["power"], expected, 1e-3, 1e-6 * expected.max()
        )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"rays": random_drives()}, "angles at which rays arrive"),
        ({"orientations": np.zeros(5)}, "5 rows"),
        ({"orientations": np.zeros((20, 2))}, "yaw, pitch and roll"),
        ({"orientations": np.zeros(20), "turn_deg_per_s": 5}, "Leave out the turn_"),
        ({"site_beams": "64x64"}, "site_beams"),
        ({"array": "pattern.csv"}, "columns by rows"),
        ({"blocker_sizes_m": [1, 2, 3]}, "a width and a height"),
        ({"estimator": "template"}, "Use pairs"),
        ({"estimator": "drive"}, "does not measure"),
    ],
)
def test_refusals_name_their_cause(arguments, message):
    with pytest.raises(ValueError, match=message):
        make(HANDSET, **{"rays": DRIVES} | arguments)


@pytest.mark.filterwarnings("ignore:.*different from the unwrapped")
def test_other_sizes_wrappers_vector_envs_and_frames():
    sizes = {"rays": DRIVES, "panels": 2, "panel_beams": 3, "site_beams": "8x1", "array": "8x2"}
    env = make(HANDSET, **sizes, render_mode="rgb_array")
    check_env(env.unwrapped, skip_render_check=True)
    check_env(beam_env.make_learnable(make(HANDSET, **sizes)), skip_render_check=True)
    assert (
        env.unwrapped.settings.replace(panels=4).num_angles
        == 2 * env.observation_space.shape[0]
        == 96
    )
    env.reset(seed=0), env.step(env.action_space.sample())
    assert env.render().std() > 10
    native, looped = (
        beam_env.make_learnable(gymnasium.make_vec(HANDSET, 3, mode, **sizes))
        for mode in ("vector_entry_point", "sync")
    )
    native.reset(seed=0), looped.reset(seed=0), native.action_space.seed(0)
    for _ in range(15):
        actions = native.action_space.sample()
        for ours, theirs in zip(native.step(actions)[:4], looped.step(actions)[:4], strict=True):
            np.testing.assert_allclose(ours, theirs, atol=1e-4)


def test_the_agents_keep_their_order():
    env = make(HANDSET, rays=beam_env.load_drives("validation").select(slice(0, 48, 6)))
    names = ["random", "neighbour-search", "adaptive", "recurrent", "nr-sweep", "told-best"]
    results = agents.evaluate(names, env, episodes=8, jobs=1)
    floor, *trackers, genie = (results[name]["rate_share"] for name in names)
    assert floor < 0.6 < 0.75 < min(trackers) and max(trackers) < genie == 1
    assert (
        results["nr-sweep"]["pilots_per_tti"] == 256
        and results["told-best"]["blockage_recovery_ttis"] == 0
    )


@pytest.mark.parametrize("column", ["pitch", "roll_rad", "time_ms"])
def test_an_orientation_in_an_unclear_unit_is_refused(column, tmp_path):
    (tmp_path / "imu.csv").write_text(f"yaw_deg,{column}\n0,1\n40,2\n")
    with pytest.raises(ValueError, match="that is not named"):
        make(HANDSET, rays=DRIVES, orientations=tmp_path / "imu.csv")


@pytest.mark.parametrize(
    ("rows", "hint"), [("0,0\n20,40\n", "not ms"), ("0,-3\n0.5,2.9\n", "write degrees")]
)
def test_an_orientation_in_a_likely_wrong_unit_is_warned_of(rows, hint, tmp_path):
    (tmp_path / "imu.csv").write_text("time_s,yaw_deg\n" + rows)
    with pytest.warns(UserWarning, match=hint):
        make(HANDSET, rays=DRIVES, orientations=tmp_path / "imu.csv")


@pytest.mark.parametrize(
    ("period", "stride", "bursts"),
    [(0.08, 1, 4), (0.08, 2, 8), (0.02, 1, 1), (0.05, 1, 2.5), (0.005, 1, 0.25), (1.0, 1, 12)],
)
def test_the_nr_sweep_has_a_burst_every_20_ms(period, stride, bursts):
    env = make(HANDSET, rays=dataclasses.replace(DRIVES, period=period), ray_stride=stride)
    row = agents.evaluate("nr-sweep", env, episodes=1, jobs=1)["nr-sweep"]
    assert row["pilots_per_tti"] == bursts * 64  # 12 bursts cover all 768 beam pairs
    assert agents.env_changes("nr-sweep", env, bursts=3)["num_beams"] == 3 * 64
