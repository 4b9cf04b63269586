"""`variable_pilots`: an action says how many beams are sent, and only those are paid for."""

import copy

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import agents
import beam_env
from beam_env.trackers import TRACKERS
from tests.helpers import HANDSET, PATHS, SCENE, SELECTION, SINGLE, make, random_phases

MOST = 5
PILOT_TRACKERS = ("map", "particle", "ekf", "fine", "omp", "strongest", "none", "drive")
ORACLES = ("told-best", "told-last", "told-past")
SETUPS = [
    *((SINGLE, {"estimator": name}) for name in PILOT_TRACKERS),
    *((SCENE, {"estimator": name}) for name in ("agile", *ORACLES)),
    *((PATHS, {"estimator": name}) for name in ("sic", "joint")),
    (SINGLE, {"motion_model": "online"}),
    (SINGLE, {"sounding_period": 2, "initial_pilots": 16, "phase_bits": 3}),
    (SCENE, {"estimator": "agile", "array": "8x4", "blockers": 3, "channel_uses": 20}),
    (SELECTION, {"estimator": "template", "delay": 1, "rsrp_rounding": True}),
    (SELECTION, {"estimator": "strongest"}),
    (HANDSET, {"estimator": "pairs", "rays": "validation"}),
]
# These trackers train a network at their first step.
LEARNED = [(SELECTION, {"estimator": name}) for name in ("history", "rotating-history")]
ALL_SETUPS = [*SETUPS, *(pytest.param(*each, marks=pytest.mark.slow) for each in LEARNED)]


def variable(env_id=SINGLE, **arguments):
    return make(env_id, variable_pilots=True, num_beams=MOST, **arguments)


def some_beams(env):
    env.action_space.seed(0)
    return env.action_space.sample()["beams"]


def test_the_setups_cover_every_tracker():
    assert {each.get("estimator") for _, each in SETUPS + LEARNED} >= set(TRACKERS.parts)


@pytest.mark.filterwarnings("ignore::beam_env.envs.IdleArgumentWarning")
@pytest.mark.parametrize(("env_id", "arguments"), ALL_SETUPS, ids=str)
def test_sending_some_of_the_pilots_equals_that_fixed_number(env_id, arguments):
    count = 3
    free, fixed = variable(env_id, **arguments), make(env_id, num_beams=count, **arguments)
    beams = some_beams(free)
    np.testing.assert_allclose(free.reset(seed=4)[0], fixed.reset(seed=4)[0])
    for step in range(6):
        action = beams[..., :count] if step % 2 else {"count": count, "beams": beams}
        prior, reward, *_, info = free.step(action)
        same_prior, same_reward, *_, same = fixed.step(beams[..., :count])
        np.testing.assert_allclose(prior, same_prior, atol=1e-7)
        assert reward == same_reward and info.keys() == same.keys()
        assert info["measurement"].shape == (MOST,) and not info["measurement"][count:].any()
        info["measurement"] = info["measurement"][:count]
        for key in info:
            np.testing.assert_allclose(info[key], same[key], atol=1e-9, err_msg=key)


@pytest.mark.filterwarnings("ignore::beam_env.envs.IdleArgumentWarning")
@pytest.mark.parametrize(("env_id", "arguments"), ALL_SETUPS, ids=str)
def test_without_pilots_a_tracker_learns_nothing_of_the_channel(env_id, arguments):
    env = variable(env_id, **arguments)
    env.reset(seed=4)
    env.step(some_beams(env)[..., :3])
    # From here on, the twin has other fading and noise, and its tracker the same belief.
    twin = copy.deepcopy(env)
    twin.unwrapped._simulation.channel.clock.keys[:] += np.uint64(1)
    for _ in range(4):
        prior, *_, info = env.step(None)
        assert info["num_pilots"] == 0 and not info["measurement"].any()
        assert prior in env.observation_space
        if arguments.get("estimator") not in ORACLES:
            np.testing.assert_array_equal(twin.step(None)[0], prior)


