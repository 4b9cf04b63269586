"""Calls a user's prediction model in the way that its library expects.

There is one adapter for PyTorch modules, one for scikit-learn classifiers, and one for anything
else with `predict`. `models.py` uses them. Neither library is imported here: a model from one can
exist only if the user has imported it already.
"""

import contextlib
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

from agents.common.playing import without_gradients
from beam_env.common.types import Array

# The attributes in which scikit-learn's linear models and perceptrons keep their weights.
_WEIGHTS_OF_SCIKIT_LEARN = ("coef_", "coefs_", "intercept_", "intercepts_")


def is_module(thing: Any) -> bool:
    """Whether it is a PyTorch module."""
    return "torch" in sys.modules and isinstance(thing, sys.modules["torch"].nn.Module)


def parts_of(model: Any) -> list[Any]:
    """The model, its attributes, and the steps of a scikit-learn pipeline."""
    parts = [model, *getattr(model, "__dict__", {}).values()]
    if hasattr(model, "named_steps"):
        parts += model.named_steps.values()
    return parts


def count_parameters(model: Any) -> int | None:
    """The size of a model, or None if it cannot be found.

    That is the model's attribute `num_parameters` if it has one. Otherwise it is the number of
    weights in the PyTorch modules and scikit-learn models that it is or holds.
    """
    stated = getattr(model, "num_parameters", None)
    if isinstance(stated, int | np.integer):
        return int(stated)
    sizes: dict[int, int] = {}  # by identity, so that shared weights count once
    for part in parts_of(model):
        if is_module(part):
            sizes |= {id(weights): weights.numel() for weights in part.parameters()}
        for name, value in getattr(part, "__dict__", {}).items():
            if name in _WEIGHTS_OF_SCIKIT_LEARN:
                layers = value if isinstance(value, list) else [value]
                sizes[id(value)] = sum(map(np.size, layers))
    return sum(sizes.values()) or None


@contextlib.contextmanager
def _evaluation_mode(model: Any) -> Iterator[None]:
    """Turn off dropout and batch statistics in the PyTorch modules that a model is or holds."""
    modules = [part for part in parts_of(model) if is_module(part)]
    was_training = {layer: layer.training for module in modules for layer in module.modules()}
    for module in modules:
        module.eval()
    try:
        with without_gradients():
            yield
    finally:
        for layer, mode in was_training.items():
            layer.training = mode


class Adapter:
    """Calls any model that has `predict(inputs)`, with a NumPy array.

    Args:
        model: The user's model.
        num_beams: The number of beams that can be predicted, which is the size of Set A.
    """

    gives_scores = False  # whether the result is sure to hold scores, and not indices of beams

    def __init__(self, model: Any, num_beams: int) -> None:
        self._model = model
        self._num_beams = num_beams

    def expects(self, shape: tuple[int, ...]) -> bool:
        """Whether the model records that it was fitted on inputs of the shape (batch, *shape)."""
        # scikit-learn notes the length of axis 1, even if the inputs had further axes.
        return getattr(self._model, "n_features_in_", None) == shape[0]

    def __call__(self, inputs: Array) -> Any:
        """The model's result. Of a tuple, such as (scores, state), that is the first entry."""
        with _evaluation_mode(self._model):
            result = self._predict(inputs)
        if not isinstance(result, tuple):
            return result
        if hasattr(result, "indices"):
            raise ValueError(
                "The model returns values and indices, as PyTorch's `topk`, `max` and `sort` do. "
                "Return the scores themselves, or return the indices and set "
                "`model.beam_outputs = 'beams'`"
            )
        return result[0]

    def _predict(self, inputs: Array) -> Any:
        """The model's unchecked result for a batch, whose first axis counts the windows."""
        return self._model.predict(inputs)


class _TorchModule(Adapter):
    """Calls `forward`, with a tensor of the type and on the device of the module's weights."""

    def _predict(self, inputs: Array) -> Any:
        """The module's unchecked output for a batch, whose first axis counts the windows."""
        torch = sys.modules["torch"]
        # An empty tensor gives a module without weights PyTorch's default type and device.
        weights = next(self._model.parameters(), torch.zeros(0))
        return self._model(torch.from_numpy(inputs).to(weights))


class _Classifier(Adapter):
    """Takes a scikit-learn classifier's probabilities as scores. Its classes are beams."""

    gives_scores = True

    def _predict(self, inputs: Array) -> Array:
        """The probabilities (windows, instants, beams), with minus infinity for unknown beams."""
        probabilities, classes = self._model.predict_proba(inputs), self._model.classes_
        if not isinstance(probabilities, list):  # it gives a list if it has several outputs
            probabilities, classes = [probabilities], [classes]
        # A classifier knows only the beams that were best in its training data. It has one output
        # for each instant, or moment for which the best beam is predicted.
        scores = np.full((len(inputs), len(classes), self._num_beams), -np.inf)
        for instant, beams in enumerate(classes):
            if not np.isin(beams, range(self._num_beams)).all():
                raise ValueError(
                    f"The model's classes must be beams, from 0 to {self._num_beams - 1}"
                )
            scores[:, instant, np.asarray(beams, int)] = probabilities[instant]
        return scores


def adapter_for(model: Any, num_beams: int) -> Adapter:
    """The adapter that follows the conventions of a model's library."""
    if is_module(model) and not hasattr(model, "predict"):
        return _TorchModule(model, num_beams)
    if hasattr(model, "predict_proba") and hasattr(model, "classes_"):
        return _Classifier(model, num_beams)
    return Adapter(model, num_beams)
