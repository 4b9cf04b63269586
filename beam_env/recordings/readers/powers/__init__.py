"""Readers of measured beam powers. `powers_file.load_powers` is the entry point.

A sweep is the power of the beams at one moment, and a reading is the power of one beam in it. A
drive is the series of sweeps along one trajectory. A source either has a column for each beam of
the codebook, or is a log, which gives a beam's index beside each reading.
docs/how-to/use-measured-powers.md lists the layouts, and `load_powers` gives the finer rules.
"""
