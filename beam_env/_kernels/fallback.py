"""What happens when Numba or llvmlite lacks a name that it never promised to keep."""

import contextlib
import functools
import warnings
from collections.abc import Iterator

import numba


@functools.cache
def _warn(consequence: str, cause: str) -> None:
    warnings.warn(
        f"Numba {numba.__version__} lacks something that beam-env uses ({cause}), so "
        f"{consequence}. Install beam-env again to get a Numba that it was tested with.",
        RuntimeWarning,
        stacklevel=1,
    )


@contextlib.contextmanager
def otherwise(consequence: str) -> Iterator[None]:
    """Leave the block at a missing name, with a warning. The code after it is the fallback."""
    try:
        yield
    except (ImportError, AttributeError) as error:
        _warn(consequence, str(error))
