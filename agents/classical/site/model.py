"""The 62 parameters of the agent `mapped`, a particle filter over the user's position and ray.

A *site* is one base station. Its *survey* holds earlier trajectories with the power of every beam,
and the agent makes a map of it. A *fix* is a noisy estimate of the user's position, as from GPS. A
user is *in sight* if the direct ray is the strongest, and otherwise in a shadow.

The values were chosen on the shipped ray-traced trajectories "sites-train" and "sites-validation":

- The 26 that are marked "fitted" come from one round of fitting to those two sets. Its procedure
  was not recorded, and no script repeats it.
- `wrong_fixes` and `return_to_fixes` were set after that round, so that the filter doubts a first
  fix which disagrees with the first beam, and can return to the fixes later. No fit is recorded.
- The other 34 were set before that round, which left them unchanged. No fit of them is recorded,
  nor whether other values were tried, so treat them and the two above as set by judgement.

Four parameters are also options of the agent: `map_share`, `near_share`, `detection` and `budget`.
`scripts/tune_agents.py` tunes those for each benchmark task on "sites-train". It stores its results
with the benchmark, and does not change the defaults here.
"""

import math
from typing import NamedTuple

USUAL_PERIOD_S = 0.16  # the length of a time slot for which the parameters are stated
USUAL_SPEED_M_PER_S = 12.0  # of a user in city traffic
USUAL_DROP_M = 8.5  # the height of a base station on a lamp post above a user in a car


