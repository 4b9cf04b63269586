"""The template tracker, a Bayes filter over the user's place and direction, from reported powers.

Each place along the road has a template, which is the mean power of every beam there. From the
reports of a few probed beams, the filter infers the place, and from that the powers of all other
beams. `filter.py` has the equations. This file builds its arrays from a `PowerModel`.

A state is a place and one of two directions of travel, and there is one place for each codeword.
The level is a power in dB that is common to all beams, and the residual is what the template and
the level leave unexplained. A `Probing` holds the probed codewords in `words` and their linear
powers in `measurement`, both with the shape (num_rows, probes).

A row is one env in the batch, and a sweep is a report of every beam, with which each episode
starts. `BatchTracker` explains the tracker's methods.

`options.num_angles` and a power model's `num_beams` are both the number of codewords.

Axis 1 of `priors`, `posterior` and `estimate` counts the paths, and has the length 1 here. A
`Bound` is a compiled function with fixed arguments, which it passes on after the caller's `rows`.
"""

import numpy as np

from beam_env._kernels.jit import Bound
from beam_env.arrays.codebooks import WithCodebook
from beam_env.arrays.probing import Probing
from beam_env.common.types import Array
from beam_env.recordings.records.powers import MAX_BEAMS
from beam_env.trackers.base import BatchTracker, TrackerOptions, register_tracker
from beam_env.trackers.template.default import power_model
from beam_env.trackers.template.filter import (
    MEAN,
    VARIANCE,
    CholeskyCache,
    TemplateBelief,
    TemplateModel,
    predict,
    update,
)
from beam_env.trackers.template.reports import likely_powers

_FREEDOM = 5.0  # the degrees of freedom of the Student-t likelihood
_MARGIN_DB = 0.1  # `TemplateModel.margin` for exact, fresh reports
_CARRIED = 0.8  # the filter uses this fraction of the residual's fitted persistence and covariance
_NOISE_SHARE = 0.05  # a report's noise, as a fraction of the residual's mean variance
_ROUNDING_VARIANCE = 0.3  # in dB², about that of rounding to steps of 2 dB
_UNKNOWN_LEVEL = 1e6  # in dB², the level's variance before an episode's first sweep


