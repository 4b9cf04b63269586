"""The agent `shared-beams`, which designs one set of pilots for all the users of a cell.

`agent.py` has the agent, and `needs.py` adds up what the users need of the pilots. The sharing of
energy, the price of a pilot and the making of beams are those of `budgeted`.
"""
