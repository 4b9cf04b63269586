"""The docs' recipes, against the libraries themselves."""

import gymnasium
import numpy as np
import pytest
from helpers import SINGLE, make

import beam_env
from beam_env.wrappers import PlainEnv

pytestmark = pytest.mark.filterwarnings("ignore")  # those libraries' own


def plain():
    return PlainEnv(beam_env.make_learnable(gymnasium.make(SINGLE)))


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
