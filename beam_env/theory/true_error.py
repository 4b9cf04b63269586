"""The tracking error probability (TEP) of given pilot beams, by simulation, and its gradient.

The model is that of Zhang, Xiao and Skoglund, arXiv 2209.07886. One path lies in one of several
angle *bins*, and the pilots receive y = α s + CN(0, I / γ). Here α ~ CN(0, 1) is the path's gain, γ
is the linear SNR, and s is the angle's column of the sensing matrix S. With b = γ‖s‖²,

    posterior ∝ prior × exp(γ²|sᴴy|² / (1 + b)) / (1 + b)    (their equation 10).

The tracker picks the bin with the largest posterior, the MAP estimate. For each simulated y we take
the posterior probability that this pick is wrong, which varies less than a count of errors does.
Errors come from deep fades, so those are drawn more often and weighted less (importance sampling).
"""

import math
from typing import Any, NamedTuple

import numpy as np

from beam_env._kernels.jit import decay, inline, kernel
from beam_env.arrays.line import sensing_matrix
from beam_env.common import checks
from beam_env.common.types import Array
from beam_env.numerics.iq import IMAG, REAL
from beam_env.theory.bound import checked_design

_MAX_POWER = 25.0  # No larger |α|² is drawn. One has a probability of only 1e-11.
_LEAST_PRIOR = 1e-9  # Angles with no more prior than this are left out.
_CHUNK = 1024  # Simulating this many samples at a time keeps the temporary arrays small.
# The rows of the result of `draw_samples`.
_ANGLE = 0
_FADE = 1
_NOISE = 2  # From here on, each beam has a row for the real part and one for the imaginary part.


class SimulatedTep(NamedTuple):
    """A Monte Carlo estimate of the tracking error probability.

    Attributes:
        tep: The estimated probability.
        standard_error: The standard deviation of that estimate.
    """

    tep: float
    standard_error: float


def misses(num_angles: int) -> Array:
    """Return the `costs` for `error_of_pilots` under which every wrong bin counts as 1."""
    return np.minimum(np.arange(num_angles), 1.0)


def draw_samples(rng: np.random.Generator, num_beams: int, count: int, even: bool) -> Array:
    """Draw the random numbers of a simulation, so that several designs can share them.

    Args:
        rng: The source of the numbers.
        num_beams: The number of pilots.
        count: The number of samples.
        even: Whether to spread the quantiles evenly, on a randomly shifted golden-ratio lattice.
            The mean then varies less, but the samples are not independent.

    Returns:
        Shape (2 + 2 × num_beams, count). Row 0 holds the quantile of the true angle, and row 1 that
        of the fade. The other rows hold the real and imaginary parts of each pilot's CN(0, 1)
        noise.
    """
    samples = rng.normal(scale=math.sqrt(0.5), size=(_NOISE + 2 * num_beams, count))
    if even:
        lattice = np.outer([1 / count, (math.sqrt(5) - 1) / 2], np.arange(count))
        samples[:_NOISE] = (lattice + rng.random((2, 1))) % 1
    else:
        samples[:_NOISE] = rng.random((2, count))
    return samples


@inline
def _likeliest_bins(posterior: Array, bins: Array, best: Array) -> None:
    """Write into `best` each sample's bin with the largest posterior, summed over the bin's angles.

    `posterior` has the shape (angles, samples), and `bins` holds each angle's bin, in rising order.
    """
    mass = np.zeros(len(best))
    top = np.zeros(len(best))
    for n in range(len(bins)):
        is_same_bin = n > 0 and bins[n] == bins[n - 1]
        for j in range(len(best)):
            mass[j] = posterior[n, j] + is_same_bin * mass[j]  # A new bin starts its sum anew.
            if mass[j] > top[j]:
                top[j] = mass[j]
                best[j] = bins[n]


@inline
def fade_sample(quantile: float, typical: float) -> tuple[float, float]:
    """Turn a uniform draw into a fading power |α|², favouring deep fades.

    The power plus a constant, `knee`, is log-uniform. The knee is the power at which the pilots
    stand a few dB above the noise. Below it, the powers are drawn about evenly.

    Args:
        quantile: A uniform number in [0, 1).
        typical: The mean of γ‖s‖² under the prior.

    Returns:
        The power, and its importance weight: the true density exp(−power) over the one used here.
    """
    knee = 4 / (1 + typical)
    span = math.log(1 + _MAX_POWER / knee)
    power = max(knee * (1 / decay(span * quantile) - 1), 0.0)  # decay(x) is exp(−x).
    return power, span * (power + knee) * decay(power)


