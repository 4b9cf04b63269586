"""The particles of the agent `mapped`, and the compiled loops that update them.

A particle is a possible user, with a position, a velocity and a strongest ray. In each time slot,
`filter.py` calls these loops in order:

1. `reconsider` lets a few particles try another hypothesis.
2. `weigh_fix` weighs them by the *fix*, a noisy estimate of the user's position.
3. `resample` replaces them by equally weighted copies.
4. `drive` moves them on.
5. `list_rays` lists the few rays that may be each one's strongest, which gives the prior.
6. `choose_rays` weighs each particle by the measurement, and draws its ray from the posterior.

Positions are in metres ahead of the base station (site), to its left, and below it (`drop`). A
ray's direction is in the *cells* of `directions.py`, upwards and across, and its *level* is its SNR
in dB in a beam aimed right at it. A user is *in sight* if the direct ray is the strongest, and
otherwise in a shadow. `radio_map.py` describes the map, with its *places* on a polar grid and its
*samples* from a survey of earlier trajectories (drives). `model.py` explains the parameters.

Most loops share these arguments: `users`, the records of `PARTICLE`; `weights`, one for each;
`radio_map`; `geometry`, the sizes of the grid of cells; `model`; and `draws`, the random numbers.
A literal factor of a number from `normal` is the standard deviation of that noise.

A place holds `free_db`, the antenna element's gain less the free-space loss; `sight`, the survey's
probability of being in sight, with its weight `sight_trust`; `lane`, which falls from 1 on a
surveyed drive to 0 away from all; and `neighbours`, its nearest samples, or -1 if there are none.
A sample holds its unit heading (`along_ahead`, `along_left`) and its move per time slot (`step_m`).
For each of its rays it holds the direction, the `drift` of `across` per metre, the `level_db`
relative to the direct ray, and the `chance` to be the strongest indirect ray.

In `geometry`, `cells_up` and `cells_across` count the cells of each axis, and `beam_up` and
`beam_across` those of one beamwidth. `spacing` is that of the antennas, in wavelengths.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from agents.classical.site.directions import LOWEST_DB, NUM_LEVELS, STEP_DB, TAIL, GridGeometry
from agents.classical.site.model import MappedModel
from agents.classical.site.peaks import NUM_PEAKS
from agents.classical.site.radio_map import NUM_BEARINGS, NUM_NEIGHBOURS, NUM_RANGES, RadioMap
from beam_env._kernels.jit import in_place, inline, scaled
from beam_env.common.types import TWO_PI, Array

PARTICLE = np.dtype(
    [
        ("ahead", "f4"),
        ("left", "f4"),
        ("drop", "f4"),
        ("step_ahead", "f4"),  # this and the next are the velocity, in metres per time slot
        ("step_left", "f4"),
        ("turn", "f4"),  # the last change of heading, in radians to the left
        ("error_ahead", "f4"),  # this and the next are the last fix less the position
        ("error_left", "f4"),
        ("offset_db", "f4"),  # the level of a direct ray less the map's `free_db` at its place
        ("up", "f4"),  # this and the next are the direction of the strongest ray
        ("across", "f4"),
        ("drift", "f4"),  # the expected change of `across` in one time slot
        ("level_db", "f4"),  # the level of the strongest ray
        ("is_direct", "?"),  # whether that ray is the direct one
        ("trusts_map", "?"),  # if not, the particle assumes that the survey is wrong
        ("trusts_fixes", "?"),  # if not, the particle assumes that the fixes are wrong
    ],
    align=True,
)

# The rays that may be a particle's strongest in the coming time slot, by their index in its list:
# the direct one, the last one again, a new one near the last, and from SURVEYED onwards those of a
# nearby sample. Any other ray is called a *far jump*, and all particles share its likelihood.
DIRECT, KEPT, NEAR, SURVEYED = range(4)
NUM_RAYS = SURVEYED + NUM_PEAKS
RAY = np.dtype(
    [
        # The first four fields are as in PARTICLE.
        ("up", "f4"),
        ("across", "f4"),
        ("drift", "f4"),
        ("level_db", "f4"),
        ("cell", "i4"),  # the index of its direction on the grid
        ("level", "i4"),  # the index of its level on the grid
        ("presence", "f4"),  # the fraction of its power that interferes if another is the strongest
        ("power_ratio", "f4"),  # its mean power given the measurement, over that before
        ("chance", "f8"),  # its probability to be the strongest; later multiplied by the likelihood
    ]
)
_SAMPLES_ABEAM = 12  # a user in sight may be moved to one of this many samples nearest in bearing

Record = Any  # one entry of an array with named fields


class Draws(NamedTuple):
    """Random numbers for one loop. Both arrays have the shape (particles, NUM_DRAWS)."""

    normal: Array  # standard normal
    uniform: Array  # uniform from 0 to 1


NUM_DRAWS = 8


@inline
def _bearing_of(user: Record) -> int:
    """The index of the user's bearing on the map.

    It uses atan(left / ahead) = π/4 + atan(ratio), with a polynomial for the last term. That is far
    quicker than `math.atan2`, and errs by less than a fifth of the step between bearings.
    """
    ahead, left = abs(user.ahead), abs(user.left)
    ratio = (left - ahead) / (left + ahead + 1e-9)
    square = ratio * ratio
    angle = math.pi / 4 + ratio * (0.995354 + square * (0.079331 * square - 0.288679))
    angle = math.copysign(angle if user.ahead >= 0 else math.pi - angle, user.left)
    return min(max(int((angle / TWO_PI + 0.5) * NUM_BEARINGS), 0), NUM_BEARINGS - 1)


@inline
def _range_of(user: Record) -> float:
    """The horizontal distance of a user or a sample from the site, in metres."""
    return math.sqrt(user.ahead**2 + user.left**2) + 1e-6


@inline
def _place_of(user: Record, radio_map: RadioMap) -> Record:
    """The place of the map in which the user is."""
    ring = int(min(_range_of(user) / radio_map.range_step_m, NUM_RANGES - 1))
    return radio_map.places[_bearing_of(user), ring]


@inline
def _signed_turns(cells: float, count: int) -> float:
    """Convert cells on an axis of `count` to a phase step in turns, from −0.5 to 0.5."""
    return cells / count - np.floor(cells / count + 0.5)


@inline
def _declare_direct(user: Record, geometry: GridGeometry) -> None:
    """Move the user around the site at the same range, to where its present ray is the direct one.

    It keeps its outward speed, and takes the sideways speed that explains the ray's drift. Nothing
    changes if no bearing in front of the array fits.
    """
    distance = _range_of(user)
    slant = math.sqrt(distance**2 + user.drop**2)
    # The phase step across the array is spacing × sin(bearing) × distance / slant, in turns.
    sine = _signed_turns(user.across, geometry.cells_across) / geometry.spacing * slant / distance
    if abs(sine) < 0.95:
        cosine = math.sqrt(1 - sine**2)
        outwards = (user.step_ahead * user.ahead + user.step_left * user.left) / distance
        sideways = slant * user.drift / (geometry.cells_across * geometry.spacing * cosine)
        user.ahead, user.left = distance * cosine, distance * sine
        user.step_ahead = outwards * cosine - sideways * sine
        user.step_left = outwards * sine + sideways * cosine
        if geometry.beam_up:  # on a planar array, the ray's elevation gives the site's height
            rise = _signed_turns(user.up, geometry.cells_up) / geometry.spacing * slant
            user.drop = (user.ahead * geometry.tilt_sine - rise) / max(geometry.tilt_cosine, 0.1)
        user.is_direct = True


@inline
def _move_to_survey(user: Record, radio_map: RadioMap, choice: float, normal: Array) -> None:
    """Put the user on a surveyed drive, at a sample that the uniform number `choice` picks.

    A user in sight keeps its bearing and the level of its ray, since measurements have confirmed
    those, and changes only its range. A user in a shadow may go to any sample.
    """
    count = len(radio_map.samples)
    if user.is_direct:
        # The samples are sorted by bearing, and `first_samples` says where each bearing's begin.
        first = radio_map.first_samples[_bearing_of(user)] + (choice - 0.5) * _SAMPLES_ABEAM
        sample = radio_map.samples[min(max(int(first), 0), count - 1)]
        scale = _range_of(sample) / _range_of(user) * (1 + 0.02 * normal[0])
        user.ahead, user.left = scale * user.ahead, scale * user.left
        # This makes up for the change of free-space loss.
        user.offset_db += 20 * math.log10(scale)
        # Choose the speed along the drive that keeps the bearing's rate of change, unless that is
        # under half or over twice the surveyed speed.
        # These are the cross products of the position with the velocity, and with the heading.
        sideways = user.ahead * user.step_left - user.left * user.step_ahead
        along = user.ahead * sample.along_left - user.left * sample.along_ahead
        step = scale * sideways * along / (along**2 + 1e-6)
        if not 0.5 < abs(step) / (sample.step_m + 1e-6) < 2:
            step = math.copysign(sample.step_m, step) * (1 + 0.2 * normal[1])
    else:
        sample = radio_map.samples[min(int(choice * count), count - 1)]
        user.ahead, user.left = sample.ahead + 0.5 * normal[0], sample.left + 0.5 * normal[1]
        user.offset_db = sample.offset_db
        step = math.copysign(sample.step_m, normal[2]) * (1 + 0.2 * normal[3])
    user.step_ahead, user.step_left = step * sample.along_ahead, step * sample.along_left
    user.drop = sample.drop
    user.turn = 0.0
    user.trusts_map = True


@in_place
def reconsider(
    users: Array,
    weights: Array,
    radio_map: RadioMap,
    geometry: GridGeometry,
    model: MappedModel,
    draws: Draws,
) -> None:
    """Let a few particles try another hypothesis, so that the filter can recover from a wrong one.

    A particle may start or stop trusting the map, take its indirect ray for the direct one, or move
    to a surveyed drive. One that moves stops trusting the fixes. Otherwise the next fix would pass
    the weight that it earns at its new position to the particles that stayed near the fix.
    """
    for index in range(len(users)):
        user, uniform = users[index], draws.uniform[index]
        if uniform[0] < (model.leave_map if user.trusts_map else model.rejoin_map):
            user.trusts_map = not user.trusts_map
        if uniform[1] < model.declare_direct and not user.is_direct:
            _declare_direct(user, geometry)
            user.trusts_fixes = False
        elif uniform[2] < model.relocate and len(radio_map.samples):
            _move_to_survey(user, radio_map, uniform[3], draws.normal[index])
            user.trusts_fixes = False
            weights[index] *= model.relocate_weight


class FixEvidence(NamedTuple):
    """A fix, whose error along each axis is `memory` times the last error, plus new noise."""

    ahead: float  # this and the next are the reported position
    left: float
    spread_m: float  # the standard deviation of the error
    memory: float  # the correlation of the error with that of the last fix
    step_m: float  # the standard deviation of the new noise
    step_ahead: float  # this and the next are the mean move per time slot of the last few fixes
    step_left: float


@inline
def _move_to_fix(user: Record, fix: FixEvidence, normal: Array) -> None:
    """Put the user at a random position near the fix, with about the velocity of the fixes."""
    user.error_ahead, user.error_left = fix.spread_m * normal[0], fix.spread_m * normal[1]
    user.ahead, user.left = fix.ahead - user.error_ahead, fix.left - user.error_left
    user.step_ahead = fix.step_ahead + 0.5 * fix.step_m * normal[2]
    user.step_left = fix.step_left + 0.5 * fix.step_m * normal[3]
    user.trusts_fixes = True


@in_place
def weigh_fix(
    users: Array, weights: Array, fix: FixEvidence, model: MappedModel, draws: Draws
) -> None:
    """Apply Bayes' rule for a fix among the particles that trust the fixes.

    Together they keep their total weight, so that only the radio measurements decide between them
    and the other particles. Afterwards, a few particles start or stop trusting the fixes.
    """
    before, after = 1e-300, 1e-300  # that total weight, before and after the fix
    for index in range(len(users)):
        user = users[index]
        ahead, left = fix.ahead - user.ahead, fix.left - user.left
        if user.trusts_fixes:
            square = (ahead - fix.memory * user.error_ahead) ** 2
            square += (left - fix.memory * user.error_left) ** 2
            before += weights[index]
            # The new noise has a two-dimensional Student-t likelihood with 16 degrees of freedom,
            # and a floor, so that one stray fix cannot remove a particle.
            weights[index] *= 1 / (1 + square / (16 * fix.step_m**2)) ** 9 + 1e-6
            after += weights[index]
        user.error_ahead, user.error_left = ahead, left
    for index in range(len(users)):
        user, uniform = users[index], draws.uniform[index]
        if user.trusts_fixes:
            weights[index] *= before / after
            user.trusts_fixes = uniform[0] > model.leave_fixes
        else:
            weights[index] *= 1 - model.fix_distrust_cost
            is_near = user.error_ahead**2 + user.error_left**2 < (2 * fix.spread_m) ** 2
            user.trusts_fixes = is_near and uniform[0] < model.rejoin_fixes
            # In a shadow the measurements say little about the position, so try the fix again.
            if uniform[1] < model.return_to_fixes and not user.is_direct:
                _move_to_fix(user, fix, draws.normal[index])


@inline
def _steer(user: Record, sample: Record, model: MappedModel) -> float:
    """The turn in radians that brings the user nearer to a sample's heading, or to its opposite.

    A drive that crosses the user's path at more than about 39° (a tangent of 0.8) is ignored.
    """
    along = user.step_ahead * sample.along_ahead + user.step_left * sample.along_left
    aside = user.step_ahead * sample.along_left - user.step_left * sample.along_ahead
    return model.follow_pull * aside / along if abs(aside) < 0.8 * abs(along) else 0.0


@in_place
def drive(
    users: Array, radio_map: RadioMap, model: MappedModel, usual_step_m: float, draws: Draws
) -> None:
    """Move every user on by one time slot. `usual_step_m` is a typical user's move in that time."""
    for index in range(len(users)):
        user, normal, uniform = users[index], draws.normal[index], draws.uniform[index]
        # 1. The turn is a part of the last one, or follows a surveyed drive, and has noise added.
        spread = model.swerve_spread if uniform[0] < model.swerve else model.turn_spread
        turn = model.turn_memory * user.turn
        if user.trusts_map and uniform[1] < model.follow:
            # Look up the map half a step further on.
            user.ahead, user.left = user.ahead + user.step_ahead / 2, user.left + user.step_left / 2
            place = _place_of(user, radio_map)
            user.ahead, user.left = user.ahead - user.step_ahead / 2, user.left - user.step_left / 2
            neighbour = place.neighbours[int(uniform[2] * NUM_NEIGHBOURS)]
            if neighbour >= 0 and uniform[3] < place.lane:
                turn = _steer(user, radio_map.samples[neighbour], model)
                # The user's height also approaches that of the surveyed street.
                user.drop += 0.3 * (radio_map.samples[neighbour].drop - user.drop)
        turn = turn + spread * normal[0]
        user.turn = turn
        # 2. The velocity is rotated by atan(turn), and its length changes a little.
        scale = (1 + model.speed_spread * normal[1]) / math.sqrt(1 + turn**2)
        ahead, left = user.step_ahead, user.step_left
        if not user.trusts_fixes:
            # Pull the speed towards the range from 0.7 to 1.4 times the usual one. Otherwise a user
            # who stood still in a shadow could explain any run of weak measurements.
            pace = math.sqrt(ahead**2 + left**2) / usual_step_m + 1e-3
            scale *= 1 + model.speed_pull * min(min(max(pace, 0.7), 1.4) / pace - 1, 5.0)
        user.step_ahead = scale * (ahead - turn * left)
        user.step_left = scale * (left + turn * ahead)
        # 3. The user takes the step. Its distance also gets some noise, which keeps its direction.
        stretch = 1 + model.range_spread * normal[2]
        user.ahead = stretch * user.ahead + user.step_ahead
        user.left = stretch * user.left + user.step_left
        user.drop = stretch * user.drop + 0.1 * normal[3]


