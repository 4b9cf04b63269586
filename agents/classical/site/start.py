"""Draws the first particles of the agent `mapped`, by importance sampling.

At the start of an episode the agent usually knows the best beam of the codebook (codeword). It may
also have a *fix*, which is a noisy estimate of the user's position, and a map of the site from a
survey (`radio_map.py`). Each particle is a possible user (`particles.PARTICLE`). They are drawn in
groups, one for each explanation of the codeword:

- The user is *in sight*: the direct ray is the strongest, and points along the codeword.
- The user is in a shadow, and has a ray that the map does not foresee.
- The user is at a surveyed position that had an indirect ray along the codeword.

Each group's function returns its users and their importance weights. Those add up to the joint
probability of the explanation and the codeword, so the groups can be pooled and resampled.

The map has *samples*, which are the surveyed positions, and *places*, which are the patches of a
polar grid around the base station (site). `radio_map.cells` gives the indices of a position's
place. These fields of theirs are used here:

- A place's `free_db` is the antenna element's gain less the free-space loss. A user's `offset_db`
  is added to it to give the SNR of the direct ray, in a beam aimed right at it.
- A place's `sight` is the survey's probability of being in sight there. `sight_trust` is the weight
  of that estimate, which falls from nearly 1 to 0 with the distance from the samples.
- A place's `lane` is 1 on a surveyed street, and falls to 0 away from all of them.
- A sample's `up`, `across` and `chance` have one entry for each of its rays: the ray's direction,
  and its probability to be the strongest indirect ray.

Positions are in metres `ahead` of the site, to its `left`, and below it (`drop`). A particle with
`trusts_map` assumes that the survey is right, and one with `trusts_fixes` that the fixes are.
"""

import math
from typing import NamedTuple

import numpy as np

from agents.classical.site.directions import Directions
from agents.classical.site.model import USUAL_DROP_M, USUAL_SPEED_M_PER_S, MappedModel
from agents.classical.site.particles import PARTICLE
from agents.classical.site.radio_map import NUM_NEIGHBOURS, NUM_RANGES, SECTOR, RadioMap, Records
from beam_env.common.types import TWO_PI, Array

_NEAREST_M = 5.0  # the least range at which users are drawn
_IN_SIGHT = 0.7  # the probability that a user is in sight, where the map says nothing
_OFF_LANES = 0.15  # the probability that a user at a surveyed site keeps to no surveyed street
_USUAL_PLACE_M = np.array([45.0, 20.0])  # a typical position, ahead of the site and to its left
_WRONG_FIX_M = 40.0  # what a faulty fix adds to the standard deviation of its error
_BIN_SPREAD = 0.35  # a ray's standard deviation around its best codeword, in codeword spacings
_HEIGHT_SPREAD = 0.35  # the standard deviation of the logarithm of an unknown site's height


class Fix(NamedTuple):
    """An estimate of the user's position."""

    place: Array  # (2,), metres ahead of the site and to its left
    spread_m: float  # the standard deviation of its error along each axis


class Start(NamedTuple):
    """What is known of the site and of the user when an episode starts."""

    radio_map: RadioMap  # it has no samples if there is no survey
    directions: Directions  # the array's grid of directions
    model: MappedModel  # the filter's parameters
    codeword: int | None  # the index of the best codeword, if it is known
    fix: Fix | None  # the first fix, if the env gives any
    usual_db: float  # the SNR of a typical direct ray, in a beam aimed right at it
    period_s: float  # the length of a time slot
    has_own_scale: bool  # whether the env scales each episode to `usual_db`, lacking a link budget

    def usual_offset_db(self) -> float:
        """What must be added to the map's `free_db` to give `usual_db` at a typical position."""
        place = self.radio_map.cells(*_USUAL_PLACE_M[:, None])
        return self.usual_db - self.radio_map.places.free_db[place].item()


def _reach_m(start: Start) -> float:
    """The greatest range at which users are drawn: the map's, or further if the fix lies there."""
    farthest = 0 if start.fix is None else np.hypot(*start.fix.place) + 3 * start.fix.spread_m
    return max(start.radio_map.range_step_m * NUM_RANGES, farthest)


def _even_density(start: Start, distance: Array) -> Array:
    """The density per square metre of a user whose range and bearing are uniform in the sector."""
    return 1 / (2 * SECTOR * _reach_m(start) * np.maximum(distance, _NEAREST_M))


