"""The inner loops of `mapped`. A particle is a user, with the ray that is strongest for it."""

import math
from typing import Any, NamedTuple

import numpy as np

from agents.classical.site.directions import LOWEST_DB, NUM_LEVELS, STEP_DB, TAIL, Geometry
from agents.classical.site.model import Model
from agents.classical.site.peaks import NUM_PEAKS
from agents.classical.site.radio_map import NUM_BEARINGS, NUM_NEIGHBOURS, NUM_RANGES, RadioMap
from beam_env._kernels.jit import in_place, inline, scaled
from beam_env.common.types import TWO_PI, Array

PARTICLE = np.dtype(
    [
        *((name, "f4") for name in ("ahead", "left", "drop")),  # metres from the site
        *((name, "f4") for name in ("step_ahead", "step_left", "turn")),  # per TTI
        *((name, "f4") for name in ("error_ahead", "error_left")),  # of the last fix
        ("offset_db", "f4"),  # of its drive's levels over the map's `free_db`
        *((name, "f4") for name in ("up", "across", "drift", "level_db")),  # its strongest ray
        *((name, "?") for name in ("is_direct", "trusts_map", "trusts_fixes")),
    ],
    align=True,
)
# What its strongest ray may be in the coming TTI. Any other ray is a far jump.
DIRECT, KEPT, NEAR, SURVEYED = range(4)
NUM_RAYS = SURVEYED + NUM_PEAKS
RAY = np.dtype(
    [
        *((name, "f4") for name in ("up", "across", "drift", "level_db")),
        *((name, "i4") for name in ("cell", "level")),
        ("presence", "f4"),  # the share of its power that is heard if it is not the strongest
        ("power_ratio", "f4"),  # its mean power after the measurement, over that before
        ("chance", "f8"),  # that it is the strongest
    ]
)
_SAMPLES_ABEAM = 12  # by bearing, among which a user in sight may be moved

Record = Any  # one entry of an array with named fields


class Draws(NamedTuple):
    """Random numbers, with a row for each particle."""

    normal: Array
    uniform: Array


NUM_DRAWS = 8


@inline
def _bearing_of(user: Record) -> int:
    """Within a fifth of a bearing of the map. The library's arc tangent takes far longer."""
    ahead, left = abs(user.ahead), abs(user.left)
    ratio = (left - ahead) / (left + ahead + 1e-9)
    square = ratio * ratio
    angle = math.pi / 4 + ratio * (0.995354 + square * (0.079331 * square - 0.288679))
    angle = math.copysign(angle if user.ahead >= 0 else math.pi - angle, user.left)
    return min(max(int((angle / TWO_PI + 0.5) * NUM_BEARINGS), 0), NUM_BEARINGS - 1)


@inline
def _range_of(user: Record) -> float:
    return math.sqrt(user.ahead**2 + user.left**2) + 1e-6


@inline
def _place_of(user: Record, radio_map: RadioMap) -> Record:
    ring = int(min(_range_of(user) / radio_map.range_step_m, NUM_RANGES - 1))
    return radio_map.places[_bearing_of(user), ring]


@inline
def _signed_turns(cells: float, count: int) -> float:
    return cells / count - np.floor(cells / count + 0.5)


@inline
def _declare_direct(user: Record, geometry: Geometry) -> None:
    """Swing the user round the site, to where its ray is the direct one."""
    distance = _range_of(user)
    slant = math.sqrt(distance**2 + user.drop**2)
    sine = _signed_turns(user.across, geometry.cells_across) / geometry.spacing * slant / distance
    if abs(sine) < 0.95:
        cosine = math.sqrt(1 - sine**2)
        outwards = (user.step_ahead * user.ahead + user.step_left * user.left) / distance
        sideways = slant * user.drift / (geometry.cells_across * geometry.spacing * cosine)
        user.ahead, user.left = distance * cosine, distance * sine
        user.step_ahead = outwards * cosine - sideways * sine
        user.step_left = outwards * sine + sideways * cosine
        if geometry.beam_up:
            rise = _signed_turns(user.up, geometry.cells_up) / geometry.spacing * slant
            user.drop = (user.ahead * geometry.tilt_sine - rise) / max(geometry.tilt_cosine, 0.1)
        user.is_direct = True