@inline
def _enter(
    ray: Record, up: float, across: float, drift: float, level_db: float, chance: float
) -> None:
    """Write a possible ray into a particle's list."""
    ray.up = up
    ray.across = across
    ray.drift = drift
    ray.level_db = level_db
    ray.chance = chance


@inline
def _level_of(level_db: float) -> int:
    """The index of the nearest level of the grid."""
    return int(min(max((level_db - LOWEST_DB) / STEP_DB + 0.5, 0), NUM_LEVELS - 1))


@inline
def _index_along(cells: float, count: int) -> int:
    """The index of a direction along an axis of `count` cells, which wraps around."""
    return min(int((cells / count - np.floor(cells / count)) * count), count - 1)


@inline
def _cell_of(ray: Record, geometry: GridGeometry) -> int:
    """The index of the ray's cell, counting across first."""
    row = _index_along(ray.up, geometry.cells_up) if geometry.beam_up else 0
    return row * geometry.cells_across + _index_along(ray.across, geometry.cells_across)


@inline
def _list_surveyed(
    user: Record,
    sample: Record,
    rays: Array,
    geometry: GridGeometry,
    model: MappedModel,
    normal: Array,
) -> float:
    """List the rays of a nearby sample, and return their total probability in a shadow.

    Each is shifted by its drift over the distance from the sample to the user. One that then
    matches the user's last ray is taken to be that ray. It becomes likelier, and moves towards the
    last ray's direction, which the measurements have placed better than the map does.
    """
    ahead, left = user.ahead - sample.ahead, user.left - sample.left
    gap = math.sqrt(ahead**2 + left**2)
    # The probability, in a shadow, that the strongest ray is one of this sample's.
    share = model.map_share / (1 + (gap / model.ray_reach_m) ** 2)
    along = ahead * sample.along_ahead + left * sample.along_left  # metres past the sample
    pace = user.step_ahead * sample.along_ahead + user.step_left * sample.along_left
    spread = model.map_spread + model.map_spread_per_m * gap
    taken = 0.0
    for peak in range(NUM_PEAKS):
        up = sample.up[peak] + 0.5 * spread * geometry.beam_up * normal[4]
        across = sample.across[peak] + along * sample.drift[peak]
        drift = pace * sample.drift[peak]
        chance = share * sample.chance[peak]
        taken += chance
        # How far this ray lay from the user's strongest one time slot ago, in cells.
        slip = _signed_turns(across - drift - user.across, geometry.cells_across)
        slip *= geometry.cells_across
        if not user.is_direct and abs(slip) < model.same_ray * geometry.beam_across:
            chance *= model.loyalty_indirect
            across -= model.same_ray_memory * slip
            across += model.same_ray_spread * geometry.beam_across * normal[5]
        else:
            across += spread * geometry.beam_across * normal[5]
        level_db = rays[DIRECT].level_db + sample.level_db[peak]
        _enter(rays[SURVEYED + peak], up, across, drift, level_db, chance)
    return taken


