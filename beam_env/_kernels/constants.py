"""The constants that `blocks.py` and `native.py` must agree on.

The first has the NumPy form of each vector operation, and the second its LLVM instructions.
"""

WIDTH = 16  # the float32 numbers in a block, which fill one 512-bit register
LANES = 2 * WIDTH  # the float64 sums that one call of `weigh_rows` makes
# A polynomial for ln(1 + x) / x on [0, 1], with the lowest power first.
LOG_TERMS = (0.9994346, -0.4913433, 0.2878105, -0.1341144, 0.0313680)
