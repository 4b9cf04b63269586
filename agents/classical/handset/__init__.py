"""Agents for pairs of beams. Most are the handset's version of a name that other envs have too."""