def _match(start: Start, direction: Array, spread: float) -> Array:
    """The probability that the known codeword is the best for a ray near each direction.

    `direction` is (2, ...), in the cells of `directions.py`. `spread` is the standard deviation of
    the ray around it, in beamwidths.
    """
    directions = start.directions
    if start.codeword is None:
        return np.ones(direction.shape[1:])
    known = directions.of_codewords(np.array([start.codeword]))
    known = known.reshape((2,) + (1,) * (direction.ndim - 1))  # to broadcast against `direction`
    chance = np.ones(direction.shape[1:])
    for axis, apart in enumerate(directions.beamwidths_apart(direction, known)):
        if directions.sizes[axis] > 1:
            width = directions.sizes[axis] / directions.panel.bins[axis]  # the codewords' spacing
            total = math.hypot(spread, _BIN_SPREAD * width)
            # The ray's Gaussian density at the codeword, times the width that the codeword covers.
            chance *= width / (total * math.sqrt(TWO_PI)) * np.exp(-0.5 * (apart / total) ** 2)
    return chance


def _blank(start: Start, count: int, rng: np.random.Generator) -> Records:
    """Users with only two things drawn: whether they trust the map, and the site's height."""
    users = np.zeros(count, PARTICLE).view(np.recarray)
    users.drop = USUAL_DROP_M * np.exp(_HEIGHT_SPREAD * rng.normal(size=count))
    if len(start.radio_map.samples):
        # `wrong_map` is the prior probability that the survey is wrong.
        users.trusts_map = rng.random(count) > start.model.wrong_map
        surveyed = rng.choice(start.radio_map.samples.drop, count)
        users.drop = np.where(users.trusts_map, surveyed, users.drop)
    return users


def _in_sight(start: Start, count: int, rng: np.random.Generator) -> tuple[Records, Array]:
    """Users whose direct ray points along the codeword, at any range, with their weights."""
    directions, radio_map = start.directions, start.radio_map
    geometry = directions.geometry
    reach = _reach_m(start)
    users = _blank(start, count, rng)
    distance = rng.uniform(_NEAREST_M, reach, count)
    # Draw the sine of each bearing. `width` is the span of bearings it stands for, in radians.
    if start.codeword is None:
        sine = np.sin(rng.uniform(-SECTOR, SECTOR, count))
        width = 2 * SECTOR
    else:
        # The ray's phase step across the array, in turns, is spacing × sine × cos(elevation).
        # `bins` counts the codewords across, and `spacing` is the antennas', in wavelengths.
        bins = directions.panel.bins[1]
        turns = (start.codeword % bins + 0.5 + _BIN_SPREAD * rng.normal(size=count)) / bins
        sine = ((turns + 0.5) % 1 - 0.5) / geometry.spacing * np.hypot(1, users.drop / distance)
        width = 1 / (bins * geometry.spacing) / np.sqrt(1 - np.minimum(sine**2, 0.98))
    users.left = distance * sine.clip(-0.999, 0.999)
    users.ahead = np.sqrt(np.maximum(distance**2 - users.left**2, 0))
    users.is_direct = True
    # The prior density of each position, and its probability of being in sight. Users who trust the
    # map take both from there.
    density = _even_density(start, distance)
    sight = np.full(count, _IN_SIGHT)
    if len(radio_map.samples):
        places = radio_map.places[radio_map.cells(users.ahead, users.left)]
        # Dividing `lane` by its integral over the map makes it a density per square metre.
        ring_areas = (np.arange(NUM_RANGES) + 0.5) * radio_map.range_step_m**2 * TWO_PI
        on_lanes = places.lane / (radio_map.places.lane.mean(0) @ ring_areas)
        density += users.trusts_map * (1 - _OFF_LANES) * (on_lanes - density)
        sight += users.trusts_map * places.sight_trust * (places.sight - sight)
    # A sine beyond ±1 is no real bearing, and gets the weight 0.
    # Each user stands for an area of distance × width × reach / count.
    weights = density * distance * width * reach * sight * (np.abs(sine) < 1) / count
    if geometry.beam_up:  # on a planar array, the ray's elevation must match the codeword too
        direction = directions.of_places(users.ahead, users.left, users.drop)
        weights *= _match(start, direction, spread=0.1).clip(1e-3, 1)
    return users, weights


