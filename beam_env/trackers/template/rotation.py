"""The learned baseline for narrow beams: a rotating Set B, and a network on its reports."""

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

_REACH = 8  # neighbours to each side that a beam's score depends on
_FADING_TTIS = np.array([2.0, 6.0, 30.0], np.float32)  # time constants by which age is shown
_SHOWN_DB = 25.0  # the range of reports under the strongest
_SOFTNESS_DB = 2.0  # of the labels
_PASSES = 4  # over the training drives, each from other places in the pattern
_HIDDEN = 32
_UPDATES = 800
_BATCH = 24
_RATE = 6e-3


def rotating_sets(num_angles: int, num_probes: int) -> Array:
    """(period, num_probes): evenly spaced combs, which together hold every beam.

    Each comb lies about 0.38 of a spacing after the last, the golden section, so that any few in
    a row are spread evenly too.
    """
    period = -(-num_angles // num_probes)
    offsets = (np.arange(period) * (3 - 5**0.5) / 2 % 1).argsort().argsort()
    return (offsets[:, None] + np.arange(num_probes) * num_angles // num_probes) % num_angles


def _features(latest: Array, ages: Array) -> Array:
    """(batch × beams, inputs), from each beam's latest report in dB and its age in TTIs."""
    num_beams = latest.shape[1]
    relative = np.maximum(1 + (latest - latest.max(1, keepdims=True)) / _SHOWN_DB, 0)
    strength = relative.astype(np.float32)[..., None]
    freshness = np.exp(-ages.astype(np.float32)[..., None] / _FADING_TTIS)
    own = np.concatenate([freshness[..., :2], freshness * strength, freshness * strength**4], 2)
    neighbours = (np.arange(num_beams)[:, None] + np.arange(-_REACH, _REACH + 1)) % num_beams
    local = own[:, neighbours].reshape(len(latest), num_beams, -1)
    rivals = own[..., 2:].max(1, keepdims=True).repeat(num_beams, 1)
    return np.concatenate([local, rivals], 2).reshape(len(latest) * num_beams, -1)


def _replay(model: PowerModel, sets: Array, rng: np.random.Generator) -> Array:
    """(samples, beams): the sample of each beam's latest report, as the pattern plays."""
    reported = np.zeros(model.sweeps.shape, np.int64)
    for start, stop in zip(model.bounds[:-1], model.bounds[1:], strict=True):
        samples = np.arange(start, stop)[:, None]
        words = sets[(samples[:, 0] + rng.integers(len(sets))) % len(sets)]
        reported[start] = start
        reported[samples, words] = samples
    return np.maximum.accumulate(reported)


@functools.lru_cache(maxsize=8)
def _trained(model: PowerModel, num_probes: int, delay: int) -> Layers:
    """One network scores every beam from its neighbours, so few drives teach all directions."""
    rng = np.random.default_rng(0)
    sweeps = model.sweeps
    beams = np.arange(model.num_beams)
    sets = rotating_sets(model.num_beams, num_probes)
    reported = np.stack([_replay(model, sets, rng) for _ in range(_PASSES)])
    starts = model.bounds[:-1].repeat(np.diff(model.bounds))
    labels = np.exp((sweeps - sweeps.max(1, keepdims=True)) / _SOFTNESS_DB).astype(np.float32)
    labels /= labels.sum(1, keepdims=True)

    def draw_batch() -> tuple[Array, Array]:
        samples = rng.integers(len(sweeps), size=_BATCH)
        when = reported[rng.integers(_PASSES, size=_BATCH), samples]
        latest = sweeps[np.maximum(when - delay, starts[samples, None]), beams]
        ages = samples[:, None] - when
        order = np.s_[:, :: rng.choice([-1, 1])]  # a mirrored drive is as likely
        return _features(latest[order], ages[order]), labels[samples][order]

    num_inputs = _features(sweeps[:1], np.zeros_like(sweeps[:1])).shape[1]
    return train((num_inputs, _HIDDEN, _HIDDEN, 1), draw_batch, _UPDATES, _RATE, rng)


@register_tracker("rotating-history")
class RotatingHistoryTracker(BatchTracker):
    """A network on each beam's latest report and its age.

    It takes any probes. At its first step it trains on the model's drives, for `rotating_sets`.
    """

    hears = ("powers",)
    reads = frozenset({"model", "grid"})

    def __init__(self, options: TrackerOptions, num_rows: int) -> None:
        super().__init__(options, num_rows)
        self._model = power_model(options)
        self._latest = np.zeros((num_rows, options.num_angles))  # dB
        self._ages = np.zeros((num_rows, options.num_angles), np.int64)

    @classmethod
    def conflict(cls, options: TrackerOptions) -> str | None:
        return TemplateTracker.conflict(options)

    def acquire(self, rows: Array, sweep: Probing, keys: Array) -> None:
        self._latest[rows] = decibels(np.nan_to_num(likely_powers(self.options, sweep)[rows]))
        self._ages[rows] = 0
        self.estimate[rows, 0] = self._latest[rows].argmax(1)
        self.know(rows, self.estimate, keys)

    def infer(self, rows: Array, sounding: Probing) -> None:
        options = self.options
        reports = decibels(likely_powers(options, sounding)[rows])
        row, probe = np.nonzero(~np.isnan(reports))
        reported = rows[row], sounding.words[rows[row], probe]
        self._ages[rows] += 1
        self._ages[reported] = 0
        self._latest[reported] = reports[row, probe]
        layers = _trained(self._model, options.num_beams, options.delay)
        inputs = _features(self._latest[rows], self._ages[rows])
        self.posterior[rows, 0] = beam_chances(layers, inputs, options.num_angles)
        self.estimate[rows] = self.posterior[rows].argmax(2)

    def predict(self, rows: Array) -> None:
        self.priors[rows] = self.posterior[rows]
