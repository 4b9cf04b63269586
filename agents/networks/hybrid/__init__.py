"""The agent `hybrid`: a Bayes filter with learned corrections, which also designs its pilots.

`grid.py` defines the states of the filter, and `filter.py` updates its belief about them.
`pilots.py` turns a belief into pilots. `weights.py` lists all weights with their initial values,
`agent.py` plays an env, and `agents/learning/algorithms/hybrid.py` trains the weights.
"""