@inline
def _list_unsurveyed(
    user: Record,
    share: float,
    rays: Array,
    geometry: GridGeometry,
    model: MappedModel,
    normal: Array,
) -> float:
    """List the last ray and a new one near it, and return the probability of a far jump.

    The three divide `share` among them: the probability of an indirect ray that the map lacks.
    """
    shadow_db = rays[DIRECT].level_db - model.shadow_db
    kept, drift, level_db = model.keep_share, user.drift, user.level_db
    if user.is_direct:  # a direct ray that is blocked may live on, weaker, by diffraction
        kept, drift, level_db = model.keep_share_from_sight, 0.0, shadow_db
    # The last ray moves by its drift and some noise. Its new drift is 90% of the old one, plus a
    # part of that noise.
    slip = model.keep_spread * geometry.beam_across * normal[0]
    up = user.up + 0.3 * model.keep_spread * geometry.beam_up * normal[1]
    across = user.across + drift + slip
    _enter(rays[KEPT], up, across, 0.9 * drift + model.drift_gain * slip, level_db, share * kept)
    # The new ray's distance from the last is a product of two normal numbers, which has long tails.
    # Its level lies about halfway between the last ray's and the usual one in a shadow.
    near = share * (1 - kept) * model.near_share
    across = user.across + model.near_spread * geometry.beam_across * normal[2] * abs(normal[3])
    up = user.up + 0.5 * geometry.beam_up * normal[4]
    level_db = (level_db + shadow_db) / 2 + 5 * normal[6]
    _enter(rays[NEAR], up, across, 0.5 * geometry.beam_across * normal[7], level_db, near)
    return share * (1 - kept) - near


