"""The drive tracker with a model in physical units, for narrow beams and long TTIs."""

import dataclasses
import math
from typing import Any

from beam_env.trackers.base import TrackerOptions, register_tracker
from beam_env.trackers.drive.model import DriveModel
from beam_env.trackers.drive.state import HORIZONTAL, NEW_SPEED, Dynamics
from beam_env.trackers.drive.tracker import DriveTracker

DRIVE_TRACKERS = ("drive", "agile")  # they read the same models, and show the same observation
# The TTI and the beam, from its peak to its first null, for which a model's numbers hold.
REFERENCE_PERIOD_S = 0.08
REFERENCE_BEAMWIDTH_DEG = math.degrees(2 / 32)
# The power of the TTI's length with which each of a model's numbers grows.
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
_REACH_IN_SPEEDS = 2.0
_LIGHT_MASS = 5e-4

# From scripts/fit_agile.py.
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
    """The model for one TTI of this length, seen through beams of this width."""
    pace = period_s / REFERENCE_PERIOD_S
    factors = {name: pace**exponent for name, exponent in _PERIOD_EXPONENTS.items()}
    # Rays within one beam fade against each other, and shift its apparent angle.
    factors["jitter"] = beamwidth_deg / REFERENCE_BEAMWIDTH_DEG
    changes: dict[str, Any] = {}
    for name, factor in factors.items():
        low, high = model.ranges()[name]
        changes[name] = min(max(factor * getattr(model, name), low), high)
    return dataclasses.replace(model, **changes)


@register_tracker("agile")
class AgileTracker(DriveTracker):
    """As drive, but its speeds follow the drives' period and the beams' width."""

    default_model = DEFAULT_MODEL

    @classmethod
    def model(cls, options: TrackerOptions) -> DriveModel:
        array = options.array
        beamwidth_deg = array.lobe[HORIZONTAL] * array.grid.step_deg[HORIZONTAL]
        period_s = options.period_s or REFERENCE_PERIOD_S
        return scaled(super().model(options), period_s, beamwidth_deg)

    @classmethod
    def dynamics(cls, model: DriveModel, options: TrackerOptions) -> Dynamics:
        """A move may reach as far as a new path's speed, and a spread belief keeps its speeds."""
        plain = super().dynamics(model, options)
        reach = math.ceil(_REACH_IN_SPEEDS * plain.scales[NEW_SPEED, HORIZONTAL])
        return plain._replace(max_reach=max(reach, plain.max_reach), light_mass=_LIGHT_MASS)
