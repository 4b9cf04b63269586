import copy
import dataclasses
import itertools
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import beam_env

CELL, SCENE = "beam_env:CellBeamTracking-v0", "beam_env:SceneBeamTracking-v0"
SITES = beam_env.load_drives("sites-validation")
SITE_OF_DRIVE = SITES.site[SITES.bounds[:-1]]
# Two sites with six drives each.
DRIVES = SITES.select(np.isin(np.arange(len(SITES)), [*range(6), *range(24, 30)]))
FIRST_SITE, SECOND_SITE = SITE_OF_DRIVE[[0, 24]].tolist()
SIZES = {"rays": DRIVES, "num_antennas": 16, "num_angles": 32, "num_beams": 4}


def cell(**arguments):
    return gymnasium.make(CELL, **{**SIZES, "num_users": 3, **arguments})


def scene(**arguments):
    return gymnasium.make(SCENE, **{**SIZES, "estimator": "agile", **arguments})


def pilots(env, seed=0):
    """An endless supply of random actions."""
    env.action_space.seed(seed)
    while True:
        yield env.action_space.sample()


def episode(env, seed=0, site=FIRST_SITE):
    """The observation and `info` of the reset, and of each step."""
    history = [env.reset(seed=seed, options={"site": site})]
    for action in pilots(env):
        observation, _, terminated, truncated, info = env.step(action)
        history.append((observation, info))
        assert not terminated
        if truncated:
            return history


