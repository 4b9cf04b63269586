"""The base class of the recordings that an env replays: `Trace`, `Drives` and `Powers`.

A recording holds several sequences of samples. Each sequence is one trajectory of a user, which we
also call a drive. The sequences are concatenated along the first axis of each array.
"""

import functools
from typing import Any, Self

import numpy as np

from beam_env.common import checks
from beam_env.common.frozen import editable_copy, is_frozen
from beam_env.common.types import Array
from beam_env.recordings.records import sequences


class Recording:
    """Sequences of samples, concatenated. `len` gives the number of sequences.

    Two recordings are equal if they hold the same data. A subclass is a frozen dataclass that
    implements `_digest`. The recordings inside an env have read-only arrays, so those need no
    copying and are hashed only once.
    """

    bounds: Array  # (sequences + 1,); sequence i has the samples bounds[i]:bounds[i + 1]

    def __len__(self) -> int:
        return len(self.bounds) - 1

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Recording) and self.digest() == other.digest()

    def __deepcopy__(self, memo: Any) -> Self:
        return self if is_frozen(self) else editable_copy(self)

    def digest(self) -> str:
        """Return a SHA-256 hash of the data in hexadecimal, by which results identify it."""
        return self._frozen_digest if is_frozen(self) else self._digest()

    @functools.cached_property
    def _frozen_digest(self) -> str:
        """The hash of a read-only recording, which is computed only once."""
        return self._digest()

    def _digest(self) -> str:
        """Compute the hash that `digest` returns."""
        raise NotImplementedError

    def _samples_of(self, drives: Any) -> tuple[Array, Array]:
        """Return the sample indices and new bounds of the drives in a list, a slice or a mask."""
        chosen = np.atleast_1d(np.arange(len(self))[drives])
        checks.whole("The number of selected drives", len(chosen), 1, np.inf)
        return sequences.samples_of(self.bounds, chosen)
