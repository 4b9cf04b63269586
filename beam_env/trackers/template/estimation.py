"""A `PowerModel` from full sweeps. Wherever data is thin, its neighbours' stands in."""

from typing import NamedTuple

import numpy as np

from beam_env.common.jit import Array
from beam_env.trackers.template.model import RANGE_DB, PowerModel

MAX_KEPT_SAMPLES = 4000


class _Smoothing(NamedTuple):
    width: float  # over places, in beams
    pool: float  # what the law that all places share weighs, in samples


_TEMPLATE, _LANE = _Smoothing(0.6, 1), _Smoothing(1, 4)
_COVARIANCE, _MOVE, _WINNER = _Smoothing(2, 30), _Smoothing(4, 15), _Smoothing(2, 6)
_PLACE_WINDOW, _LEVEL_WINDOW = 5, 6  # samples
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


def _kernel(count: int, width: float) -> Array:
    return np.exp(
        -0.5 * np.minimum(((np.arange(count)[:, None] - np.arange(count)) / width) ** 2, 200)
    )


def _states(sweeps: Array, bounds: Array) -> tuple[Array, Array]:
    """Each sample's place and direction. A lone flip of the best beam is no move."""
    from scipy.ndimage import gaussian_filter1d, median_filter

    places, directions = [], []
    for best in np.split(sweeps.argmax(1), bounds[1:-1]):
        place = median_filter(best, _PLACE_WINDOW, mode="nearest")
        moves = np.diff(place, append=place[-1]).clip(-2, 2).astype(float)
        places.append(place)
        directions.append(gaussian_filter1d(moves, 8) + 0.01 * moves.mean() > 0)
    return np.concatenate(places), np.concatenate(directions).astype(int)


def _sums(labels: Array, values: Array, count: int) -> Array:
    result = np.zeros((count, *values.shape[1:]))
    np.add.at(result, labels, values)
    return result


def _templates(shapes: Array, places: Array, directions: Array) -> Array:
    """shapes: sweeps less their means."""
    count = shapes.shape[1]
    sums, seen = _sums(places, shapes, count), np.bincount(places, minlength=count)[:, None]
    offsets = np.arange(count) - np.arange(count)[:, None] + count - 1
    own = np.zeros(count)  # each beam's gain, beside a lobe that all places share
    for _ in range(4):
        totals, weights = (
            np.bincount(offsets.ravel(), v.ravel())
            for v in (sums - seen * own, seen.repeat(count, 1))
        )
        lobe = np.interp(
            offsets, np.flatnonzero(weights), totals[weights > 0] / weights[weights > 0]
        )
        own = (sums - seen * lobe).sum(0) / (seen.sum() + count)
    near = _kernel(count, _TEMPLATE.width)
    shared = lobe + own + near @ (sums - seen * (lobe + own)) / (near @ seen + _TEMPLATE.pool)
    near, templates = _kernel(count, _LANE.width), []
    for chosen in (directions == 0, directions == 1):
        left = _sums(places[chosen], shapes[chosen] - shared[places[chosen]], count)
        seen = np.bincount(places[chosen], minlength=count)[:, None]
        templates.append(shared + near @ left / (near @ seen + _LANE.pool))
    return np.concatenate(templates)


def _covariances(residuals: Array, places: Array) -> Array:
    count = residuals.shape[1]
    scatter = np.array(
        [residuals[places == place].T @ residuals[places == place] for place in range(count)]
    )
    seen, pooled, weights = (
        np.bincount(places, minlength=count),
        np.zeros((2 * count,) * 2),
        np.full(2 * count, 1e-9),
    )
    for place in range(count):
        span = slice(count - place, 2 * count - place)
        pooled[span, span] += scatter[place]
        weights[span] += seen[place]
    pooled /= np.sqrt(np.outer(weights, weights))
    pooled += np.diag((weights < 1) * residuals.var())
    shifted = np.array(
        [pooled[count - p : 2 * count - p, count - p : 2 * count - p] for p in range(count)]
    )
    near, pool = _kernel(count, _COVARIANCE.width), _COVARIANCE.pool
    return (np.tensordot(near, scatter, 1) + pool * shifted) / (near @ seen + pool)[:, None, None]


