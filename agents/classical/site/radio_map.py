"""What a survey says of each place: whether it is in sight, its other rays, and how users drive."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from agents.classical.site.directions import Directions
from agents.classical.site.model import USUAL_DROP_M, Model
from agents.classical.site.peaks import NUM_PEAKS, strongest_rays
from agents.classical.site.survey import Track, read_survey
from beam_env.common.types import TWO_PI, Array

NUM_BEARINGS, NUM_RANGES, NUM_NEIGHBOURS = 1024, 96, 4
LEAST_REACH_M = 150.0
SECTOR = np.radians(65)  # to each side, where users are thought to be
_FARTHEST_NEIGHBOUR_M = 15.0
# Shadows run away from the site, so a vote on sight carries further along a bearing than across.
_SIGHT_RANGE_M, _SIGHT_STRETCH, _SIGHT_VOTES = 60.0, 6.0, 6
_DRIFT_AGREEMENT, _FASTEST_DRIFT = 0.6, 4.0  # beamwidths per position

SAMPLE = np.dtype(
    [
        *((name, "f4") for name in ("ahead", "left", "drop", "along_ahead", "along_left")),
        ("step_m", "f4"),  # per TTI
        ("offset_db", "f4"),  # of its drive's levels over `free_db`
        # Its indirect rays. The drift is across, in cells per metre along the drive.
        *((name, "f4", NUM_PEAKS) for name in ("up", "across", "drift", "level_db", "chance")),
    ]
)
PLACE = np.dtype(
    [
        ("free_db", "f4"),  # the direct ray's level, but for a constant
        ("sight", "f4"),  # the chance that the direct ray is the strongest, as the survey has it
        ("sight_trust", "f4"),
        ("lane", "f4"),  # from 0, far from the surveyed drives, to 1
        ("is_outside", "i4"),  # of the sector and the range in which users are thought to be
        ("neighbours", "i4", NUM_NEIGHBOURS),  # the nearest samples; -1 is none
    ]
)


Records = Any  # an array whose named fields are attributes


class RadioMap(NamedTuple):
    places: Records  # (bearings, ranges) of PLACE, on a polar grid round the site
    samples: Records  # of SAMPLE, sorted by bearing
    first_samples: Array  # (bearings,), where each bearing's samples start
    range_step_m: float

    def cells(self, ahead: Array, left: Array) -> tuple[Array, Array]:
        bearings = (np.arctan2(left, ahead) / TWO_PI + 0.5) * NUM_BEARINGS
        ranges = np.minimum(np.hypot(ahead, left) / self.range_step_m, NUM_RANGES - 1)
        return bearings.astype(int) % NUM_BEARINGS, ranges.astype(int)


def _centres(range_step_m: float) -> tuple[Array, Array]:
    bearings = ((np.arange(NUM_BEARINGS) + 0.5) / NUM_BEARINGS - 0.5) * TWO_PI
    return np.meshgrid(bearings, (np.arange(NUM_RANGES) + 0.5) * range_step_m, indexing="ij")


def blank_map(
    directions: Directions, reach_m: float = LEAST_REACH_M, drop_m: float = USUAL_DROP_M
) -> RadioMap:
    """Free space, and no survey."""
    bearings, ranges = _centres(reach_m / NUM_RANGES)
    places = np.zeros(bearings.shape, PLACE).view(np.recarray)
    amplitude = directions.panel.element_amplitude(np.arctan2(ranges, -drop_m), bearings)
    places.free_db = 10 * np.log10((amplitude**2 + 1e-6) / (ranges**2 + drop_m**2))
    places.neighbours = -1
    places.is_outside = (np.abs(bearings) > SECTOR) | (ranges > 0.95 * reach_m)
    samples = np.zeros(0, SAMPLE).view(np.recarray)
    return RadioMap(places, samples, np.zeros(NUM_BEARINGS, np.int64), reach_m / NUM_RANGES)


def _direct_peaks(track: Track, found: Array, directions: Directions) -> Array:
    """(positions, peaks): those at the geometric direction, within the survey's own accuracy."""
    geometric = directions.of_places(track.places[:, 0], track.places[:, 1], track.drop)
    apart = np.abs(directions.beamwidths_apart(found, geometric[..., None]))
    per_metre = directions.geometry.spacing / np.hypot(*track.places.T).clip(1)
    per_metre = np.multiply.outer(directions.sizes, per_metre)[..., None]
    # At most sites at least a third of the positions are in sight.
    error_m = np.quantile((apart[1] / per_metre[1])[:, 0], 0.3)
    is_near = (apart < 0.5 + min(6 * error_m, 3.0) * per_metre).all(0)
    return is_near & (is_near.cumsum(1) == 1)


