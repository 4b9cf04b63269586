"""Tests that the envs and wrappers work with TorchRL, Minari, skrl and Tianshou."""

import gymnasium
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from helpers import DATA, IDS, SCENE, SELECTION, SINGLE, make, random_drives

import beam_env
from beam_env.wrappers import PilotHistory, PlainEnv

pytestmark = pytest.mark.filterwarnings("ignore")  # those libraries give warnings of their own


def plain():
    return PlainEnv(beam_env.make_learnable(gymnasium.make(SINGLE)))


def arguments_of(env_id):
    return {"rays": random_drives(lengths=(5, 3))} if env_id in (SCENE, SELECTION) else {}


def test_wrapped_actions_lie_in_the_inner_box():
    clipped, bare = (
        beam_env.make_learnable(inner) for inner in (gymnasium.wrappers.ClipAction(make()), make())
    )
    bare.action_space.seed(0)
    for seed in range(5):
        action = bare.action_space.sample()
        clipped.reset(seed=seed), bare.reset(seed=seed)
        np.testing.assert_allclose(clipped.step(action)[0], bare.step(action)[0], atol=1e-4)


def test_inner_wrappers_that_change_a_space_are_refused():
    for inner in (
        gymnasium.wrappers.RescaleAction(make(), -1, 1),
        gymnasium.wrappers.NormalizeObservation(make()),
    ):
        with pytest.raises(ValueError, match="space"):
            beam_env.make_learnable(inner)


@pytest.mark.slow
def test_torchrl():
    envs = pytest.importorskip("torchrl.envs")
    assert envs.GymEnv(SINGLE, beta=0.6).rollout(20)["observation"].shape == (9, 64)
    batched = envs.GymWrapper(
        gymnasium.vector.SyncVectorEnv([plain] * 2, autoreset_mode="SameStep")
    )
    assert batched.rollout(12, break_when_any_done=False)["observation"].shape == (2, 12, 64)
    single = envs.GymWrapper(plain()).auto_register_info_dict()
    assert single.rollout(5)["next", "measurement"].shape == (5, 2, 2)


@pytest.mark.slow
def test_minari(tmp_path, monkeypatch):
    minari = pytest.importorskip("minari")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    env = minari.DataCollector(PlainEnv(make()), record_infos=True)
    env.reset(seed=0)
    while not env.step(env.action_space.sample())[3]:
        pass
    assert env.create_dataset("beams/random-v0")[0].infos["measurement"].shape == (10, 2, 2)


STACKS = {
    "bare": lambda env: env,
    "plain": PlainEnv,
    "learnable": lambda env: beam_env.make_learnable(env, reach=np.int64(6), reward="loss"),
    "history": lambda env: PilotHistory(env, 2),
    "plain-learnable": lambda env: PlainEnv(beam_env.make_learnable(env, action="discrete")),
    "plain-history": lambda env: PlainEnv(PilotHistory(env, 3)),
    "learnable-plain": lambda env: beam_env.make_learnable(PlainEnv(env)),
    "history-plain": lambda env: PilotHistory(PlainEnv(env)),
    "plain-plain": lambda env: PlainEnv(PlainEnv(gymnasium.wrappers.TimeLimit(env, 2))),
}


@pytest.mark.slow
@pytest.mark.parametrize("stack", STACKS)
@pytest.mark.parametrize("env_id", [SINGLE, SELECTION])
def test_a_recovered_env_replays_its_minari_data_set(env_id, stack, tmp_path, monkeypatch):
    minari = pytest.importorskip("minari")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    env = minari.DataCollector(STACKS[stack](make(env_id, snr_db=3.0, **arguments_of(env_id))))
    env.reset(seed=0)
    while not env.step(env.action_space.sample())[3]:
        pass
    env.create_dataset("beams/random-v0")
    data = minari.load_dataset("beams/random-v0")
    again = data.recover_environment()
    first = again.reset(seed=0)[0]
    seen, rewards, _, truncations, _ = zip(*map(again.step, data[0].actions), strict=True)
    np.testing.assert_array_equal([first, *seen], data[0].observations)
    np.testing.assert_array_equal(rewards, data[0].rewards)
    assert truncations[-1]
    assert data.recover_environment(snr_db=7.0).unwrapped.settings.snr_db == 7


@pytest.mark.slow
def test_a_wrapper_that_cannot_be_stored_does_not_stop_minari(tmp_path, monkeypatch):
    minari = pytest.importorskip("minari")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    for inner in (
        gymnasium.wrappers.TransformReward(make(), lambda r: -r),
        gymnasium.Wrapper(make()),
    ):
        env = minari.DataCollector(PlainEnv(inner))
        env.reset(seed=0)
        env.step(env.action_space.sample())
        assert env.create_dataset(f"beams/{type(inner).__name__}-v0").total_steps == 1


def test_a_stored_spec_of_a_plain_env_opens():
    env = gymnasium.make(EnvSpec.from_json((DATA / "plain-spec-v1.json").read_text()))
    assert isinstance(env, PlainEnv)
    assert env.settings.beta == 0.6
    assert env.action_space == gymnasium.spaces.Discrete(121)


def test_pilot_history_reads_the_measurements_of_a_plain_env():
    envs = [PilotHistory(wrap(make(feedback="pilot")), 3) for wrap in (STACKS["bare"], PlainEnv)]
    for env in envs:
        env.reset(seed=0)
    for _ in range(4):
        np.testing.assert_array_equal(*(env.step(np.ones((32, 1)))[0] for env in envs))


@pytest.mark.slow
@pytest.mark.parametrize("env_id", [*IDS, SCENE, SELECTION])
@pytest.mark.parametrize("num_envs", [1, 3])
@pytest.mark.parametrize(
    "wrap", [lambda env: env, beam_env.make_learnable], ids=["bare", "wrapped"]
)
def test_skrl(env_id, num_envs, wrap):
    wrappers = pytest.importorskip("skrl.envs.wrappers.torch")
    from skrl.utils.spaces.torch import flatten_tensorized_space, sample_space

    arguments = arguments_of(env_id)
    if num_envs == 1:
        ours = wrap(make(env_id, **arguments))
    else:
        ours = wrap(gymnasium.make_vec(env_id, num_envs, **arguments))
    env = wrappers.wrap_env(ours, verbose=False)
    env.reset()
    ends = 0
    for _ in range(12):
        actions = sample_space(env.action_space, batch_size=num_envs, backend="native")
        seen, rewards, _, truncated, _ = env.step(flatten_tensorized_space(actions))
        assert seen.shape == (num_envs, np.prod(env.observation_space.shape))
        assert rewards.shape == (num_envs, 1)
        if truncated.any():
            ends += 1
            env.reset()
    assert ends > 0


@pytest.mark.slow
def test_tianshou():
    pytest.importorskip("tianshou")
    from tianshou.algorithm.algorithm_base import RandomActionPolicy
    from tianshou.data import Collector, VectorReplayBuffer
    from tianshou.env import DummyVectorEnv

    collector = Collector(
        RandomActionPolicy(plain().action_space),
        DummyVectorEnv([plain] * 2),
        VectorReplayBuffer(100, 2),
    )
    assert (
        collector.collect(n_step=40, random=True, reset_before_collect=True).n_collected_episodes
        == 4
    )
