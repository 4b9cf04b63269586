"""Fits a `PowerModel` to recorded sweeps, where a sweep is the power of every beam at one instant.

A drive is one user's series of sweeps. The model explains a sweep in dB as

    the template of its state + a level that is common to all beams + a residual.

A state is a place and a direction of travel, and a place is named by its usual best beam, so there
are as many places as beams. That number is called `count` below, and a state's index is direction ×
count + place. `estimate` labels each sweep with its state, and then takes averages and counts by
state. Throughout, `bounds` holds the index at which each drive starts, and then the total length.

Many places have few sweeps. So each average is smoothed over the neighbouring places, and is shrunk
towards an estimate that all places share, as a function of the offset beam − place.
"""

from typing import NamedTuple

import numpy as np

from beam_env.common.types import Array
from beam_env.trackers.template.model import RANGE_DB, PowerModel

MAX_KEPT_SAMPLES = 4000  # the most training sweeps that a model keeps, for the baselines


class _Smoothing(NamedTuple):
    """How one kind of average by place is smoothed."""

    width: float  # the standard deviation of the Gaussian weights over places, in beams
    prior_count: float  # how many sweeps the estimate that all places share is worth


_TEMPLATE = _Smoothing(width=0.6, prior_count=1)
_DIRECTION = _Smoothing(width=1, prior_count=4)
_COVARIANCE = _Smoothing(width=2, prior_count=30)
_MOVE = _Smoothing(width=4, prior_count=15)
_WINNER = _Smoothing(width=2, prior_count=6)
_PLACE_WINDOW = 5  # the length of the median filter on the best beam, in sweeps
_DIRECTION_WINDOW = 8  # the standard deviation of the Gaussian filter on the moves, in sweeps
_LEVEL_WINDOW = 6  # the same for the filter that separates the level from the residual
_LEVEL_SLACK = 3.0  # a factor on the variance of the level's steps, most of which that filter hides
_MAX_PERSISTENCE = 0.95  # so that the filter's estimate of the residual always decays


def to_decibels(power: Array) -> Array:
    """Convert sweeps to dB, and fill in their missing readings.

    Args:
        power: Linear powers with the shape (samples, beams), and NaN for a missing reading.

    Returns:
        The powers in dB, at most RANGE_DB below each sweep's strongest. A missing one is
        interpolated between the nearest beams that have a reading.
    """
    with np.errstate(divide="ignore"):
        decibels = 10 * np.log10(power)
    beams = np.arange(power.shape[1])
    for row in np.flatnonzero(np.isnan(decibels).any(1)):
        known = ~np.isnan(decibels[row])
        # A power of zero is −∞ dB, which cannot be interpolated, so it is clipped first.
        decibels[row] = np.interp(beams, beams[known], decibels[row, known].clip(-3000))
    return np.maximum(decibels, decibels.max(1, keepdims=True) - RANGE_DB)


def _gaussian_weights(count: int, width: float) -> Array:
    """Return the matrix (count, count) of exp(−(i − j)² / (2 width²)), for smoothing."""
    apart = (np.arange(count)[:, None] - np.arange(count)) / width
    return np.exp(-0.5 * np.minimum(apart**2, 200))  # the cap prevents underflow


def _states(sweeps: Array, bounds: Array) -> tuple[Array, Array]:
    """Return each sweep's place, and its direction, which is 1 towards higher beams and else 0.

    The place is the median of the best beam over a few sweeps, so a brief flip is not a move.
    """
    from scipy.ndimage import gaussian_filter1d, median_filter

    places = []
    directions = []
    for best in np.split(sweeps.argmax(1), bounds[1:-1]):
        place = median_filter(best, _PLACE_WINDOW, mode="nearest")
        moves = np.diff(place, append=place[-1]).clip(-2, 2).astype(float)
        places.append(place)
        # Where the user stands still, the drive's overall direction breaks the tie.
        velocity = gaussian_filter1d(moves, _DIRECTION_WINDOW) + 0.01 * moves.mean()
        directions.append(velocity > 0)
    return np.concatenate(places), np.concatenate(directions).astype(int)


def _sums_by_label(labels: Array, values: Array, count: int) -> Array:
    """Sum the values that have each of `count` labels, into an array (count, ...)."""
    result = np.zeros((count, *values.shape[1:]))
    np.add.at(result, labels, values)
    return result


def _offsets(count: int) -> Array:
    """Return the offsets beam − place as a matrix (places, beams), shifted to start at 0."""
    return np.arange(count) - np.arange(count)[:, None] + count - 1


