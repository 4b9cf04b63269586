"""Tracks several propagation paths by successive interference cancellation, with a tree search.

Each path lies in one of `num_angles` bins (grid angles). In units of the noise, the pilots give

    y = Σ_paths α_path s_bin(path) + CN(0, I),    α_path ~ CN(0, P_path),

where s_n is column n of the sensing matrix S of `grid.py`, and P is a path's mean power times the
SNR γ. The exact posterior has num_angles ** num_paths entries, so the paths are searched one by
one, from the strongest on average. A set names a bin for each path that has been placed so far.
Each stage of the search does this:

1. `_whiten` treats the paths of the later stages as Gaussian interference, by their priors.
2. `_extend` finds the posterior of each set, extended by each bin of this stage's path.
3. The likeliest `num_survivors` of the extended sets go on to the next stage.

`paths.summarize` turns the last stage's sets into a belief and an estimate for each path.

Complex arrays are stored as I/Q, with an axis of length 2 for the real and imaginary parts. The
index k counts columns of S, and i, j and m count pilots. A row is one user of one env in a batch.

`num_beams` is the number of pilots per time slot.
"""

import math
from typing import NamedTuple

import numpy as np

from beam_env._kernels.jit import decay, inline, kernel
from beam_env.arrays.sounding import Sounding
from beam_env.common.types import Array
from beam_env.numerics.iq import IMAG, REAL
from beam_env.trackers.base import TrackerOptions
from beam_env.trackers.paths import PathsTracker, summarize
from beam_env.trackers.posterior import UpdateArrays, largest

_MAX_LOG_GAP = 50.0  # a set is dropped if its log posterior lies further below the best one
_ENERGY = 2  # in `_extend`, the row of `projections` that follows the rows REAL and IMAG


class _Search(NamedTuple):
    """The constants of the search."""

    powers: Array  # (num_paths,), each path's P
    order: Array  # (num_paths,), the paths' indices from the strongest to the weakest
    num_survivors: int  # the number of sets that go on to the next stage
    amplitude: float  # √γ, which puts the env's samples in units of the noise


