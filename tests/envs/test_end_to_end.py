"""The end-to-end envs, in which a learner chooses both the pilots and the data beam.

A view turns measurements into the learner's observations, and its actions into beams.
"""

import copy
import dataclasses
import pickle
import re

import gymnasium
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env
from helpers import (
    HANDSET,
    PATHS,
    SCENE,
    SELECTION,
    SINGLE,
    arriving_drives,
    few_drives,
    make,
    passing_sweeps,
    street_drives,
)

import agents
import beam_env
from agents.benchmark import make_task
from agents.common.playing import play
from beam_env.wrappers import END_TO_END_IDS, end_to_end_settings, end_to_end_task, make_view

IDS = list(END_TO_END_IDS)
ROW = np.zeros(1, int)
VARIABLE = {"num_beams": 6, "variable_pilots": True}


def small(env_id):
    """Arguments for short episodes of unequal length."""
    return {"rays": arriving_drives()} if "rays" in END_TO_END_IDS[env_id] else {"num_ttis": 5}


class Scripted:
    """A fixed policy whose actions depend on every entry of the observation."""

    def __init__(self, env):
        self.options, self.seen = env.action_space.nvec, []
        self.mixer = np.random.default_rng(0).normal(size=(len(self.options), 400))

    def __call__(self, seen):
        self.seen.append(seen)
        return np.floor(10 * self.mixer[:, : len(seen)] @ seen).astype(int) % self.options


@pytest.mark.parametrize("env_id", IDS)
def test_an_id_passes_the_checker_renders_and_survives_its_spec(env_id):
    env = gymnasium.make(env_id, **small(env_id))
    check_env(env, skip_render_check=True)
    again = gymnasium.make(EnvSpec.from_json(env.spec.to_json()), render_mode="rgb_array")
    np.testing.assert_array_equal(env.reset(seed=1)[0], again.reset(seed=1)[0])
    action = env.action_space.sample()
    assert env.step(action)[1] == again.step(action)[1]
    assert again.render().std() > 0


@pytest.mark.parametrize("env_id", IDS)
def test_an_id_is_its_task_on_the_training_drives(env_id):
    task = make_task(end_to_end_task(env_id), split="train").unwrapped.settings
    described = task.replace(estimator="none").describe()
    shared = {name: value for name, value in described.items() if "power_model" not in name}
    assert shared == end_to_end_settings(env_id).describe()


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize("env_id", IDS)
def test_the_native_batch_equals_single_envs(env_id, mode):
    arguments = small(env_id)
    native = gymnasium.make_vec(env_id, 3, autoreset_mode=mode, **arguments)
    looped = gymnasium.make_vec(env_id, 3, "sync", {"autoreset_mode": mode}, **arguments)
    native.action_space.seed(0)
    np.testing.assert_allclose(native.reset(seed=5)[0], looped.reset(seed=5)[0], atol=1e-4)
    ends = 0
    for _ in range(14):
        action = native.action_space.sample()
        ours, theirs = native.step(action), looped.step(action)
        assert ours[0] in native.observation_space
        for own, other in zip(ours[:4], theirs[:4], strict=True):
            np.testing.assert_allclose(own, other, atol=1e-4)
        ends += ours[3].sum()
    assert ends >= 3


@pytest.mark.parametrize(
    ("env_id", "arguments"),
    [
        (SINGLE, {"beta": 0.6}),
        (SCENE, {"rays": few_drives(1)}),
        (SCENE, {"rays": street_drives(), "position_error_m": 3.0, "array": "4x4", "num_beams": 3}),
        (SCENE, {"rays": few_drives(1), "phase_bits": 2, "sounding_period": 2, "snr_db": 0.0}),
        (SELECTION, {"rays": few_drives(1), "delay": 1}),
        (HANDSET, {"rays": few_drives(1, "validation")}),
        (SINGLE, {"beta": 0.6, "num_ttis": 30, **VARIABLE}),
        (SCENE, {"rays": few_drives(1), "num_beams": 32, "variable_pilots": True}),
        (SCENE, {"rays": street_drives(), "position_error_m": 3.0, "array": "4x4", **VARIABLE}),
        (SCENE, {"rays": few_drives(1), "phase_bits": 2, "sounding_period": 2, **VARIABLE}),
        (SELECTION, {"rays": few_drives(1), "delay": 1, **VARIABLE}),
        (HANDSET, {"rays": few_drives(1, "validation"), **VARIABLE}),
    ],
)
def test_a_scripted_agent_earns_the_same_as_with_serve(env_id, arguments):
    ordinary = make(env_id, estimator="none", **arguments)
    env = beam_env.make_end_to_end(make(env_id, **arguments))
    here, there, rates, truncated = Scripted(env), Scripted(env), [], False
    seen, _ = env.reset(seed=3)
    while not truncated:
        seen, _, _, truncated, info = env.step(here(seen))
        rates.append(info["spectral_efficiency"])
    steps = play(ordinary, agents.EndToEndAgent(ordinary, there), "", *ordinary.reset(seed=3))
    assert [step.info["spectral_efficiency"] for step in steps] == rates
    assert len(set(rates)) > 1
    np.testing.assert_array_equal(here.seen, there.seen)


