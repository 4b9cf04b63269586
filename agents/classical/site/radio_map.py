"""The map with which the agent `mapped` predicts rays and motion, made from a site's survey.

A *site* is one base station, and its *survey* holds earlier trajectories (drives), with the
position and the power of every beam at each step. The map has two tables:

- A *sample* is one surveyed position, with its direction of travel and its indirect rays.
- A *place* is one patch of a polar grid around the site. It says how likely the direct ray is to be
  the strongest there (the user is then *in sight*), and which samples are nearest.

Positions are in metres ahead of the site, to its left, and below it (`drop`). A ray's direction is
in the cells of `directions.py`, and its *level* is its SNR in dB in a beam aimed right at it. The
level of the direct ray is modelled as the place's `free_db`, which follows from free-space loss,
plus an *offset* for the whole drive, because the env may scale each drive's power separately.

The argument `surveyed` lists the survey's positions, one drive after another (`survey.py`). Its
`places` (positions, 2) are coordinates in metres, unlike the map's, and its `drives` are slices of
those positions. `found` (2, positions, peaks) holds the directions, upwards and across, of the
strongest rays (peaks) at each position.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from agents.classical.site.directions import Directions
from agents.classical.site.model import USUAL_DROP_M, MappedModel
from agents.classical.site.peaks import NUM_PEAKS, strongest_rays
from agents.classical.site.survey import SurveyedPositions, read_survey
from beam_env.common.types import TWO_PI, Array

NUM_BEARINGS = 1024  # of the polar grid, over the full circle
NUM_RANGES = 96  # of the polar grid
NUM_NEIGHBOURS = 4  # the nearest samples that each place lists
LEAST_REACH_M = 150.0  # the grid's radius, unless the survey needs more
SECTOR = np.radians(65)  # users are expected within this angle to each side of straight ahead
_FARTHEST_NEIGHBOUR_M = 15.0

# The nearest samples vote on whether a place is in sight. Shadows run away from the site, so a vote
# carries further along a bearing than across it.
_SIGHT_VOTES = 6
_SIGHT_RANGE_M = 60.0  # a difference of bearings counts as the arc that it spans at this range
_SIGHT_STRETCH = 6.0  # a difference of ranges is divided by this

# A ray drifts steadily if its moves before and after a sample agree this well, and are no faster
# than this. Both are in beamwidths per surveyed step.
_DRIFT_AGREEMENT = 0.6
_FASTEST_DRIFT = 4.0

SAMPLE = np.dtype(
    [
        ("ahead", "f4"),
        ("left", "f4"),
        ("drop", "f4"),
        ("along_ahead", "f4"),  # this and the next are the unit vector of the direction of travel
        ("along_left", "f4"),
        ("step_m", "f4"),  # the distance travelled in one time slot
        ("offset_db", "f4"),  # the offset of the sample's drive
        # The remaining fields describe the strongest rays.
        ("up", "f4", NUM_PEAKS),  # the direction upwards, in cells
        ("across", "f4", NUM_PEAKS),  # the direction across, in cells
        ("drift", "f4", NUM_PEAKS),  # the change of `across` for each metre along the drive
        ("level_db", "f4", NUM_PEAKS),  # relative to an unblocked direct ray
        ("chance", "f4", NUM_PEAKS),  # of being the strongest indirect ray; 0 for the direct one
    ]
)
PLACE = np.dtype(
    [
        ("free_db", "f4"),  # the antenna element's gain less the free-space loss, up to a constant
        ("sight", "f4"),  # the probability of being in sight, as the nearest samples vote
        ("sight_trust", "f4"),  # the weight of that vote, from 0 far from any sample to nearly 1
        ("lane", "f4"),  # 1 on a surveyed drive, falling to 0 away from all of them
        ("is_outside", "i4"),  # whether it is far from any sample, and beyond the sector or range
        ("neighbours", "i4", NUM_NEIGHBOURS),  # the indices of the nearest samples; -1 means none
    ]
)


Records = Any  # an array whose named fields are attributes


class RadioMap(NamedTuple):
    """The map of one site, in a form that compiled code can take."""

    places: Records  # (bearings, ranges) of PLACE
    samples: Records  # (samples,) of SAMPLE, sorted by bearing
    first_samples: Array  # (bearings,), the index at which the samples of each bearing start
    range_step_m: float  # the width of one ring of the grid

    def cells(self, ahead: Array, left: Array) -> tuple[Array, Array]:
        """The indices into `places` of positions in metres. The last ring takes all beyond it."""
        bearings = (np.arctan2(left, ahead) / TWO_PI + 0.5) * NUM_BEARINGS
        ranges = np.minimum(np.hypot(ahead, left) / self.range_step_m, NUM_RANGES - 1)
        return bearings.astype(int) % NUM_BEARINGS, ranges.astype(int)


def _centres(range_step_m: float) -> tuple[Array, Array]:
    """The bearing in radians and the range in metres of each place, both (bearings, ranges)."""
    bearings = ((np.arange(NUM_BEARINGS) + 0.5) / NUM_BEARINGS - 0.5) * TWO_PI
    return np.meshgrid(bearings, (np.arange(NUM_RANGES) + 0.5) * range_step_m, indexing="ij")


def blank_map(
    directions: Directions, reach_m: float = LEAST_REACH_M, drop_m: float = USUAL_DROP_M
) -> RadioMap:
    """Make the map of a site without a survey, which knows only free-space propagation.

    Args:
        directions: The array's grid of directions.
        reach_m: The radius of the map.
        drop_m: The height of the site above its users.

    Returns:
        A map with no samples.
    """
    bearings, ranges = _centres(reach_m / NUM_RANGES)
    places = np.zeros(bearings.shape, PLACE).view(np.recarray)
    # The first argument is the zenith angle at which the site sees a user at that range.
    amplitude = directions.panel.element_amplitude(np.arctan2(ranges, -drop_m), bearings)
    places.free_db = 10 * np.log10((amplitude**2 + 1e-6) / (ranges**2 + drop_m**2))
    places.neighbours = -1
    places.is_outside = (np.abs(bearings) > SECTOR) | (ranges > 0.95 * reach_m)
    samples = np.zeros(0, SAMPLE).view(np.recarray)
    return RadioMap(places, samples, np.zeros(NUM_BEARINGS, np.int64), reach_m / NUM_RANGES)


def _direct_peaks(surveyed: SurveyedPositions, found: Array, directions: Directions) -> Array:
    """Mark the direct ray among the rays `found` (2, positions, peaks) at each position.

    It is the first that points at the position, within half a beamwidth plus an allowance for the
    error of the surveyed positions. The result is a boolean array (positions, peaks).
    """
    geometric = directions.of_places(surveyed.places[:, 0], surveyed.places[:, 1], surveyed.drop)
    apart = np.abs(directions.beamwidths_apart(found, geometric[..., None]))
    # The beamwidths by which the direction turns along each axis if a position is one metre off.
    per_metre = directions.geometry.spacing / np.hypot(*surveyed.places.T).clip(1)
    per_metre = np.multiply.outer(directions.sizes, per_metre)[..., None]
    # At most sites, at least a third of the positions are in sight. So a low quantile of how far
    # the strongest ray misses its position measures the positions' error.
    error_m = np.quantile((apart[1] / per_metre[1])[:, 0], 0.3)
    allowance_m = min(6 * error_m, 3.0)
    is_near = (apart < 0.5 + allowance_m * per_metre).all(0)
    # Of several rays that qualify, only the first is kept.
    return is_near & (is_near.cumsum(1) == 1)


def _drive_offsets(
    surveyed: SurveyedPositions, over_free_db: Array, in_sight: Array, has_ray: Array
) -> Array:
    """Estimate the offset of each drive in dB, and return it for each of the drive's positions.

    A drive with at least three positions in sight takes the median over those. Any other is matched
    to the nearest positions of such drives. If there is no such drive, all get the 90th percentile
    of `over_free_db`.

    Args:
        surveyed: The survey.
        over_free_db: Shape (positions,). The strongest ray's level less the place's `free_db`.
        in_sight: Shape (positions,). Whether the strongest ray is the direct one.
        has_ray: Shape (positions,). Whether any power was received.
    """
    from scipy.spatial import KDTree

    offsets = np.full(len(in_sight), np.nan)
    for drive in surveyed.drives:
        if in_sight[drive].sum() >= 3:
            offsets[drive] = np.median(over_free_db[drive][in_sight[drive]])
    known = np.flatnonzero(np.isfinite(offsets) & has_ray)
    if not len(known):
        return np.full(len(in_sight), np.quantile(over_free_db, 0.9))
    tree = KDTree(surveyed.places[known])
    for drive in surveyed.drives:
        if np.isnan(offsets[drive][0]):
            nearest = known[tree.query(surveyed.places[drive])[1]]
            # Nearby rays are taken to be equally far below the direct one, which leaves the offset.
            gaps = over_free_db[drive] - (over_free_db - offsets)[nearest]
            offsets[drive] = np.median(gaps[has_ray[drive]]) if has_ray[drive].any() else 0
    return offsets


def _drifts(surveyed: SurveyedPositions, found: Array, directions: Directions) -> Array:
    """The field `drift` of the samples, (positions, peaks). It is 0 for an unsteady ray."""
    moves = []  # the way across to the closest ray of the previous position, and of the next
    for others in (surveyed.before, surveyed.after):
        # The shape is (2, positions, rays here, rays at the other position), in beamwidths.
        apart = directions.beamwidths_apart(found[:, others, None], found[..., None])
        closest = (apart**2).sum(0).argmin(2)[..., None]
        moves.append(np.take_along_axis(apart[1], closest, 2)[..., 0])
    # The way to the previous position runs backwards, so a steady ray's two moves add up to 0.
    mean = (moves[1] - moves[0]) / 2
    is_steady = (np.abs(moves[1] + moves[0]) < _DRIFT_AGREEMENT) & (np.abs(mean) < _FASTEST_DRIFT)
    # `beam_across` converts beamwidths to cells, and `step_m` is the user's move per time slot.
    return is_steady * mean * directions.geometry.beam_across / surveyed.step_m.clip(0.1)[:, None]


def _fill_places(radio_map: RadioMap, sight: Array, model: MappedModel) -> None:
    """Fill in the places from the samples, given each sample's probability of being in sight."""
    from scipy.spatial import KDTree

    places, samples = radio_map.places.reshape(-1), radio_map.samples
    bearings, ranges = (each.ravel() for each in _centres(radio_map.range_step_m))
    centres = np.c_[ranges * np.cos(bearings), ranges * np.sin(bearings)]
    gaps, nearest = KDTree(np.c_[samples.ahead, samples.left]).query(
        centres, NUM_NEIGHBOURS, distance_upper_bound=_FARTHEST_NEIGHBOUR_M
    )
    # A neighbour that is missing has an infinite gap. The nearest one then stands in for it.
    nearest = np.where(np.isfinite(gaps), nearest, nearest[:, :1])
    places.neighbours = np.where(np.isfinite(gaps[:, :1]), nearest, -1)
    places.is_outside &= np.isinf(gaps[:, 0])
    places.lane = np.exp(-0.5 * (gaps[:, 0] / model.lane_m) ** 2)

    def stretched(bearing: Array, distance: Array) -> Array:
        """The coordinates in which distances are measured for the vote on sight."""
        return np.c_[bearing * _SIGHT_RANGE_M, distance / _SIGHT_STRETCH]

    seen = stretched(np.arctan2(samples.left, samples.ahead), np.hypot(samples.ahead, samples.left))
    gaps, nearest = KDTree(seen).query(
        stretched(bearings, ranges), _SIGHT_VOTES, distance_upper_bound=8 * model.sight_reach_m
    )
    votes = np.exp(-gaps / model.sight_reach_m)
    total = votes.sum(1)
    # The appended 0 serves the index that KDTree gives to a missing neighbour.
    places.sight = (votes * np.append(sight, 0)[nearest]).sum(1) / (total + 1e-12)
    places.sight_trust = (1 - model.map_doubt) * total / (total + 0.1)  # 0.1 votes earn half