@inline
def _correlate(columns: Array, column: int, result: Array) -> None:
    """Set `result` to cᴴs for every column s, where c is the column with the index `column`.

    `columns` is I/Q with the shape (2, num_beams, count), and `result` has rows of length count.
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
    """Transform the columns so that the noise plus the interference has the covariance I.

    Each column s of the I/Q array (2, num_beams, count) is overwritten by L⁻¹s, where L Lᴴ = I +
    Σ_k weights[k] s_k s_kᴴ, and weights[k] is the mean interfering power in bin k. The last column
    is y, which has no weight and is only transformed.
    """
    _, num_beams, count = columns.shape
    # This is Gram-Schmidt on the pilots, with their covariance as the inner product. `basis`
    # becomes L⁻¹, and the same row operations are applied to `columns`.
    basis = np.zeros((num_beams, num_beams), np.complex128)
    for i in range(num_beams):
        basis[i, i] = 1.0
        for j in range(i + 1):
            # The covariance of rows i and j: first that of the interference, then of the noise.
            real = 0.0
            imag = 0.0
            for k in range(len(weights)):
                s_real = weights[k] * columns[REAL, i, k]
                s_imag = weights[k] * columns[IMAG, i, k]
                real += s_real * columns[REAL, j, k] + s_imag * columns[IMAG, j, k]
                imag += s_imag * columns[REAL, j, k] - s_real * columns[IMAG, j, k]
            product = complex(real, imag)
            for m in range(i + 1):
                product += basis[i, m] * basis[j, m].conjugate()
            # Subtract an earlier row's part from row i. For j = i, this scales it to variance 1.
            factor = product if j < i else complex(1 - 1 / math.sqrt(product.real))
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
    whitened: Array, sets: Array, path: int, priors: Array, powers: Array
) -> tuple[Array, Array]:
    """Find the posterior of each set, extended by each bin of one more path.

    Let Σ be the covariance of y without a path, which is I at first. Placing the path, with the
    power P, at the column s multiplies the posterior by

        prior × shrink × exp(P shrink |sᴴΣ⁻¹y|²),    shrink = 1 / (1 + P sᴴΣ⁻¹s).

    The path then becomes part of Σ, which is the same as cancelling it with its MMSE gain:

        Σ⁻¹ ← Σ⁻¹ − P shrink Σ⁻¹s sᴴΣ⁻¹.

    Args:
        whitened: The I/Q of S with y as an extra last column, (2, num_beams, num_angles + 1).
        sets: The bins of each set, (num_sets, num_paths), with −1 for a path not yet placed.
        path: The index of the path to place.
        priors: Each path's prior, (num_paths, num_angles).
        powers: Each path's P, (num_paths,).

    Returns:
        `scores` and `factors`, each flattened from the shape (num_sets, num_angles). The posterior
        is in proportion to factors × exp(scores).
    """
    num_paths, num_angles = priors.shape
    count = whitened.shape[2]
    scores = np.empty((len(sets), num_angles))
    factors = np.empty((len(sets), num_angles))
    initial = np.zeros((3, count))  # the projections before any path is placed
    projections = np.empty((3, count))  # for every column s: the I/Q of yᴴΣ⁻¹s, and sᴴΣ⁻¹s
    # For each placed path with the column c, the I/Q of √(P shrink) cᴴΣ⁻¹s for every column s.
    found = np.empty((num_paths, 2, count))
    _correlate(whitened, num_angles, initial)
    for m in range(whitened.shape[1]):
        for k in range(count):
            initial[_ENERGY, k] += whitened[REAL, m, k] ** 2 + whitened[IMAG, m, k] ** 2
    for entry in range(len(sets)):
        base = 0.0  # the log posterior of the paths that this set has placed
        depth = 0  # how many of them have been cancelled
        for part in range(3):
            for k in range(count):
                projections[part, k] = initial[part, k]
        for other in range(num_paths):
            column = sets[entry, other]
            if column < 0:
                continue
            # 1. Find cᴴΣ⁻¹s for this placed path, where Σ includes the paths before it.
            _correlate(whitened, column, found[depth])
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
            # 2. Add the path's terms to `base`, and cancel it from the projections.
            shrink = 1 / (1 + powers[other] * max(projections[_ENERGY, column], 0.0))
            scale = math.sqrt(powers[other] * shrink)
            base += math.log(priors[other, column] * shrink)
            c_real = scale * found[depth, REAL, num_angles]
            c_imag = scale * found[depth, IMAG, num_angles]
            for k in range(count):
                s_real = scale * found[depth, REAL, k]
                s_imag = scale * found[depth, IMAG, k]
                found[depth, REAL, k] = s_real
                found[depth, IMAG, k] = s_imag
                projections[REAL, k] -= c_real * s_real + c_imag * s_imag
                projections[IMAG, k] -= c_real * s_imag - c_imag * s_real
                projections[_ENERGY, k] -= s_real * s_real + s_imag * s_imag
            base = base + c_real * c_real + c_imag * c_imag
            depth += 1
        # 3. Score the new path in every bin. A bin with no prior must not have the top score.
        power = powers[path]
        for k in range(num_angles):
            shrink = 1 / (1 + power * max(projections[_ENERGY, k], 0.0))
            fit = base + power * shrink * (projections[REAL, k] ** 2 + projections[IMAG, k] ** 2)
            scores[entry, k] = fit if priors[path, k] > 0 else -1e300
            factors[entry, k] = priors[path, k] * shrink
    return scores.ravel(), factors.ravel()


@inline
def _contenders(scores: Array, factors: Array) -> tuple[Array, Array]:
    """Return the indices and weights of the extended sets that are not far below the best.

    It takes the results of `_extend`, and overwrites them.
    """
    top = largest(scores)
    count = 0
    for candidate in range(len(scores)):
        # `decay(x)` is exp(−x).
        factors[candidate] *= decay(top - scores[candidate])
    # Each candidate is written to the next free place, which is only taken if it is heavy enough.
    # That spares a branch. `scores` is reused for the weights of those that are kept.
    kept = np.empty(len(scores), np.int64)
    least = largest(factors) * math.exp(-_MAX_LOG_GAP)
    for candidate in range(len(scores)):
        kept[count] = candidate
        scores[count] = factors[candidate]
        count += factors[candidate] > least
    return kept[:count], scores[:count]


@kernel
def _cancel(
    rows: Array, beliefs: UpdateArrays, sensing: Array, received: Array, search: _Search
) -> None:
    """Set the posteriors and estimates of `rows` by the search that the module describes.

    `sensing` is the I/Q of S, (num_rows, 2, num_beams, num_angles), and `received` holds the env's
    complex samples, (num_rows, num_beams). `beliefs` has the `priors` to read and the `posterior`
    to write, both (num_rows, num_paths, num_angles), and the `estimate`, (num_rows, num_paths).
    """
    _, num_paths, num_angles = beliefs.priors.shape
    for row in rows:
        priors = beliefs.priors[row]
        sets = np.full((1, num_paths), -1)
        for stage in range(num_paths):
            # 1. Put S and y side by side, and whiten them against the paths of later stages.
            whitened = np.empty((2, sensing.shape[2], num_angles + 1))
            interference = np.zeros(num_angles)
            for m in range(sensing.shape[2]):
                pilot = search.amplitude * received[row, m]
                whitened[REAL, m, num_angles] = pilot.real
                whitened[IMAG, m, num_angles] = pilot.imag
                for k in range(num_angles):
                    whitened[REAL, m, k] = sensing[row, REAL, m, k]
                    whitened[IMAG, m, k] = sensing[row, IMAG, m, k]
            path = search.order[stage]
            is_last = stage == num_paths - 1
            for other in search.order[stage + 1 :]:
                for k in range(num_angles):
                    interference[k] += search.powers[other] * priors[other, k]
            if not is_last:
                _whiten(whitened, interference)
            # 2. Extend each set by each bin of this stage's path.
            kept, weights = _contenders(*_extend(whitened, sets, path, priors, search.powers))
            # 3. Keep the likeliest sets, or in the last stage, all that are not negligible.
            if not is_last:
                kept = kept[np.argsort(-weights, kind="mergesort")[: search.num_survivors]]
            grown = np.empty((len(kept), num_paths), np.int64)
            parent = 0
            for entry in range(len(kept)):
                # An index is parent × num_angles + bin. Divide only when the parent changes.
                if not 0 <= kept[entry] - parent * num_angles < num_angles:
                    parent = kept[entry] // num_angles
                for other in range(num_paths):
                    grown[entry, other] = sets[parent, other]
                grown[entry, path] = kept[entry] - parent * num_angles
            sets = grown
        summarize(sets, weights, search.powers, beliefs.posterior[row], beliefs.estimate[row])


class CancellationTracker(PathsTracker):
    """Finds the paths in order of mean power, and treats those not yet found as interference.

    With `num_survivors=1` the search is plain successive cancellation.
    """

    reads = PathsTracker.reads | {"num_survivors"}

    def __init__(self, options: TrackerOptions, num_rows: int) -> None:
        super().__init__(options, num_rows)
        # `_powers` holds each path's mean power, as a linear factor on the SNR.
        order = np.argsort(-self._powers, kind="stable")
        self._search = _Search(
            options.snr * self._powers, order, options.num_survivors, math.sqrt(options.snr)
        )

    def infer(self, rows: Array, sounding: Sounding) -> None:
        """Search for the paths, given each row's pilots and its samples y in `sounding`."""
        # The inherited `_sensing_iq` computes the I/Q of S from the pilots. `_beliefs` holds the
        # tracker's priors, posterior and estimate.
        sensing = self._sensing_iq(rows, sounding)
        _cancel(rows, self._beliefs, sensing, sounding.measurement, self._search)
