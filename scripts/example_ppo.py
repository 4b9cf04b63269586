"""Train a beam tracking policy with Stable-Baselines3's PPO, and compare it with a baseline.

Usage: python scripts/example_ppo.py [STEPS]

This is an example to copy and change. It needs the `rl` extra, and writes ppo.zip. In each time
slot the policy sees the tracker's probabilities over the user's angle, and chooses the phases of
the pilot beams. The script ends by printing each agent's tracking error probability (TEP) with its
95% interval.
"""

import sys

import gymnasium
import torch
from stable_baselines3 import PPO

import agents
from agents.learning import make_training_env

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 1_000_000
# The larger `beta` is, the further the user tends to move in a time slot.
env = gymnasium.make("beam_env:BeamTracking-v0", beta=0.6, snr_db=10.0)
model = PPO(
    "MlpPolicy",
    make_training_env(env, num_envs=256),  # a batch of envs, with the wrappers that aid learning
    gamma=0.0,  # the wrappers' reward scores each slot's pilots at once, so no lookahead is used
    learning_rate=lambda remaining: 1e-3 * max(remaining, 0.01),
    n_steps=16,
    batch_size=512,
    n_epochs=4,
    policy_kwargs={"net_arch": [128, 128], "activation_fn": torch.nn.ReLU, "log_std_init": -1.5},
    seed=0,
)
model.learn(steps).save("ppo.zip")

# The baseline `directional` sends the codebook's narrow beams that suit the prior best.
# Loading a zip file can run code in it, so `evaluate` must be told to trust the file.
comparison = agents.evaluate(["ppo.zip", "directional"], env, episodes=100, trust_zip=True, jobs=1)
for result in comparison.results:
    print(result["agent"], result["tep"], result["tep_ci95"])