class Listing(NamedTuple):
    """The possible rays of all particles, which `list_rays` fills in and `choose_rays` reads."""

    rays: Array  # (users, NUM_RAYS) of RAY
    counts: Array  # (users,), how many entries of `rays` are in use
    far_chances: Array  # (users,), the probability of a far jump
    prior: Array  # (levels, cells), the weighted sum of all listed rays, without the far jumps


@in_place
def list_rays(
    users: Array,
    weights: Array,
    radio_map: RadioMap,
    geometry: GridGeometry,
    model: MappedModel,
    usual_offset_db: float,
    draws: Draws,
    listing: Listing,
) -> None:
    """List what each user's strongest ray may be in the coming time slot, and add up the prior.

    It also weighs the users by how plausible their positions are. `usual_offset_db` is the
    `offset_db` that is expected where the map has no sample, or NaN if there is no expectation.
    """
    for index in range(len(users)):
        user, rays, normal = users[index], listing.rays[index], draws.normal[index]
        place = _place_of(user, radio_map)
        # 1. The probability of being in sight: that of a Markov chain, blended with the map's vote.
        # Users who trust the map gain weight on a surveyed street, and lose some away from it.
        sight = 1 - model.lose_sight if user.is_direct else model.gain_sight
        neighbour = -1
        if user.trusts_map and len(radio_map.samples):
            # `loyalty` multiplies the map's odds of sight for a user who was in sight before.
            odds = place.sight * (model.loyalty if user.is_direct else 1.0)
            sight += place.sight_trust * (odds / (odds + 1 - place.sight) - sight)
            weights[index] *= 1 + model.lane_bonus * (place.lane - 0.7)
            neighbour = place.neighbours[int(draws.uniform[index, 0] * NUM_NEIGHBOURS)]
        elif len(radio_map.samples):
            weights[index] *= 1 - model.distrust_cost
        if place.is_outside and not user.trusts_fixes:
            weights[index] *= 1 - model.outside_cost
        # 2. Keep the offset near the expected one. Otherwise a user whose rays grew ever fainter
        # could explain any run of weak measurements.
        usual_db = radio_map.samples[neighbour].offset_db if neighbour >= 0 else usual_offset_db
        if not math.isnan(usual_db):
            user.offset_db += model.offset_pull * (usual_db - user.offset_db)
            user.offset_db = max(user.offset_db, usual_db - model.offset_slack_db)
        # 3. The direct ray, as in `Directions.of_places`.
        scale = geometry.spacing / math.sqrt(user.ahead**2 + user.left**2 + user.drop**2 + 1e-6)
        rise = user.ahead * geometry.tilt_sine - user.drop * geometry.tilt_cosine
        up, across = rise * scale * geometry.cells_up, user.left * scale * geometry.cells_across
        _enter(rays[DIRECT], up, across, 0.0, user.offset_db + place.free_db, sight)
        # 4. The indirect rays, which share the probability of being in a shadow.
        unsurveyed, count = 1.0, SURVEYED
        if neighbour >= 0:
            sample, count = radio_map.samples[neighbour], NUM_RAYS
            unsurveyed -= _list_surveyed(user, sample, rays, geometry, model, normal)
        for kind in range(SURVEYED, count):
            rays[kind].chance *= 1 - sight
        far = _list_unsurveyed(user, (1 - sight) * unsurveyed, rays, geometry, model, normal)
        # 5. Normalise the probabilities, and add the rays to the prior. The rays that the map
        # foresees are present even when they are not the strongest, and so they interfere.
        total = far
        for kind in range(count):
            total += rays[kind].chance
        listing.far_chances[index] = far / total
        listing.counts[index] = count
        for kind in range(count):
            ray = rays[kind]
            ray.cell, ray.level = _cell_of(ray, geometry), _level_of(ray.level_db)
            ray.chance /= total
            ray.presence = model.other_rays * (kind >= SURVEYED and ray.chance > 0)
            listing.prior[ray.level, ray.cell] += weights[index] * ray.chance
        if neighbour >= 0:  # the direct ray is fully present where it wins a third of the vote
            rays[DIRECT].presence = model.other_rays * min(3 * place.sight, 1.0)