class MappedModel(NamedTuple):
    """The parameters. A probability or a change is per time slot, unless it says otherwise."""

    # ---- How users move ----

    # The standard deviation of the random change of heading, in radians.
    turn_spread: float = 0.03
    # The same in a time slot with a sharp turn.
    swerve_spread: float = 0.25  # fitted
    # The probability of a sharp turn.
    swerve: float = 0.3  # fitted
    # The fraction of the last turn that carries over into the next.
    turn_memory: float = 0.52  # fitted
    # The standard deviation of the relative change of speed.
    speed_spread: float = 0.026  # fitted
    # The fraction by which an unusual speed returns towards that of the survey, or of city traffic.
    # It acts only on particles that ignore the fixes.
    speed_pull: float = 0.05
    # The standard deviation of a relative change of the distance from the site. It keeps the copies
    # of a particle from all having the same distance.
    range_spread: float = 0.005
    # The probability that a user on a surveyed street steers along it.
    follow: float = 0.6
    # The fraction of the angle to that street's heading by which the user then turns.
    follow_pull: float = 0.76  # fitted
    # The standard deviation of a user's distance from the nearest surveyed position.
    lane_m: float = 2.1  # fitted
    # How much more weight a particle gets on a surveyed street than far from one, as a fraction of
    # its weight.
    lane_bonus: float = 0.4

    # ---- Which ray is the strongest ----

    # The probability that a user in sight enters a shadow, where the map says nothing.
    lose_sight: float = 0.06  # fitted
    # The probability of the reverse.
    gain_sight: float = 0.05  # fitted
    # The weight that those two keep against the map, where the survey is densest.
    map_doubt: float = 0.05
    # The distance over which a surveyed position's vote on sight falls by a factor e.
    sight_reach_m: float = 0.7
    # The distance from a surveyed position at which `map_share` is halved.
    ray_reach_m: float = 4.0
    # In a shadow, the probability that the strongest ray is one that the survey saw there.
    map_share: float = 0.8
    # If it is not, the probability that it is the last strongest ray again.
    keep_share: float = 0.8  # fitted
    # The same if the last strongest ray was the direct one.
    keep_share_from_sight: float = 0.38  # fitted
    # If it is neither, the probability that the new ray leaves near the last one.
    near_share: float = 0.65
    # The standard deviation of the random move of a ray that is kept, in beamwidths.
    keep_spread: float = 0.4
    # The fraction of that move which is expected to recur in the next time slot.
    drift_gain: float = 0.5  # fitted
    # The standard deviation of a near new ray's distance from the last, in beamwidths.
    near_spread: float = 4.0
    # The standard deviation of the error in a surveyed ray's direction, in beamwidths.
    map_spread: float = 0.2
    # What each metre from the surveyed position adds to that.
    map_spread_per_m: float = 0.11
    # A surveyed ray's probability to be the strongest goes with its power raised to this exponent.
    peak_sharpness: float = 1.5
    # The factor on the map's odds of being in sight, for a user who was in sight before.
    loyalty: float = 5.3  # fitted
    # The factor on the probability of a surveyed ray that matches the last ray.
    loyalty_indirect: float = 6.0
    # The distance within which a surveyed ray matches the last ray, in beamwidths.
    same_ray: float = 1.25  # fitted
    # The fraction of that distance by which such a ray is moved towards the last one.
    same_ray_memory: float = 0.7
    # The standard deviation of its direction after that, in beamwidths.
    same_ray_spread: float = 0.25
    # How much weaker than the direct ray an indirect one is, if the survey did not see it.
    shadow_db: float = 11.0  # fitted

    # ---- The offset: the SNR of a direct ray in dB, less what free-space loss alone predicts ----

    # The weight of the first guess of the offset, in time slots of measurements.
    first_offset_doubt: float = 0.7
    # The least fraction of the error in a direct ray's predicted SNR that corrects the offset.
    offset_gain: float = 0.25  # fitted
    # The same for a surveyed indirect ray, relative to that for the direct one.
    offset_gain_indirect: float = 0.3
    # The most by which the offset may lie under its expected value. That is the offset of the
    # surveyed trajectories nearby, or else the env's usual one.
    offset_slack_db: float = 5.0
    # The fraction by which the offset returns towards that value.
    offset_pull: float = 0.1

    # ---- How the filter recovers if the map, the fixes or its own belief is wrong ----

    # The probability that a particle ignores the map at the start.
    wrong_map: float = 0.2  # fitted
    # The probability that a particle stops trusting the map.
    leave_map: float = 0.02
    # The probability that it starts to trust the map again.
    rejoin_map: float = 0.03
    # The fraction of its weight that a particle loses while it ignores the map.
    distrust_cost: float = 0.027  # fitted
    # The same while it ignores the fixes, and is outside the area where users are expected.
    outside_cost: float = 0.3
    # The odds at the start that the fixes are faulty. They are high because the filter recovers
    # more easily from needless doubt than from misplaced trust.
    wrong_fixes: float = 4.0
    # The probability that a particle stops trusting the fixes.
    leave_fixes: float = 0.013  # fitted
    # The probability that it trusts them again, if it lies near the latest one.
    rejoin_fixes: float = 0.02
    # The probability that a particle in a shadow that ignores the fixes jumps to them.
    return_to_fixes: float = 0.08
    # The fraction of its weight that a particle loses while it ignores the fixes.
    fix_distrust_cost: float = 0.05
    # The probability that a particle jumps to a surveyed position.
    relocate: float = 0.04
    # The factor on its weight when it does.
    relocate_weight: float = 0.38  # fitted
    # The probability that a particle takes its indirect ray to be the direct one after all, and
    # moves accordingly.
    declare_direct: float = 0.035  # fitted

    # ---- The likelihood of a measurement ----

    # How little the direct ray fades: from 0 for Rayleigh fading to 1 for Nakagami fading with m =
    # 2.
    steadiness: float = 0.7  # fitted
    # The same for indirect rays.
    steadiness_indirect: float = 0.7  # fitted
    # The fraction of the mean received power that is put down to rays outside the model.
    clutter: float = 0.02
    # The fraction of the power of the map's weaker rays that counts as interference.
    other_rays: float = 0.87  # fitted

    # ---- The choice of the training beams ----

    # The linear SNR at which a training beam is taken to detect a ray.
    detection: float = 4.0
    # The worth of the logarithm of further SNR, which locates the ray better, relative to the worth
    # of detecting it.
    accuracy: float = 0.1
    # The fraction of the beams' power that is assumed to reach the planned directions. It is below
    # 1 because phases alone cannot form every pattern.
    budget: float = 0.42  # fitted
    # The planned gains are raised to this power before the beams are shaped to them.
    contrast: float = 0.9  # fitted
    # The standard deviation of a Gaussian blur over the directions, in beamwidths.
    smoothing: float = 0.55  # fitted
    # From 0, where the beams cover separate directions, to 1, where each covers them all.
    overlap: float = 0.05
    # Finding a ray is worth its rate raised to this power.
    worth_power: float = 1.0
    # Where only codewords can be measured, the fraction of a direction's worth that is left for the
    # others once one codeword points there.
    probe_overlap: float = 0.5

    def at_period(self, period_s: float) -> "MappedModel":
        """Convert the parameters from time slots of `USUAL_PERIOD_S` to those of another length.

        Args:
            period_s: The length of a time slot, in seconds.

        Returns:
            A copy in which the parameters listed below give the same change per second as before.
        """
        slots = period_s / USUAL_PERIOD_S
        values = self._asdict()
        return self._replace(
            **{name: 1 - (1 - values[name]) ** slots for name in _CHANGES},
            **{name: values[name] ** slots for name in _MEMORIES},
            **{name: values[name] * math.sqrt(slots) for name in _RANDOM_WALKS},
        )


# Probabilities that something changes within a time slot, and fractions that are lost in one.
_CHANGES = (
    "swerve",
    "follow",
    "speed_pull",
    "lose_sight",
    "gain_sight",
    "offset_pull",
    "leave_map",
    "rejoin_map",
    "distrust_cost",
    "outside_cost",
    "leave_fixes",
    "rejoin_fixes",
    "return_to_fixes",
    "fix_distrust_cost",
)
# Probabilities that something lasts through a time slot.
_MEMORIES = ("keep_share",)
# Standard deviations of random walks, which grow with the square root of time.
_RANDOM_WALKS = ("turn_spread", "speed_spread", "range_spread", "keep_spread")