def _drive_offsets(track: Track, over_free_db: Array, in_sight: Array, has_ray: Array) -> Array:
    """(positions,): the level of each one's drive over free space, as drives are scaled apart.

    A drive that is never in sight is matched to the nearest positions of those that are.
    """
    from scipy.spatial import KDTree

    offsets = np.full(len(in_sight), np.nan)
    for drive in track.drives:
        if in_sight[drive].sum() >= 3:
            offsets[drive] = np.median(over_free_db[drive][in_sight[drive]])
    known = np.flatnonzero(np.isfinite(offsets) & has_ray)
    if not len(known):
        return np.full(len(in_sight), np.quantile(over_free_db, 0.9))
    tree = KDTree(track.places[known])
    for drive in track.drives:
        if np.isnan(offsets[drive][0]):
            nearest = known[tree.query(track.places[drive])[1]]
            gaps = over_free_db[drive] - (over_free_db - offsets)[nearest]
            offsets[drive] = np.median(gaps[has_ray[drive]]) if has_ray[drive].any() else 0
    return offsets


def _drifts(track: Track, found: Array, directions: Directions) -> Array:
    """(positions, peaks): cells per metre, for rays that move steadily along their drive."""
    moves = []
    for others in (track.before, track.after):
        apart = directions.beamwidths_apart(found[:, others, None], found[..., None])
        closest = (apart**2).sum(0).argmin(2)[..., None]
        moves.append(np.take_along_axis(apart[1], closest, 2)[..., 0])
    mean = (moves[1] - moves[0]) / 2
    is_steady = (np.abs(moves[1] + moves[0]) < _DRIFT_AGREEMENT) & (np.abs(mean) < _FASTEST_DRIFT)
    return is_steady * mean * directions.geometry.beam_across / track.step_m.clip(0.1)[:, None]


def _fill_places(radio_map: RadioMap, sight: Array, model: Model) -> None:
    from scipy.spatial import KDTree

    places, samples = radio_map.places.reshape(-1), radio_map.samples
    bearings, ranges = (each.ravel() for each in _centres(radio_map.range_step_m))
    centres = np.c_[ranges * np.cos(bearings), ranges * np.sin(bearings)]
    gaps, nearest = KDTree(np.c_[samples.ahead, samples.left]).query(
        centres, NUM_NEIGHBOURS, distance_upper_bound=_FARTHEST_NEIGHBOUR_M
    )
    nearest = np.where(np.isfinite(gaps), nearest, nearest[:, :1])
    places.neighbours = np.where(np.isfinite(gaps[:, :1]), nearest, -1)
    places.is_outside &= np.isinf(gaps[:, 0])
    places.lane = np.exp(-0.5 * (gaps[:, 0] / model.lane_m) ** 2)

    def stretched(bearing: Array, distance: Array) -> Array:
        return np.c_[bearing * _SIGHT_RANGE_M, distance / _SIGHT_STRETCH]

    seen = stretched(np.arctan2(samples.left, samples.ahead), np.hypot(samples.ahead, samples.left))
    gaps, nearest = KDTree(seen).query(
        stretched(bearings, ranges), _SIGHT_VOTES, distance_upper_bound=8 * model.sight_reach_m
    )
    votes = np.exp(-gaps / model.sight_reach_m)
    total = votes.sum(1)
    places.sight = (votes * np.append(sight, 0)[nearest]).sum(1) / (total + 1e-12)
    places.sight_trust = (1 - model.map_doubt) * total / (total + 0.1)


def surveyed_map(
    survey: Mapping[str, Array], directions: Directions, snr: float, period_s: float, model: Model
) -> RadioMap:
    track = read_survey(survey, directions.panel.num_codewords, period_s)
    reach_m = max(1.15 * float(np.hypot(*track.places.T).max()), LEAST_REACH_M)
    blank = blank_map(directions, reach_m, float(np.median(track.drop)))
    bearings, ranges = blank.cells(*track.places.T)

    found, powers = strongest_rays(track.power, directions)
    over_free_db = 10 * np.log10(snr * powers + 1e-9) - blank.places.free_db[bearings, ranges, None]
    is_direct = _direct_peaks(track, found, directions) & (powers > 0)
    offsets = _drive_offsets(track, over_free_db[:, 0], is_direct[:, 0], powers[:, 0] > 0)
    chances = (powers / (powers[:, :1] + 1e-300)) ** model.peak_sharpness
    sight = (chances * is_direct).sum(1) / (chances.sum(1) + 1e-12)
    chances = chances * ~is_direct

    samples = np.zeros(len(powers), SAMPLE).view(np.recarray)
    samples.ahead, samples.left = track.places.T
    samples.along_ahead, samples.along_left = track.headings.T
    samples.drop, samples.step_m, samples.offset_db = track.drop, track.step_m, offsets
    samples.up, samples.across = found
    samples.drift = _drifts(track, found, directions)
    samples.level_db = over_free_db - offsets[:, None]
    samples.chance = chances / (chances.sum(1, keepdims=True) + 1e-12)

    order = np.argsort(np.arctan2(samples.left, samples.ahead), kind="stable")
    first_samples = np.searchsorted(np.sort(bearings), np.arange(NUM_BEARINGS))
    radio_map = blank._replace(samples=samples[order], first_samples=first_samples)
    _fill_places(radio_map, sight[order], model)
    return radio_map