@pytest.mark.parametrize(
    "arguments",
    [
        {},
        {"variable_pilots": True, "channel_uses": 20},
        {"blockers": 6, "gain_error_db": 1.0, "phase_error_deg": 10.0, "phase_bits": 3},
        {"tx_power_dbm": 20.0, "rate_model": "mcs", "estimator": "map"},
        {"array": "4x4", "num_angles": 64},
        {"estimator": "told-best", "num_beams": 2},
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore::beam_env.envs.IdleArgumentWarning")
def test_with_one_user_the_cell_is_the_scene_env(arguments):
    alone, shared = scene(**arguments), cell(num_users=1, **arguments)
    expected, _ = alone.reset(seed=5, options={"sequence": 6})
    seen, _ = shared.reset(seed=5, options={"site": SECOND_SITE})
    for action in pilots(alone):
        np.testing.assert_array_equal(seen[0], expected)
        expected, reward, _, truncated, info = alone.step(action)
        seen, cell_reward, _, _, cell_info = shared.step(action)
        assert cell_reward == reward
        for key, value in info.items():
            np.testing.assert_array_equal(cell_info[key][0], value, key)
        assert cell_info["new_user"].tolist() == [truncated]
        if truncated:
            break


def test_every_user_hears_every_pilot_and_gets_an_equal_part_of_the_time():
    env = cell(snr_db=60.0, channel_uses=20)
    truth = beam_env.export(scene(snr_db=60.0))
    _, info = env.reset(seed=0, options={"site": FIRST_SITE})
    action = next(pilots(env))
    info = env.step(action)[4]
    channels = truth["channel"][DRIVES.bounds[:3] + 1]
    np.testing.assert_allclose(info["measurement"], channels @ np.exp(-1j * action) / 4, atol=0.01)
    powers = truth["power"][DRIVES.bounds[:3] + 1]
    rates = np.log2(1 + 1e6 * powers)
    served = rates[range(3), info["estimated_index"]]
    np.testing.assert_allclose(info["spectral_efficiency"], (1 - 4 / 20) * served / 3, rtol=1e-5)
    np.testing.assert_allclose(info["ideal_spectral_efficiency"], rates.max(1) / 3, rtol=1e-5)


@pytest.mark.parametrize("num_users", [1, 2, 3, 5, 6])
def test_drives_take_the_seats_in_order_until_none_is_left(num_users):
    steps_left = list(np.diff(DRIVES.bounds)[:6] - 1)
    seats, waiting = list(range(num_users)), list(range(num_users, 6))
    history = episode(cell(num_users=num_users))
    assert history[0][1]["new_user"].all()
    for step, (_, info) in enumerate(history[1:], 1):
        assert info["sequence"].tolist() == seats
        assert (info["site"] == FIRST_SITE).all()
        for drive in seats:
            steps_left[drive] -= 1
        free = [seat for seat, drive in enumerate(seats) if steps_left[drive] == 0]
        is_over = len(free) > len(waiting)
        assert is_over == (step == len(history) - 1)
        if not is_over:
            assert np.flatnonzero(info["new_user"]).tolist() == free
            for seat in free:
                seats[seat] = waiting.pop(0)


def test_a_new_user_starts_as_in_the_scene_env():
    alone, newcomers = scene(), 0
    history = episode(cell())
    for (observation, info), (_, later) in itertools.pairwise(history):
        for seat in np.flatnonzero(info["new_user"]):
            expected, _ = alone.reset(options={"sequence": later["sequence"][seat]})
            np.testing.assert_array_equal(observation[seat], expected)
            newcomers += 1
    assert newcomers > 3


def test_an_observation_holds_nothing_of_the_truth_beyond_the_measurements():
    # After each drive's first position, the other world has its rays somewhere else.
    is_later = ~np.isin(np.arange(len(DRIVES.gain)), DRIVES.bounds)
    moved = dataclasses.replace(DRIVES, azimuth_t=DRIVES.azimuth_t + 0.3 * is_later[:, None])
    real, other = (cell(rays=each, tx_power_dbm=20.0).unwrapped for each in (DRIVES, moved))

    def hear_the_real_world(rows, sounding):
        sounding.measurement[:] = info["measurement"]

    other._simulation.links.send_pilots = hear_the_real_world
    seen, other_seen = (env.reset(seed=0, options={"sequence": 0})[0] for env in (real, other))
    differing = 0
    for action in pilots(real):
        np.testing.assert_array_equal(seen, other_seen)
        seen, _, _, truncated, info = real.step(action)
        other_seen, _, _, _, other_info = other.step(action)
        differing += (info["true_index"] != other_info["true_index"]).sum()
        if truncated:
            break
    assert differing > 30


def test_all_users_meet_the_same_faulty_antennas():
    same_drive = DRIVES.select([0, 0, 0, 0])
    heard = {}
    for phase_error_deg in (0.0, 40.0):
        env = cell(rays=same_drive, num_users=2, snr_db=60.0, phase_error_deg=phase_error_deg)
        env.reset(seed=0)
        action = next(pilots(env))
        steps = 2 * (DRIVES.bounds[1] - 1)
        by_step = np.array([env.step(action)[4]["measurement"] for _ in range(steps)])
        first, later = np.split(by_step, 2)
        np.testing.assert_allclose(first[:, 0], first[:, 1], atol=0.01)
        np.testing.assert_allclose(first, later, atol=0.01)
        assert not np.array_equal(first[:, 0], first[:, 1])  # the noise is each user's own
        heard[phase_error_deg] = first
    assert np.abs(heard[0.0] - heard[40.0]).max() > 0.1


def test_a_link_budget_gives_the_cell_an_edge():
    # The second user has the first one's drive, with 20 dB more path loss.
    twice = DRIVES.select([0, 0])
    is_far = np.arange(len(twice.gain)) >= twice.bounds[1]
    drives = dataclasses.replace(twice, gain=twice.gain * np.where(is_far, 0.1, 1)[:, None])
    for arguments, gap_db in (({}, 0), ({"tx_power_dbm": 30.0}, 20)):
        env = cell(rays=drives, num_users=2, estimator="told-best", num_beams=16, **arguments)
        near, far = np.transpose([info["snr_db"] for _, info in episode(env)[1:]])
        np.testing.assert_allclose(near - far, gap_db, atol=1e-3)


def test_serve_scores_the_user_who_has_just_left():
    env = cell()
    env.reset(seed=0)
    left = 0
    for action in pilots(env):
        _, _, _, truncated, info = env.step(action)
        _, served = env.unwrapped.serve(np.maximum(info["true_index"], 0))
        best = (1 - 4 / 200) * info["ideal_spectral_efficiency"]
        np.testing.assert_allclose(served["spectral_efficiency"], best)
        left += info["new_user"].sum()
        if truncated:
            break
    assert left == 3


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize("arguments", [{}, {"variable_pilots": True, "position_error_m": 2.0}])
def test_the_vector_env_equals_separate_envs(mode, arguments):
    arguments = {**SIZES, "num_users": 4, **arguments}
    native = gymnasium.make_vec(CELL, 3, autoreset_mode=mode, **arguments)
    separate = gymnasium.make_vec(CELL, 3, "sync", {"autoreset_mode": mode}, **arguments)
    np.testing.assert_equal(native.reset(seed=1)[0], separate.reset(seed=1)[0])
    ended = 0
    for _, action in zip(range(70), pilots(native), strict=False):
        *outcome, infos = native.step(action)
        *expected, expected_infos = separate.step(action)
        np.testing.assert_equal(outcome, expected)
        for key in expected_infos.keys() - {"final_obs", "final_info"}:
            np.testing.assert_equal(infos[key], expected_infos[key], key)
        ended += outcome[3].sum()
    assert ended >= 3


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_plays_on_alike(duplicate):
    env = cell(phase_error_deg=5.0)
    env.reset(seed=0)
    actions = pilots(env)
    env.step(next(actions))
    twin = duplicate(env)
    for _, action in zip(range(25), actions, strict=False):
        np.testing.assert_equal(twin.step(action), env.step(action))


@pytest.mark.filterwarnings("ignore")
def test_gymnasium_accepts_the_env():
    env = cell(observations="belief,measurement", position_error_m=1.0)
    check_env(env.unwrapped, skip_render_check=True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"rays": "validation"}, "site 96 of validation has 2. Pass rays='sites-train'"),
        ({"rays": SITES, "num_users": 25}, "has 24.*raytrace munich --sites 1 --routes 25"),
    ],
)
def test_a_site_with_too_few_drives_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        cell(**arguments)


def test_the_sets_that_the_refusal_names_have_enough_drives():
    for name in ("sites-train", "sites-validation", "sites-test"):
        assert beam_env.Settings.parse("cell", {"rays": name, "num_users": 24}).num_users == 24


def test_an_unknown_site_is_refused():
    with pytest.raises(ValueError, match=f"no site 99. Choose from .{FIRST_SITE}, {SECOND_SITE}."):
        cell().reset(options={"site": 99})
