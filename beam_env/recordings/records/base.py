"""What traces, drives and powers share: sequences of samples, end to end."""

import functools
from typing import Any, Self

import numpy as np

from beam_env.common import checks
from beam_env.common.frozen import editable_copy, is_frozen
from beam_env.common.types import Array
from beam_env.recordings.records import sequences


class Recording:
    """Two are equal if their data is. Subclasses are frozen dataclasses that write `_digest`."""

    bounds: Array  # (sequences + 1,), where each sequence starts

    def __len__(self) -> int:
        return len(self.bounds) - 1

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Recording) and self.digest() == other.digest()

    def __deepcopy__(self, memo: Any) -> Self:
        return self if is_frozen(self) else editable_copy(self)

    def digest(self) -> str:
        return self._frozen_digest if is_frozen(self) else self._digest()

    @functools.cached_property
    def _frozen_digest(self) -> str:
        return self._digest()

    def _digest(self) -> str:
        raise NotImplementedError

    def _samples_of(self, drives: Any) -> tuple[Array, Array]:
        """The samples and bounds of some drives, given as numbers, a slice or a mask."""
        chosen = np.atleast_1d(np.arange(len(self))[drives])
        checks.whole("The number of selected drives", len(chosen), 1, np.inf)
        return sequences.samples_of(self.bounds, chosen)