@pytest.mark.parametrize(
    ("env_id", "arguments"),
    [
        *((SINGLE, {"estimator": name}) for name in ("map", "fine", "omp", "strongest")),
        (PATHS, {"estimator": "joint"}),
        (SCENE, {"estimator": "agile"}),
        (SELECTION, {}),
        (HANDSET, {"rays": "validation"}),
    ],
    ids=str,
)
def test_without_pilots_the_posterior_is_the_prior(env_id, arguments):
    env = variable(env_id, **arguments)
    env.reset(seed=1)
    belief = env.step(some_beams(env))[0]
    for _ in range(3):
        prior = env.unwrapped.settings.angle_prior(belief)
        belief, *_, info = env.step(None)
        np.testing.assert_allclose(info["posterior"], prior, atol=2e-3)


@pytest.mark.parametrize("nothing", [None, [], np.zeros((32, 0)), "count"], ids=repr)
def test_sending_none_follows_the_motion_model_at_the_full_rate(nothing):
    env = variable(beta=0.6)
    if isinstance(nothing, str):
        nothing = {"count": 0, "beams": np.full((32, MOST), np.nan)}
    transition = beam_env.PaperMotion(beta=0.6).transition_matrix()
    expected = env.reset(seed=2)[0]
    for _ in range(5):
        expected = expected @ transition
        prior, *_, info = env.step(nothing)
        np.testing.assert_allclose(prior, expected, atol=1e-6)
        snr = (2 ** info["ideal_spectral_efficiency"] - 1) * 10 ** (-info["gain_loss_db"] / 10)
        assert info["spectral_efficiency"] == pytest.approx(np.log2(1 + snr), abs=1e-2)


def test_each_time_slot_pays_for_its_own_pilots():
    env = variable(channel_uses=10, estimator="none")  # whose data beam ignores the pilots
    free = variable(channel_uses=10**9, estimator="none")
    env.reset(seed=0), free.reset(seed=0)
    for count in (5, 0, 2, 2, 1):
        info = env.step(random_phases(shape=(32, count)))[-1]
        full_rate = free.step(None)[-1]["spectral_efficiency"]
        assert info["num_pilots"] == count
        assert info["spectral_efficiency"] == pytest.approx((1 - count / 10) * full_rate)


def test_an_env_with_a_fixed_number_reports_its_pilots_too():
    env = make(num_beams=3, initial_pilots=16, sounding_period=2)
    assert env.reset(seed=0)[1]["num_pilots"] == 16
    sent = [env.step(random_phases(shape=(32, 3)))[-1]["num_pilots"] for _ in range(4)]
    assert sent == [0, 3, 0, 3]


def test_an_own_tracker_is_given_only_the_beams_that_were_sent():
    shapes = []

    class Listener(beam_env.Tracker):
        def reset(self, posterior, rng):
            self.belief = posterior

        def predict(self):
            return self.belief

        def update(self, beams, measurement):
            shapes.append((beams.shape, measurement.shape))
            return self.belief

    env = variable(estimator=Listener)
    env.reset(seed=0)
    env.step(random_phases(shape=(32, 2))), env.step(None)
    assert shapes == [((32, 2), (2,)), ((32, 0), (0,))]


FULL = random_phases(shape=(32, MOST))


