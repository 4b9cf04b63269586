"""A common interface to NumPy and PyTorch, so that each network is written only once.

A network takes an `Operations` record, and does its arithmetic through it. Agents pass `NUMPY`, and
so run without PyTorch. Training passes `TORCH`, from `agents/learning/algorithms/learner.py`, and
gets gradients from the same code.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.fft

Tensor = Any  # an array of either library


class Operations(NamedTuple):
    """An array library, with the functions whose names differ between NumPy and PyTorch.

    Attributes:
        library: The module `numpy` or `torch`, for the functions that both name alike.
        fft: The module that has `rfft` and `irfft`.
        convert: Turns a NumPy array into an array of this library.
        relu: max(x, 0).
        sigmoid: 1 / (1 + exp(−x)).
        softmax: The softmax along the last axis.
        detach: Returns the same values, through which no gradient passes.
    """

    library: Any
    fft: Any
    convert: Callable[[Any], Tensor]
    relu: Callable[[Tensor], Tensor]
    sigmoid: Callable[[Tensor], Tensor]
    softmax: Callable[[Tensor], Tensor]
    detach: Callable[[Tensor], Tensor]


def _softmax(logits: Any) -> Any:
    """The softmax along the last axis. A floor of exp(−40) keeps weights from underflowing."""
    weights = np.exp(np.maximum(logits - logits.max(-1, keepdims=True), -40))
    return weights / weights.sum(-1, keepdims=True)


NUMPY = Operations(
    library=np,
    fft=scipy.fft,  # faster than NumPy's on many rows
    convert=np.asarray,
    relu=lambda x: np.maximum(x, 0),
    sigmoid=lambda x: (1 + np.tanh(x / 2)) / 2,  # this form cannot overflow
    softmax=_softmax,
    detach=lambda x: x,
)
