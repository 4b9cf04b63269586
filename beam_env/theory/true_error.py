"""The true tracking error probability of given beams, by simulation, and its gradient."""

import math
from typing import Any, NamedTuple

import numpy as np

from beam_env.arrays.line import sensing_matrix
from beam_env.common import checks
from beam_env.common.jit import Array, decay, inline, kernel
from beam_env.theory.bound import checked_design

_MAX_POWER = 25.0  # a fade |α|² above it has probability 1e-11
_CHUNK = 1024


class SimulatedTep(NamedTuple):
    tep: float
    standard_error: float


def misses(num_angles: int) -> Array:
    """Costs under which every wrong bin counts 1."""
    return np.minimum(np.arange(num_angles), 1.0)


def draw_samples(rng: np.random.Generator, num_beams: int, count: int, even: bool) -> Array:
    """Rows: quantile of the angle, quantile of the fade, then the planes of CN(0, 1) noise.

    `even` puts the quantiles on a shifted lattice: less noise, but samples are not independent.
    """
    samples = rng.normal(scale=math.sqrt(0.5), size=(2 + 2 * num_beams, count))
    if even:
        lattice = np.outer([1 / count, (math.sqrt(5) - 1) / 2], np.arange(count))
        samples[:2] = (lattice + rng.random((2, 1))) % 1
    else:
        samples[:2] = rng.random((2, count))
    return samples


@inline
def _heaviest_bins(share: Array, owners: Array, best: Array) -> None:
    mass, top = np.zeros(len(best)), np.zeros(len(best))
    for n in range(len(owners)):
        carried = n > 0 and owners[n] == owners[n - 1]
        for j in range(len(best)):
            mass[j] = share[n, j] + carried * mass[j]
            if mass[j] > top[j]:
                top[j], best[j] = mass[j], owners[n]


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
    """`error_of_pilots` for pilots that are simulated from `draw_samples`."""
    num_beams, count = len(sensing), samples.shape[1]
    bins, typical = np.flatnonzero(prior > 1e-9), 0.0
    for angle in bins:
        for beam in range(num_beams):
            typical += prior[angle] * (
                sensing[beam, angle].real ** 2 + sensing[beam, angle].imag ** 2
            )
    weight, pilots, cumulative = (
        np.empty(count),
        np.empty((2, num_beams, count)),
        np.cumsum(prior[bins]),
    )
    for j in range(count):
        angle = bins[min(np.searchsorted(cumulative, samples[0, j], "right"), len(bins) - 1)]
        power, weight[j] = fade_sample(samples[1, j], typical)
        for beam in range(num_beams):
            signal = math.sqrt(power) * sensing[beam, angle]
            pilots[0, beam, j] = signal.real + samples[2 + 2 * beam, j]
            pilots[1, beam, j] = signal.imag + samples[3 + 2 * beam, j]
    return error_of_pilots(sensing, prior, (pilots, weight), gradient, costs)


@kernel
def error_of_pilots(
    sensing: Array, prior: Array, heard: tuple[Array, Array], gradient: Array, costs: Array
) -> Array:
    """Weighted samples of what the MAP bin costs; with `misses`, their mean is the TEP.

    sensing: (num_beams, angles), complex, √γ S, with one or more angles per bin.
    heard: the planes (2, num_beams, count) of √γ y, and a weight for each, which is used up.
    gradient: like `sensing`, receives ∂/∂Re + j ∂/∂Im of the mean, unless empty.
    costs: (num_angles,), by how many bins the estimate is off.
    """
    (pilots, weight), num_beams, points = heard, len(sensing), len(prior) // len(costs)
    bins, count = np.flatnonzero(prior > 1e-9), len(weight)
    live, energy = len(bins), np.zeros(len(bins))
    for n in range(live):
        for beam in range(num_beams):
            energy[n] += sensing[beam, bins[n]].real ** 2 + sensing[beam, bins[n]].imag ** 2
    real, imag, share = np.zeros((live, count)), np.zeros((live, count)), np.empty((live, count))
    top, best = np.full(count, -np.inf), np.zeros(count, np.int64)
    for n in range(live):
        for beam in range(num_beams):
            x, y = sensing[beam, bins[n]].real, sensing[beam, bins[n]].imag
            for j in range(count):
                real[n, j] += x * pilots[0, beam, j] + y * pilots[1, beam, j]
                imag[n, j] += x * pilots[1, beam, j] - y * pilots[0, beam, j]
        shrink = 1 / (1 + energy[n])
        level = math.log(prior[bins[n]] * shrink)
        for j in range(count):
            share[n, j] = level + (real[n, j] ** 2 + imag[n, j] ** 2) * shrink
        for j in range(count):
            if share[n, j] > top[j]:
                top[j], best[j] = share[n, j], bins[n]
    total, error = np.zeros(count), np.zeros(count)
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
        shrink, pull = 1 / (1 + energy[n]), 0.0
        for j in range(count):
            pull += share[n, j] * (1 + (real[n, j] ** 2 + imag[n, j] ** 2) * shrink)
        for beam in range(num_beams):
            x, y = 0.0, 0.0
            for j in range(count):
                u, v = pilots[0, beam, j], pilots[1, beam, j]
                x += share[n, j] * (u * real[n, j] + v * imag[n, j])
                y += share[n, j] * (v * real[n, j] - u * imag[n, j])
            push = complex(x, y) - pull * sensing[beam, bins[n]]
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
    sensing, rng = math.sqrt(snr) * sensing_matrix(phases, len(prior)), np.random.default_rng(seed)
    sizes = [min(_CHUNK, count - first) for first in range(0, count, _CHUNK)]
    errors = np.concatenate([error_samples(sensing, prior, rng, size) for size in sizes])
    return SimulatedTep(float(errors.mean()), float(errors.std(ddof=1) / math.sqrt(count)))
