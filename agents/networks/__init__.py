"""Agents that run trained networks. They need only NumPy; `agents.learning` trains them.

`container.py` defines the file in which any trained network is stored, and `shipped.py` makes
built-in agents of the files that come with the package. There are four kinds of network:

- A feedforward network chooses the pilots from the belief of the env's tracker (`feedforward.py`,
  `policy.py` and `fused.py`).
- `end_to_end/` runs policies that reinforcement learning trained to make every decision.
- `recurrent/` is a recurrent network that takes the tracker's place.
- `hybrid/` is a Bayes filter with learned corrections.

`model_agent.py`, `model_caller.py` and `preprocessing.py` run a user's Stable-Baselines3 model.
"""
