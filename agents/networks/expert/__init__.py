"""The agent `expert`: a Bayes filter with the observations and actions of an end-to-end learner.

It has no network, but lies here beside the learners with which it is compared. `agent.py` runs the
filter and names the data beam, and `layouts.py` places the next pilots or probes.
"""

from agents.networks.expert.agent import Expert

__all__ = ["Expert"]
