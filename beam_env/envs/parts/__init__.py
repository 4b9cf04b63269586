"""The parts that envs are made of. Each owns a few arguments: see `base.py`."""
