"""From a vector env's infos as a list, with one per env, to Gymnasium's masked arrays."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np


def as_masked(infos: Sequence[Mapping[str, Any]], keys: Iterable[str]) -> dict[str, Any]:
    """Some keys of a list of infos, as arrays with a mask each. Absent entries are 0."""
    masked: dict[str, Any] = {}
    for key in keys:
        mask = np.array([key in info for info in infos])
        if mask.any():
            values = np.array([info[key] for info in infos if key in info])
            masked[key] = np.zeros((len(infos), *values.shape[1:]), values.dtype)
            masked[key][mask] = values
            masked[f"_{key}"] = mask
    return masked
