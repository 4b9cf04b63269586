"""The drive tracker, with a model that is scaled to the env's time slot and beamwidth.

The drive tracker (`drive/`) is the Bayes filter for ray-traced channels. It applies the numbers of
its `DriveModel` per time slot (TTI), however long that is, so it loses fast users if the TTIs are
long or the beams are narrow. The agile tracker takes the numbers to hold for a reference TTI and
beamwidth, and scales them to those of the env. `DriveModel` explains each number.
"""

import dataclasses
import math
from typing import Any

from beam_env.trackers.base import TrackerOptions, register_tracker
from beam_env.trackers.drive.model import DriveModel
from beam_env.trackers.drive.state import HORIZONTAL, NEW_SPEED, Dynamics
from beam_env.trackers.drive.tracker import DriveTracker

# The trackers that take a `DriveModel`. Their observations have the same form.
DRIVE_TRACKERS = ("drive", "agile")
# The TTI's length and the beamwidth for which a model's numbers hold. The beamwidth counts from
# the peak to the first null, and is that of a uniform linear array of 32 antennas.
REFERENCE_PERIOD_S = 0.08
REFERENCE_BEAMWIDTH_DEG = math.degrees(2 / 32)
# Each of these fields is multiplied by (period / REFERENCE_PERIOD_S) ** exponent.
_PERIOD_EXPONENTS = {
    "speed": 1.0,
    "acceleration": 2.0,
    "acceleration_growth": 1.0,
    "drag": 1.0,
    "drift_db": 0.5,
    "dimming": 1.0,
    "drop": 1.0,
    "rise": 1.0,
    "swap": 0.5,
    "forgetting": 1.0,
}
# The widest spread of one TTI's moves is at least this many times the model's `speed`.
_REACH_IN_SPEEDS = 2.0
# `Dynamics.light_mass`. It is lower than the drive tracker's, so that a belief that has spread out
# keeps its speeds for longer.
_LIGHT_MASS = 5e-4

# These values were fitted by scripts/fit_agile.py.
DEFAULT_MODEL = DriveModel(
    speed=1.52,
    acceleration=0.0509,
    acceleration_growth=0.171,
    jitter=0.21,
    drag=0.0211,
    follow=0.166,
    calm=0.88,
    jitter_growth=0.598,
    steadiness=0.872,
    drift_db=1,
    shadow_db=14.3,
    dimming=0.0166,
    depth_db=6.03,
    diffuse=0.147,
    echo=0.112,
    clutter_growth=0.817,
    swap=0.0204,
    drop=0.009,
    rise=0.0216,
    swap_growth=2.36,
    swap_return=0.449,
    drop_return=0.163,
    rise_return=0.28,
    swap_near=0.347,
    drop_near=0.437,
    rise_near=0.586,
    near=12.3,
    focus=0.543,
    focus_growth=0.459,
    forgetting=0.0248,
    saturation=0.911,
    floor=0.00868,
    hedge=0.122,
)


def scaled(model: DriveModel, period_s: float, beamwidth_deg: float) -> DriveModel:
    """Scale a model from the reference TTI and beamwidth to those of an env.

    Args:
        model: The model for the reference TTI and beamwidth.
        period_s: The length of the env's TTI, in seconds.
        beamwidth_deg: The horizontal angle from a beam's peak to its first null, in degrees.

    Returns:
        The scaled model, with each field clipped to its allowed range.
    """
    period_ratio = period_s / REFERENCE_PERIOD_S
    factors = {name: period_ratio**exponent for name, exponent in _PERIOD_EXPONENTS.items()}
    # Rays within one beam fade against each other, and shift its apparent angle.
    factors["jitter"] = beamwidth_deg / REFERENCE_BEAMWIDTH_DEG
    changes: dict[str, Any] = {}
    for name, factor in factors.items():
        low, high = model.ranges()[name]
        changes[name] = min(max(factor * getattr(model, name), low), high)
    return dataclasses.replace(model, **changes)


@register_tracker("agile")
class AgileTracker(DriveTracker):
    """The drive tracker, with its model scaled to the time slot's length and the beams' width.

    It has defaults of its own, which hold for a time slot of 80 ms and a uniform linear array
    of 32 antennas. The slot's length is the drives' period times any `ray_stride`. The fields of
    `DriveModel` are scaled as follows:

    - `speed`, `acceleration_growth`, `drag`, `dimming`, `drop`, `rise` and `forgetting` grow in
      proportion to the slot's length.
    - `acceleration` grows with its square, and `drift_db` and `swap` with its square root.
    - `jitter` grows in proportion to the beams' horizontal width.

    A move may reach twice the scaled `speed`, and a belief that has spread out keeps its speeds for
    longer than in the drive tracker.
    """

    default_model = DEFAULT_MODEL

    @classmethod
    def model(cls, options: TrackerOptions) -> DriveModel:
        """Scale the model to the env. If that states no TTI length, the reference one holds."""
        array = options.array
        # `lobe` is the number of grid steps from a beam's peak to its first null.
        beamwidth_deg = array.lobe[HORIZONTAL] * array.grid.step_deg[HORIZONTAL]
        period_s = options.period_s or REFERENCE_PERIOD_S
        return scaled(super().model(options), period_s, beamwidth_deg)

    @classmethod
    def dynamics(cls, model: DriveModel, options: TrackerOptions) -> Dynamics:
        """Let moves reach further, and let less likely points keep their speeds.

        The points are those of the array's grid of directions. `max_reach` is the most grid steps
        by which a move may differ from its mean. A point with less probability than `light_mass`
        is not moved, and forgets its speed.
        """
        usual = super().dynamics(model, options)
        # This entry of `scales` is the model's `speed`, in horizontal grid steps per TTI.
        reach = math.ceil(_REACH_IN_SPEEDS * usual.scales[NEW_SPEED, HORIZONTAL])
        return usual._replace(max_reach=max(reach, usual.max_reach), light_mass=_LIGHT_MASS)