@pytest.mark.parametrize("env_id", IDS)
def test_an_observation_follows_from_measurements_and_own_actions(env_id):
    """A separate view gives the same observations from the first beam, measurements and actions."""
    env = gymnasium.make(env_id, **small(env_id))
    env.action_space.seed(0)
    view = make_view(end_to_end_settings(env_id))  # these settings have other drives
    seen, info = env.reset(seed=0)
    view.begin(ROW, np.array([info["estimated_index"]]))
    truncated = False
    while not truncated:
        measurement = env.unwrapped._simulation.sounding.measurement.copy()
        np.testing.assert_array_equal(view.seen(ROW, measurement, {})[0], seen)
        view.take(ROW, (action := env.action_space.sample())[None])
        seen, _, _, truncated, _ = env.step(action)


@pytest.mark.parametrize("pilots", [{}, VARIABLE])
@pytest.mark.parametrize("env_id", [SCENE, SELECTION, HANDSET])
def test_what_cannot_be_heard_does_not_show(env_id, pilots):
    """Two users start alike, then take different routes with signals far below the noise."""
    drives = arriving_drives(lengths=(8,))
    gain = drives.gain * np.where(np.arange(8) < 1, 1, 1e-12)[:, None]
    played = []
    for turn in (0, 0.6):
        azimuth = drives.azimuth_t + turn * (np.arange(8) >= 1)[:, None]
        rays = dataclasses.replace(drives, gain=gain, azimuth_t=azimuth)
        budget = {} if env_id == HANDSET else {"tx_power_dbm": 30.0}
        env = beam_env.make_end_to_end(make(env_id, rays=rays, **budget, **pilots))
        env.action_space.seed(0)
        env.reset(seed=0)
        steps = [env.step(env.action_space.sample()) for _ in range(7)]
        played.append(([step[0] for step in steps], [step[4]["true_index"] for step in steps]))
    np.testing.assert_allclose(played[0][0], played[1][0], atol=1e-3)
    assert played[0][1] != played[1][1]


def test_the_first_vector_is_the_likelihood_of_a_ray_at_each_move():
    settings = make(num_antennas=16, num_angles=48, num_beams=3, snr_db=4.0).unwrapped.settings
    view, snr, rng = make_view(settings), 10**0.4, np.random.default_rng(0)
    view.begin(ROW, np.array([40]))
    view.take(ROW, np.array([[30, 2, 1, 8, 0, 15, 3]]))
    assert view.beams[0] == 46  # move 24 of 48 stays put
    heard = rng.normal(size=6).view(complex) * 2
    rays = np.exp(1j * beam_env.codebook(16, 48))[:, (46 + np.arange(-24, 24)) % 48]
    responses = rays.T @ np.exp(-1j * view.sent(ROW)[0]) / 4
    noise = (1 + 0.02 * snr * np.vdot(heard, heard).real) / snr
    covariances = responses[:, :, None] * responses.conj()[:, None] + noise * np.eye(3)
    fits = -(heard.conj() @ np.linalg.inv(covariances) @ heard).real
    fits -= np.linalg.slogdet(covariances)[1]
    seen = view.seen(ROW, heard[None], {})[0]
    np.testing.assert_allclose(seen[:48], 5 / (1 + fits.max() - fits), rtol=2e-3)


def test_the_data_beam_decides_the_reward():
    env, rewards = gymnasium.make("EndToEnd/Drives-v0", rays=few_drives(1)), []
    for move in range(64):
        env.reset(seed=0)
        _, reward, _, _, info = env.step([move, 8, 0, 8, 0])
        rewards.append(reward)
        shortfall = info["ideal_spectral_efficiency"] - info["spectral_efficiency"]
        assert reward == pytest.approx(-shortfall / 8)
    assert min(rewards) < -0.4
    assert max(rewards) > -0.02


def test_the_position_joins_the_observation():
    plain = gymnasium.make("EndToEnd/Drives-v0", rays=street_drives())
    placed = gymnasium.make("EndToEnd/Drives-v0", rays=street_drives(), position_error_m=0.0)
    fix = make(SCENE, rays=street_drives(), position_error_m=0.0).reset(seed=0)[0]["position"]
    expected = np.append(plain.reset(seed=0)[0], np.tanh(fix / 100))
    np.testing.assert_allclose(placed.reset(seed=0)[0], expected, atol=1e-6)


