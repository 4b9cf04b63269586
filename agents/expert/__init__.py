"""The agent `expert`: a Bayes filter with the observations and actions of an end-to-end learner.

`agent.py` runs the filter and names the data beam, and `layouts.py` places the next readings.
"""
