"""The usual learned baseline: a network from recent powers of a fixed Set B to the best beam."""

import functools

import numpy as np

from beam_env.arrays.probing import Probing
from beam_env.common.types import Array
from beam_env.trackers.base import BatchTracker, TrackerOptions, register_tracker
from beam_env.trackers.template.default import power_model
from beam_env.trackers.template.model import PowerModel
from beam_env.trackers.template.network import Layers, beam_chances, train
from beam_env.trackers.template.reports import decibels, likely_powers
from beam_env.trackers.template.tracker import TemplateTracker

_HISTORY, _HIDDEN, _UPDATES = 6, 96, 1500
_INPUT_NOISE, _SOFTNESS = 0.08, 0.5  # in units of a sweep's spread
_BATCH, _RATE = 96, 4e-3


def _features(windows: Array, model: PowerModel) -> Array:
    """windows: (batch, history, probes), dB."""
    spread = model.sweeps.std(1).mean()
    level = windows.mean((1, 2))
    shapes = (windows - level[:, None, None]).reshape(len(windows), -1) / spread
    # Made-up drives say nothing about a user's levels.
    absolute = (level - model.sweeps.mean()) / (spread + model.sweeps.mean(1).std())
    return np.column_stack([shapes, absolute * (np.abs(absolute) < 4)]).astype(np.float32)


@functools.lru_cache(maxsize=8)
def _trained(model: PowerModel, words: tuple[int, ...], delay: int) -> Layers:
    """Towards soft labels on the model's drives, with noise on the inputs."""
    rng = np.random.default_rng(0)
    samples = np.arange(len(model.sweeps))
    lengths = np.diff(model.bounds)
    earlier = samples[:, None] - delay - np.arange(_HISTORY)
    inputs = _features(
        model.sweeps[:, words][np.maximum(earlier, model.bounds[:-1].repeat(lengths)[:, None])],
        model,
    )
    scale = _SOFTNESS * model.sweeps.std(1).mean() / 2
    labels = np.exp((model.sweeps - model.sweeps.max(1, keepdims=True)) / scale).astype(np.float32)
    labels = labels / labels.sum(1, keepdims=True)

    def draw_batch() -> tuple[Array, Array]:
        batch = rng.integers(len(inputs), size=_BATCH)
        noise = _INPUT_NOISE * rng.standard_normal((_BATCH, inputs.shape[1]), np.float32)
        return inputs[batch] + noise, labels[batch]

    widths = inputs.shape[1], _HIDDEN, _HIDDEN, model.num_beams
    return train(widths, draw_batch, _UPDATES, _RATE, rng)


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

    def acquire(self, rows: Array, sweep: Probing, keys: Array) -> None:
        powers = np.nan_to_num(likely_powers(self.options, sweep)[rows])
        self._windows[rows] = decibels(powers)[:, None]
        self.estimate[rows, 0] = self._windows[rows, 0].argmax(1)
        self.know(rows, self.estimate, keys)

    def infer(self, rows: Array, sounding: Probing) -> None:
        self._words = words = self._words or tuple(sounding.words[rows[0]].tolist())
        if (sounding.words[rows] != words).any():
            raise ValueError(
                "The history estimator needs the same probes in every TTI. Use template"
            )
        windows = self._windows[rows]
        heard = decibels(likely_powers(self.options, sounding)[rows])
        windows[:, 1:] = windows[:, :-1].copy()
        windows[:, 0, words] = np.where(np.isnan(heard), windows[:, 0, words], heard)
        self._windows[rows] = windows
        layers = _trained(self._model, words, self.options.delay)
        inputs = _features(windows[..., words], self._model)
        self.posterior[rows, 0] = beam_chances(layers, inputs, self.options.num_angles)
        self.estimate[rows] = self.posterior[rows].argmax(2)

    def predict(self, rows: Array) -> None:
        self.priors[rows] = self.posterior[rows]
