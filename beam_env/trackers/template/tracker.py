"""A Bayes filter over the user's place and direction, from the powers of a few beams."""

import math
from typing import NamedTuple

import numpy as np

from beam_env.arrays.probing import Probing
from beam_env.common.jit import Array, Bound, inline, kernel
from beam_env.recordings.powers import MAX_BEAMS
from beam_env.trackers.base import BatchTracker, TrackerOptions, register_tracker
from beam_env.trackers.template.default import power_model
from beam_env.trackers.template.model import RANGE_DB
from beam_env.trackers.template.reports import likely_powers

_FREEDOM, _MARGIN_DB = 5.0, 0.1
_CARRIED = 0.8  # the share of the residual's fitted persistence, and of its variance, that is used
_NOISE_SHARE = 0.05  # of that variance, in each report
_UNKNOWN_LEVEL = 1e6  # dB²
_LIVE = 1e-9


class _Law(NamedTuple):
    templates: Array
    covariances: Array
    transitions: Array
    winners: Array
    persistence: float
    level_step: float
    noise: float  # dB², of a report
    freedom: float  # of the Student-t likelihood
    margin: float  # dB: how sure a reading makes it that a weaker beam is not the best


class _Belief(NamedTuple):
    states: Array  # (rows, states)
    residual: Array  # (rows, beams), dB
    level: Array  # (rows, 2), dB: its mean and variance
    expected: Array  # (rows, beams), dB: the sweep, given the probes
    priors: Array
    posterior: Array
    estimate: Array


@inline
def _readings(words: Array, powers: Array) -> tuple[Array, Array]:
    """Each probed beam that has a reading once, and that reading in dB."""
    kept, decibels, top = np.empty(len(words), np.int64), np.empty(len(words)), 0.0
    for power in powers:
        top = power if power > top else top
    count = 0
    for i in range(len(words) if top > 0 else 0):
        is_new = powers[i] >= 0
        for j in range(count):
            is_new &= kept[j] != words[i]
        if is_new:
            kept[count] = words[i]
            decibels[count] = 10 * math.log10(max(powers[i], top * 10 ** (-RANGE_DB / 10)))
            count += 1
    return kept[:count], decibels[:count]


@inline
def _solve(
    covariance: Array, words: Array, shared: float, noise: float, values: Array, factor: Array
) -> tuple[float, float]:
    """Overwrite `values` by Σ⁻¹ values. Returns their squared distance, and ln |Σ| / 2."""
    count, distance, volume, product = len(words), 0.0, 0.0, 1.0
    for i in range(count):
        for j in range(i + 1):
            entry = covariance[words[i], words[j]] + shared + noise * (i == j)
            for k in range(j):
                entry -= factor[i, k] * factor[j, k]
            factor[i, j] = math.sqrt(max(entry, 1e-6)) if i == j else entry / factor[j, j]
        for k in range(i):
            values[i] -= factor[i, k] * values[k]
        values[i] /= factor[i, i]
        distance, product = distance + values[i] ** 2, product * factor[i, i]
        if i % 16 == 15 or i == count - 1:  # a logarithm costs more than the rest of a row
            volume, product = volume + math.log(product), 1.0
    for i in range(count - 1, -1, -1):
        for k in range(i + 1, count):
            values[i] -= factor[k, i] * values[k]
        values[i] /= factor[i, i]
    return distance, volume


@kernel
def _update(rows: Array, belief: _Belief, law: _Law, probed: Array, reported: Array) -> None:
    num_states, num_beams = law.templates.shape
    for row in rows:
        words, heard = _readings(probed[row], reported[row])
        count, states, residual = len(words), belief.states[row], belief.residual[row]
        (level, doubt), factor = belief.level[row], np.empty((count, count))
        solved, scores = np.empty((num_states, count)), np.full(num_states, -np.inf)
        for state in range(num_states):
            if states[state] > _LIVE:
                for i in range(count):
                    solved[state, i] = (
                        heard[i] - law.templates[state, words[i]] - residual[words[i]] - level
                    )
                covariance = law.covariances[state - num_beams * (state >= num_beams)]
                distance, volume = _solve(
                    covariance, words, doubt, law.noise, solved[state], factor
                )
                tail = (law.freedom + count) / 2 * math.log1p(distance / law.freedom)
                scores[state] = math.log(states[state]) - volume - tail
        weights = np.exp(scores - scores.max())
        weights /= weights.sum()
        shape, chances, mean, square = np.zeros(num_beams), np.zeros(num_beams), 0.0, 0.0
        for state in range(num_states):
            states[state] = weight = weights[state]
            if weight > 1e-5:
                shift = 0.0
                for i in range(count):
                    shift += doubt * solved[state, i]
                    pull, place, word = weight * solved[state, i], state % num_beams, words[i]
                    for beam in range(num_beams):
                        residual[beam] += pull * law.covariances[place, word, beam]
                mean, square = mean + weight * shift, square + weight * shift * shift
                for beam in range(num_beams):
                    shape[beam] += weight * law.templates[state, beam]
                    chances[beam] += weight * law.winners[state, beam]
        for i in range(count):
            solved[0, i] = 1.0
        information = _solve(
            law.covariances[weights.argmax() % num_beams], words, 0.0, law.noise, solved[0], factor
        )[0]
        belief.level[row, 0] = level + mean
        belief.level[row, 1] = 1 / (1 / doubt + information) + max(square - mean * mean, 0.0)
        for beam in range(num_beams):
            belief.expected[row, beam] = shape[beam] + residual[beam] + level + mean
        loudest = heard.max() if count else 0.0
        for i in range(count):
            chances[words[i]] *= 2 / (1 + math.exp(min((loudest - heard[i]) / law.margin, 30)))
        for beam in range(num_beams):
            belief.posterior[row, 0, beam] = chances[beam] / chances.sum()
        belief.estimate[row, 0] = belief.expected[row].argmax()