@pytest.mark.parametrize("env_id", IDS)
def test_the_docstring_gives_an_ids_shapes(env_id):
    env = gymnasium.make(env_id, **small(env_id))
    row = re.search(rf"\| `{env_id}` \|.*", beam_env.wrappers.EndToEndEnv.__doc__)[0]
    steps = make_view(env.settings).moves.steps
    sizes = (*steps.shape, env.observation_space.shape, env.action_space.shape)
    assert row.endswith(" | ".join(map(str, sizes)) + " |")


def test_info_describes_the_slot_that_was_scored():
    """The env has already measured the next slot when it returns, and `info` must not show it."""
    env, ordinary = beam_env.make_end_to_end(make(beta=1.0)), make(beta=1.0)
    played = [
        [each.reset(seed=0)[1]["true_index"]]
        + [each.step(each.action_space.sample())[4]["true_index"] for _ in range(9)]
        for each in (env, ordinary)
    ]
    assert played[0] == played[1] and played[0][0] != played[0][1]


def test_an_episode_that_is_cut_short_ends_on_a_new_measurement():
    envs = gymnasium.make_vec("EndToEnd/Fast-v0", 2, autoreset_mode="SameStep", max_episode_steps=1)
    uncut = gymnasium.make_vec("EndToEnd/Fast-v0", 2)
    envs.reset(seed=0)
    uncut.reset(seed=0)
    actions = envs.action_space.sample()
    final = np.stack(envs.step(actions)[4]["final_obs"])
    np.testing.assert_array_equal(final, uncut.step(actions)[0])


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_goes_on_by_itself(duplicate):
    env = gymnasium.make("EndToEnd/Fast-v0")
    env.reset(seed=0)
    other, actions = duplicate(env), [env.action_space.sample() for _ in range(3)]
    np.testing.assert_equal([other.step(each) for each in actions], list(map(env.step, actions)))


def test_bad_input_is_refused():
    env = gymnasium.make("EndToEnd/Fast-v0")
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step(env.action_space.sample())
    env.reset(seed=0)
    for action in ([64, 0, 0, 0, 0], [0.5, 0, 0, 0, 0], [np.nan] * 5, [0, 0]):
        with pytest.raises(ValueError, match="action"):
            env.step(action)
    for other, cause in (
        (env, "already"),
        (make(PATHS), "one path"),
        (make(feedback="pilot"), "feedback"),
        (beam_env.make_learnable(make()), "Wrap the result"),
    ):
        with pytest.raises(ValueError, match=cause):
            beam_env.make_end_to_end(other)
    with pytest.raises(ValueError, match="no filter"):
        gymnasium.make("EndToEnd/Fast-v0", estimator="map")


def test_a_vector_env_keeps_its_size_and_its_mode():
    envs = beam_env.make_end_to_end(gymnasium.make_vec(SINGLE, 3, autoreset_mode="SameStep"))
    envs.reset(seed=0)
    infos = [envs.step(envs.action_space.sample())[4] for _ in range(9)]
    assert infos[-1]["_final_obs"].tolist() == [True] * 3


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")  # TorchRL gives warnings of its own
@pytest.mark.parametrize("env_id", IDS[::3])
def test_torchrl_needs_no_wrapper(env_id):
    envs = pytest.importorskip("torchrl.envs")
    size = gymnasium.make(env_id, **small(env_id)).observation_space.shape[0]
    single = envs.GymEnv(env_id, **small(env_id))
    assert single.rollout(12, break_when_any_done=False)["observation"].shape == (12, size)
    batch = envs.GymWrapper(
        gymnasium.make_vec(env_id, 2, autoreset_mode="SameStep", **small(env_id))
    )
    assert batch.rollout(12, break_when_any_done=False)["observation"].shape == (2, 12, size)


def test_measured_powers_take_the_place_of_an_ids_drives():
    powers = beam_env.load_powers(passing_sweeps())
    for env in (
        gymnasium.make("EndToEnd/Selection-v0", powers=powers),
        gymnasium.make_vec("EndToEnd/Selection-v0", 2, powers=powers),
    ):
        assert env.unwrapped.settings.rays is None
        assert env.reset(seed=0)[0] in env.observation_space


def test_the_reward_of_fast_is_0_for_the_true_bin_and_else_minus_1():
    env, rewards = gymnasium.make("EndToEnd/Fast-v0"), []
    for move in range(64):
        env.reset(seed=0)
        _, reward, _, _, info = env.step([move, 8, 0, 8, 0])
        assert reward == (0 if info["estimated_index"] == info["true_index"] else -1)
        rewards.append(reward)
    assert sorted(rewards) == [-1] * 63 + [0]


