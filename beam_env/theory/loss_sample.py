"""Draws the samples on which `expected_loss` evaluates a design of pilots.

A tracker's *belief* gives a probability to each of thousands of *hypotheses* about the strongest
path. Each is a point of the grid of directions together with a power (see `Hypotheses`). A `Sample`
stands for the belief by a few dozen weighted hypotheses, and holds the noise for one simulated
measurement under each. `pose` prepares a belief as a `Problem`, and `draw` samples from that.

This is importance sampling. Unlikely hypotheses cost the most when they are true, so they are drawn
more often than the belief says: the *proposal* distribution is ∝ probability^(5/8).

The belief also holds the *recent* directions, in which rays were lately strong.

`num_beams` is the number of pilots per time slot.
"""

import math
from typing import NamedTuple

import numpy as np

from beam_env._kernels.blocks import log32
from beam_env._kernels.jit import cos_sin, in_place, inline
from beam_env.common.types import TWO_PI, Array
from beam_env.numerics.draws import stream, uniform
from beam_env.theory.hypotheses import Hypotheses

NUM_RECENT = 8  # In a sample, this many grid points stand for the recent directions.
# The columns of `Sample.noise`.
GAIN = 0  # The fading part of the path's gain.
FIRST_PILOT = 1  # The first pilot's noise, where its result decides which pilots follow.
PILOTS = 2  # From here on, there is one column for the noise of each pilot.

# A `Problem` keeps the distribution of the recent directions as these quantiles.
_RECENT_QUANTILES = (np.arange(64) + 0.5) / 64
_NEGLIGIBLE = 1e-6  # A hypothesis with no more probability than this is never drawn.


class Costs(NamedTuple):
    """The weights of two penalties on an uncertain posterior, which are added to the loss.

    The data beam's loss counts only the present time slot. These make a design care for later ones.

    Attributes:
        drawn_loss: The weight of the loss of a beam that is aimed at a random draw from the
            posterior. The agents' option `doubt` sets it.
        entropy: The weight of the posterior's entropy, in dB per nat.
    """

    drawn_loss: float
    entropy: float


# The weights for drives, which are ray-traced trajectories. These weights did best on the shipped
# drives through Munich.
DRIVE_COSTS = Costs(drawn_loss=0.4, entropy=1.6)


class Problem(NamedTuple):
    """One belief, ready to be sampled. Its *entries* are the hypotheses that are not negligible.

    Attributes:
        model: The tracker's model of the channel.
        costs: The weights of the penalties in the objective.
        points: Shape (entries,). Each entry's grid point.
        power_indices: Shape (entries,). Each entry's index into `model.path_powers`.
        cumulative: Shape (entries,). The cumulative proposal distribution, which ends at 1.
        weights: Shape (entries,). Each entry's probability over its proposal, up to a constant.
        recent_points: Shape (64,). The grid point at each quantile of the recent directions.
        size: The number of hypotheses in each sample.
        key: The random key from which all samples are derived.
    """

    model: Hypotheses
    costs: Costs
    points: Array
    power_indices: Array
    cumulative: Array
    weights: Array
    recent_points: Array
    size: int
    key: np.uint64


class Sample(NamedTuple):
    """A few weighted hypotheses that stand for a belief, with the noise for one evaluation.

    Attributes:
        points: Shape (count + NUM_RECENT,). The grid point of each hypothesis, followed by points
            drawn from the recent directions.
        power_indices: Shape (count,). Each hypothesis's index into the model's `path_powers`.
        weights: Shape (count,), float32. The importance weights, which sum to 1.
        noise: Shape (count, PILOTS + num_beams). Independent CN(0, 1) numbers.
    """

    points: Array
    power_indices: Array
    weights: Array
    noise: Array


@in_place
def _list_entries(
    joint: Array, points: Array, power_indices: Array, cumulative: Array, weights: Array
) -> int:
    """Fill the other arrays with the entries of `joint` (powers, points), and return their number.

    `cumulative` is not yet normalised.
    """
    count = 0
    for point in range(joint.shape[1]):
        for power in range(len(joint)):
            probability = joint[power, point]
            # Write every hypothesis, but let the next one overwrite it if it is negligible. That
            # spares the processor a branch that it could not predict.
            points[count] = point
            power_indices[count] = power
            weights[count] = probability
            count += probability > _NEGLIGIBLE
    running = 0.0
    for entry in range(count):
        root = math.sqrt(weights[entry])
        proposal = root * math.sqrt(math.sqrt(root))  # This is the power 1/2 + 1/8.
        weights[entry] /= proposal
        running += proposal
        cumulative[entry] = running
    return count


