"""The particles at a drive's first position, from its best codeword and its first fix.

Three groups are drawn, and weighed against each other: users in sight along that codeword, users
at surveyed positions that had such a ray, and users in a shadow of which the map knows nothing.
"""

import math
from typing import NamedTuple

import numpy as np

from agents.classical.site.directions import Directions
from agents.classical.site.model import USUAL_DROP_M, USUAL_SPEED_M_PER_S, Model
from agents.classical.site.particles import PARTICLE
from agents.classical.site.radio_map import NUM_RANGES, SECTOR, RadioMap, Records
from beam_env.common.types import TWO_PI, Array

_NEAREST_M = 5.0
_IN_SIGHT = 0.7  # of users, where the map says nothing
_OFF_LANES = 0.15  # of users at a mapped site
_USUAL_PLACE_M = np.array([45.0, 20.0])
_WRONG_FIX_M = 40.0


class Fix(NamedTuple):
    place: Array
    spread_m: float


class Start(NamedTuple):
    """What is known of the site, and of the user."""

    radio_map: RadioMap
    directions: Directions
    model: Model
    codeword: int | None
    fix: Fix | None
    usual_db: float  # the level of a typical direct ray
    period_s: float
    has_own_scale: bool  # each drive is scaled to `usual_db`, as it is without a link budget

    def usual_offset_db(self) -> float:
        place = self.radio_map.cells(*_USUAL_PLACE_M[:, None])
        return self.usual_db - self.radio_map.places.free_db[place].item()


def _reach_m(start: Start) -> float:
    farthest = 0 if start.fix is None else np.hypot(*start.fix.place) + 3 * start.fix.spread_m
    return max(start.radio_map.range_step_m * NUM_RANGES, farthest)


def _even_density(start: Start, distance: Array) -> Array:
    """Per square metre, of users who are as likely at any range and any bearing of the sector."""
    return 1 / (2 * SECTOR * _reach_m(start) * np.maximum(distance, _NEAREST_M))


def _match(start: Start, direction: Array, spread: float) -> Array:
    """The chance that a ray near this direction has the known codeword as its best."""
    directions = start.directions
    if start.codeword is None:
        return np.ones(direction.shape[1:])
    known = directions.of_codewords(np.array([start.codeword])).reshape(
        2, *[1] * (direction.ndim - 1)
    )
    chance = np.ones(direction.shape[1:])
    for axis, apart in enumerate(directions.beamwidths_apart(direction, known)):
        if directions.sizes[axis] > 1:
            width = directions.sizes[axis] / directions.panel.bins[axis]
            total = math.hypot(spread, 0.35 * width)
            chance *= width / (total * math.sqrt(TWO_PI)) * np.exp(-0.5 * (apart / total) ** 2)
    return chance


def _blank(start: Start, count: int, rng: np.random.Generator) -> Records:
    users = np.zeros(count, PARTICLE).view(np.recarray)
    users.drop = USUAL_DROP_M * np.exp(0.35 * rng.normal(size=count))
    if len(start.radio_map.samples):
        users.trusts_map = rng.random(count) > start.model.wrong_map
        surveyed = rng.choice(start.radio_map.samples.drop, count)
        users.drop = np.where(users.trusts_map, surveyed, users.drop)
    return users


def _in_sight(start: Start, count: int, rng: np.random.Generator) -> tuple[Records, Array]:
    directions, radio_map, reach = start.directions, start.radio_map, _reach_m(start)
    users, geometry = _blank(start, count, rng), directions.geometry
    distance = rng.uniform(_NEAREST_M, reach, count)
    if start.codeword is None:
        sine, width = np.sin(rng.uniform(-SECTOR, SECTOR, count)), 2 * SECTOR
    else:
        bins = directions.panel.bins[1]
        turns = (start.codeword % bins + 0.5 + 0.35 * rng.normal(size=count)) / bins
        sine = ((turns + 0.5) % 1 - 0.5) / geometry.spacing * np.hypot(1, users.drop / distance)
        width = 1 / (bins * geometry.spacing) / np.sqrt(1 - np.minimum(sine**2, 0.98))
    users.left = distance * sine.clip(-0.999, 0.999)
    users.ahead = np.sqrt(np.maximum(distance**2 - users.left**2, 0))
    users.is_direct = True
    density, sight = _even_density(start, distance), np.full(count, _IN_SIGHT)
    if len(radio_map.samples):
        places = radio_map.places[radio_map.cells(users.ahead, users.left)]
        rings = (np.arange(NUM_RANGES) + 0.5) * radio_map.range_step_m**2 * TWO_PI
        on_lanes = places.lane / (radio_map.places.lane.mean(0) @ rings)
        density += users.trusts_map * (1 - _OFF_LANES) * (on_lanes - density)
        sight += users.trusts_map * places.sight_trust * (places.sight - sight)
    weights = density * distance * width * reach * sight * (np.abs(sine) < 1) / count
    if geometry.beam_up:
        direction = directions.of_places(users.ahead, users.left, users.drop)
        weights *= _match(start, direction, 0.1).clip(1e-3, 1)
    return users, weights


def _surveyed(start: Start, count: int, rng: np.random.Generator) -> tuple[Records, Array]:
    radio_map = start.radio_map
    samples = radio_map.samples
    matches = (samples.chance * _match(start, np.array([samples.up, samples.across]), 0.5)).sum(1)
    matches *= 1 - radio_map.places.sight[radio_map.cells(samples.ahead, samples.left)]
    matches += 1e-9
    chosen = samples[rng.choice(len(samples), count, p=matches / matches.sum())]
    users = _blank(start, count, rng)
    users.ahead, users.left = [chosen.ahead, chosen.left] + 0.7 * rng.normal(size=(2, count))
    users.drop, users.trusts_map = chosen.drop, True
    share = (1 - start.model.wrong_map) * start.model.map_share
    return users, np.full(count, share * matches.mean() / count)