@kernel
def _predict(rows: Array, belief: _Belief, law: _Law) -> None:
    for row in rows:
        states, moved, prior = (
            belief.states[row],
            np.zeros(len(law.transitions)),
            belief.priors[row, 0],
        )
        for old in range(len(states)):
            for new in range(len(states) if states[old] > _LIVE else 0):
                moved[new] += states[old] * law.transitions[old, new]
        total = moved.sum()
        for beam in range(len(prior)):
            prior[beam], belief.residual[row, beam] = (
                0.0,
                law.persistence * belief.residual[row, beam],
            )
        for state in range(len(states)):
            states[state] = moved[state] / total
            for beam in range(len(prior)):
                prior[beam] += states[state] * law.winners[state, beam]
        belief.level[row, 1] += law.level_step


@register_tracker("template")
class TemplateTracker(BatchTracker):
    """For reported powers: serves the beam of the highest expected power, and so least loss."""

    hears = ("powers",)
    reads = frozenset({"model", "grid"})

    def __init__(self, options: TrackerOptions, num_rows: int) -> None:
        super().__init__(options, num_rows)
        self._model = model = power_model(options)
        rounding = 0.3 * options.rounds_reports  # the variance of steps of 2 dB
        self._law = _Law(
            model.templates,
            _CARRIED * model.covariances,
            model.transitions,
            model.winners,
            _CARRIED * model.persistence,
            model.level_step,
            _NOISE_SHARE * float(model.covariances.diagonal(0, 1, 2).mean()) + rounding + 1e-4,
            _FREEDOM,
            _MARGIN_DB + rounding + options.delay,
        )
        sizes = (2 * options.num_angles, options.num_angles, 2, options.num_angles)
        states, residual, level, expected = (np.zeros((num_rows, size)) for size in sizes)
        self._belief = _Belief(
            states, residual, level, expected, self.priors, self.posterior, self.estimate
        )
        self._update, self._predict = (
            Bound(each, self._belief, self._law) for each in (_update, _predict)
        )
        self._ahead = np.linalg.matrix_power(model.transitions, options.delay)

    @classmethod
    def conflict(cls, options: TrackerOptions) -> str | None:
        if options.num_angles > MAX_BEAMS:
            return f"takes at most {MAX_BEAMS} codewords. Lower the oversampling"
        if options.hears_powers and options.model and options.model.num_beams != options.num_angles:
            return f"has a power_model for {options.model.num_beams} beams. Fit one to these"
        return super().conflict(options)

    def acquire(self, rows: Array, sweep: Probing, keys: Array) -> None:
        belief = self._belief
        belief.states[rows], belief.residual[rows], belief.level[rows] = (
            self._model.start,
            0,
            (0, _UNKNOWN_LEVEL),
        )
        self._update(rows, sweep.words, likely_powers(self.options, sweep))
        self.estimate[rows, 0] = np.nan_to_num(sweep.measurement[rows]).argmax(1)

    def infer(self, rows: Array, sounding: Probing) -> None:
        belief, law = self._belief, self._law
        self._update(rows, sounding.words, likely_powers(self.options, sounding))
        if delay := self.options.delay:
            later = belief.states[rows] @ self._ahead
            expected = later @ law.templates + law.persistence**delay * belief.residual[rows]
            self.posterior[rows, 0], self.estimate[rows, 0] = (
                later @ law.winners,
                expected.argmax(1),
            )

    def predict(self, rows: Array) -> None:
        self._predict(rows)


def replay_loss(options: TrackerOptions, words: Array) -> float:
    """The mean loss in dB on the model's own drives, with the same probes in every sample."""
    model = power_model(options)
    starts, lengths, count = model.bounds[:-1], np.diff(model.bounds), len(model.bounds) - 1
    tracker, probing, first = (
        TemplateTracker(options, count),
        Probing(count, len(words)),
        Probing(count, model.num_beams),
    )
    probing.words[:], first.words[:], first.measurement[:] = (
        words,
        np.arange(model.num_beams),
        10 ** (model.sweeps[starts] / 10),
    )
    tracker.acquire(np.arange(count), first, starts)
    tracker.begin(np.arange(count))
    total = 0.0
    for step in range(1, lengths.max()):
        sweeps = model.sweeps[starts[rows := np.flatnonzero(lengths > step)] + step]
        probing.measurement[rows] = 10 ** (sweeps[:, words] / 10)
        total += (
            sweeps.max(1) - np.take_along_axis(sweeps, tracker.step(rows, probing)[rows], 1)[:, 0]
        ).sum()
    return total / (lengths - 1).sum()
