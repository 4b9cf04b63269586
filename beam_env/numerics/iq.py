"""The indices of the real and the imaginary part, in arrays that keep them apart.

Our compiled loops keep a complex array as I/Q: two real arrays along an axis of length 2. The
compiler can use vector instructions on those, and not on NumPy's interleaved complex numbers.
"""

REAL = 0
IMAG = 1