def surveyed_map(
    survey: Mapping[str, Array],
    directions: Directions,
    snr: float,
    period_s: float,
    model: MappedModel,
) -> RadioMap:
    """Make the map of a site from its survey.

    Args:
        survey: The arrays of `env.unwrapped.survey(site)`.
        directions: The array's grid of directions.
        snr: The factor that turns the survey's powers into linear SNRs.
        period_s: The length of the env's time slot, in seconds.
        model: The filter's parameters.

    Returns:
        The map, which reaches a little beyond the farthest surveyed position.

    Raises:
        ValueError: If the survey is incomplete or does not fit the array.
    """
    surveyed = read_survey(survey, directions.panel.num_codewords, period_s)
    reach_m = max(1.15 * float(np.hypot(*surveyed.places.T).max()), LEAST_REACH_M)
    blank = blank_map(directions, reach_m, float(np.median(surveyed.drop)))
    bearings, ranges = blank.cells(*surveyed.places.T)

    found, powers = strongest_rays(surveyed.power, directions)
    over_free_db = 10 * np.log10(snr * powers + 1e-9) - blank.places.free_db[bearings, ranges, None]
    is_direct = _direct_peaks(surveyed, found, directions) & (powers > 0)
    offsets = _drive_offsets(surveyed, over_free_db[:, 0], is_direct[:, 0], powers[:, 0] > 0)
    # Rays fade, so a weaker one has some chance to be the strongest for another user.
    chances = (powers / (powers[:, :1] + 1e-300)) ** model.peak_sharpness
    sight = (chances * is_direct).sum(1) / (chances.sum(1) + 1e-12)
    chances = chances * ~is_direct

    samples = np.zeros(len(powers), SAMPLE).view(np.recarray)
    samples.ahead, samples.left = surveyed.places.T
    samples.along_ahead, samples.along_left = surveyed.headings.T
    samples.drop = surveyed.drop
    samples.step_m = surveyed.step_m
    samples.offset_db = offsets
    samples.up, samples.across = found
    samples.drift = _drifts(surveyed, found, directions)
    samples.level_db = over_free_db - offsets[:, None]
    samples.chance = chances / (chances.sum(1, keepdims=True) + 1e-12)

    order = np.argsort(np.arctan2(samples.left, samples.ahead), kind="stable")
    first_samples = np.searchsorted(np.sort(bearings), np.arange(NUM_BEARINGS))
    radio_map = blank._replace(samples=samples[order], first_samples=first_samples)
    _fill_places(radio_map, sight[order], model)
    return radio_map
