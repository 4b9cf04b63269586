"""Counts the floating-point operations (FLOPs) with which a user's model scores one window.

As is usual, only products of matrices and convolutions count, with two operations for each
multiplication and its addition. Biases, activations and the scaling of inputs are left out. A
window is one input of the prediction env. PyTorch is used only for a model that has loaded it.
"""

import contextlib
import importlib
import sys
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from agents.prediction.adapters import is_module, parts_of

# These models of scikit-learn multiply each of their weights once, and its scalers multiply none.
_LINEAR, _PERCEPTRONS = "sklearn.linear_model.", "sklearn.neural_network."
_SCALERS = "sklearn.preprocessing."


def stated_flops(model: Any) -> int | None:
    """The model's attribute `num_flops`, or None if it has no such whole number."""
    stated = getattr(model, "num_flops", None)
    return int(stated) if isinstance(stated, int | np.integer) else None


def count_flops(model: Any, call: Callable[[], Any], num_windows: int) -> int | None:
    """The FLOPs of one window, or None if the model neither states them nor can be counted.

    Args:
        model: The user's model.
        call: Runs the model on a batch.
        num_windows: The size of that batch.
    """
    if (stated := stated_flops(model)) is not None:
        return stated
    if any(map(is_module, parts_of(model))):
        return round(_in_pytorch(call) / num_windows) or None
    return _in_scikit_learn(model)


def _in_scikit_learn(model: Any) -> int | None:
    """The FLOPs of a linear model or a perceptron, which may follow scalers in a pipeline."""
    *before, last = model.named_steps.values() if hasattr(model, "named_steps") else [model]
    if not all(type(step).__module__.startswith(_SCALERS) for step in before):
        return None
    if type(last).__module__.startswith(_LINEAR) and hasattr(last, "coef_"):
        return 2 * int(np.size(last.coef_))
    if type(last).__module__.startswith(_PERCEPTRONS) and hasattr(last, "coefs_"):
        return 2 * sum(layer.size for layer in last.coefs_)
    return None


@contextlib.contextmanager
def _without_fused_layers() -> Iterator[None]:
    """Turn off PyTorch's fused LSTM and attention, whose products its counter does not see."""
    torch, kernels = sys.modules["torch"], importlib.import_module("torch.nn.attention")
    mkldnn, attention = torch.backends.mkldnn, torch.backends.mha
    before = mkldnn.enabled, attention.get_fastpath_enabled()
    mkldnn.enabled = False
    attention.set_fastpath_enabled(False)
    try:
        with kernels.sdpa_kernel(kernels.SDPBackend.MATH):
            yield
    finally:
        mkldnn.enabled = before[0]
        attention.set_fastpath_enabled(before[1])


def _in_pytorch(call: Callable[[], Any]) -> int:
    """The FLOPs that PyTorch counts during a call, or 0 if the model fails in its counter."""
    try:
        counting = importlib.import_module("torch.utils.flop_counter")
        with _without_fused_layers(), counting.FlopCounterMode(display=False) as counter:
            call()
    except Exception:  # the model has just run without the counter, so it can still be scored
        return 0
    return counter.get_total_flops()
