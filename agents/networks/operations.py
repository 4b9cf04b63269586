"""What lets a network be written once for NumPy, which plays, and PyTorch, which trains."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.fft

Tensor = Any  # an array of either library


class Operations(NamedTuple):
    """What the two libraries spell differently."""

    library: Any
    fft: Any
    convert: Callable[[Any], Tensor]  # from NumPy
    relu: Callable[[Tensor], Tensor]
    sigmoid: Callable[[Tensor], Tensor]
    softmax: Callable[[Tensor], Tensor]  # along the last axis
    detach: Callable[[Tensor], Tensor]  # stops the gradient


def _softmax(logits: Any) -> Any:
    weights = np.exp(np.maximum(logits - logits.max(-1, keepdims=True), -40))
    return weights / weights.sum(-1, keepdims=True)


NUMPY = Operations(
    library=np,
    fft=scipy.fft,  # faster than NumPy's on many rows
    convert=np.asarray,
    relu=lambda x: np.maximum(x, 0),
    sigmoid=lambda x: (1 + np.tanh(x / 2)) / 2,
    softmax=_softmax,
    detach=lambda x: x,
)