def _surveyed(start: Start, count: int, rng: np.random.Generator) -> tuple[Records, Array]:
    """Users near surveyed positions that had an indirect ray along the codeword, with weights."""
    radio_map = start.radio_map
    samples = radio_map.samples
    rays = np.array([samples.up, samples.across])
    # For each sample, the probability of a shadow whose strongest ray is along the codeword.
    matches = (samples.chance * _match(start, rays, spread=0.5)).sum(1)
    matches *= 1 - radio_map.places.sight[radio_map.cells(samples.ahead, samples.left)]
    matches += 1e-9
    chosen = samples[rng.choice(len(samples), count, p=matches / matches.sum())]
    users = _blank(start, count, rng)
    scatter_m = 0.7 * rng.normal(size=(2, count))
    users.ahead, users.left = np.array([chosen.ahead, chosen.left]) + scatter_m
    users.drop = chosen.drop
    users.trusts_map = True
    # The survey must be right, and the ray must be one that it saw. `map_share` is the probability
    # of the latter for a user in a shadow.
    foreseen = (1 - start.model.wrong_map) * start.model.map_share
    return users, np.full(count, foreseen * matches.mean() / count)


def _in_shadow(start: Start, count: int, rng: np.random.Generator) -> tuple[Records, Array]:
    """Users with an indirect ray that the map does not foresee, with their weights.

    Those who trust the map are put near a surveyed position, and the others anywhere in the sector.
    """
    samples = start.radio_map.samples
    users = _blank(start, count, rng)
    distance = rng.uniform(_NEAREST_M, _reach_m(start), count)
    bearing = rng.uniform(-SECTOR, SECTOR, count)
    places = distance * np.exp(1j * bearing)  # as complex numbers, ahead + j left
    shadow = np.full(count, 1 - _IN_SIGHT)
    if len(samples):
        chosen = samples[rng.integers(len(samples), size=count)]
        scatter_m = rng.normal(size=(count, 2)) @ [1.5, 1.5j]
        surveyed = chosen.ahead + 1j * chosen.left + scatter_m
        places = np.where(users.trusts_map, surveyed, places)
        known = start.radio_map.places[start.radio_map.cells(places.real, places.imag)]
        # The probability of a shadow, times that of a ray which the survey did not see there. The
        # group `_surveyed` has the other rays, with the probability `map_share`. Unlike in
        # `_at_the_fix`, whatever the map does not vouch for as in sight counts as a shadow.
        unforeseen = (1 - known.sight * known.sight_trust) * (1 - start.model.map_share)
        shadow = np.where(users.trusts_map, unforeseen, shadow)
    users.ahead, users.left = places.real, places.imag
    return users, shadow * _any_ray(start) / count


def _any_ray(start: Start) -> float:
    """The probability that the known codeword is the best for a ray of which nothing is known.

    It is taken to be twice what it would be if all codewords were equally likely.
    """
    return 1.0 if start.codeword is None else 2 / start.directions.panel.num_codewords


def _at_the_fix(start: Start, count: int, rng: np.random.Generator) -> tuple[Records, Array]:
    """Users in a shadow around the fix, with their weights.

    This group is added because too few of the users from `_in_shadow` fall near the fix.
    """
    assert start.fix is not None
    users = _blank(start, count, rng)
    errors_m = rng.normal(0, start.fix.spread_m, (2, count))
    users.ahead, users.left = start.fix.place[:, None] + errors_m
    users.trusts_fixes = True
    known = start.radio_map.places[start.radio_map.cells(users.ahead, users.left)]
    # This is 1 less the probability of sight in `_in_sight`, which moves from `_IN_SIGHT` to the
    # map's value by the weight `sight_trust`. It covers all indirect rays, surveyed or not.
    shadow = (1 - _IN_SIGHT) + known.sight_trust * (_IN_SIGHT - known.sight) * users.trusts_map
    # The users were drawn from the fix's likelihood, which therefore cancels in their weights.
    density = _even_density(start, np.hypot(users.ahead, users.left))
    return users, density * shadow * _any_ray(start) / count


