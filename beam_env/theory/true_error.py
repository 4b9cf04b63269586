"""The true tracking error probability of given beams, by simulation, and its gradient."""

import math
from typing import Any, NamedTuple

import numpy as np

from beam_env._kernels.jit import decay, inline, kernel
from beam_env.arrays.line import sensing_matrix
from beam_env.common import checks
from beam_env.common.types import Array
from beam_env.numerics.iq import IMAG, REAL
from beam_env.theory.bound import checked_design

_MAX_POWER = 25.0  # a fade |α|² above it has probability 1e-11
_CHUNK = 1024
# The rows of `draw_samples`.
_ANGLE = 0
_FADE = 1
_NOISE = 2  # and onwards, REAL and IMAG for each beam


class SimulatedTep(NamedTuple):
    tep: float
    standard_error: float


def misses(num_angles: int) -> Array:
    """Costs under which every wrong bin counts 1."""
    return np.minimum(np.arange(num_angles), 1.0)


def draw_samples(rng: np.random.Generator, num_beams: int, count: int, even: bool) -> Array:
    """Rows: quantile of the angle, quantile of the fade, then the I/Q of CN(0, 1) noise.

    `even` puts the quantiles on a shifted lattice: less noise, but samples are not independent.
    """
    samples = rng.normal(scale=math.sqrt(0.5), size=(_NOISE + 2 * num_beams, count))
    if even:
        lattice = np.outer([1 / count, (math.sqrt(5) - 1) / 2], np.arange(count))
        samples[:_NOISE] = (lattice + rng.random((2, 1))) % 1
    else:
        samples[:_NOISE] = rng.random((2, count))
    return samples


@inline
def _heaviest_bins(share: Array, bins: Array, best: Array) -> None:
    """Fill in each sample's bin of most mass. share: (live, count). bins: (live,), in order."""
    mass = np.zeros(len(best))
    top = np.zeros(len(best))
    for n in range(len(bins)):
        carried = n > 0 and bins[n] == bins[n - 1]
        for j in range(len(best)):
            mass[j] = share[n, j] + carried * mass[j]
            if mass[j] > top[j]:
                top[j] = mass[j]
                best[j] = bins[n]


@inline
def fade_sample(quantile: float, typical: float) -> tuple[float, float]:
    """|α|² and its weight. Errors come from deep fades, so it is drawn log-uniformly.

    typical: the mean of γ‖s‖².
    """
    knee = 4 / (1 + typical)
    span = math.log(1 + _MAX_POWER / knee)
    power = max(knee * (1 / decay(span * quantile) - 1), 0.0)
    return power, span * (power + knee) * decay(power)


@kernel
def sampled_error(
    sensing: Array, prior: Array, samples: Array, gradient: Array, costs: Array
) -> Array:
    """`error_of_pilots` for measurements that are simulated from `draw_samples`."""
    num_beams = len(sensing)
    count = samples.shape[1]
    bins = np.flatnonzero(prior > 1e-9)
    typical = 0.0
    for angle in bins:
        for beam in range(num_beams):
            typical += prior[angle] * (
                sensing[beam, angle].real ** 2 + sensing[beam, angle].imag ** 2
            )
    weight = np.empty(count)
    received = np.empty((2, num_beams, count))
    cumulative = np.cumsum(prior[bins])
    for j in range(count):
        angle = bins[min(np.searchsorted(cumulative, samples[_ANGLE, j], "right"), len(bins) - 1)]
        power, weight[j] = fade_sample(samples[_FADE, j], typical)
        for beam in range(num_beams):
            signal = math.sqrt(power) * sensing[beam, angle]
            received[REAL, beam, j] = signal.real + samples[_NOISE + REAL + 2 * beam, j]
            received[IMAG, beam, j] = signal.imag + samples[_NOISE + IMAG + 2 * beam, j]
    return error_of_pilots(sensing, prior, (received, weight), gradient, costs)


