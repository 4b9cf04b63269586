"""PPO in plain Stable-Baselines3, to copy and change. Usage: python example_ppo.py [STEPS]"""

import sys

import gymnasium
import torch
from stable_baselines3 import PPO

import agents
from agents.learning import make_training_env

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 1_000_000
env = gymnasium.make("beam_env:BeamTracking-v0", beta=0.6, snr_db=10.0)
model = PPO(
    "MlpPolicy",
    make_training_env(env, num_envs=256),  # the native vector env, with the recommended wrappers
    gamma=0.0,  # the dense reward already scores this TTI's beams
    learning_rate=lambda remaining: 1e-3 * max(remaining, 0.01),
    n_steps=16,
    batch_size=512,
    n_epochs=4,
    policy_kwargs={"net_arch": [128, 128], "activation_fn": torch.nn.ReLU, "log_std_init": -1.5},
    seed=0,
)
model.learn(steps).save("ppo.zip")

comparison = agents.evaluate(["ppo.zip", "directional"], env, episodes=100, trust_zip=True, jobs=1)
for result in comparison.results:
    print(result["agent"], result["tep"], result["tep_ci95"])