@pytest.mark.parametrize(
    ("action", "message"),
    [
        *(
            ({"count": bad, "beams": FULL}, "from 0 to 5")
            for bad in (6, -1, 1.5, np.nan, "2", True)
        ),
        ({"count": [1, 2], "beams": FULL}, "one number"),
        ({"count": 3, "beams": FULL[:, :2]}, "holds only 2 beams"),
        ({"count": 2, "beams": FULL * np.nan}, "NaN"),
        ({"beams": FULL}, "keys 'count' and 'beams'"),
        (random_phases(shape=(32, 6)), "at most 5"),
        (random_phases(shape=(2, 32)), "transposed"),
        (np.zeros(32), r"shape \(32, k\)"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_bad_action_is_explained_and_changes_nothing(action, message):
    env, untouched = variable(), variable()
    env.reset(seed=0), untouched.reset(seed=0)
    with pytest.raises(ValueError, match=message):
        env.step(action)
    np.testing.assert_equal(env.step(FULL[:, :2]), untouched.step(FULL[:, :2]))


def test_feedback_after_each_pilot_is_refused():
    with pytest.raises(ValueError, match="Leave out either"):
        variable(feedback="pilot")


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize(
    ("env_id", "arguments"),
    [(SINGLE, {"sounding_period": 2}), (PATHS, {}), (SCENE, {}), (SELECTION, {})],
    ids=str,
)
def test_a_vector_env_with_mixed_counts_equals_single_envs(env_id, arguments, mode):
    arguments = {"variable_pilots": True, "num_beams": MOST, "max_episode_steps": 3, **arguments}
    native = gymnasium.make_vec(env_id, 4, autoreset_mode=mode, **arguments)
    singles = gymnasium.make_vec(env_id, 4, "sync", {"autoreset_mode": mode}, **arguments)
    assert native.action_space == singles.action_space
    native.reset(seed=3), singles.reset(seed=3)
    native.action_space.seed(0)
    for _ in range(9):
        action = native.action_space.sample()
        (priors, rewards, *_, infos), expected = native.step(action), singles.step(action)
        np.testing.assert_allclose(priors, expected[0], atol=1e-6)
        np.testing.assert_array_equal(rewards, expected[1])
        for key in {"measurement", "num_pilots", "spectral_efficiency"} & expected[-1].keys():
            np.testing.assert_allclose(infos[key], expected[-1][key], err_msg=key)


def test_a_vector_env_takes_bare_beams_and_checks_every_count():
    envs = gymnasium.make_vec(SINGLE, 3, variable_pilots=True, num_beams=MOST)
    envs.reset(seed=0)
    beams = random_phases(shape=(3, 32, MOST))
    with pytest.raises(ValueError, match="from 0 to 5, the env's num_beams, got 6"):
        envs.step({"count": np.array([1, 6, 2]), "beams": beams})
    with pytest.raises(ValueError, match="one for each of the 3 envs"):
        envs.step({"count": np.array([1, 2]), "beams": beams})
    assert envs.step(beams[..., :2])[-1]["num_pilots"].tolist() == [2, 2, 2]
    assert envs.step(None)[-1]["num_pilots"].tolist() == [0, 0, 0]


@pytest.mark.filterwarnings("ignore:.*symmetric and normalized")
@pytest.mark.parametrize("env_id", [SINGLE, SELECTION])
def test_gymnasium_accepts_the_env(env_id):
    env = variable(env_id).unwrapped
    assert env.action_space["count"] == gymnasium.spaces.Discrete(MOST + 1)
    assert env.action_space["beams"] == make(env_id, num_beams=MOST).action_space
    check_env(env, skip_render_check=True)


@pytest.mark.parametrize("env_id", [SINGLE, SCENE, SELECTION, HANDSET])
def test_a_time_slot_without_pilots_can_be_drawn(env_id):
    env = variable(env_id, render_mode="rgb_array")
    env.reset(seed=0)
    twin = copy.deepcopy(env)
    env.step(None), twin.step(some_beams(twin)[..., :2])
    assert (env.render() != twin.render()).any()


def test_an_agent_may_design_fewer_beams_than_the_most():
    class TwoBeams(agents.Agent):
        def design(self, priors):
            return FULL[:, :2]

    env = variable()
    prior, _ = env.reset(seed=0)
    action = TwoBeams(env).act(prior)
    assert action in env.action_space and env.step(action)[-1]["num_pilots"] == 2
    envs = gymnasium.make_vec(SINGLE, 3, variable_pilots=True, num_beams=MOST)
    actions, _ = TwoBeams(env).predict(envs.reset(seed=0)[0])
    assert actions in envs.action_space and actions["count"].tolist() == [2, 2, 2]


def test_a_short_end_to_end_action_is_not_taken_for_fewer_beams():
    env = gymnasium.make("beam_env:EndToEnd/Fast-v0")
    env.reset(seed=0)
    with pytest.raises(ValueError, match="must have shape") as refusal:
        env.step(env.action_space.sample()[:-1])
    assert "variable_pilots" not in str(refusal.value)
