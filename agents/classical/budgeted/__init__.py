"""The agent `budgeted`, which sends a pilot only if it is worth its price.

`price.py` has the rule that all its versions share. `pilots.py` is the version for the envs with
complex pilots, and says which other files it uses. `probes.py` has the versions for the envs that
report powers.
"""