class Evidence(NamedTuple):
    """A measurement, scaled so that the noise and the unmodelled rays have a variance of 1."""

    heard: Array  # (beams,), the complex sample or the magnitude that each training beam measured
    responses: Array  # (cells, beams), each beam's amplitude for a ray in each cell
    gains: Array  # (cells, beams), the squared magnitudes of those
    snrs: Array  # (levels,), the linear SNR of each level on the same scale
    far_likelihood: float  # the measurement's likelihood given a far jump
    far_cells: Array  # (draws,), the cells of far jumps that are drawn from their posterior
    far_levels_db: Array  # (draws,), the levels of the same jumps
    offset_gain: float  # the fraction of a direct ray's surprise in dB that goes into `offset_db`


@inline
def _ray_likelihood(ray: Record, background: Array, evidence: Evidence, steadiness: float) -> float:
    """Return the measurement's likelihood if this ray is the strongest, and set its `power_ratio`.

    For Rayleigh fading this is `directions.ray_likelihoods`, with the user's other rays as further
    noise. The density of Nakagami fading with m = 2 is that of Rayleigh fading times the power. So
    its likelihood is the Rayleigh one times the ray's mean power under the Rayleigh posterior.

    Args:
        ray: One of the user's listed rays.
        background: Shape (beams,). The variance of the noise plus all listed rays that are present.
        evidence: The measurement.
        steadiness: The probability of Nakagami fading, as opposed to Rayleigh fading.
    """
    snr = evidence.snrs[ray.level]
    # Sums over the beams, with the measurement y, the ray's responses s, and the diagonal
    # covariance N of the noise and the other rays.
    energy = 0.0  # yᴴN⁻¹y
    gain = 0.0  # sᴴN⁻¹s
    matched = 0j  # yᴴN⁻¹s
    determinant = 1.0  # |N|
    for beam in range(len(background)):
        own_gain, heard = evidence.gains[ray.cell, beam], evidence.heard[beam]
        noise = max(background[beam] - ray.presence * snr * own_gain, 1.0)
        weight = 1 / noise
        energy += weight * (heard.real**2 + heard.imag**2)
        gain += weight * own_gain
        matched += scaled(weight, heard.conjugate() * evidence.responses[ray.cell, beam])
        determinant *= noise
    scale = snr / (1 + steadiness)  # the Rayleigh power for which the mixture's mean is `snr`
    shrink = 1 / (1 + scale * gain)  # the posterior variance of the ray's gain, over `scale`
    # By the matrix inversion lemma, this is what the ray takes off yᴴN⁻¹y.
    explained = scale * shrink * (matched.real**2 + matched.imag**2)
    # The mean and the mean square of the ray's power under the Rayleigh posterior, over `scale`.
    power = shrink * (1 + explained)
    square = shrink**2 * (2 + explained * (4 + explained))
    tilt = 1 - steadiness + steadiness * power  # the mixture's likelihood over Rayleigh's
    ray.power_ratio = ((1 - steadiness) * power + steadiness * square) / (tilt * (1 + steadiness))
    misfit = max(energy - explained, 0.0)
    # The noise has Student-t tails of the shape `TAIL`. With the ray, |N| becomes |N| / shrink.
    return tilt * shrink / (determinant * (1 + misfit / TAIL) ** (TAIL + len(background)))