def test_probes_show_their_readings_at_their_moves():
    view = make_view(make(SELECTION, rays=few_drives(1), snr_db=10.0).unwrapped.settings)
    view.begin(ROW, np.array([20]))
    view.take(ROW, np.array([[32, 30, 32, 33, 40]]))
    assert view.sent(ROW)[0].tolist() == [18, 20, 21, 28]
    seen = view.seen(ROW, np.array([[0.9, 99.9, 9.9, np.nan]]), {})[0]
    shares, by_move = np.array([0.9, 99.9, 9.9, 0]) / 99.9, np.zeros(64)
    by_move[[30, 32, 33, 40]] = 6 * shares - 1
    np.testing.assert_allclose(seen[:72], [*by_move, *5 * shares, 0, 2, 1, -1], atol=1e-5)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_the_native_batch_keeps_a_time_limit_as_single_envs_do(mode):
    native = gymnasium.make_vec("EndToEnd/Fast-v0", 2, autoreset_mode=mode, max_episode_steps=3)
    looped = gymnasium.vector.SyncVectorEnv(
        [lambda: gymnasium.make("EndToEnd/Fast-v0", max_episode_steps=3)] * 2, autoreset_mode=mode
    )
    native.action_space.seed(0)
    native.reset(seed=0)
    looped.reset(seed=0)
    ends = []
    for step in range(1, 8):
        action = native.action_space.sample()
        ours, theirs = native.step(action), looped.step(action)
        for own, other in zip(ours[:4], theirs[:4], strict=True):
            np.testing.assert_allclose(own, other, atol=1e-4)
        if ours[3].all():
            ends.append(step)
    assert ends == ([3, 7] if mode == "NextStep" else [3, 6])


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("kind", [gymnasium.vector.SyncVectorEnv, gymnasium.vector.AsyncVectorEnv])
@pytest.mark.parametrize("second", [{"snr_db": -5.0}, {"beta": 0.9}, {"max_episode_steps": 2}])
def test_each_env_of_a_batch_keeps_its_own_arguments(kind, second):
    batch = kind([make, lambda: make(**second)])
    envs, alone = beam_env.make_end_to_end(batch), beam_env.make_end_to_end(make(**second))
    batch.close()
    np.testing.assert_array_equal(envs.reset(seed=0)[0][1], alone.reset(seed=1)[0])
    for _ in range(2):
        actions = envs.action_space.sample()
        for ours, own in zip(envs.step(actions)[:4], alone.step(actions[1])[:4], strict=True):
            np.testing.assert_array_equal(ours[1], own)


def test_a_wrapper_on_any_env_of_a_batch_is_noticed():
    batch = gymnasium.vector.SyncVectorEnv(
        [make, lambda: gymnasium.wrappers.ClipReward(make(), 0, 1)]
    )
    with pytest.raises(ValueError, match="ClipReward"):
        beam_env.make_end_to_end(batch)


def test_only_a_batch_of_equal_envs_becomes_native_or_stands_for_its_first():
    equal = gymnasium.make_vec(SINGLE, 2, "sync")
    assert isinstance(beam_env.make_end_to_end(equal), beam_env.wrappers.EndToEndVectorEnv)
    mixed = gymnasium.vector.SyncVectorEnv([make, lambda: make(snr_db=0.0)])
    for use in (beam_env.make_learnable, lambda envs: agents.make("random", envs)):
        use(equal)
        with pytest.warns(UserWarning, match="differ in snr_db"):
            use(mixed)


@pytest.mark.parametrize("env_id", IDS)
def test_a_plain_env_plays_an_id_unchanged(env_id):
    env, inner = (gymnasium.make(env_id, **small(env_id)) for _ in range(2))
    plain = beam_env.wrappers.PlainEnv(inner)
    keys = plain.reset(seed=0)[1].keys()
    env.reset(seed=0)
    action = env.action_space.sample()
    ours, own = plain.step(action), env.step(action)
    np.testing.assert_array_equal(ours[0], own[0])
    assert ours[1] == own[1] and ours[4].keys() == own[4].keys() == keys


@pytest.mark.parametrize(
    "wrap", [beam_env.make_learnable, beam_env.make_end_to_end, beam_env.wrappers.PilotHistory]
)
def test_the_prediction_env_is_said_to_need_no_wrapper(wrap):
    with pytest.raises(ValueError, match=r"as it is.*prediction_data"):
        wrap(make("BeamPrediction-v0", rays=few_drives(1)))
