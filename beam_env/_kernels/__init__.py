"""The compiler's room: all that touches Numba or llvmlite."""