@inline
def _move_to_survey(user: Record, radio_map: RadioMap, choice: float, normal: Array) -> None:
    """Put the user on a surveyed drive: at the same bearing if in sight, and else anywhere."""
    count = len(radio_map.samples)
    if user.is_direct:
        first = radio_map.first_samples[_bearing_of(user)] + (choice - 0.5) * _SAMPLES_ABEAM
        sample = radio_map.samples[min(max(int(first), 0), count - 1)]
        scale = _range_of(sample) / _range_of(user) * (1 + 0.02 * normal[0])
        user.ahead, user.left = scale * user.ahead, scale * user.left
        user.offset_db += 20 * math.log10(scale)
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
    user.drop, user.turn, user.trusts_map = sample.drop, 0.0, True


@in_place
def reconsider(
    users: Array,
    weights: Array,
    radio_map: RadioMap,
    geometry: Geometry,
    model: Model,
    draws: Draws,
) -> None:
    """Let a few particles change their minds, so that no wrong belief is for ever.

    One that tries another place gives up the fixes. Otherwise the next fix would hand the weight
    that it earns there to the particles that it has left.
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
    ahead: float
    left: float
    spread_m: float  # of its error
    memory: float  # the share of the last error that it keeps
    step_m: float  # the spread of what is new in it
    step_ahead: float  # per TTI, over the last few fixes
    step_left: float


@inline
def _move_to_fix(user: Record, fix: FixEvidence, normal: Array) -> None:
    user.error_ahead, user.error_left = fix.spread_m * normal[0], fix.spread_m * normal[1]
    user.ahead, user.left = fix.ahead - user.error_ahead, fix.left - user.error_left
    user.step_ahead = fix.step_ahead + 0.5 * fix.step_m * normal[2]
    user.step_left = fix.step_left + 0.5 * fix.step_m * normal[3]
    user.trusts_fixes = True


@in_place
def weigh_fix(users: Array, weights: Array, fix: FixEvidence, model: Model, draws: Draws) -> None:
    """Bayes' rule among the particles that trust the fixes.

    Together they keep their weight, so that only the pilots decide between them and the others.
    """
    before, after = 1e-300, 1e-300
    for index in range(len(users)):
        user = users[index]
        ahead, left = fix.ahead - user.ahead, fix.left - user.left
        if user.trusts_fixes:
            square = (ahead - fix.memory * user.error_ahead) ** 2
            square += (left - fix.memory * user.error_left) ** 2
            before += weights[index]
            weights[index] *= (
                1 / (1 + square / (16 * fix.step_m**2)) ** 9 + 1e-6
            )  # Student's, of 16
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
            # In a shadow, the pilots say little against the fixes.
            if uniform[1] < model.return_to_fixes and not user.is_direct:
                _move_to_fix(user, fix, draws.normal[index])


@inline
def _steer(user: Record, sample: Record, model: Model) -> float:
    """The turn towards a surveyed drive, either way along it. One that crosses is ignored."""
    along = user.step_ahead * sample.along_ahead + user.step_left * sample.along_left
    aside = user.step_ahead * sample.along_left - user.step_left * sample.along_ahead
    return model.follow_pull * aside / along if abs(aside) < 0.8 * abs(along) else 0.0


@in_place
def drive(
    users: Array, radio_map: RadioMap, model: Model, usual_step_m: float, draws: Draws
) -> None:
    """Move every user on by one TTI."""
    for index in range(len(users)):
        user, normal, uniform = users[index], draws.normal[index], draws.uniform[index]
        spread = model.swerve_spread if uniform[0] < model.swerve else model.turn_spread
        turn = model.turn_memory * user.turn
        if user.trusts_map and uniform[1] < model.follow:
            user.ahead, user.left = user.ahead + user.step_ahead / 2, user.left + user.step_left / 2
            place = _place_of(user, radio_map)
            user.ahead, user.left = user.ahead - user.step_ahead / 2, user.left - user.step_left / 2
            neighbour = place.neighbours[int(uniform[2] * NUM_NEIGHBOURS)]
            if neighbour >= 0 and uniform[3] < place.lane:
                turn = _steer(user, radio_map.samples[neighbour], model)
                user.drop += 0.3 * (radio_map.samples[neighbour].drop - user.drop)
        user.turn = turn = turn + spread * normal[0]
        scale = (1 + model.speed_spread * normal[1]) / math.sqrt(1 + turn**2)
        ahead, left = user.step_ahead, user.step_left
        if not user.trusts_fixes:
            # A user who stood still in a shadow would explain every silence.
            pace = math.sqrt(ahead**2 + left**2) / usual_step_m + 1e-3
            scale *= 1 + model.speed_pull * min(min(max(pace, 0.7), 1.4) / pace - 1, 5.0)
        user.step_ahead, user.step_left = (
            scale * (ahead - turn * left),
            scale * (left + turn * ahead),
        )
        stretch = 1 + model.range_spread * normal[2]
        user.ahead = stretch * user.ahead + user.step_ahead
        user.left = stretch * user.left + user.step_left
        user.drop = stretch * user.drop + 0.1 * normal[3]


@inline
def _enter(
    ray: Record, up: float, across: float, drift: float, level_db: float, chance: float
) -> None:
    ray.up, ray.across, ray.drift, ray.level_db, ray.chance = up, across, drift, level_db, chance


@inline
def _level_of(level_db: float) -> int:
    return int(min(max((level_db - LOWEST_DB) / STEP_DB + 0.5, 0), NUM_LEVELS - 1))


@inline
def _step_of(cells: float, count: int) -> int:
    return min(int((cells / count - np.floor(cells / count)) * count), count - 1)


@inline
def _cell_of(ray: Record, geometry: Geometry) -> int:
    row = _step_of(ray.up, geometry.cells_up) if geometry.beam_up else 0
    return row * geometry.cells_across + _step_of(ray.across, geometry.cells_across)


@inline
def _list_surveyed(
    user: Record, sample: Record, rays: Array, geometry: Geometry, model: Model, normal: Array
) -> float:
    """Enter a nearby sample's rays. Returns the share of indirect rays that they account for.

    One that lies where the user's last ray lay is that ray, which the pilots have placed better.
    """
    ahead, left = user.ahead - sample.ahead, user.left - sample.left
    gap = math.sqrt(ahead**2 + left**2)
    share = model.map_share / (1 + (gap / model.ray_reach_m) ** 2)
    along = ahead * sample.along_ahead + left * sample.along_left
    pace = user.step_ahead * sample.along_ahead + user.step_left * sample.along_left
    spread = model.map_spread + model.map_spread_per_m * gap
    taken = 0.0
    for peak in range(NUM_PEAKS):
        up = sample.up[peak] + 0.5 * spread * geometry.beam_up * normal[4]
        across, drift = sample.across[peak] + along * sample.drift[peak], pace * sample.drift[peak]
        chance = share * sample.chance[peak]
        taken += chance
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
    user: Record, share: float, rays: Array, geometry: Geometry, model: Model, normal: Array
) -> float:
    """Enter the last ray, and one near it. Returns how much of `share` is left for a far jump."""
    shadow_db = rays[DIRECT].level_db - model.shadow_db
    kept, drift, level_db = model.keep_share, user.drift, user.level_db
    if user.is_direct:  # what is left of it bends round the corner
        kept, drift, level_db = model.keep_share_from_sight, 0.0, shadow_db
    slip = model.keep_spread * geometry.beam_across * normal[0]
    up = user.up + 0.3 * model.keep_spread * geometry.beam_up * normal[1]
    across = user.across + drift + slip
    _enter(rays[KEPT], up, across, 0.9 * drift + model.drift_gain * slip, level_db, share * kept)
    near = share * (1 - kept) * model.near_share
    across = user.across + model.near_spread * geometry.beam_across * normal[2] * abs(normal[3])
    up = user.up + 0.5 * geometry.beam_up * normal[4]
    level_db = (level_db + shadow_db) / 2 + 5 * normal[6]
    _enter(rays[NEAR], up, across, 0.5 * geometry.beam_across * normal[7], level_db, near)
    return share * (1 - kept) - near


class Listing(NamedTuple):
    """What `list_rays` fills in."""

    rays: Array  # (users, NUM_RAYS) of RAY
    counts: Array  # (users,), of the rays in use
    far_chances: Array  # (users,)
    prior: Array  # (levels, cells), but for far jumps


@in_place
def list_rays(
    users: Array,
    weights: Array,
    radio_map: RadioMap,
    geometry: Geometry,
    model: Model,
    usual_offset_db: float,
    draws: Draws,
    listing: Listing,
) -> None:
    """List what each user's strongest ray may be in the coming TTI.

    usual_offset_db: of drives at an unknown site; NaN if nothing is known of it.
    """
    for index in range(len(users)):
        user, own, normal = users[index], listing.rays[index], draws.normal[index]
        place = _place_of(user, radio_map)
        sight = 1 - model.lose_sight if user.is_direct else model.gain_sight
        neighbour = -1
        if user.trusts_map and len(radio_map.samples):
            odds = place.sight * (model.loyalty if user.is_direct else 1.0)
            sight += place.sight_trust * (odds / (odds + 1 - place.sight) - sight)
            weights[index] *= 1 + model.lane_bonus * (place.lane - 0.7)
            neighbour = place.neighbours[int(draws.uniform[index, 0] * NUM_NEIGHBOURS)]
        elif len(radio_map.samples):
            weights[index] *= 1 - model.distrust_cost
        if place.is_outside and not user.trusts_fixes:
            weights[index] *= 1 - model.outside_cost
        # A user who was ever fainter would explain every silence.
        usual_db = radio_map.samples[neighbour].offset_db if neighbour >= 0 else usual_offset_db
        if not math.isnan(usual_db):
            user.offset_db += model.offset_pull * (usual_db - user.offset_db)
            user.offset_db = max(user.offset_db, usual_db - model.offset_slack_db)
        scale = geometry.spacing / math.sqrt(user.ahead**2 + user.left**2 + user.drop**2 + 1e-6)
        rise = user.ahead * geometry.tilt_sine - user.drop * geometry.tilt_cosine
        up, across = rise * scale * geometry.cells_up, user.left * scale * geometry.cells_across
        _enter(own[DIRECT], up, across, 0.0, user.offset_db + place.free_db, sight)
        unsurveyed, count = 1.0, SURVEYED
        if neighbour >= 0:
            sample, count = radio_map.samples[neighbour], NUM_RAYS
            unsurveyed -= _list_surveyed(user, sample, own, geometry, model, normal)
        for kind in range(SURVEYED, count):
            own[kind].chance *= 1 - sight
        far = _list_unsurveyed(user, (1 - sight) * unsurveyed, own, geometry, model, normal)
        total = far
        for kind in range(count):
            total += own[kind].chance
        listing.far_chances[index] = far / total
        listing.counts[index] = count
        for kind in range(count):
            ray = own[kind]
            ray.cell, ray.level = _cell_of(ray, geometry), _level_of(ray.level_db)
            ray.chance /= total
            ray.presence = model.other_rays * (kind >= SURVEYED and ray.chance > 0)
            listing.prior[ray.level, ray.cell] += weights[index] * ray.chance
        if neighbour >= 0:
            own[DIRECT].presence = model.other_rays * min(3 * place.sight, 1.0)


class Evidence(NamedTuple):
    """A measurement, in units of the noise and the clutter that every hypothesis has."""

    heard: Array  # (beams,)
    responses: Array  # (cells, beams)
    gains: Array  # (cells, beams), their squares
    snrs: Array  # (levels,)
    far_likelihood: float  # of a far jump
    far_cells: Array  # draws from that jump's posterior
    far_levels_db: Array
    offset_gain: float  # how far a user's offset follows the level of its direct ray


@inline
def _explain(ray: Record, background: Array, evidence: Evidence, steadiness: float) -> float:
    """As `ray_likelihoods`, with the user's other rays as noise. It notes the ray's mean power.

    background: (beams,), the noise with all of those rays.
    steadiness: the chance that it fades as Nakagami's with m = 2, and not as Rayleigh's. That
    weighs Rayleigh's density by the power, so the likelihood gains the posterior's mean power.
    """
    snr = evidence.snrs[ray.level]
    energy, gain, matched, spread = 0.0, 0.0, 0j, 1.0
    for beam in range(len(background)):
        own_gain, heard = evidence.gains[ray.cell, beam], evidence.heard[beam]
        noise = max(background[beam] - ray.presence * snr * own_gain, 1.0)
        weight = 1 / noise
        energy += weight * (heard.real**2 + heard.imag**2)
        gain += weight * own_gain
        matched += scaled(weight, heard.conjugate() * evidence.responses[ray.cell, beam])
        spread *= noise
    scale = snr / (1 + steadiness)  # which keeps the mean power
    shrink = 1 / (1 + scale * gain)
    explained = scale * shrink * (matched.real**2 + matched.imag**2)
    power = shrink * (1 + explained)  # its mean and its mean square, in units of the scale
    square = shrink**2 * (2 + explained * (4 + explained))
    tilt = 1 - steadiness + steadiness * power
    ray.power_ratio = ((1 - steadiness) * power + steadiness * square) / (tilt * (1 + steadiness))
    misfit = max(energy - explained, 0.0)
    return tilt * shrink / (spread * (1 + misfit / TAIL) ** (TAIL + len(background)))


@inline
def _adopt(user: Record, ray: Record, kind: int, evidence: Evidence, model: Model) -> None:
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
    geometry: Geometry,
    model: Model,
    draws: Draws,
    background: Array,
    posterior: Array,
) -> None:
    """Weigh each user by all its possible rays, and draw its strongest from their posterior.

    background: room for a number per beam. posterior: (levels, cells), to which the rays are added.
    """
    for index in range(len(users)):
        user, own, uniform = users[index], listing.rays[index], draws.uniform[index]
        count = listing.counts[index]
        for beam in range(len(background)):
            background[beam] = 1.0
            for kind in range(count):
                ray = own[kind]
                power = ray.presence * evidence.snrs[ray.level]
                background[beam] += power * evidence.gains[ray.cell, beam]
        total = listing.far_chances[index] * evidence.far_likelihood
        for kind in range(count):
            steadiness = model.steadiness if kind == DIRECT else model.steadiness_indirect
            own[kind].chance *= _explain(own[kind], background, evidence, steadiness)
            total += own[kind].chance
        weights[index] *= total
        kind, left = 0, uniform[0] * total
        while kind < count and left >= own[kind].chance:
            left -= own[kind].chance
            kind += 1
        user.is_direct = kind == DIRECT
        if kind < count:
            cell = own[kind].cell
            _adopt(user, own[kind], kind, evidence, model)
        else:
            jump = int(uniform[1] * len(evidence.far_cells))
            cell, user.level_db = evidence.far_cells[jump], evidence.far_levels_db[jump]
            up, across = divmod(cell, geometry.cells_across)
            user.up, user.across = up + 0.5, across + 0.5
            user.drift = geometry.beam_across * draws.normal[index, 0]
        posterior[_level_of(user.level_db), cell] += weights[index]


@in_place
def resample(users: Array, weights: Array, start: float, result: Array) -> None:
    """Systematic resampling, for weights that sum to one. start: uniform from 0 to 1."""
    source, reached = 0, weights[0]
    for index in range(len(result)):
        while reached < (index + start) / len(result) and source < len(users) - 1:
            source += 1
            reached += weights[source]
        result[index] = users[source]