def _weighed_by_fix(start: Start, users: Records, rng: np.random.Generator) -> Array:
    """The likelihood of the fix for each user, be it sound or faulty. It also draws which it is."""
    assert start.fix is not None
    squares = (start.fix.place[0] - users.ahead) ** 2 + (start.fix.place[1] - users.left) ** 2
    right, wrong = (
        np.exp(-0.5 * squares / spread**2) / (TWO_PI * spread**2) + 1e-30
        for spread in (start.fix.spread_m, start.fix.spread_m + _WRONG_FIX_M)
    )
    # `wrong_fixes` is the prior odds of a faulty fix.
    wrong *= start.model.wrong_fixes
    users.trusts_fixes = rng.random(len(users)) * (right + wrong) < right
    return right + wrong


def _complete(start: Start, users: Records, rng: np.random.Generator) -> None:
    """Fill in what the users' positions leave open: the velocity, and the strongest ray."""
    count = len(users)
    radio_map, directions = start.radio_map, start.directions
    places = radio_map.places[radio_map.cells(users.ahead, users.left)]
    # The speed is log-normal around that of city traffic, and far more uncertain for one user in
    # ten. A step is a complex number, ahead + j left, with any heading.
    spread = np.where(rng.random(count) < 0.1, 1.0, 0.25)
    step_m = USUAL_SPEED_M_PER_S * start.period_s * np.exp(spread * rng.normal(size=count))
    steps = step_m * np.exp(1j * rng.uniform(0, TWO_PI, count))
    # The offset lies halfway between the usual one and that which would give `usual_db` right here.
    users.offset_db = (start.usual_offset_db() + start.usual_db - places.free_db) / 2
    if len(radio_map.samples):
        # Near a surveyed position, users who trust the map take its offset. Seven in ten of them
        # also drive along its street, either way, at a surveyed speed. The complex factor adds
        # noise of 10% to that speed, and of 0.3 radians to the heading.
        neighbours = places.neighbours[np.arange(count), rng.integers(NUM_NEIGHBOURS, size=count)]
        samples = radio_map.samples[neighbours]
        is_known = users.trusts_map & (neighbours >= 0)
        along = (samples.along_ahead + 1j * samples.along_left) * rng.choice([-1, 1], count)
        along *= rng.choice(radio_map.samples.step_m, count)
        along *= np.exp(rng.normal(size=(count, 2)) @ [0.1, 0.3j])
        steps = np.where(is_known & (rng.random(count) < 0.7), along, steps)
        users.offset_db = np.where(is_known, samples.offset_db, users.offset_db)
    users.step_ahead, users.step_left = steps.real, steps.imag
    # `level_db` is the SNR of the strongest ray. An indirect one is weaker by `model.shadow_db`.
    shadow_db = np.where(users.is_direct, 0.0, start.model.shadow_db)
    users.level_db = users.offset_db + places.free_db - shadow_db
    codewords = rng.integers(directions.panel.num_codewords, size=count)
    if start.codeword is not None:
        codewords[:] = start.codeword
    users.up, users.across = directions.of_codewords(codewords)
    # The ray's drift has a standard deviation of 0.7 beamwidths per time slot.
    users.drift = 0.7 * directions.geometry.beam_across * rng.normal(size=count)
    if start.fix is not None:
        users.error_ahead = start.fix.place[0] - users.ahead
        users.error_left = start.fix.place[1] - users.left


def first_particles(start: Start, count: int, rng: np.random.Generator) -> Array:
    """Draw the particles for an episode's first position.

    Args:
        start: What is known of the site and of the user.
        count: The number of particles.
        rng: The source of random numbers.

    Returns:
        Shape (count,). Records of `particles.PARTICLE`, which all have the same weight.
    """
    groups = [_in_sight(start, count, rng), _in_shadow(start, count // 2, rng)]
    if len(start.radio_map.samples):
        groups.append(_surveyed(start, count // 2, rng))
    if start.fix is not None:
        groups = [
            (users, weights * _weighed_by_fix(start, users, rng)) for users, weights in groups
        ]
        groups.append(_at_the_fix(start, count // 4, rng))
    users = np.concatenate([users for users, _ in groups], dtype=PARTICLE)
    # Systematic resampling picks `count` users from the pool.
    cumulative = np.concatenate([weights for _, weights in groups]).cumsum()
    quantiles = (np.arange(count) + rng.random()) / count
    chosen = np.searchsorted(cumulative, quantiles * cumulative[-1])
    users = users[chosen].view(np.recarray)
    _complete(start, users, rng)
    return users
