"""The docs' recipes, against the libraries themselves."""

import gymnasium
import numpy as np
import pytest
from helpers import IDS, SCENE, SELECTION, SINGLE, make, random_drives

import beam_env
from beam_env.wrappers import PlainEnv

pytestmark = pytest.mark.filterwarnings("ignore")  # those libraries' own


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


def test_torchrl():
    envs = pytest.importorskip("torchrl.envs")
    assert envs.GymEnv(SINGLE, beta=0.6).rollout(20)["observation"].shape == (9, 64)
    batched = envs.GymWrapper(
        gymnasium.vector.SyncVectorEnv([plain] * 2, autoreset_mode="SameStep")
    )
    assert batched.rollout(12, break_when_any_done=False)["observation"].shape == (2, 12, 64)
    single = envs.GymWrapper(plain()).auto_register_info_dict()
    assert single.rollout(5)["next", "measurement"].shape == (5, 2, 2)


def test_minari(tmp_path, monkeypatch):
    minari = pytest.importorskip("minari")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    env = minari.DataCollector(PlainEnv(make()), record_infos=True)
    env.reset(seed=0)
    while not env.step(env.action_space.sample())[3]:
        pass
    assert env.create_dataset("beams/random-v0")[0].infos["measurement"].shape == (10, 2, 2)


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
