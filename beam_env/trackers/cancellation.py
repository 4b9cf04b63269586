"""Successive cancellation of several paths."""

import math
from typing import NamedTuple

import numpy as np

from beam_env._kernels.jit import decay, inline, kernel
from beam_env.arrays.sounding import Sounding
from beam_env.common.types import Array
from beam_env.numerics.iq import IMAG, REAL
from beam_env.trackers.base import TrackerOptions
from beam_env.trackers.paths import PathsTracker, summarize
from beam_env.trackers.posterior import Beliefs, largest

_REACH = 50.0  # answers whose log posterior is further below the best are dropped
_ENERGY = 2  # the row of a column's projections that follows their REAL and IMAG


class _Search(NamedTuple):
    powers: Array  # (num_paths,), times the SNR
    order: Array  # (num_paths,), strongest first
    num_survivors: int
    amplitude: float  # √γ


@inline
def _match(columns: Array, column: int, result: Array) -> None:
    """Fill in the I/Q (2, count) of cᴴs, for one column c and every column s.

    columns: (2, num_beams, count).
    """
    _, num_beams, count = columns.shape
    for k in range(count):
        result[REAL, k] = 0.0
        result[IMAG, k] = 0.0
    for m in range(num_beams):
        c_real = columns[REAL, m, column]
        c_imag = columns[IMAG, m, column]
        for k in range(count):
            result[REAL, k] += c_real * columns[REAL, m, k] + c_imag * columns[IMAG, m, k]
            result[IMAG, k] += c_real * columns[IMAG, m, k] - c_imag * columns[REAL, m, k]


@inline
def _whiten(columns: Array, weights: Array) -> None:
    """Put the I/Q (2, num_beams, count) in units of noise plus interference.

    It overwrites each column s by L⁻¹s, where L Lᴴ = I + Σ_k weights[k] s_k s_kᴴ.
    """
    _, num_beams, count = columns.shape
    # Gram-Schmidt on the beams under that covariance, which is Cholesky's method in place.
    basis = np.zeros((num_beams, num_beams), np.complex128)
    for i in range(num_beams):
        basis[i, i] = 1.0
        for j in range(i + 1):
            real = 0.0
            imag = 0.0
            for k in range(len(weights)):
                s_real = weights[k] * columns[REAL, i, k]
                s_imag = weights[k] * columns[IMAG, i, k]
                real += s_real * columns[REAL, j, k] + s_imag * columns[IMAG, j, k]
                imag += s_imag * columns[REAL, j, k] - s_real * columns[IMAG, j, k]
            share = complex(real, imag)
            for m in range(i + 1):
                share += basis[i, m] * basis[j, m].conjugate()
            factor = share if j < i else complex(1 - 1 / math.sqrt(share.real))
            for m in range(i + 1):
                basis[i, m] -= factor * basis[j, m]
            for k in range(count):
                s_real = columns[REAL, j, k]
                s_imag = columns[IMAG, j, k]
                real = columns[REAL, i, k] - factor.real * s_real + factor.imag * s_imag
                imag = columns[IMAG, i, k] - factor.real * s_imag - factor.imag * s_real
                columns[REAL, i, k] = real
                columns[IMAG, i, k] = imag


@inline
def _extend(
    white: Array, sets: Array, path: int, priors: Array, powers: Array
) -> tuple[Array, Array]:
    """The posterior of each set extended by each angle of `path`: factors × exp(scores), both flat.

    Each path, of power P at the column s, multiplies it by the terms of `numerics.likelihood`:

        prior × shrink × exp(P shrink |sᴴΣ⁻¹y|²),    shrink = 1 / (1 + P sᴴΣ⁻¹s).

    It then enters Σ, which subtracts it with its MMSE gain: Σ⁻¹ −= P shrink Σ⁻¹s sᴴΣ⁻¹.
    `own` holds yᴴΣ⁻¹s and sᴴΣ⁻¹s of every column, and `found` each path's √(P shrink) sᴴΣ⁻¹S.

    white: (2, num_beams, num_angles + 1), the I/Q of [S, √γ y].
    sets: (count, num_paths), -1 where not yet found.
    """
    num_paths, num_angles = priors.shape
    count = white.shape[2]
    scores = np.empty((len(sets), num_angles))
    factors = np.empty((len(sets), num_angles))
    start = np.zeros((3, count))
    own = np.empty((3, count))
    found = np.empty((num_paths, 2, count))
    _match(white, num_angles, start)
    for m in range(white.shape[1]):
        for k in range(count):
            start[_ENERGY, k] += white[REAL, m, k] ** 2 + white[IMAG, m, k] ** 2
    for entry in range(len(sets)):
        base = 0.0
        depth = 0
        for part in range(3):
            for k in range(count):
                own[part, k] = start[part, k]
        for other in range(num_paths):
            column = sets[entry, other]
            if column < 0:
                continue
            _match(white, column, found[depth])
            for earlier in range(depth):
                c_real = found[earlier, REAL, column]
                c_imag = found[earlier, IMAG, column]
                for k in range(count):
                    found[depth, REAL, k] -= (
                        c_real * found[earlier, REAL, k] + c_imag * found[earlier, IMAG, k]
                    )
                    found[depth, IMAG, k] -= (
                        c_real * found[earlier, IMAG, k] - c_imag * found[earlier, REAL, k]
                    )
            shrink = 1 / (1 + powers[other] * max(own[_ENERGY, column], 0.0))
            scale = math.sqrt(powers[other] * shrink)
            base += math.log(priors[other, column] * shrink)
            c_real = scale * found[depth, REAL, num_angles]
            c_imag = scale * found[depth, IMAG, num_angles]
            for k in range(count):
                s_real = scale * found[depth, REAL, k]
                s_imag = scale * found[depth, IMAG, k]
                found[depth, REAL, k] = s_real
                found[depth, IMAG, k] = s_imag
                own[REAL, k] -= c_real * s_real + c_imag * s_imag
                own[IMAG, k] -= c_real * s_imag - c_imag * s_real
                own[_ENERGY, k] -= s_real * s_real + s_imag * s_imag
            base = base + c_real * c_real + c_imag * c_imag
            depth += 1
        power = powers[path]
        for k in range(num_angles):
            shrink = 1 / (1 + power * max(own[_ENERGY, k], 0.0))
            fit = base + power * shrink * (own[REAL, k] ** 2 + own[IMAG, k] ** 2)
            scores[entry, k] = fit if priors[path, k] > 0 else -1e300
            factors[entry, k] = priors[path, k] * shrink
    return scores.ravel(), factors.ravel()


