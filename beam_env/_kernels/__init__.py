"""Everything that touches Numba or llvmlite.

A *kernel* is an inner loop that Numba compiles to machine code. Code that writes kernels needs only
`jit.py`, for the decorators, and `blocks.py`, for vector arithmetic. The rest makes that work:

- `native.py` has the LLVM instructions behind the functions that those two call primitives.
- `cache.py` keeps compiled kernels on disk, under names that `fingerprint.py` works out.
- `waiting.py` lets one process compile while the others wait, and tells the user.
- `dispatcher.py`, `front_end.py` and `linking.py` make Numba compile sooner.
- `fallback.py` keeps everything running, more slowly, if a later Numba lacks a private name.
"""