@register_tracker("template")
class TemplateTracker(BatchTracker):
    """For reported powers: a Bayes filter that serves the beam of the highest expected power.

    Its state is the user's place and direction of travel. For each place, its `PowerModel` has a
    fingerprint, which is the mean power of every beam in dB, with a covariance. An offset that is
    common to all beams wanders on top of the fingerprint. Part of what the fingerprint misses
    carries over to the next time slot. The likelihood is Student's t, which tolerates outliers. The
    data beam need not have been probed. It is the default in the selection env.
    """

    hears = ("powers",)
    reads = frozenset({"model", "grid"})

    def __init__(self, options: TrackerOptions, num_rows: int) -> None:
        super().__init__(options, num_rows)
        model = power_model(options)
        self._start = model.start
        rounding = _ROUNDING_VARIANCE if options.rounds_reports else 0.0
        # The mean of the diagonals of the covariances (places, beams, beams).
        residual_variance = float(model.covariances.diagonal(0, 1, 2).mean())
        self._model = TemplateModel(
            templates=model.templates,
            covariances=_CARRIED * model.covariances,
            transitions=model.transitions,
            best_chances=model.winners,
            persistence=_CARRIED * model.persistence,
            level_step=model.level_step,
            noise=_NOISE_SHARE * residual_variance + rounding + 1e-4,
            freedom=_FREEDOM,
            # Rounded or old reports say less surely which of two beams is the stronger. As a rule
            # of thumb, rounding adds 0.3 dB to the margin, and each time slot of delay adds 1 dB.
            margin=_MARGIN_DB + rounding + options.delay,
        )
        self._belief = TemplateBelief(
            states=np.zeros((num_rows, 2 * options.num_angles)),
            residual=np.zeros((num_rows, options.num_angles)),
            level=np.zeros((num_rows, 2)),
            expected=np.zeros((num_rows, options.num_angles)),
            priors=self.priors,
            posterior=self.posterior,
            estimate=self.estimate,
        )
        self._updates: dict[int, Bound] = {}  # the update kernel for each number of probes
        self._predict = Bound(predict, self._belief, self._model)
        self._delay_transitions = np.linalg.matrix_power(model.transitions, options.delay)

    @classmethod
    def conflict(cls, options: TrackerOptions) -> str | None:
        """Return why it cannot run, such as too many codewords or an unsuitable model, or None."""
        if options.num_angles > MAX_BEAMS:
            is_own = isinstance(options.array, WithCodebook)
            remedy = "Use a smaller codebook" if is_own else "Lower the oversampling"
            return f"takes at most {MAX_BEAMS} codewords. {remedy}"
        if options.hears_powers and options.model and options.model.num_beams != options.num_angles:
            return f"has a power_model for {options.model.num_beams} beams. Fit one to these"
        return super().conflict(options)

    def _update(self, rows: Array, probing: Probing) -> None:
        """Run the filter's update. Each number of probes has a cache of its own."""
        num_probes = probing.words.shape[1]
        if num_probes not in self._updates:
            cache = CholeskyCache.of(self.options.num_angles, num_probes)
            self._updates[num_probes] = Bound(update, self._belief, self._model, cache)
        self._updates[num_probes](rows, probing.words, likely_powers(self.options, probing))

    def acquire(self, rows: Array, sweep: Probing, keys: Array) -> None:
        """Reset the belief, and update it with the opening `sweep` of all beams."""
        belief = self._belief
        belief.states[rows] = self._start
        belief.residual[rows] = 0
        belief.level[rows, MEAN] = 0
        belief.level[rows, VARIANCE] = _UNKNOWN_LEVEL
        self._update(rows, sweep)
        # Every beam has just been reported, so the strongest report replaces the filter's choice.
        self.estimate[rows, 0] = np.nan_to_num(sweep.measurement[rows]).argmax(1)

    def infer(self, rows: Array, sounding: Probing) -> None:
        """Update the belief with the reports, and choose the data beam, allowing for delay."""
        self._update(rows, sounding)
        delay = self.options.delay
        if delay:
            # The reports are `delay` time slots old, so choose the beam from a forecast for now.
            model = self._model
            states = self._belief.states[rows] @ self._delay_transitions
            residual = model.persistence**delay * self._belief.residual[rows]
            self.posterior[rows, 0] = states @ model.best_chances
            self.estimate[rows, 0] = (states @ model.templates + residual).argmax(1)

    def predict(self, rows: Array) -> None:
        """Carry these rows' beliefs one TTI forward with the power model, and set the priors."""
        self._predict(rows)


def replay_loss(options: TrackerOptions, beams: Array) -> float:
    """Measure how well the template tracker does with a fixed set of probes, on training data.

    It replays the drives (series of sweeps) that the env's `PowerModel` keeps from its fit, with
    one row of the tracker for each drive.

    Args:
        options: The options of the env's tracker.
        beams: The indices of the codewords that are probed in every time slot, (probes,).

    Returns:
        The mean loss of the data beam against the best beam, in dB.
    """
    model = power_model(options)
    starts = model.bounds[:-1]
    lengths = np.diff(model.bounds)
    num_drives = len(starts)
    first_sweep = Probing(num_drives, model.num_beams)
    first_sweep.words[:] = np.arange(model.num_beams)
    first_sweep.measurement[:] = 10 ** (model.sweeps[starts] / 10)
    tracker = TemplateTracker(options, num_drives)
    tracker.acquire(np.arange(num_drives), first_sweep, keys=starts)  # the keys are not used
    tracker.begin(np.arange(num_drives))
    probing = Probing(num_drives, len(beams))
    probing.words[:] = beams
    total = 0.0
    for step in range(1, lengths.max()):
        rows = np.flatnonzero(lengths > step)  # the drives that have not ended yet
        sweeps = model.sweeps[starts[rows] + step]
        probing.measurement[rows] = 10 ** (sweeps[:, beams] / 10)
        served = np.take_along_axis(sweeps, tracker.step(rows, probing)[rows], 1)[:, 0]
        total += (sweeps.max(1) - served).sum()
    return total / (lengths - 1).sum()