@inline
def _contenders(scores: Array, factors: Array) -> tuple[Array, Array]:
    """The answers within reach of the best, and their weights."""
    top = largest(scores)
    count = 0
    for at in range(len(scores)):
        factors[at] *= decay(top - scores[at])
    kept = np.empty(len(scores), np.int64)
    least = largest(factors) * math.exp(-_REACH)
    for at in range(len(scores)):
        kept[count] = at
        scores[count] = factors[at]
        count += factors[at] > least
    return kept[:count], scores[:count]


@kernel
def _cancel(
    rows: Array, beliefs: Beliefs, sensing: Array, received: Array, search: _Search
) -> None:
    """Fill in the posteriors and estimates by a beam search over the paths, strongest first.

    sensing: (rows, 2, num_beams, num_angles), the I/Q of S. received: (rows, num_beams).
    """
    _, num_paths, num_angles = beliefs.priors.shape
    for row in rows:
        priors = beliefs.priors[row]
        sets = np.full((1, num_paths), -1)
        for done in range(num_paths):
            white = np.empty((2, sensing.shape[2], num_angles + 1))
            interference = np.zeros(num_angles)
            for m in range(sensing.shape[2]):
                pilot = search.amplitude * received[row, m]
                white[REAL, m, num_angles] = pilot.real
                white[IMAG, m, num_angles] = pilot.imag
                for k in range(num_angles):
                    white[REAL, m, k] = sensing[row, REAL, m, k]
                    white[IMAG, m, k] = sensing[row, IMAG, m, k]
            path = search.order[done]
            is_last = done == num_paths - 1
            for other in search.order[done + 1 :]:
                for k in range(num_angles):
                    interference[k] += search.powers[other] * priors[other, k]
            if not is_last:
                _whiten(white, interference)
            kept, weights = _contenders(*_extend(white, sets, path, priors, search.powers))
            if not is_last:
                kept = kept[np.argsort(-weights, kind="mergesort")[: search.num_survivors]]
            grown = np.empty((len(kept), num_paths), np.int64)
            parent = 0
            for entry in range(len(kept)):
                if not 0 <= kept[entry] - parent * num_angles < num_angles:
                    parent = kept[entry] // num_angles
                for other in range(num_paths):
                    grown[entry, other] = sets[parent, other]
                grown[entry, path] = kept[entry] - parent * num_angles
            sets = grown
        summarize(sets, weights, search.powers, beliefs.posterior[row], beliefs.estimate[row])


class CancellationTracker(PathsTracker):
    """Finds paths in order of mean power; those not yet found are Gaussian interference.

    The best `num_survivors` partial answers go on to the next path; 1 is plain cancellation.
    """

    reads = PathsTracker.reads | {"num_survivors"}

    def __init__(self, options: TrackerOptions, num_rows: int) -> None:
        super().__init__(options, num_rows)
        order = np.argsort(-self._powers, kind="stable")
        self._search = _Search(
            options.snr * self._powers, order, options.num_survivors, math.sqrt(options.snr)
        )

    def infer(self, rows: Array, sounding: Sounding) -> None:
        sensing = self._sensing_iq(rows, sounding)
        _cancel(rows, self._beliefs, sensing, sounding.measurement, self._search)
