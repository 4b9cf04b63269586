"""The learned baseline for narrow beams: a rotating set of probes, and a network on its reports.

A few fixed probes (3GPP's Set B) miss most directions if the beams are narrow. So the probes rotate
through the codebook, and the tracker keeps each beam's latest report and its age in time slots
(TTIs). A multilayer perceptron scores each beam from those of its neighbours. All beams share the
one network, so a few drives are enough to teach it every direction.

It is trained on the full sweeps that the env's `PowerModel` keeps from its training drives, where a
sweep is the power of every beam and a drive is one user's series of sweeps. `model.sweeps` holds
them in dB, (samples, beams), and `model.bounds` holds the index at which each drive starts,
followed by the number of samples.

A row is one env in the batch. `BatchTracker` explains the tracker's methods.

Axis 1 of `priors`, `posterior` and `estimate` counts the paths, and has the length 1 here.
`likely_powers` gives the reported powers, corrected for any rounding, and the inherited `know` puts
all the posterior's mass on given beams.
"""

import functools
import math

import numpy as np

from beam_env.arrays.probing import Probing
from beam_env.common.types import Array
from beam_env.trackers.base import BatchTracker, TrackerOptions, register_tracker
from beam_env.trackers.template.default import power_model
from beam_env.trackers.template.model import PowerModel
from beam_env.trackers.template.network import Layers, beam_chances, train
from beam_env.trackers.template.reports import decibels, likely_powers
from beam_env.trackers.template.tracker import TemplateTracker

_REACH = 8  # a beam's score depends on this many neighbours to each side
_FADING_TTIS = np.array([2.0, 6.0, 30.0], np.float32)  # an age is shown as exp(−age / each)
_SHOWN_DB = 25.0  # reports further below the strongest than this all look the same
_SOFTNESS_DB = 2.0  # a beam's soft label is e times smaller if it is this much weaker
_PASSES = 4  # each training drive is replayed this often, from a random point of the rotation
_HIDDEN = 32  # the width of each of the two hidden layers
_UPDATES = 800  # the number of gradient steps
_BATCH = 24  # the number of sweeps in each step
_RATE = 6e-3  # the peak learning rate


