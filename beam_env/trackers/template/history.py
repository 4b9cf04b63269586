"""The usual learned baseline: a neural network from recent reports to the best beam.

The same few codewords are probed in every time slot (TTI). 3GPP calls them Set B. A multilayer
perceptron takes their powers in the last six TTIs, and gives each codeword's probability of being
the best. It is trained on the full sweeps that the env's `PowerModel` keeps from its training
drives, where a sweep is the power of every codeword and a drive is one user's series of sweeps.
`model.sweeps` holds them in dB, (samples, codewords), and `model.bounds` holds the index at which
each drive starts, followed by the number of samples.

A row is one env in the batch. `BatchTracker` explains the tracker's methods.

`options.num_angles` and a power model's `num_beams` are both the number of codewords.

Axis 1 of `priors`, `posterior` and `estimate` counts the paths, and has the length 1 here.
`likely_powers` gives the reported powers, corrected for any rounding, and the inherited `know` puts
all the posterior's mass on given beams.
"""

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

_HISTORY = 6  # the number of TTIs whose reports the network sees
_HIDDEN = 96  # the width of each of the two hidden layers
_UPDATES = 1500  # the number of gradient steps
_BATCH = 96  # the number of samples in each step
_RATE = 4e-3  # the peak learning rate
# These two are in units of the spread, which is a sweep's mean standard deviation over the beams.
_INPUT_NOISE = 0.08  # the standard deviation of the noise that is added to the inputs in training
_LABEL_TEMPERATURE = 0.25  # a beam's soft label is e times smaller if it is this much weaker
_MAX_LEVEL = 4  # a mean power this many standard deviations from the usual one is not shown


def _features(windows: Array, model: PowerModel) -> Array:
    """Turn reports (batch, history, probes) in dB into the network's inputs (batch, inputs).

    The inputs are each report relative to its window's mean, and then that mean, standardised.
    """
    spread = model.sweeps.std(1).mean()
    level = windows.mean((1, 2))
    shapes = (windows - level[:, None, None]).reshape(len(windows), -1) / spread
    absolute = (level - model.sweeps.mean()) / (spread + model.sweeps.mean(1).std())
    # The default model comes from synthetic drives, whose powers may be on quite another scale.
    is_familiar = np.abs(absolute) < _MAX_LEVEL
    return np.column_stack([shapes, absolute * is_familiar]).astype(np.float32)


@functools.lru_cache(maxsize=8)
def _trained(model: PowerModel, probes: tuple[int, ...], delay: int) -> Layers:
    """Train a network for these probed codewords, whose reports are `delay` TTIs old."""
    rng = np.random.default_rng(0)
    samples = np.arange(len(model.sweeps))
    lengths = np.diff(model.bounds)
    # Each sample's window of earlier samples, latest first. It stops at the start of its drive.
    drive_starts = model.bounds[:-1].repeat(lengths)
    earlier = np.maximum(samples[:, None] - delay - np.arange(_HISTORY), drive_starts[:, None])
    inputs = _features(model.sweeps[:, probes][earlier], model)
    # The labels are a softmax of the sweep, so that a beam close to the best gets some credit.
    scale = _LABEL_TEMPERATURE * model.sweeps.std(1).mean()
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
    """A neural network on the recent powers of a fixed set of probes.

    It sees the reports of the last six time slots. It is trained at the first step, when it learns
    which codewords are probed.
    """

    hears = ("powers",)
    reads = frozenset({"model", "grid"})

    def __init__(self, options: TrackerOptions, num_rows: int) -> None:
        super().__init__(options, num_rows)
        self._model = power_model(options)
        self._probes: tuple[int, ...] = ()  # the probed codewords, from the first step on
        # The reports of the last TTIs in dB, latest first. An episode's first sweep fills them all.
        self._windows = np.zeros((num_rows, _HISTORY, options.num_angles))

    @classmethod
    def conflict(cls, options: TrackerOptions) -> str | None:
        """Return why it cannot run, or None. Its limits are those of the template tracker."""
        return TemplateTracker.conflict(options)

    def acquire(self, rows: Array, sweep: Probing, keys: Array) -> None:
        """Fill the history with the opening `sweep` of all beams, and start at the strongest."""
        powers = np.nan_to_num(likely_powers(self.options, sweep)[rows])
        self._windows[rows] = decibels(powers)[:, None]
        self.estimate[rows, 0] = self._windows[rows, 0].argmax(1)
        self.know(rows, self.estimate, keys)

    def infer(self, rows: Array, sounding: Probing) -> None:
        """Take in the probed codewords, `sounding.words`, and their reports, (num_rows, probes)."""
        if not sounding.measurement.size:
            self._keep_prior(rows)
            return
        if not self._probes:
            self._probes = tuple(sounding.words[rows[0]].tolist())
        probes = self._probes
        if sounding.words.shape[1] != len(probes) or (sounding.words[rows] != probes).any():
            raise ValueError(
                "The history estimator needs the same probes in every TTI. Use template"
            )
        windows = self._windows[rows]
        reports = decibels(likely_powers(self.options, sounding)[rows])
        # Age the history by one TTI. Entry 0 keeps the previous reports until they are replaced.
        windows[:, 1:] = windows[:, :-1].copy()
        # A missing report repeats the one before it.
        windows[:, 0, probes] = np.where(np.isnan(reports), windows[:, 0, probes], reports)
        self._windows[rows] = windows
        layers = _trained(self._model, probes, self.options.delay)
        inputs = _features(windows[..., probes], self._model)
        self.posterior[rows, 0] = beam_chances(layers, inputs, self.options.num_angles)
        self.estimate[rows] = self.posterior[rows].argmax(2)

    def predict(self, rows: Array) -> None:
        """Keep the posterior as the next prior, since there is no motion model."""
        self.priors[rows] = self.posterior[rows]
