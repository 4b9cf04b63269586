"""The agent `recurrent`: a recurrent network chooses the pilots or probes, and the data beam.

It uses no Bayes filter and no model of the channel. `network.py` defines it, `agent.py` plays it,
and `agents/learning/algorithms/recurrent.py` trains it.
"""