def entries(joint: Array, recent: Array) -> tuple[Array, Array, Array, Array, Array]:
    """Compute the arrays of a `Problem`.

    Args:
        joint: Shape (powers, points). The probability of each hypothesis.
        recent: Shape (points,). The distribution of the recent directions.

    Returns:
        The fields `points`, `power_indices`, `cumulative`, `weights` and `recent_points`.
    """
    points = np.empty(joint.size, np.int64)
    power_indices = np.empty(joint.size, np.int64)
    cumulative = np.empty(joint.size)
    weights = np.empty(joint.size, np.float32)
    probabilities = np.array(joint, np.float32, order="C")
    count = _list_entries(probabilities, points, power_indices, cumulative, weights)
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
    """Prepare a tracker's belief for sampling.

    Args:
        model: The tracker's model of the channel.
        costs: The weights of the penalties in the objective.
        belief: One user's prior, as `Hypotheses.unpack` takes it.
        count: The number of hypotheses in each sample.
        rng: The source of the problem's random key.

    Returns:
        The problem, from which `draw` takes any number of samples.
    """
    joint, recent = model.unpack(belief)
    key = np.uint64(rng.bit_generator.random_raw())
    return Problem(model, costs, *entries(joint, recent), count, key)


@inline
def _bisect(cumulative: Array, quantile: float) -> int:
    """Do `np.searchsorted` with arithmetic in place of branches, which would be mispredicted."""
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
    """Fill in a sample from a `Problem`'s five arrays. `normals` views its noise as flat floats."""
    entry_points, entry_powers, cumulative, entry_weights, recent_points = arrays
    points, power_indices, weights, _ = sample
    count = len(weights)
    # `uniform(source, i)` is number i of a random stream that only the key and `number` decide.
    # The 0 would tell apart several uses of one key, and this key has only one use.
    source = stream(key, 0, number)

    # Draw one hypothesis from each of `count` equally likely slices of the proposal.
    total = 0.0
    for k in range(count):
        entry = _bisect(cumulative, (k + uniform(source, k)) / count)
        points[k] = entry_points[entry]
        power_indices[k] = entry_powers[entry]
        weights[k] = entry_weights[entry]
        total += weights[k]
    for k in range(count):
        weights[k] /= total

    # Take evenly spaced quantiles of the recent directions, with one random offset.
    for k in range(NUM_RECENT):
        quantile = (k + uniform(source, count)) / NUM_RECENT
        points[count + k] = recent_points[int(quantile * len(recent_points))]

    # Draw the noise by Box and Muller's method, with a logarithm that the compiler can vectorise.
    # The stream's first count + 1 numbers are already used. The radius lacks the usual factor √2,
    # since each part of CN(0, 1) has the variance 1/2.
    for slot in range(len(normals) // 2):
        first = 2 * (count + 1 + slot)
        radius = math.sqrt(abs(log32(1.0 - uniform(source, first))))
        cosine, sine = cos_sin(TWO_PI * uniform(source, first + 1))
        normals[2 * slot] = radius * cosine
        normals[2 * slot + 1] = radius * sine


def draw(problem: Problem, num_beams: int, number: int) -> Sample:
    """Draw a stratified sample of a belief.

    Args:
        problem: The belief, from `pose`.
        num_beams: The number of pilots in the designs that will be evaluated.
        number: Which sample to draw. The same number gives the same sample, and designs can be
            compared more closely on one sample than on different ones.

    Returns:
        A sample of `problem.size` hypotheses.
    """
    count = problem.size
    noise = np.empty((count, PILOTS + num_beams), np.complex64)
    sample = Sample(
        points=np.empty(count + NUM_RECENT, np.int64),
        power_indices=np.empty(count, np.int64),
        weights=np.empty(count, np.float32),
        noise=noise,
    )
    arrays = (
        problem.points,
        problem.power_indices,
        problem.cumulative,
        problem.weights,
        problem.recent_points,
    )
    _draw(arrays, problem.key, number, sample, noise.view(np.float32).ravel())
    return sample
