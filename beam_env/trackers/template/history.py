"""The usual learned baseline: a network from recent powers of a fixed Set B to the best beam."""

import functools
import itertools

import numpy as np

from beam_env.arrays.probing import Probing
from beam_env.common.jit import Array
from beam_env.trackers.base import BatchTracker, TrackerOptions, register_tracker
from beam_env.trackers.template.default import power_model
from beam_env.trackers.template.model import RANGE_DB, PowerModel
from beam_env.trackers.template.reports import likely_powers
from beam_env.trackers.template.tracker import TemplateTracker

_HISTORY, _HIDDEN, _UPDATES = 6, 96, 1500
_INPUT_NOISE, _SOFTNESS = 0.08, 0.5  # in units of a sweep's spread
_BATCH, _RATE = 96, 4e-3
_Layers = list[list[Array]]


def _features(windows: Array, model: PowerModel) -> Array:
    """windows: (batch, history, probes), dB."""
    spread = model.sweeps.std(1).mean()
    level = windows.mean((1, 2))
    shapes = (windows - level[:, None, None]).reshape(len(windows), -1) / spread
    # Made-up drives say nothing about a user's levels.
    absolute = (level - model.sweeps.mean()) / (spread + model.sweeps.mean(1).std())
    return np.column_stack([shapes, absolute * (np.abs(absolute) < 4)]).astype(np.float32)


def _activations(layers: _Layers, inputs: Array) -> list[Array]:
    """Each layer's input, then the chance of each beam."""
    values = [inputs]
    for weight, bias in layers[:-1]:
        values.append(np.maximum(values[-1] @ weight + bias, 0))
    logits = values[-1] @ layers[-1][0] + layers[-1][1]
    chances = np.exp(np.maximum(logits - logits.max(1, keepdims=True), -40))
    return [*values, chances / chances.sum(1, keepdims=True)]


@functools.lru_cache(maxsize=8)
def _trained(model: PowerModel, words: tuple[int, ...], delay: int) -> _Layers:
    """Adam on the cross-entropy to soft labels, with noise on the inputs."""
    rng, samples, lengths = (
        np.random.default_rng(0),
        np.arange(len(model.sweeps)),
        np.diff(model.bounds),
    )
    earlier = samples[:, None] - delay - np.arange(_HISTORY)
    inputs = _features(
        model.sweeps[:, words][np.maximum(earlier, model.bounds[:-1].repeat(lengths)[:, None])],
        model,
    )
    scale = _SOFTNESS * model.sweeps.std(1).mean() / 2
    labels = np.exp((model.sweeps - model.sweeps.max(1, keepdims=True)) / scale).astype(np.float32)
    labels = labels / labels.sum(1, keepdims=True)
    widths, updates = (
        (inputs.shape[1], *[_HIDDEN] * 2, model.num_beams),
        _UPDATES,
    )
    layers: _Layers = [
        [rng.normal(0, a**-0.5, (a, b)).astype(np.float32), np.zeros(b, np.float32)]
        for a, b in itertools.pairwise(widths)
    ]
    moments = [[np.zeros((2, *part.shape), np.float32) for part in layer] for layer in layers]
    for update in range(updates):
        batch = rng.integers(len(inputs), size=_BATCH)
        noise = _INPUT_NOISE * rng.standard_normal((_BATCH, widths[0]), np.float32)
        *values, chances = _activations(layers, inputs[batch] + noise)
        slope, rate = (
            (chances - labels[batch]) / _BATCH,
            _RATE * min((update + 1) / 50, 1 - update / updates),
        )
        for layer, moment, value in reversed(list(zip(layers, moments, values, strict=True))):
            gradients = value.T @ slope, slope.sum(0)
            slope = (slope @ layer[0].T) * (value > 0)
            for part, (mean, square), gradient in zip(layer, moment, gradients, strict=True):
                mean += 0.1 * (gradient - mean)
                square += 0.01 * (gradient**2 + 1e-16 - square)
                part -= rate * mean / np.sqrt(square)
    return layers


@register_tracker("history")
class HistoryTracker(BatchTracker):
    """A network on the recent powers of fixed probes.

    It trains on the model's drives at its first step, for the probes that it then meets.
    """

    hears = ("powers",)
    reads = frozenset({"model", "grid"})

    def __init__(self, options: TrackerOptions, num_rows: int) -> None:
        super().__init__(options, num_rows)
        self._model, self._words = power_model(options), tuple[int, ...]()
        self._windows = np.zeros((num_rows, _HISTORY, options.num_angles))

    @classmethod
    def conflict(cls, options: TrackerOptions) -> str | None:
        return TemplateTracker.conflict(options)

    def _decibels(self, powers: Array) -> Array:
        floor = np.nan_to_num(powers).max(1, keepdims=True) * 10 ** (-RANGE_DB / 10) + 1e-300
        return 10 * np.log10(np.maximum(powers, floor))

    def acquire(self, rows: Array, sweep: Probing, keys: Array) -> None:
        powers = np.nan_to_num(likely_powers(self.options, sweep)[rows])
        self._windows[rows] = self._decibels(powers)[:, None]
        self.estimate[rows, 0] = self._windows[rows, 0].argmax(1)
        self.know(rows, self.estimate, keys)

    def infer(self, rows: Array, sounding: Probing) -> None:
        self._words = words = self._words or tuple(sounding.words[rows[0]].tolist())
        if (sounding.words[rows] != words).any():
            raise ValueError(
                "The history estimator needs the same probes in every TTI. Use template"
            )
        windows = self._windows[rows]
        heard = self._decibels(likely_powers(self.options, sounding)[rows])
        windows[:, 1:] = windows[:, :-1].copy()
        windows[:, 0, words] = np.where(np.isnan(heard), windows[:, 0, words], heard)
        self._windows[rows], layers = windows, _trained(self._model, words, self.options.delay)
        self.posterior[rows, 0] = _activations(layers, _features(windows[..., words], self._model))[
            -1
        ]
        self.estimate[rows] = self.posterior[rows].argmax(2)

    def predict(self, rows: Array) -> None:
        self.priors[rows] = self.posterior[rows]
