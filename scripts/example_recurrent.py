"""A recurrent policy that picks codewords without the filter. Needs sb3-contrib.

Usage: python scripts/example_recurrent.py [STEPS]
"""

import sys
from typing import Any

import gymnasium
import numpy as np
import torch
from sb3_contrib import RecurrentPPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.logger import Logger

import agents
import beam_env
from agents.common.statistics import share_interval
from beam_env.wrappers import PilotHistory

ARGUMENTS = {"num_antennas": 8, "num_angles": 8, "sigma": 1, "beta": 0.4}
WORDS, EPISODES = beam_env.codebook(8, 8), 300


class Moves(gymnasium.Wrapper):
    """Moves each beam from the first one's last codeword, which is far easier to learn."""

    def __init__(self, env: gymnasium.Env) -> None:
        super().__init__(env)
        self.action_space = gymnasium.spaces.MultiDiscrete([3, 3])

    def reset(self, **options: Any) -> tuple[Any, ...]:
        seen, info = self.env.reset(**options)
        self._words = np.full(2, info["estimated_index"])
        return seen, info

    def step(self, moves: np.ndarray) -> tuple[Any, ...]:
        self._words = (self._words[0] + moves - 1) % 8
        return self.env.step(WORDS[:, self._words])


def make() -> gymnasium.Env:
    return Moves(PilotHistory(gymnasium.make("beam_env:BeamTracking-v0", **ARGUMENTS)))


torch.set_num_threads(1)
options = {"n_steps": 18, "batch_size": 288, "n_epochs": 4, "learning_rate": 2e-3, "gamma": 0.5}
network = {"lstm_hidden_size": 64, "net_arch": [64]}
model = RecurrentPPO(
    "MlpLstmPolicy", make_vec_env(make, 32), policy_kwargs=network, seed=0, **options
)
model.set_logger(Logger(None, []))
model.learn(int(sys.argv[1]) if sys.argv[1:] else 100_000)

env, errors = make(), np.zeros(EPISODES)
for episode in range(EPISODES):  # those that `evaluate` plays with seed 1
    (seen, _), state, truncated = env.reset(seed=2**32 + episode), None, False
    while not truncated:
        action, state = model.predict(seen, state, deterministic=True)
        seen, reward, _, truncated, _ = env.step(action)
        errors[episode] += 1 - reward
teps = {"recurrent, no filter": share_interval(errors, np.full(EPISODES, 9))}
for row in agents.evaluate(
    "directional,top-prior,random", env, episodes=EPISODES, seed=1, jobs=1
).results:
    teps[row["agent"]] = row["tep"], row["tep_ci95"]
for name, (tep, (low, high)) in teps.items():
    print(f"{name}: TEP {tep:.3f} [{low:.3f}, {high:.3f}]")