@inline
def _adopt(user: Record, ray: Record, kind: int, evidence: Evidence, model: MappedModel) -> None:
    """Make a listed ray the user's strongest. If the map predicts its level, correct the offset."""
    predicted_db = LOWEST_DB + STEP_DB * ray.level
    user.up, user.across, user.drift = ray.up, ray.across, ray.drift
    user.level_db = predicted_db + 10 * math.log10(ray.power_ratio)
    if kind == DIRECT or kind >= SURVEYED:
        gain = evidence.offset_gain * (1.0 if kind == DIRECT else model.offset_gain_indirect)
        user.offset_db += gain * (user.level_db - predicted_db)


@in_place
def choose_rays(
    users: Array,
    weights: Array,
    listing: Listing,
    evidence: Evidence,
    geometry: GridGeometry,
    model: MappedModel,
    draws: Draws,
    background: Array,
    posterior: Array,
) -> None:
    """Weigh each user by the measurement, and draw its strongest ray from their posterior.

    `background` is working memory of the shape (beams,). Each user's weight is added to `posterior`
    (levels, cells) at the ray that was drawn.
    """
    for index in range(len(users)):
        user, rays, uniform = users[index], listing.rays[index], draws.uniform[index]
        count = listing.counts[index]
        # 1. The variance of each beam's measurement from the noise and the rays that are present.
        for beam in range(len(background)):
            background[beam] = 1.0
            for kind in range(count):
                ray = rays[kind]
                power = ray.presence * evidence.snrs[ray.level]
                background[beam] += power * evidence.gains[ray.cell, beam]
        # 2. The user's likelihood is the sum over its possible rays of prior × likelihood.
        total = listing.far_chances[index] * evidence.far_likelihood
        for kind in range(count):
            steadiness = model.steadiness if kind == DIRECT else model.steadiness_indirect
            rays[kind].chance *= _ray_likelihood(rays[kind], background, evidence, steadiness)
            total += rays[kind].chance
        weights[index] *= total
        # 3. Draw one of those rays. Running past the end of the list means a far jump.
        kind, remainder = 0, uniform[0] * total
        while kind < count and remainder >= rays[kind].chance:
            remainder -= rays[kind].chance
            kind += 1
        user.is_direct = kind == DIRECT
        if kind < count:
            cell = rays[kind].cell
            _adopt(user, rays[kind], kind, evidence, model)
        else:
            jump = int(uniform[1] * len(evidence.far_cells))
            cell, user.level_db = evidence.far_cells[jump], evidence.far_levels_db[jump]
            up, across = divmod(cell, geometry.cells_across)
            # The ray is put at the centre of its cell.
            user.up, user.across = up + 0.5, across + 0.5
            user.drift = geometry.beam_across * draws.normal[index, 0]
        posterior[_level_of(user.level_db), cell] += weights[index]


@in_place
def resample(users: Array, weights: Array, start: float, result: Array) -> None:
    """Copy users into `result` by systematic resampling.

    The weights must sum to one, and `start` is one uniform random number from 0 to 1.
    """
    source, reached = 0, weights[0]
    for index in range(len(result)):
        while reached < (index + start) / len(result) and source < len(users) - 1:
            source += 1
            reached += weights[source]
        result[index] = users[source]