@kernel
def sampled_error(
    sensing: Array, prior: Array, samples: Array, gradient: Array, costs: Array
) -> Array:
    """Simulate measurements, and return `error_of_pilots` for them.

    Args:
        sensing: Shape (num_beams, angles), complex. The matrix √γ S.
        prior: Shape (angles,). The probability of each angle.
        samples: The result of `draw_samples`.
        gradient: As in `error_of_pilots`.
        costs: As in `error_of_pilots`.

    Returns:
        Shape (samples,). Their mean estimates the expected cost.
    """
    num_beams = len(sensing)
    count = samples.shape[1]
    angles = np.flatnonzero(prior > _LEAST_PRIOR)
    # `typical` is the mean of γ‖s‖² under the prior.
    typical = 0.0
    for angle in angles:
        for beam in range(num_beams):
            typical += prior[angle] * (
                sensing[beam, angle].real ** 2 + sensing[beam, angle].imag ** 2
            )
    weight = np.empty(count)
    received = np.empty((2, num_beams, count))
    cumulative = np.cumsum(prior[angles])
    for j in range(count):
        # Draw the true angle and the fade, and form √γ y. The phase of α does not matter.
        angle = angles[
            min(np.searchsorted(cumulative, samples[_ANGLE, j], "right"), len(angles) - 1)
        ]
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
    """Return the expected cost of the MAP estimate after each of some measurements.

    Args:
        sensing: Shape (num_beams, angles), complex. The matrix √γ S. Each bin has the same number
            of consecutive angles, which is more than one for users that may lie off the bins'
            centres.
        prior: Shape (angles,). The probability of each angle.
        weighted: The measurements √γ y as real and imaginary parts, of shape (2, num_beams,
            samples), and their importance weights, of shape (samples,). The weights are
            overwritten.
        gradient: An array like `sensing`, or an empty one to skip the work. At the angles that the
            prior allows, it receives ∂/∂Re + j ∂/∂Im of the result's mean, by each entry of
            `sensing`.
        costs: Shape (bins,). The cost of an estimate that is off by 0, 1, 2, ... bins.

    Returns:
        Shape (samples,). Each is weight × Σ_angles posterior × cost. With the costs of `misses`,
        their mean is the TEP.
    """
    received, weight = weighted
    num_beams = len(sensing)
    angles_per_bin = len(prior) // len(costs)
    angles = np.flatnonzero(prior > _LEAST_PRIOR)  # Below, n counts these, and j the samples.
    count = len(weight)
    num_angles = len(angles)

    # Step 1: put the log posterior of equation 10 into `terms`, and find each sample's peak.
    # `energy` is b, and `real` and `imag` are the parts of γ sᴴy.
    energy = np.zeros(len(angles))
    for n in range(num_angles):
        for beam in range(num_beams):
            energy[n] += sensing[beam, angles[n]].real ** 2 + sensing[beam, angles[n]].imag ** 2
    real = np.zeros((num_angles, count))
    imag = np.zeros((num_angles, count))
    terms = np.empty((num_angles, count))
    top = np.full(count, -np.inf)
    best = np.zeros(count, np.int64)
    for n in range(num_angles):
        for beam in range(num_beams):
            s_real = sensing[beam, angles[n]].real
            s_imag = sensing[beam, angles[n]].imag
            for j in range(count):
                real[n, j] += s_real * received[REAL, beam, j] + s_imag * received[IMAG, beam, j]
                imag[n, j] += s_real * received[IMAG, beam, j] - s_imag * received[REAL, beam, j]
        shrink = 1 / (1 + energy[n])
        at_zero = math.log(prior[angles[n]] * shrink)
        for j in range(count):
            terms[n, j] = at_zero + (real[n, j] ** 2 + imag[n, j] ** 2) * shrink
        for j in range(count):
            if terms[n, j] > top[j]:
                top[j] = terms[n, j]
                best[j] = angles[n]

    # Step 2: turn `terms` into the posterior, up to the factor `total`, and pick the MAP bin.
    # decay(x) is exp(−x). With one angle to a bin, `best` holds the MAP bin already.
    total = np.zeros(count)
    error = np.zeros(count)
    for n in range(num_angles):
        for j in range(count):
            terms[n, j] = decay(top[j] - terms[n, j])
            total[j] += terms[n, j]
    if angles_per_bin > 1:
        _likeliest_bins(terms, angles[:num_angles] // angles_per_bin, best)

    # Step 3: turn `terms` into weight × posterior × cost, and sum them over the angles.
    for j in range(count):
        weight[j] /= total[j]
    for n in range(num_angles):
        true_bin = angles[n] // angles_per_bin
        for j in range(count):
            terms[n, j] *= weight[j] * costs[np.uint64(abs(best[j] - true_bin))]
            error[j] += terms[n, j]

    if gradient.size == 0:
        return error

    # Step 4: the gradient is the mean of `terms` times the slope of the log-likelihood by s. The
    # MAP rule's boundaries move too, but for the TEP they are optimal, so that has no effect to
    # first order. With z = γ sᴴy, the slope by an angle's column of `sensing` is
    #
    #     2 shrink (√γ y conj(z) − (1 + shrink |z|²) √γ s),    where shrink = 1 / (1 + b).
    for n in range(num_angles):
        shrink = 1 / (1 + energy[n])
        along_s = 0.0
        for j in range(count):
            along_s += terms[n, j] * (1 + (real[n, j] ** 2 + imag[n, j] ** 2) * shrink)
        for beam in range(num_beams):
            sum_real = 0.0
            sum_imag = 0.0
            for j in range(count):
                y_real = received[REAL, beam, j]
                y_imag = received[IMAG, beam, j]
                sum_real += terms[n, j] * (y_real * real[n, j] + y_imag * imag[n, j])
                sum_imag += terms[n, j] * (y_imag * real[n, j] - y_real * imag[n, j])
            direction = complex(sum_real, sum_imag) - along_s * sensing[beam, angles[n]]
            gradient[beam, angles[n]] = 2 * shrink / count * direction
    return error


def error_samples(
    sensing: Array,
    prior: Array,
    rng: np.random.Generator,
    count: int,
    even: bool = False,
    points: int = 1,
) -> Array:
    """Simulate new measurements, and return values whose mean estimates the TEP.

    Args:
        sensing: Shape (num_beams, angles), complex. The matrix √γ S.
        prior: Shape (angles,). The probability of each angle.
        rng: The source of the random numbers.
        count: The number of samples.
        even: As in `draw_samples`.
        points: The number of consecutive angles in each bin.

    Returns:
        Shape (count,).
    """
    samples = draw_samples(rng, len(sensing), count, even)
    no_gradient = np.empty((0, 0), complex)
    return sampled_error(sensing, prior, samples, no_gradient, misses(len(prior) // points))


def simulate_tep(
    phases: Any,
    prior: Any,
    snr_db: float = 10.0,
    *,
    num_samples: int = 100_000,
    seed: int | np.random.Generator | None = 0,
) -> SimulatedTep:
    """Estimate the tracking error probability (TEP) of some pilot beams by simulation.

    The TEP is the probability that the likeliest angle bin, after the pilots of one time slot, is
    not the user's. The channel is one path with Rayleigh fading. The estimate is a weighted mean of
    1 − the largest posterior over simulated measurements. `tep_upper_bound` gives the paper's
    bound.

    Args:
        phases: Shape (num_antennas, num_beams). The pilots' phases in radians.
        prior: Shape (num_angles,). The probability of each bin before the pilots.
        snr_db: The SNR at one antenna, before beamforming.
        num_samples: The number of measurements to simulate.
        seed: A seed or a generator for the random numbers. With None, each call differs.

    Returns:
        A named tuple of the estimate, `tep`, and its `standard_error`.

    Raises:
        ValueError: If an array has the wrong shape, a phase is not finite, or the prior is no
            distribution.

    Example:
        >>> import beam_env
        >>> prior = beam_env.PaperMotion().transition_matrix()[30]  # The user was in bin 30.
        >>> pilots = beam_env.codebook(32, 64)[:, [29, 31]]
        >>> estimate = beam_env.simulate_tep(pilots, prior, num_samples=10_000)
        >>> estimate.tep < beam_env.tep_upper_bound(pilots, prior)
        True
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