def _law(origins: Array, targets: Array, count: int, width: float, pool: float) -> Array:
    """(count, count): where targets lie from each origin. Near origins share their offsets."""
    counts = np.zeros((count, 2 * count - 1))
    np.add.at(counts, (origins, targets - origins + count - 1), 1)
    pooled = counts.sum(0) + 1e-9
    pooled = (
        0.9 * pooled + 0.1 * pooled @ (blur := _kernel(len(pooled), 1.5)) / blur.sum(0) + 1 / count
    )
    by_offset = _kernel(count, width) @ counts + pool * pooled / pooled.sum()
    law = np.take_along_axis(by_offset, np.arange(count) - np.arange(count)[:, None] + count - 1, 1)
    return law / law.sum(1, keepdims=True)


def estimate(power: Array, bounds: Array) -> PowerModel:
    """power: (samples, beams), linear, with NaN for missing readings."""
    from scipy.ndimage import gaussian_filter1d

    heard = (power > 0).any(1)
    sweeps, bounds = to_decibels(power[heard]), np.unique(np.append(0, np.cumsum(heard))[bounds])
    count, follows = sweeps.shape[1], np.delete(np.arange(len(sweeps)), bounds[:-1])
    if len(follows) < 2:
        raise ValueError("A fit needs drives with 3 or more sweeps. Add data")
    places, directions = _states(sweeps, bounds)
    states, levels = directions * count + places, sweeps.mean(1)
    # A template keeps its place's usual level, as far as that is the same from drive to drive.
    near, offsets = (
        _kernel(count, 1.5),
        levels - np.repeat(np.add.reduceat(levels, bounds[:-1]) / np.diff(bounds), np.diff(bounds)),
    )
    usual = (
        near
        @ np.bincount(places, offsets, count)
        / (near @ np.bincount(places, minlength=count) + 10)
    )
    templates = (
        _templates(sweeps - levels[:, None], places, directions) + np.tile(usual, 2)[:, None]
    )
    residuals = sweeps - templates[states]
    by_drive = np.split(residuals.mean(1), bounds[1:-1])
    levels = np.concatenate([gaussian_filter1d(own, _LEVEL_WINDOW) for own in by_drive])
    residuals -= levels[:, None]
    moves = [
        _law(places[own - 1], places[own], count, _MOVE.width, _MOVE.pool)
        for own in (follows[directions[follows] == direction] for direction in (0, 1))
    ]
    turn = ((directions[follows] != directions[follows - 1]).sum() + 1) / (len(follows) + 2)
    start = _kernel(count, 3) @ np.bincount(places, minlength=count) + 0.02 * len(places) / count
    best = sweeps.argmax(1)
    winners = _sums(places, np.eye(count, dtype=np.float32)[best], count)
    winners += _WINNER.pool * _law(places, best, count, _WINNER.width, 10)
    kept = (
        bounds[bounds <= MAX_KEPT_SAMPLES]
        if bounds[1] <= MAX_KEPT_SAMPLES
        else np.array([0, MAX_KEPT_SAMPLES])
    )
    correlation = (residuals[follows] * residuals[follows - 1]).mean() / (residuals.var() + 1e-9)
    return PowerModel(
        templates=templates,
        covariances=_covariances(residuals, places),
        transitions=np.block(
            [[(1 - turn) * moves[0], turn * moves[1]], [turn * moves[0], (1 - turn) * moves[1]]]
        ),
        start=np.tile(start / start.sum() / 2, 2),
        winners=np.tile(winners / winners.sum(1, keepdims=True), (2, 1)),
        sweeps=sweeps[: kept[-1]].astype(np.float32),
        bounds=kept,
        persistence=float(np.clip(correlation, 0, 0.95)),
        level_step=_LEVEL_SLACK * float(np.mean((levels[follows] - levels[follows - 1]) ** 2)),
    )
