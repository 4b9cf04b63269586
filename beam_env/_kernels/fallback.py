"""Keeps kernels running if Numba or llvmlite has dropped a private name that we use.

We use such names only for speed, so each use has a slower way that needs none of them.
"""

import contextlib
import functools
import warnings
from collections.abc import Iterator

import numba


@functools.cache
def _warn(consequence: str, cause: str) -> None:
    """Warn, only once for each pair of a consequence and a cause."""
    warnings.warn(
        f"Numba {numba.__version__} lacks something that beam-env uses ({cause}), so "
        f"{consequence}. Install beam-env again to get a Numba that it was tested with.",
        RuntimeWarning,
        stacklevel=1,
    )


@contextlib.contextmanager
def otherwise(consequence: str) -> Iterator[None]:
    """Leave the block with a warning if an import or an attribute is missing.

    The program goes on after the block, so the code there is the fallback.

    Args:
        consequence: What the user loses, as a clause such as "kernels take longer to compile".
    """
    try:
        yield
    except (ImportError, AttributeError) as error:
        _warn(consequence, str(error))
