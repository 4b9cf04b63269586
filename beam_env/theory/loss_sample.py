"""A belief as a few dozen weighted hypotheses, for Monte Carlo estimates of the expected loss."""

import math
from typing import NamedTuple

import numpy as np

from beam_env._kernels.blocks import log32
from beam_env._kernels.jit import cos_sin, in_place, inline
from beam_env.common.types import TWO_PI, Array
from beam_env.numerics.draws import stream, uniform
from beam_env.theory.hypotheses import Hypotheses

NUM_RECENT = 8  # points that stand for the recent angles in a sample
# The columns of `Sample.noise`.
GAIN = 0  # its fading part
FIRST_PILOT = 1  # decides the branch, with feedback
PILOTS = 2  # and onwards, one per beam

_RECENT_QUANTILES = (np.arange(64) + 0.5) / 64
_NEGLIGIBLE = 1e-6  # a hypothesis with less mass is never drawn


class Costs(NamedTuple):
    """The weights of what a posterior costs beside the data beam's loss, for later TTIs' sake."""

    drawn_loss: float  # × the loss of a beam drawn from the posterior; the agents' `doubt`
    entropy: float  # dB per nat


DRIVE_COSTS = Costs(drawn_loss=0.4, entropy=1.6)  # the best on the shipped Munich drives


class Problem(NamedTuple):
    """One belief, ready to be sampled. Its entries are the hypotheses that have mass."""

    model: Hypotheses
    costs: Costs
    points: Array  # (entries,), each one's grid point
    power_indices: Array  # (entries,), into `model.path_powers`
    cumulative: Array  # (entries,), of the proposal distribution that they are drawn from
    weights: Array  # (entries,), the belief over the proposal, up to a constant
    recent_points: Array  # (quantiles,), of the recent angles
    size: int  # hypotheses per sample
    key: np.uint64


class Sample(NamedTuple):
    """Hypotheses that stand for a belief, with the draws for one evaluation."""

    points: Array  # (count + NUM_RECENT,), the last ones drawn from the recent angles
    power_indices: Array  # (count,)
    weights: Array  # (count,), float32, summing to 1
    noise: Array  # (count, PILOTS + num_beams), CN(0, 1)


@in_place
def _list_entries(
    joint: Array, points: Array, power_indices: Array, cumulative: Array, weights: Array
) -> int:
    count = 0
    for point in range(joint.shape[1]):
        for power in range(len(joint)):
            mass = joint[power, point]
            points[count] = point
            power_indices[count] = power
            weights[count] = mass
            count += mass > _NEGLIGIBLE
    running = 0.0
    for entry in range(count):
        root = math.sqrt(weights[entry])
        share = root * math.sqrt(math.sqrt(root))
        weights[entry] /= share
        running += share
        cumulative[entry] = running
    return count


def entries(joint: Array, recent: Array) -> tuple[Array, Array, Array, Array, Array]:
    """A `Problem`'s arrays, from a prior (powers, points) and the recent angles (points,).

    Unlikely hypotheses cost the most when true, so the proposal is ∝ mass ** (5/8).
    """
    points = np.empty(joint.size, np.int64)
    power_indices = np.empty(joint.size, np.int64)
    cumulative = np.empty(joint.size)
    weights = np.empty(joint.size, np.float32)
    masses = np.array(joint, np.float32, order="C")
    count = _list_entries(masses, points, power_indices, cumulative, weights)
    recent_cumulative = recent.cumsum(dtype=float)
    return (
        points[:count],
        power_indices[:count],
        cumulative[:count] / cumulative[count - 1],
        weights[:count],
        recent_cumulative.searchsorted(_RECENT_QUANTILES * recent_cumulative[-1]),
    )


def pose(
    model: Hypotheses, costs: Costs, belief: Array, count: int, rng: np.random.Generator
) -> Problem:
    """The problem of a tracker's belief, with `count` hypotheses in each sample."""
    joint, recent = model.unpack(belief)
    key = np.uint64(rng.bit_generator.random_raw())
    return Problem(model, costs, *entries(joint, recent), count, key)


@inline
def _bisect(cumulative: Array, quantile: float) -> int:
    """`np.searchsorted` without its branches, which would be mispredicted."""
    entry = 0
    span = len(cumulative)
    while span > 1:
        entry += span // 2 * (cumulative[np.uint64(entry + span // 2 - 1)] < quantile)
        span -= span // 2
    return entry


@in_place
def _draw(
    arrays: tuple[Array, ...], key: np.uint64, number: int, sample: Sample, normals: Array
) -> None:
    """arrays: the problem's. normals: the sample's noise, as flat pairs of floats."""
    entry_points, entry_powers, cumulative, entry_weights, recent_points = arrays
    points, power_indices, weights, _ = sample
    count = len(weights)
    source = stream(key, 0, number)
    total = 0.0
    for k in range(count):
        entry = _bisect(cumulative, (k + uniform(source, k)) / count)
        points[k] = entry_points[entry]
        power_indices[k] = entry_powers[entry]
        weights[k] = entry_weights[entry]
        total += weights[k]
    for k in range(count):
        weights[k] /= total
    for k in range(NUM_RECENT):
        quantile = (k + uniform(source, count)) / NUM_RECENT
        points[count + k] = recent_points[int(quantile * len(recent_points))]
    for slot in range(len(normals) // 2):  # `complex_normal`, with a logarithm that vectorises
        first = 2 * (count + 1 + slot)
        radius = math.sqrt(abs(log32(1.0 - uniform(source, first))))
        cosine, sine = cos_sin(TWO_PI * uniform(source, first + 1))
        normals[2 * slot] = radius * cosine
        normals[2 * slot + 1] = radius * sine


def draw(problem: Problem, num_beams: int, number: int) -> Sample:
    """The sample with this number. Designs that are scored on the same one compare closely.

    It is stratified: hypothesis k lies at the proposal's quantile (k + uniform) / count.
    """
    count = problem.size
    noise = np.empty((count, PILOTS + num_beams), np.complex64)
    sample = Sample(
        np.empty(count + NUM_RECENT, np.int64),
        np.empty(count, np.int64),
        np.empty(count, np.float32),
        noise,
    )
    _draw(problem[2:7], problem.key, number, sample, noise.view(np.float32).ravel())
    return sample
