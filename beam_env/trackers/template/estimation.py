"""A `PowerModel` from full sweeps. Wherever data is thin, its neighbours' stands in."""

from typing import NamedTuple

import numpy as np

from beam_env.common.types import Array
from beam_env.trackers.template.model import RANGE_DB, PowerModel

MAX_KEPT_SAMPLES = 4000


class _Smoothing(NamedTuple):
    width: float  # over places, in beams
    prior_count: float  # what the law that all places share weighs, in samples


_TEMPLATE = _Smoothing(width=0.6, prior_count=1)
_LANE = _Smoothing(width=1, prior_count=4)
_COVARIANCE = _Smoothing(width=2, prior_count=30)
_MOVE = _Smoothing(width=4, prior_count=15)
_WINNER = _Smoothing(width=2, prior_count=6)
_PLACE_WINDOW = 5  # samples
_LEVEL_WINDOW = 6  # samples
_LEVEL_SLACK = 3.0  # smoothing hides most of the level's steps


def to_decibels(power: Array) -> Array:
    """Complete sweeps. A missing reading takes the mean of its nearest neighbours'."""
    with np.errstate(divide="ignore"):
        decibels = 10 * np.log10(power)
    beams = np.arange(power.shape[1])
    for row in np.flatnonzero(np.isnan(decibels).any(1)):
        known = ~np.isnan(decibels[row])
        decibels[row] = np.interp(beams, beams[known], decibels[row, known].clip(-3000))
    return np.maximum(decibels, decibels.max(1, keepdims=True) - RANGE_DB)


def _nearness(count: int, width: float) -> Array:
    """(count, count): exp(−(i − j)² / (2 width²))."""
    return np.exp(
        -0.5 * np.minimum(((np.arange(count)[:, None] - np.arange(count)) / width) ** 2, 200)
    )


def _states(sweeps: Array, bounds: Array) -> tuple[Array, Array]:
    """Each sample's place and direction. A lone flip of the best beam is no move."""
    from scipy.ndimage import gaussian_filter1d, median_filter

    places = []
    directions = []
    for best in np.split(sweeps.argmax(1), bounds[1:-1]):
        place = median_filter(best, _PLACE_WINDOW, mode="nearest")
        moves = np.diff(place, append=place[-1]).clip(-2, 2).astype(float)
        places.append(place)
        directions.append(gaussian_filter1d(moves, 8) + 0.01 * moves.mean() > 0)
    return np.concatenate(places), np.concatenate(directions).astype(int)


def _sums(labels: Array, values: Array, count: int) -> Array:
    """(count, ...): the sum of the values that have each label."""
    result = np.zeros((count, *values.shape[1:]))
    np.add.at(result, labels, values)
    return result


def _offsets(count: int) -> Array:
    """(places, beams): beam − place, shifted to start at 0."""
    return np.arange(count) - np.arange(count)[:, None] + count - 1


def _templates(shapes: Array, places: Array, directions: Array) -> Array:
    """(states, beams): lobe[beam − place] + gain[beam] + a part by place + a part by state.

    Each of the last two is a smoothed mean of what the earlier ones leave, shrunk towards zero.
    shapes: (samples, beams), sweeps less their means.
    """
    count = shapes.shape[1]
    sums = _sums(places, shapes, count)
    seen = np.bincount(places, minlength=count)[:, None]
    offsets = _offsets(count)
    weights = np.bincount(offsets.ravel(), seen.repeat(count, 1).ravel())
    gains = np.zeros(count)
    for _ in range(4):  # alternating least squares
        totals = np.bincount(offsets.ravel(), (sums - seen * gains).ravel())
        lobe = np.interp(
            offsets, np.flatnonzero(weights), totals[weights > 0] / weights[weights > 0]
        )
        gains = (sums - seen * lobe).sum(0) / (seen.sum() + count)
    near = _nearness(count, _TEMPLATE.width)
    by_place = near @ (sums - seen * (lobe + gains)) / (near @ seen + _TEMPLATE.prior_count)
    shared = lobe + gains + by_place
    near = _nearness(count, _LANE.width)
    templates = []
    for chosen in (directions == 0, directions == 1):
        left = _sums(places[chosen], shapes[chosen] - shared[places[chosen]], count)
        seen = np.bincount(places[chosen], minlength=count)[:, None]
        templates.append(shared + near @ left / (near @ seen + _LANE.prior_count))
    return np.concatenate(templates)