@kernel
def error_of_pilots(
    sensing: Array, prior: Array, weighted: tuple[Array, Array], gradient: Array, costs: Array
) -> Array:
    """Weighted samples of what the MAP bin costs; with `misses`, their mean is the TEP.

    sensing: (num_beams, angles), complex, √γ S, with one or more angles per bin.
    weighted: the I/Q (2, num_beams, count) of √γ y, and a weight for each, which is used up.
    gradient: like `sensing`, receives ∂/∂Re + j ∂/∂Im of the mean, unless empty.
    costs: (num_angles,), by how many bins the estimate is off.

    With b = γ‖s‖², the posterior is ∝ prior exp(γ²|sᴴy|² / (1 + b)) / (1 + b), and a sample is
    weight × Σ_angles posterior × cost. `real` and `imag` hold γ sᴴy, by angle and sample.
    """
    received, weight = weighted
    num_beams = len(sensing)
    points = len(prior) // len(costs)
    bins = np.flatnonzero(prior > 1e-9)
    count = len(weight)
    live = len(bins)
    energy = np.zeros(len(bins))
    for n in range(live):
        for beam in range(num_beams):
            energy[n] += sensing[beam, bins[n]].real ** 2 + sensing[beam, bins[n]].imag ** 2
    real = np.zeros((live, count))
    imag = np.zeros((live, count))
    share = np.empty((live, count))
    top = np.full(count, -np.inf)
    best = np.zeros(count, np.int64)
    for n in range(live):
        for beam in range(num_beams):
            s_real = sensing[beam, bins[n]].real
            s_imag = sensing[beam, bins[n]].imag
            for j in range(count):
                real[n, j] += s_real * received[REAL, beam, j] + s_imag * received[IMAG, beam, j]
                imag[n, j] += s_real * received[IMAG, beam, j] - s_imag * received[REAL, beam, j]
        shrink = 1 / (1 + energy[n])
        at_zero = math.log(prior[bins[n]] * shrink)
        for j in range(count):
            share[n, j] = at_zero + (real[n, j] ** 2 + imag[n, j] ** 2) * shrink
        for j in range(count):
            if share[n, j] > top[j]:
                top[j] = share[n, j]
                best[j] = bins[n]
    total = np.zeros(count)
    error = np.zeros(count)
    for n in range(live):
        for j in range(count):
            share[n, j] = decay(top[j] - share[n, j])
            total[j] += share[n, j]
    if points > 1:
        _heaviest_bins(share, bins[:live] // points, best)
    for j in range(count):
        weight[j] /= total[j]
    for n in range(live):
        own = bins[n] // points
        for j in range(count):
            share[n, j] *= weight[j] * costs[np.uint64(abs(best[j] - own))]
            error[j] += share[n, j]

    # MAP regions are optimal, so moving them costs nothing: only the likelihoods are derived.
    for n in range(live if gradient.size else 0):
        shrink = 1 / (1 + energy[n])
        pull = 0.0
        for j in range(count):
            pull += share[n, j] * (1 + (real[n, j] ** 2 + imag[n, j] ** 2) * shrink)
        for beam in range(num_beams):
            sum_real = 0.0
            sum_imag = 0.0
            for j in range(count):
                y_real = received[REAL, beam, j]
                y_imag = received[IMAG, beam, j]
                sum_real += share[n, j] * (y_real * real[n, j] + y_imag * imag[n, j])
                sum_imag += share[n, j] * (y_imag * real[n, j] - y_real * imag[n, j])
            push = complex(sum_real, sum_imag) - pull * sensing[beam, bins[n]]
            gradient[beam, bins[n]] = 2 * shrink / count * push
    return error


def error_samples(
    sensing: Array,
    prior: Array,
    rng: np.random.Generator,
    count: int,
    even: bool = False,
    points: int = 1,
) -> Array:
    """`sampled_error` on fresh draws, without the gradient."""
    samples = draw_samples(rng, len(sensing), count, even)
    return sampled_error(
        sensing, prior, samples, np.empty((0, 0), complex), misses(len(prior) // points)
    )


def simulate_tep(
    phases: Any,
    prior: Any,
    snr_db: float = 10.0,
    *,
    num_samples: int = 100_000,
    seed: int | np.random.Generator | None = 0,
) -> SimulatedTep:
    """The chance of a wrong MAP estimate in one TTI, with its standard error.

    phases: (num_antennas, num_beams), radians. prior: (num_angles,).
    It averages 1 − max posterior over simulated measurements.
    """
    phases, prior, snr = checked_design(phases, prior, snr_db)
    if phases.ndim != 2 or prior.ndim != 1:
        raise ValueError("simulate_tep takes one phase matrix and one prior: loop over a batch")
    count = checks.whole("num_samples", num_samples, 2, 10**8)
    sensing = math.sqrt(snr) * sensing_matrix(phases, len(prior))
    rng = np.random.default_rng(seed)
    sizes = [min(_CHUNK, count - first) for first in range(0, count, _CHUNK)]
    errors = np.concatenate([error_samples(sensing, prior, rng, size) for size in sizes])
    return SimulatedTep(float(errors.mean()), float(errors.std(ddof=1) / math.sqrt(count)))