def _templates(centred: Array, places: Array, directions: Array) -> Array:
    """Return each state's mean sweep in dB, with the shape (states, beams).

    A template is lobe[beam − place] + gain[beam] + a part for its place + a part for its state.
    `centred` holds the sweeps (samples, beams), each with its own mean subtracted.
    """
    count = centred.shape[1]
    sums = _sums_by_label(places, centred, count)
    seen = np.bincount(places, minlength=count)[:, None]
    offsets = _offsets(count)
    # `seen` counts the sweeps at each place, and `weights` the readings at each offset.
    weights = np.bincount(offsets.ravel(), seen.repeat(count, 1).ravel())
    gains = np.zeros(count)
    # 1. Fit the beam pattern and each beam's gain by alternating least squares. The pattern is
    # interpolated at the offsets that never occur.
    for _ in range(4):
        totals = np.bincount(offsets.ravel(), (sums - seen * gains).ravel())
        lobe = np.interp(
            offsets, np.flatnonzero(weights), totals[weights > 0] / weights[weights > 0]
        )
        # The added `count` shrinks the gains towards zero when there are few sweeps.
        gains = (sums - seen * lobe).sum(0) / (seen.sum() + count)

    # 2. Add each place's smoothed mean of what is left, shrunk towards zero.
    near = _gaussian_weights(count, _TEMPLATE.width)
    by_place = near @ (sums - seen * (lobe + gains)) / (near @ seen + _TEMPLATE.prior_count)
    shared = lobe + gains + by_place

    # 3. Do the same once more for each direction of travel.
    near = _gaussian_weights(count, _DIRECTION.width)
    templates = []
    for chosen in (directions == 0, directions == 1):
        leftover = _sums_by_label(places[chosen], centred[chosen] - shared[places[chosen]], count)
        seen = np.bincount(places[chosen], minlength=count)[:, None]
        templates.append(shared + near @ leftover / (near @ seen + _DIRECTION.prior_count))
    return np.concatenate(templates)


def _covariances(residuals: Array, places: Array) -> Array:
    """Return the covariance of the residuals (samples, beams) at each place.

    It is the scatter of the nearby places, shrunk towards a covariance that is pooled over all
    places. The result has the shape (places, beams, beams).
    """
    count = residuals.shape[1]
    scatter = np.array(
        [residuals[places == place].T @ residuals[places == place] for place in range(count)]
    )
    seen = np.bincount(places, minlength=count)

    # Pool by the offset beam − place, so that the pooled covariance moves with the main lobe. A
    # span is the range of offsets that one place's beams have.
    spans = [slice(count - place, 2 * count - place) for place in range(count)]
    pooled = np.zeros((2 * count, 2 * count))
    weights = np.full(2 * count, 1e-9)
    for place, span in enumerate(spans):
        pooled[span, span] += scatter[place]
        weights[span] += seen[place]
    # Dividing rows and columns alike keeps the matrix positive semidefinite.
    pooled /= np.sqrt(np.outer(weights, weights))
    pooled += np.diag((weights < 1) * residuals.var())  # for the offsets that never occur
    shifted = np.array([pooled[span, span] for span in spans])
    near = _gaussian_weights(count, _COVARIANCE.width)
    total = np.tensordot(near, scatter, 1) + _COVARIANCE.prior_count * shifted
    return total / (near @ seen + _COVARIANCE.prior_count)[:, None, None]


def _conditional(origins: Array, targets: Array, count: int, smoothing: _Smoothing) -> Array:
    """Estimate P(target | origin) as a matrix (count, count), from pairs of indices.

    The pairs are counted by their offset target − origin, and nearby origins share their counts.
    """
    counts = np.zeros((count, 2 * count - 1))
    np.add.at(counts, (origins, targets - origins + count - 1), 1)
    # The offsets of all origins together are the prior. A blurred tenth of them, and a small
    # constant, keep every offset possible.
    pooled = counts.sum(0) + 1e-9
    blur = _gaussian_weights(len(pooled), 1.5)
    pooled = 0.9 * pooled + 0.1 * pooled @ blur / blur.sum(0) + 1 / count
    by_offset = _gaussian_weights(count, smoothing.width) @ counts
    by_offset += smoothing.prior_count * pooled / pooled.sum()
    chances = np.take_along_axis(by_offset, _offsets(count), 1)
    return chances / chances.sum(1, keepdims=True)