def rotating_sets(num_angles: int, num_probes: int) -> Array:
    """Divide the codebook into sets of evenly spaced probes, to be sent one set per TTI.

    Each set is shifted from the one before by about 0.38 of the probes' spacing, which is the
    golden section. Any few sets in a row are then spread evenly too.

    Args:
        num_angles: The number of codewords.
        num_probes: The number of probes in each TTI.

    Returns:
        Indices of codewords, with the shape (sets, num_probes). Every codeword is in some set.
    """
    period = math.ceil(num_angles / num_probes)
    golden_steps = np.arange(period) * (3 - 5**0.5) / 2 % 1
    offsets = golden_steps.argsort().argsort()  # their ranks, so that each offset occurs once
    return (offsets[:, None] + np.arange(num_probes) * num_angles // num_probes) % num_angles


def _features(latest: Array, ages: Array) -> Array:
    """Return the network's inputs (batch × beams, inputs), with one row for each beam.

    `latest` holds each beam's latest report in dB, and `ages` its age in TTIs. Both have the shape
    (batch, beams).
    """
    num_beams = latest.shape[1]
    # A strength runs from 1 at the strongest report to 0 at _SHOWN_DB below it.
    relative = np.maximum(1 + (latest - latest.max(1, keepdims=True)) / _SHOWN_DB, 0)
    strength = relative.astype(np.float32)[..., None]
    freshness = np.exp(-ages.astype(np.float32)[..., None] / _FADING_TTIS)
    # Each beam has eight features: two of its age alone, and six of its strength, faded by age.
    own = np.concatenate([freshness[..., :2], freshness * strength, freshness * strength**4], 2)
    # A beam's inputs are its neighbourhood's features, and the largest strengths of any beam.
    neighbours = (np.arange(num_beams)[:, None] + np.arange(-_REACH, _REACH + 1)) % num_beams
    local = own[:, neighbours].reshape(len(latest), num_beams, -1)
    rivals = own[..., 2:].max(1, keepdims=True).repeat(num_beams, 1)
    return np.concatenate([local, rivals], 2).reshape(len(latest) * num_beams, -1)


def _replay(model: PowerModel, sets: Array, rng: np.random.Generator) -> Array:
    """Play the rotation over the model's drives, each of which starts with a full sweep.

    Returns:
        An array (samples, beams) with the index of the sample at which each beam was last probed.
    """
    reported = np.zeros(model.sweeps.shape, np.int64)
    for start, stop in zip(model.bounds[:-1], model.bounds[1:], strict=True):
        samples = np.arange(start, stop)[:, None]
        probes = sets[(samples[:, 0] + rng.integers(len(sets))) % len(sets)]
        reported[start] = start
        reported[samples, probes] = samples
    # The indices rise, so a running maximum carries each one forward until the beam's next probe.
    return np.maximum.accumulate(reported)


@functools.lru_cache(maxsize=8)
def _trained(model: PowerModel, num_probes: int, delay: int) -> Layers:
    """Train a network for the rotation of `num_probes` probes, with reports `delay` TTIs old."""
    rng = np.random.default_rng(0)
    sweeps = model.sweeps
    beams = np.arange(model.num_beams)
    sets = rotating_sets(model.num_beams, num_probes)
    reported = np.stack([_replay(model, sets, rng) for _ in range(_PASSES)])
    starts = model.bounds[:-1].repeat(np.diff(model.bounds))  # of each sample's drive
    # The labels are a softmax of the sweep, so that a beam close to the best gets some credit.
    labels = np.exp((sweeps - sweeps.max(1, keepdims=True)) / _SOFTNESS_DB).astype(np.float32)
    labels /= labels.sum(1, keepdims=True)

    def draw_batch() -> tuple[Array, Array]:
        samples = rng.integers(len(sweeps), size=_BATCH)
        # The sample at which each beam was last probed, (batch, beams), in a random one of the
        # passes.
        when = reported[rng.integers(_PASSES, size=_BATCH), samples]
        latest = sweeps[np.maximum(when - delay, starts[samples, None]), beams]
        ages = samples[:, None] - when
        # A mirrored drive is as likely as the real one, so reverse the beams in half the batches.
        order = np.s_[:, :: rng.choice([-1, 1])]
        return _features(latest[order], ages[order]), labels[samples][order]

    num_inputs = _features(sweeps[:1], np.zeros_like(sweeps[:1])).shape[1]
    return train((num_inputs, _HIDDEN, _HIDDEN, 1), draw_batch, _UPDATES, _RATE, rng)


@register_tracker("rotating-history")
class RotatingHistoryTracker(BatchTracker):
    """A neural network on each beam's latest report and the age of that report.

    It scores each beam from the reports of eight neighbours to each side. It accepts any probes,
    but is trained, at its first step, for evenly spaced sets that rotate through the codebook.
    """

    hears = ("powers",)
    reads = frozenset({"model", "grid"})

    def __init__(self, options: TrackerOptions, num_rows: int) -> None:
        super().__init__(options, num_rows)
        self._model = power_model(options)
        self._latest = np.zeros((num_rows, options.num_angles))  # each beam's last report in dB
        self._ages = np.zeros((num_rows, options.num_angles), np.int64)  # its age in TTIs

    @classmethod
    def conflict(cls, options: TrackerOptions) -> str | None:
        """Return why it cannot run, or None. Its limits are those of the template tracker."""
        return TemplateTracker.conflict(options)

    def acquire(self, rows: Array, sweep: Probing, keys: Array) -> None:
        """Take the opening `sweep` as every beam's latest report, and start at the strongest."""
        self._latest[rows] = decibels(np.nan_to_num(likely_powers(self.options, sweep)[rows]))
        self._ages[rows] = 0
        self.estimate[rows, 0] = self._latest[rows].argmax(1)
        self.know(rows, self.estimate, keys)

    def infer(self, rows: Array, sounding: Probing) -> None:
        """Take in the probed codewords, `sounding.words`, and their reports, (num_rows, probes)."""
        self._ages[rows] += 1
        if not sounding.measurement.size:
            self._keep_prior(rows)
            return
        options = self.options
        reports = decibels(likely_powers(options, sounding)[rows])
        # Index the (row, beam) of every report that is not missing.
        row, probe = np.nonzero(~np.isnan(reports))
        reported = rows[row], sounding.words[rows[row], probe]
        self._ages[reported] = 0
        self._latest[reported] = reports[row, probe]
        layers = _trained(self._model, sounding.words.shape[1], options.delay)
        inputs = _features(self._latest[rows], self._ages[rows])
        self.posterior[rows, 0] = beam_chances(layers, inputs, options.num_angles)
        self.estimate[rows] = self.posterior[rows].argmax(2)

    def predict(self, rows: Array) -> None:
        """Keep the posterior as the next prior, since there is no motion model."""
        self.priors[rows] = self.posterior[rows]
