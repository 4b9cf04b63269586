"""What the plain and the native form of the primitives must agree on."""

WIDTH = 16  # single-precision numbers in a block
LANES = 2 * WIDTH  # double-precision sums that `weigh_rows` makes at once
LOG_TERMS = (0.9994346, -0.4913433, 0.2878105, -0.1341144, 0.0313680)  # ln(1 + x) / x on [0, 1]