def _in_shadow(start: Start, count: int, rng: np.random.Generator) -> tuple[Records, Array]:
    users, samples = _blank(start, count, rng), start.radio_map.samples
    places = rng.uniform(_NEAREST_M, _reach_m(start), count) * np.exp(
        1j * rng.uniform(-SECTOR, SECTOR, count)
    )
    shadow = np.full(count, 1 - _IN_SIGHT)
    if len(samples):
        chosen = samples[rng.integers(len(samples), size=count)]
        surveyed = chosen.ahead + 1j * chosen.left + rng.normal(size=(count, 2)) @ [1.5, 1.5j]
        places = np.where(users.trusts_map, surveyed, places)
        known = start.radio_map.places[start.radio_map.cells(places.real, places.imag)]
        unforeseen = (1 - known.sight * known.sight_trust) * (1 - start.model.map_share)
        shadow = np.where(users.trusts_map, unforeseen, shadow)
    users.ahead, users.left = places.real, places.imag
    return users, shadow * _any_ray(start) / count


def _any_ray(start: Start) -> float:
    """The chance that a ray from anywhere has the known codeword as its best."""
    return 1.0 if start.codeword is None else 2 / start.directions.panel.num_codewords


def _at_the_fix(start: Start, count: int, rng: np.random.Generator) -> tuple[Records, Array]:
    """Too few of `_in_shadow` lie near the fix, so these stand in for all that trust it."""
    assert start.fix is not None
    users = _blank(start, count, rng)
    users.ahead, users.left = start.fix.place[:, None] + rng.normal(
        0, start.fix.spread_m, (2, count)
    )
    users.trusts_fixes = True
    known = start.radio_map.places[start.radio_map.cells(users.ahead, users.left)]
    shadow = (1 - _IN_SIGHT) + known.sight_trust * (_IN_SIGHT - known.sight) * users.trusts_map
    density = _even_density(start, np.hypot(users.ahead, users.left))
    return users, density * shadow * _any_ray(start) / count


def _weighed_by_fix(start: Start, users: Records, rng: np.random.Generator) -> Array:
    assert start.fix is not None
    squares = (start.fix.place[0] - users.ahead) ** 2 + (start.fix.place[1] - users.left) ** 2
    right, wrong = (
        np.exp(-0.5 * squares / spread**2) / (TWO_PI * spread**2) + 1e-30
        for spread in (start.fix.spread_m, start.fix.spread_m + _WRONG_FIX_M)
    )
    wrong *= start.model.wrong_fixes
    users.trusts_fixes = rng.random(len(users)) * (right + wrong) < right
    return right + wrong


def _set_off(start: Start, users: Records, rng: np.random.Generator) -> None:
    """Draw what the first position leaves open: the velocity, the level and the ray."""
    count, radio_map, directions = len(users), start.radio_map, start.directions
    places = radio_map.places[radio_map.cells(users.ahead, users.left)]
    spread = np.where(rng.random(count) < 0.1, 1.0, 0.25)
    step_m = USUAL_SPEED_M_PER_S * start.period_s * np.exp(spread * rng.normal(size=count))
    steps = step_m * np.exp(1j * rng.uniform(0, TWO_PI, count))
    users.offset_db = (start.usual_offset_db() + start.usual_db - places.free_db) / 2
    if len(radio_map.samples):
        neighbours = places.neighbours[np.arange(count), rng.integers(4, size=count)]
        samples, is_known = radio_map.samples[neighbours], users.trusts_map & (neighbours >= 0)
        along = (samples.along_ahead + 1j * samples.along_left) * rng.choice([-1, 1], count)
        along *= rng.choice(radio_map.samples.step_m, count)
        along *= np.exp(rng.normal(size=(count, 2)) @ [0.1, 0.3j])
        steps = np.where(is_known & (rng.random(count) < 0.7), along, steps)
        users.offset_db = np.where(is_known, samples.offset_db, users.offset_db)
    users.step_ahead, users.step_left = steps.real, steps.imag
    users.level_db = users.offset_db + places.free_db - start.model.shadow_db * ~users.is_direct
    words = rng.integers(directions.panel.num_codewords, size=count)
    users.up, users.across = directions.of_codewords(
        words if start.codeword is None else np.full(count, start.codeword)
    )
    users.drift = 0.7 * directions.geometry.beam_across * rng.normal(size=count)
    if start.fix is not None:
        users.error_ahead = start.fix.place[0] - users.ahead
        users.error_left = start.fix.place[1] - users.left


def first_particles(start: Start, count: int, rng: np.random.Generator) -> Array:
    groups = [_in_sight(start, count, rng), _in_shadow(start, count // 2, rng)]
    if len(start.radio_map.samples):
        groups.append(_surveyed(start, count // 2, rng))
    if start.fix is not None:
        groups = [
            (users, weights * _weighed_by_fix(start, users, rng)) for users, weights in groups
        ]
        groups.append(_at_the_fix(start, count // 4, rng))
    users = np.concatenate([users for users, _ in groups], dtype=PARTICLE)
    weights = np.concatenate([weights for _, weights in groups]).cumsum()
    chosen = np.searchsorted(weights, (np.arange(count) + rng.random()) / count * weights[-1])
    users = users[chosen].view(np.recarray)
    _set_off(start, users, rng)
    return users
