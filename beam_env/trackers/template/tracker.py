"""A Bayes filter over the user's place and direction, from the powers of a few beams."""

import numpy as np

from beam_env._kernels.jit import Bound
from beam_env.arrays.codebooks import WithCodebook
from beam_env.arrays.probing import Probing
from beam_env.common.types import Array
from beam_env.recordings.records.powers import MAX_BEAMS
from beam_env.trackers.base import BatchTracker, TrackerOptions, register_tracker
from beam_env.trackers.template.default import power_model
from beam_env.trackers.template.filter import MEAN, VARIANCE, Belief, Factors, Law, predict, update
from beam_env.trackers.template.reports import likely_powers

_FREEDOM = 5.0
_MARGIN_DB = 0.1
_CARRIED = 0.8  # the share of the residual's fitted persistence, and of its variance, that is used
_NOISE_SHARE = 0.05  # of that variance, in each report
_UNKNOWN_GAIN = 1e6  # dB²


@register_tracker("template")
class TemplateTracker(BatchTracker):
    """For reported powers: serves the beam of the highest expected power, and so least loss."""

    hears = ("powers",)
    reads = frozenset({"model", "grid"})

    def __init__(self, options: TrackerOptions, num_rows: int) -> None:
        super().__init__(options, num_rows)
        model = power_model(options)
        self._start = model.start
        rounding = 0.3 * options.rounds_reports  # the variance of steps of 2 dB
        residual_variance = float(model.covariances.diagonal(0, 1, 2).mean())
        self._law = Law(
            templates=model.templates,
            covariances=_CARRIED * model.covariances,
            transitions=model.transitions,
            best_chances=model.winners,
            persistence=_CARRIED * model.persistence,
            gain_step=model.level_step,
            noise=_NOISE_SHARE * residual_variance + rounding + 1e-4,
            freedom=_FREEDOM,
            margin=_MARGIN_DB + rounding + options.delay,
        )
        self._belief = Belief(
            states=np.zeros((num_rows, 2 * options.num_angles)),
            residual=np.zeros((num_rows, options.num_angles)),
            gain=np.zeros((num_rows, 2)),
            expected=np.zeros((num_rows, options.num_angles)),
            priors=self.priors,
            posterior=self.posterior,
            estimate=self.estimate,
        )
        self._updates: dict[int, Bound] = {}  # by the number of probes, which a sweep changes
        self._predict = Bound(predict, self._belief, self._law)
        self._ahead = np.linalg.matrix_power(model.transitions, options.delay)

    @classmethod
    def conflict(cls, options: TrackerOptions) -> str | None:
        if options.num_angles > MAX_BEAMS:
            is_own = isinstance(options.array, WithCodebook)
            remedy = "Use a smaller codebook" if is_own else "Lower the oversampling"
            return f"takes at most {MAX_BEAMS} codewords. {remedy}"
        if options.hears_powers and options.model and options.model.num_beams != options.num_angles:
            return f"has a power_model for {options.model.num_beams} beams. Fit one to these"
        return super().conflict(options)

    def _update(self, rows: Array, probing: Probing) -> None:
        if (num_probes := probing.words.shape[1]) not in self._updates:
            factors = Factors.of(self.options.num_angles, num_probes)
            self._updates[num_probes] = Bound(update, self._belief, self._law, factors)
        self._updates[num_probes](rows, probing.words, likely_powers(self.options, probing))

    def acquire(self, rows: Array, sweep: Probing, keys: Array) -> None:
        belief = self._belief
        belief.states[rows] = self._start
        belief.residual[rows] = 0
        belief.gain[rows, MEAN] = 0
        belief.gain[rows, VARIANCE] = _UNKNOWN_GAIN
        self._update(rows, sweep)
        self.estimate[rows, 0] = np.nan_to_num(sweep.measurement[rows]).argmax(1)

    def infer(self, rows: Array, sounding: Probing) -> None:
        self._update(rows, sounding)
        if delay := self.options.delay:  # the reports are old, so serve the belief that much later
            law = self._law
            states = self._belief.states[rows] @ self._ahead
            residual = law.persistence**delay * self._belief.residual[rows]
            self.posterior[rows, 0] = states @ law.best_chances
            self.estimate[rows, 0] = (states @ law.templates + residual).argmax(1)

    def predict(self, rows: Array) -> None:
        self._predict(rows)


def replay_loss(options: TrackerOptions, beams: Array) -> float:
    """The mean loss in dB on the model's own drives, with the same beams probed in every sample."""
    model = power_model(options)
    starts = model.bounds[:-1]
    lengths = np.diff(model.bounds)
    num_drives = len(starts)
    first_sweep = Probing(num_drives, model.num_beams)
    first_sweep.words[:] = np.arange(model.num_beams)
    first_sweep.measurement[:] = 10 ** (model.sweeps[starts] / 10)
    tracker = TemplateTracker(options, num_drives)
    tracker.acquire(np.arange(num_drives), first_sweep, starts)
    tracker.begin(np.arange(num_drives))
    probing = Probing(num_drives, len(beams))
    probing.words[:] = beams
    total = 0.0
    for step in range(1, lengths.max()):
        rows = np.flatnonzero(lengths > step)
        sweeps = model.sweeps[starts[rows] + step]
        probing.measurement[rows] = 10 ** (sweeps[:, beams] / 10)
        served = np.take_along_axis(sweeps, tracker.step(rows, probing)[rows], 1)[:, 0]
        total += (sweeps.max(1) - served).sum()
    return total / (lengths - 1).sum()