def _usual_levels(levels: Array, places: Array, bounds: Array, count: int) -> Array:
    """Return how far the sweeps' mean power at each place tends to lie above its drive's, in dB.

    `levels` holds each sweep's mean over the beams. The result (places,) is smoothed over 1.5
    places, and shrunk towards zero as if by 10 sweeps.
    """
    lengths = np.diff(bounds)
    above = levels - np.repeat(np.add.reduceat(levels, bounds[:-1]) / lengths, lengths)
    near = _gaussian_weights(count, 1.5)
    seen = np.bincount(places, minlength=count)
    return near @ np.bincount(places, above, count) / (near @ seen + 10)


def _transitions(places: Array, directions: Array, later: Array, count: int) -> Array:
    """Return the transition matrix (states, states), with rows indexed by the previous state.

    It is P(new direction | direction) × P(new place | place, new direction). `later` holds the
    indices of all sweeps but the first of each drive.
    """
    moves = []
    for direction in (0, 1):
        arrivals = later[directions[later] == direction]
        moves.append(_conditional(places[arrivals - 1], places[arrivals], count, _MOVE))
    back, forth = moves
    # The probability of turning around, with one count added to each outcome.
    turn = ((directions[later] != directions[later - 1]).sum() + 1) / (len(later) + 2)
    return np.block([[(1 - turn) * back, turn * forth], [turn * back, (1 - turn) * forth]])


def _best_chances(places: Array, best: Array, count: int) -> Array:
    """Return P(best beam | place) as a matrix (places, beams), from each sweep's best beam."""
    wins = _sums_by_label(places, np.eye(count, dtype=np.float32)[best], count)
    smoothed = _conditional(places, best, count, _Smoothing(_WINNER.width, prior_count=10))
    wins += _WINNER.prior_count * smoothed
    return wins / wins.sum(1, keepdims=True)


def estimate(power: Array, bounds: Array) -> PowerModel:
    """Fit a model to sweeps. Those with no signal on any beam are left out.

    Args:
        power: Linear powers with the shape (samples, beams), and NaN for a missing reading.
        bounds: The index at which each drive starts, and at the end the number of samples.

    Returns:
        The fitted model.

    Raises:
        ValueError: If fewer than two sweeps follow another sweep of their drive.
    """
    from scipy.ndimage import gaussian_filter1d

    has_signal = (power > 0).any(1)
    sweeps = to_decibels(power[has_signal])
    # Renumber the bounds for the sweeps that remain, and drop the drives that have none left.
    bounds = np.unique(np.append(0, np.cumsum(has_signal))[bounds])
    count = sweeps.shape[1]
    later = np.delete(np.arange(len(sweeps)), bounds[:-1])  # all sweeps but each drive's first
    if len(later) < 2:
        raise ValueError("A fit needs drives with 3 or more sweeps. Add data")

    # 1. Label each sweep with its state, and fit the states' templates.
    places, directions = _states(sweeps, bounds)
    means = sweeps.mean(1)
    templates = _templates(sweeps - means[:, None], places, directions)
    # Here and below, tiling by 2 gives both directions of travel the value of their place.
    templates += np.tile(_usual_levels(means, places, bounds, count), 2)[:, None]

    # 2. Of what the templates leave, the slow part that all beams share is the level.
    residuals = sweeps - templates[directions * count + places]
    by_drive = np.split(residuals.mean(1), bounds[1:-1])
    levels = np.concatenate([gaussian_filter1d(own, _LEVEL_WINDOW) for own in by_drive])
    residuals -= levels[:, None]
    correlation = (residuals[later] * residuals[later - 1]).mean() / (residuals.var() + 1e-9)

    # 3. A drive may start at any place, but more likely at one that was often visited.
    start = (
        _gaussian_weights(count, 3) @ np.bincount(places, minlength=count)
        + 0.02 * len(places) / count
    )

    # 4. Keep as many whole drives as fit in the model.
    kept = bounds[bounds <= MAX_KEPT_SAMPLES]
    if len(kept) < 2:  # the first drive alone is too long
        kept = np.array([0, MAX_KEPT_SAMPLES])
    return PowerModel(
        templates=templates,
        covariances=_covariances(residuals, places),
        transitions=_transitions(places, directions, later, count),
        start=np.tile(start / start.sum() / 2, 2),
        winners=np.tile(_best_chances(places, sweeps.argmax(1), count), (2, 1)),
        sweeps=sweeps[: kept[-1]].astype(np.float32),
        bounds=kept,
        persistence=float(np.clip(correlation, 0, _MAX_PERSISTENCE)),
        level_step=_LEVEL_SLACK * float(np.mean((levels[later] - levels[later - 1]) ** 2)),
    )
