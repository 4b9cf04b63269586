"""Agents that play policies from an end-to-end env, in which a learner makes every decision.

`policy.py` holds such a trained network, and `agent.py` plays it.
"""
