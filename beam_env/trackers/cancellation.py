"""Successive cancellation of several paths."""

import math
from typing import NamedTuple

import numpy as np

from beam_env.arrays.sounding import Sounding
from beam_env.common.jit import Array, decay, inline, kernel
from beam_env.trackers.base import TrackerOptions
from beam_env.trackers.paths import PathsTracker, summarize
from beam_env.trackers.posterior import Beliefs, largest

_REACH = 50.0  # answers whose log posterior is further below the best are dropped


class _Search(NamedTuple):
    powers: Array  # (num_paths,), times the SNR
    order: Array  # (num_paths,), strongest first
    num_survivors: int
    amplitude: float  # √γ


@inline
def _match(planes: Array, column: int, result: Array) -> None:
    """Fill in the planes of cᴴs for one column c and every column s."""
    _, num_beams, count = planes.shape
    for k in range(count):
        result[0, k], result[1, k] = 0.0, 0.0
    for m in range(num_beams):
        u, v = planes[0, m, column], planes[1, m, column]
        for k in range(count):
            result[0, k] += u * planes[0, m, k] + v * planes[1, m, k]
            result[1, k] += u * planes[1, m, k] - v * planes[0, m, k]


@inline
def _whiten(planes: Array, weights: Array) -> None:
    """Put the columns in units of noise plus interference from each column at its weight."""
    _, num_beams, count = planes.shape
    # Gram-Schmidt on the beams under that covariance, which is Cholesky's method in place.
    basis = np.zeros((num_beams, num_beams), np.complex128)
    for i in range(num_beams):
        basis[i, i] = 1.0
        for j in range(i + 1):
            real, imag = 0.0, 0.0
            for k in range(len(weights)):
                x, y = weights[k] * planes[0, i, k], weights[k] * planes[1, i, k]
                real += x * planes[0, j, k] + y * planes[1, j, k]
                imag += y * planes[0, j, k] - x * planes[1, j, k]
            share = complex(real, imag)
            for m in range(i + 1):
                share += basis[i, m] * basis[j, m].conjugate()
            factor = share if j < i else complex(1 - 1 / math.sqrt(share.real))
            for m in range(i + 1):
                basis[i, m] -= factor * basis[j, m]
            for k in range(count):
                x, y = planes[0, j, k], planes[1, j, k]
                planes[0, i, k], planes[1, i, k] = (
                    planes[0, i, k] - factor.real * x + factor.imag * y,
                    planes[1, i, k] - factor.real * y - factor.imag * x,
                )


@inline
def _extend(
    white: Array, sets: Array, path: int, priors: Array, powers: Array
) -> tuple[Array, Array]:
    """The posterior of each set extended by each angle of `path`, as exponents and factors.

    white: the planes of [S, √γ y]. sets: (count, num_paths), -1 where not yet found.
    A found path enters the covariance, which subtracts it with its MMSE gain.
    """
    (num_paths, num_angles), count = priors.shape, white.shape[2]
    scores, factors = np.empty((len(sets), num_angles)), np.empty((len(sets), num_angles))
    start, own, found = np.zeros((3, count)), np.empty((3, count)), np.empty((num_paths, 2, count))
    _match(white, num_angles, start)  # its third row holds the energies
    for m in range(white.shape[1]):
        for k in range(count):
            start[2, k] += white[0, m, k] ** 2 + white[1, m, k] ** 2
    for entry in range(len(sets)):
        base, depth = 0.0, 0
        for part in range(3):
            for k in range(count):
                own[part, k] = start[part, k]
        for other in range(num_paths):
            column = sets[entry, other]
            if column < 0:
                continue
            _match(white, column, found[depth])
            for earlier in range(depth):
                u, v = found[earlier, 0, column], found[earlier, 1, column]
                for k in range(count):
                    found[depth, 0, k] -= u * found[earlier, 0, k] + v * found[earlier, 1, k]
                    found[depth, 1, k] -= u * found[earlier, 1, k] - v * found[earlier, 0, k]
            shrink = 1 / (1 + powers[other] * max(own[2, column], 0.0))
            scale, base = (
                math.sqrt(powers[other] * shrink),
                base + math.log(priors[other, column] * shrink),
            )
            u, v = scale * found[depth, 0, num_angles], scale * found[depth, 1, num_angles]
            for k in range(count):
                x, y = scale * found[depth, 0, k], scale * found[depth, 1, k]
                found[depth, 0, k], found[depth, 1, k] = x, y
                own[0, k] -= u * x + v * y
                own[1, k] -= u * y - v * x
                own[2, k] -= x * x + y * y
            base, depth = base + u * u + v * v, depth + 1
        power = powers[path]
        for k in range(num_angles):
            shrink = 1 / (1 + power * max(own[2, k], 0.0))
            fit = base + power * shrink * (own[0, k] ** 2 + own[1, k] ** 2)
            scores[entry, k], factors[entry, k] = (
                fit if priors[path, k] > 0 else -1e300,
                priors[path, k] * shrink,
            )
    return scores.ravel(), factors.ravel()


@inline
def _contenders(scores: Array, factors: Array) -> tuple[Array, Array]:
    """The answers within reach of the best, and their weights."""
    top, count = largest(scores), 0
    for at in range(len(scores)):
        factors[at] *= decay(top - scores[at])
    kept, least = np.empty(len(scores), np.int64), largest(factors) * math.exp(-_REACH)
    for at in range(len(scores)):
        kept[count], scores[count] = at, factors[at]
        count += factors[at] > least
    return kept[:count], scores[:count]


@kernel
def _cancel(rows: Array, beliefs: Beliefs, planes: Array, pilots: Array, search: _Search) -> None:
    _, num_paths, num_angles = beliefs.priors.shape
    for row in rows:
        priors, sets = beliefs.priors[row], np.full((1, num_paths), -1)
        for done in range(num_paths):
            white, interference = (
                np.empty((2, planes.shape[2], num_angles + 1)),
                np.zeros(num_angles),
            )
            for m in range(planes.shape[2]):
                pilot = search.amplitude * pilots[row, m]
                white[0, m, num_angles], white[1, m, num_angles] = pilot.real, pilot.imag
                for k in range(num_angles):
                    white[0, m, k], white[1, m, k] = planes[row, 0, m, k], planes[row, 1, m, k]
            path, is_last = search.order[done], done == num_paths - 1
            for other in search.order[done + 1 :]:
                for k in range(num_angles):
                    interference[k] += search.powers[other] * priors[other, k]
            if not is_last:
                _whiten(white, interference)
            kept, weights = _contenders(*_extend(white, sets, path, priors, search.powers))
            if not is_last:
                kept = kept[np.argsort(-weights, kind="mergesort")[: search.num_survivors]]
            grown, parent = np.empty((len(kept), num_paths), np.int64), 0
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
        _cancel(
            rows, self._beliefs, self._planes(rows, sounding), sounding.measurement, self._search
        )
