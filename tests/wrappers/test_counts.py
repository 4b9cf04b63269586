"""The wrappers on an env with `variable_pilots`, whose flat actions also state the count."""

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from helpers import HANDSET, PATHS, SCENE, SELECTION, SINGLE, few_drives, make, passing_sweeps

import beam_env
from beam_env import make_learnable
from beam_env.wrappers import PilotHistory, PlainEnv

ENVS = [SINGLE, PATHS, SCENE, SELECTION, HANDSET]


def arguments_for(env_id, **arguments):
    drives = {} if env_id in (SINGLE, PATHS) else {"rays": few_drives(1, "validation")}
    return {"num_beams": 3, "variable_pilots": True, **drives, **arguments}


def variable(env_id=SINGLE, **arguments):
    return make(env_id, **arguments_for(env_id, **arguments))


def shortfall(info):
    return (info["spectral_efficiency"] - info["ideal_spectral_efficiency"]) / 8


@pytest.mark.filterwarnings("ignore:.*different from the unwrapped", "ignore:.*symmetric")
@pytest.mark.parametrize("wrap", [make_learnable, PilotHistory])
@pytest.mark.parametrize("env_id", ENVS)
def test_a_flat_action_reaches_every_count_and_pays_for_it(env_id, wrap):
    env = PlainEnv(wrap(variable(env_id)))
    check_env(env, skip_render_check=True)
    assert isinstance(env.action_space, gymnasium.spaces.Box | gymnasium.spaces.MultiDiscrete)
    assert gymnasium.make(env.spec).action_space == env.action_space
    env.reset(seed=0)
    action = env.action_space.sample()
    for count, entry in enumerate([-1, 0, 0.6, 1]):  # 4^((entry + 1) / 2) - 1 is about the count
        action[-1] = entry if action.dtype.kind == "f" else count
        seen, reward, _, _, info = env.step(action)
        assert seen in env.observation_space
        assert info["num_pilots"] == count
        assert reward == pytest.approx(shortfall(info))


@pytest.mark.parametrize("form", ["codewords", "cos-sin", "discrete"])
def test_the_first_beams_of_the_fixed_action_are_sent(form):
    fixed = make_learnable(make(num_beams=3), action=form)
    env = make_learnable(variable(), action=form)
    np.testing.assert_array_equal(fixed.reset(seed=0)[0], env.reset(seed=0)[0])
    action = fixed.action_space.sample()
    two = 2 * 11**3 + action if form == "discrete" else np.append(action, 0.6)
    heard, all_heard = env.step(two)[4]["measurement"], fixed.step(action)[4]["measurement"]
    np.testing.assert_allclose(heard, [*all_heard[:2], 0])


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize("kind", ["vector_entry_point", "sync"])
@pytest.mark.parametrize(("env_id", "form"), [(SINGLE, "discrete"), (SELECTION, "codewords")])
def test_a_batch_equals_single_envs(env_id, form, kind, mode):
    arguments = arguments_for(env_id, max_episode_steps=3)
    autoreset = {"autoreset_mode": mode}
    options = {"vector_kwargs": autoreset} if kind == "sync" else autoreset
    envs = make_learnable(gymnasium.make_vec(env_id, 3, kind, **options, **arguments), action=form)
    singles = [lambda: make_learnable(make(env_id, **arguments), action=form)] * 3
    looped = gymnasium.vector.SyncVectorEnv(singles, **autoreset)
    envs.action_space.seed(0)
    envs.reset(seed=0)
    looped.reset(seed=0)
    for _ in range(8):
        actions = envs.action_space.sample()
        for ours, own in zip(envs.step(actions)[:4], looped.step(actions)[:4], strict=True):
            np.testing.assert_allclose(ours, own, atol=1e-5)


def test_measured_powers_charge_for_each_probe():
    powers = beam_env.load_powers(passing_sweeps())
    env = make_learnable(make(SELECTION, powers=powers, variable_pilots=True))
    env.reset(seed=0)
    _, reward, _, _, info = env.step(np.ones(env.action_space.shape))
    assert reward == pytest.approx(-info["gain_loss_db"] / 24 - 4 / 200)


def test_a_history_shows_zeros_for_a_pilot_that_was_not_sent():
    env, fixed = PilotHistory(variable()), PilotHistory(make(num_beams=3))
    np.testing.assert_array_equal(env.reset(seed=0)[0], fixed.reset(seed=0)[0])
    phases = fixed.action_space.sample()
    expected = fixed.step(phases)[0].reshape(-1, 3) * [1, 1, 0]
    for action in (np.append(phases, 0.6), {"count": 2, "beams": phases}):
        env.reset(seed=0)
        np.testing.assert_allclose(env.step(action)[0], expected.ravel(), atol=1e-6)


def test_a_plain_env_keeps_the_dictionary():
    env = PlainEnv(variable())
    assert env.reset(seed=0)[1]["num_pilots"] == 0
    assert env.step({**env.action_space.sample(), "count": 1})[4]["num_pilots"] == 1


def test_bad_input_is_refused():
    for env_id, reward in ((SINGLE, "bound"), (SCENE, "lead")):
        with pytest.raises(ValueError, match=r"fixed number of pilots.*rate-shortfall"):
            make_learnable(variable(env_id), reward=reward)
    with pytest.raises(ValueError, match="fewer beams"):
        make_learnable(variable(num_beams=4), action="discrete", reach=6)
    for env, action, cause in (
        (make_learnable(variable(), action="discrete"), 4 * 11**3, "from 0 to 5323"),
        (PilotHistory(variable()), np.full(97, np.nan), "finite"),
        (PilotHistory(variable()), np.zeros((32, 3)), "shape"),
        (PilotHistory(variable(SELECTION)), [0, 1, 2, 4], "count"),
    ):
        env.reset(seed=0)
        with pytest.raises(ValueError, match=cause):
            env.step(action)
