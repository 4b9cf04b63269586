"""The numbers that `mapped` assumes. Probabilities and spreads are for a TTI of 160 ms."""

import math
from typing import NamedTuple

USUAL_PERIOD_S = 0.16
USUAL_SPEED_M_PER_S = 12.0
USUAL_DROP_M = 8.5  # from a lamp post down to a car


class Model(NamedTuple):
    # How users move.
    turn_spread: float = 0.03  # radians
    swerve_spread: float = 0.25  # radians, of the rarer sharp turns
    swerve: float = 0.3
    turn_memory: float = 0.52
    speed_spread: float = 0.026  # relative
    speed_pull: float = 0.05  # towards the speed of the survey, or of city traffic
    range_spread: float = 0.005  # relative; it keeps the particles' ranges apart
    follow: float = 0.6  # that a user steers along a surveyed drive
    follow_pull: float = 0.76
    lane_m: float = 2.1  # how far users stray from the surveyed drives
    lane_bonus: float = 0.4

    # Which ray is the strongest.
    lose_sight: float = 0.06  # where the map says nothing
    gain_sight: float = 0.05
    map_doubt: float = 0.05  # the weight of those two where it says most
    sight_reach_m: float = 0.7
    ray_reach_m: float = 4.0  # how far from where they were seen the surveyed rays hold
    map_share: float = 0.8  # of an indirect ray, that it is a surveyed one
    keep_share: float = 0.8  # otherwise, that it is the last one
    keep_share_from_sight: float = 0.38
    near_share: float = 0.65  # otherwise, that it leaves near the last one
    keep_spread: float = 0.4  # beamwidths
    drift_gain: float = 0.5
    near_spread: float = 4.0  # beamwidths
    map_spread: float = 0.2  # beamwidths
    map_spread_per_m: float = 0.11
    peak_sharpness: float = 1.5  # a surveyed ray's chance goes with its power to this power
    loyalty: float = 5.3  # the odds that the direct ray stays the strongest grow by this
    loyalty_indirect: float = 6.0
    same_ray: float = 1.25  # beamwidths, within which a surveyed ray is the last one
    same_ray_memory: float = 0.7
    same_ray_spread: float = 0.25
    shadow_db: float = 11.0  # of an unknown indirect ray, under the direct one
    first_offset_doubt: float = 0.7  # TTIs' worth of evidence in the first guess of the offset
    offset_gain: float = 0.25
    offset_gain_indirect: float = 0.3  # relative to that
    offset_slack_db: float = 5.0  # under it
    offset_pull: float = 0.1  # towards that of the surveyed drives nearby

    # What may be wrong.
    wrong_map: float = 0.2  # at the start
    leave_map: float = 0.02
    rejoin_map: float = 0.03
    distrust_cost: float = 0.027  # in weight, for each TTI without the map
    outside_cost: float = 0.3  # the same, outside the sector
    wrong_fixes: float = 4.0  # the odds at the start. High, as doubt is easier to undo than trust
    leave_fixes: float = 0.013
    rejoin_fixes: float = 0.02  # if the fix is near
    return_to_fixes: float = 0.08  # from any other place in a shadow
    fix_distrust_cost: float = 0.05
    relocate: float = 0.04  # the share of particles that try another place
    relocate_weight: float = 0.38
    declare_direct: float = 0.035  # that an indirect ray was the direct one after all
    steadiness: float = 0.7  # from 0, for Rayleigh's fading, to 1, for Nakagami's with m = 2
    steadiness_indirect: float = 0.7
    clutter: float = 0.02
    other_rays: float = 0.87  # the weight of the map's weaker rays, as noise

    # The pilots.
    detection: float = 4.0  # the SNR at which a pilot finds a ray
    accuracy: float = 0.1  # the worth of more SNR than that, which places the ray better
    budget: float = 0.42  # of the pilots' power, that a pattern of phases alone puts to use
    contrast: float = 0.9
    smoothing: float = 0.55  # beamwidths
    overlap: float = 0.05
    worth_power: float = 1.0  # a ray counts by its rate to this power
    probe_overlap: float = 0.5  # in selection, what a probe leaves of the mass that it covers

    def at_period(self, period_s: float) -> "Model":
        """The same rates of change, for TTIs of another length."""
        ttis, values = period_s / USUAL_PERIOD_S, self._asdict()
        return self._replace(
            **{name: 1 - (1 - values[name]) ** ttis for name in _CHANGES},
            **{name: values[name] ** ttis for name in _MEMORIES},
            **{name: values[name] * math.sqrt(ttis) for name in _RANDOM_WALKS},
        )


_CHANGES = (
    *("swerve", "follow", "speed_pull", "lose_sight", "gain_sight", "offset_pull"),
    *("leave_map", "rejoin_map", "distrust_cost", "outside_cost"),
    *("leave_fixes", "rejoin_fixes", "return_to_fixes", "fix_distrust_cost"),
)
_MEMORIES = ("keep_share",)
_RANDOM_WALKS = ("turn_spread", "speed_spread", "range_spread", "keep_spread")
