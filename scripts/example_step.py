"""Play one episode of the paper's env, and print the true and the estimated angle in each slot.

Usage: python scripts/example_step.py

The agent `psa-tep` is the paper's method: a particle swarm designs the pilot beams that minimise a
bound on the tracking error probability. It sees `prior`, the tracker's probability for each bin of
a grid of angles. The reward is 1 if the tracker then estimates the right bin, and otherwise 0.
"""

import gymnasium

import agents

# The larger `beta` is, the further the user tends to move in a time slot.
env = gymnasium.make("beam_env:BeamTracking-v0", beta=0.6, snr_db=10.0)
agent = agents.make("psa-tep", env, seed=0)
prior, info = env.reset(seed=0)
truncated = False
while not truncated:
    prior, reward, terminated, truncated, info = env.step(agent.act(prior))
    print(f"true bin {info['true_index']}, estimate {info['estimated_index']}, reward {reward}")
