"""A user's fitted model or PyTorch module as a predictor. It needs no torch of its own."""

import sys
from typing import Any

import numpy as np

from agents.prediction.base import Forecaster, Observed, ranked_scores
from beam_env.common import checks
from beam_env.common.types import Array
from beam_env.envs import as_inputs


def is_module(thing: Any) -> bool:
    return "torch" in sys.modules and isinstance(thing, sys.modules["torch"].nn.Module)


def count_parameters(model: Any) -> int | None:
    """Its `num_parameters`, or the weights of the modules or scikit-learn models that it holds."""
    if isinstance(stated := getattr(model, "num_parameters", None), int | np.integer):
        return int(stated)
    held = [model, *getattr(model, "__dict__", {}).values()]
    held += (
        [step for _, step in getattr(model, "steps", ())] if hasattr(model, "named_steps") else []
    )
    weights = {id(x): x.numel() for each in held if is_module(each) for x in each.parameters()}
    for each in held:
        for name, value in getattr(each, "__dict__", {}).items():
            if name in ("coef_", "coefs_", "intercept_", "intercepts_"):
                weights[id(value)] = sum(
                    map(np.size, value if isinstance(value, list) else [value])
                )
    return sum(weights.values()) or None


def as_scores(name: str, result: Any, shape: tuple[int, ...]) -> Array:
    """Scores (windows, instants, Set A), from those in any shape, or from each instant's beam."""
    if hasattr(result, "detach"):
        result = result.detach().cpu()
        result = (result.float() if result.is_floating_point() else result).numpy()
    values = checks.real_array(name, result)
    if np.isnan(values).any():
        raise ValueError(f"{name} holds NaN. Give every beam a score")
    windows, instants, count = shape
    if values.shape in (shape, (windows, instants * count)):
        return values.reshape(shape)
    if values.shape not in [(windows, instants), *[(windows,)] * (instants == 1)]:
        raise ValueError(
            f"{name} has the shape {values.shape}. For {windows} window(s), give scores of the "
            f"shape {shape}, or beams of the shape {shape[:2]}"
        )
    if not ((values >= 0) & (values < count) & (values % 1 == 0)).all():
        raise ValueError(f"{name} must be scores, or whole numbers from 0 to {count - 1}")
    return ranked_scores(values.astype(np.int64).reshape(windows, instants, 1), count)


class FittedModel(Forecaster):
    """Calls a model on a batch of `inputs`, as `prediction_data` has them.

    A model that was fitted on flat rows gets flat rows. A classifier's probabilities are scores.
    """

    def __init__(self, env: Any, model: Any) -> None:
        super().__init__(env)
        self._model = model
        self._is_flat = hasattr(model, "n_features_in_")
        self.num_parameters = count_parameters(model)

    def scores(self, observed: Observed) -> Array:
        inputs = as_inputs(dict(observed)).copy()  # the model may change them
        shape = (len(inputs), *self.settings.action_shape)
        flat = inputs.reshape(len(inputs), -1)
        if hasattr(self._model, "policy") and len(observed) > 1:
            result = self._call(dict(observed))  # Stable-Baselines3 takes the env's own form
        elif self._is_flat or inputs.ndim == 2:
            result = self._call(flat)
        else:
            try:
                result = self._call(inputs)
                as_scores("", result, shape)
            except (ValueError, RuntimeError, IndexError) as error:
                try:
                    result = self._call(flat)
                except (ValueError, RuntimeError, IndexError):
                    raise error from None
                self._is_flat = True
        return as_scores("The model's result", result, shape)

    def _call(self, inputs: Any) -> Any:
        model = self._model
        if is_module(model) and not hasattr(model, "predict"):
            return _run_module(model, inputs)
        if hasattr(model, "predict_proba") and hasattr(model, "classes_"):
            return self._chances(model.predict_proba(inputs), model.classes_)
        options = {"deterministic": True} if hasattr(model, "policy") else {}
        result = model.predict(inputs, **options)
        return result[0] if isinstance(result, tuple) else result

    def _chances(self, chances: Any, classes: Any) -> Array:
        """A classifier knows only the beams that it has seen. It has a list for several outputs."""
        if not isinstance(chances, list):
            chances, classes = [chances], [classes]
        count = self.settings.num_angles
        scores = np.full((len(chances[0]), len(chances), count), -np.inf)
        for instant, (own, beams) in enumerate(zip(chances, classes, strict=True)):
            if not np.isin(beams, range(count)).all():
                raise ValueError(f"The model's classes must be beams, from 0 to {count - 1}")
            scores[:, instant, np.asarray(beams, int)] = own
        return scores


def _run_module(module: Any, inputs: Array) -> Any:
    """Without dropout, and without statistics of the batch, through which windows would mix."""
    torch = sys.modules["torch"]
    first = next(module.parameters(), torch.zeros(0))
    modes = {part: part.training for part in module.modules()}
    module.eval()
    try:
        with torch.no_grad():
            return module(torch.from_numpy(inputs).to(first))
    finally:
        for part, mode in modes.items():
            part.training = mode
