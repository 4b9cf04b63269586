"""Kernels keep complex arrays as I/Q: two real arrays along an axis of length 2.

The compiler vectorises loops over those, and not over interleaved complex numbers.
"""

REAL = 0
IMAG = 1
