"""One episode with the paper's designer."""

import gymnasium

import agents

env = gymnasium.make("beam_env:BeamTracking-v0", beta=0.6, snr_db=10.0)
agent = agents.make("psa-tep", env, seed=0)
prior, info = env.reset(seed=0)
truncated = False
while not truncated:
    prior, reward, terminated, truncated, info = env.step(agent.act(prior))
    print(f"true bin {info['true_index']}, estimate {info['estimated_index']}, reward {reward}")