def _covariances(residuals: Array, places: Array) -> Array:
    """(places, beams, beams): the nearby places' scatter, shrunk towards a pooled covariance.

    That one is over beam − place, so it moves with the lobe. residuals: (samples, beams).
    """
    count = residuals.shape[1]
    scatter = np.array(
        [residuals[places == place].T @ residuals[places == place] for place in range(count)]
    )
    seen = np.bincount(places, minlength=count)
    spans = [slice(count - place, 2 * count - place) for place in range(count)]
    pooled = np.zeros((2 * count, 2 * count))
    weights = np.full(2 * count, 1e-9)
    for place, span in enumerate(spans):
        pooled[span, span] += scatter[place]
        weights[span] += seen[place]
    pooled /= np.sqrt(np.outer(weights, weights))
    pooled += np.diag((weights < 1) * residuals.var())
    shifted = np.array([pooled[span, span] for span in spans])
    near = _nearness(count, _COVARIANCE.width)
    total = np.tensordot(near, scatter, 1) + _COVARIANCE.prior_count * shifted
    return total / (near @ seen + _COVARIANCE.prior_count)[:, None, None]


def _conditional(origins: Array, targets: Array, count: int, smoothing: _Smoothing) -> Array:
    """(count, count): P(target | origin). Near origins share their counts of target − origin."""
    counts = np.zeros((count, 2 * count - 1))
    np.add.at(counts, (origins, targets - origins + count - 1), 1)
    pooled = counts.sum(0) + 1e-9
    blur = _nearness(len(pooled), 1.5)
    pooled = 0.9 * pooled + 0.1 * pooled @ blur / blur.sum(0) + 1 / count
    by_offset = _nearness(count, smoothing.width) @ counts
    by_offset += smoothing.prior_count * pooled / pooled.sum()
    chances = np.take_along_axis(by_offset, _offsets(count), 1)
    return chances / chances.sum(1, keepdims=True)


def _usual_levels(levels: Array, places: Array, bounds: Array, count: int) -> Array:
    """(places,), dB: how far the level at each place lies above its drive's mean, as a rule."""
    lengths = np.diff(bounds)
    above = levels - np.repeat(np.add.reduceat(levels, bounds[:-1]) / lengths, lengths)
    near = _nearness(count, 1.5)
    seen = np.bincount(places, minlength=count)
    return near @ np.bincount(places, above, count) / (near @ seen + 10)


def _transitions(places: Array, directions: Array, later: Array, count: int) -> Array:
    """(states, states): P(new direction | direction) × P(new place | place, new direction).

    later: the samples that follow another one of their drive.
    """
    back, forth = (
        _conditional(places[own - 1], places[own], count, _MOVE)
        for own in (later[directions[later] == direction] for direction in (0, 1))
    )
    turn = ((directions[later] != directions[later - 1]).sum() + 1) / (len(later) + 2)
    return np.block([[(1 - turn) * back, turn * forth], [turn * back, (1 - turn) * forth]])


def _best_chances(places: Array, best: Array, count: int) -> Array:
    """(places, beams): P(best beam | place)."""
    wins = _sums(places, np.eye(count, dtype=np.float32)[best], count)
    wins += _WINNER.prior_count * _conditional(places, best, count, _Smoothing(_WINNER.width, 10))
    return wins / wins.sum(1, keepdims=True)


def estimate(power: Array, bounds: Array) -> PowerModel:
    """Split each sweep in dB into template + level + residual, and count the moves.

    power: (samples, beams), linear, with NaN for missing readings. bounds: (drives + 1,).
    """
    from scipy.ndimage import gaussian_filter1d

    has_signal = (power > 0).any(1)
    sweeps = to_decibels(power[has_signal])
    bounds = np.unique(np.append(0, np.cumsum(has_signal))[bounds])
    count = sweeps.shape[1]
    later = np.delete(np.arange(len(sweeps)), bounds[:-1])
    if len(later) < 2:
        raise ValueError("A fit needs drives with 3 or more sweeps. Add data")
    places, directions = _states(sweeps, bounds)
    means = sweeps.mean(1)
    templates = _templates(sweeps - means[:, None], places, directions)
    templates += np.tile(_usual_levels(means, places, bounds, count), 2)[:, None]
    residuals = sweeps - templates[directions * count + places]
    by_drive = np.split(residuals.mean(1), bounds[1:-1])
    levels = np.concatenate([gaussian_filter1d(own, _LEVEL_WINDOW) for own in by_drive])
    residuals -= levels[:, None]
    correlation = (residuals[later] * residuals[later - 1]).mean() / (residuals.var() + 1e-9)
    start = _nearness(count, 3) @ np.bincount(places, minlength=count) + 0.02 * len(places) / count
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
        persistence=float(np.clip(correlation, 0, 0.95)),
        level_step=_LEVEL_SLACK * float(np.mean((levels[later] - levels[later - 1]) ** 2)),
    )
