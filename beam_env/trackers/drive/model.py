"""What the drive tracker assumes about a street. Angles are degrees, and times are TTIs."""

import dataclasses
import hashlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from beam_env.common import checks, files
from beam_env.common.types import Array
from beam_env.trackers.drive.state import SAME_PATH, TO_RECENT

FORMAT = "beam-env-tracker"
VERSION = 1
# The path powers that a belief tells apart, relative to `snr_db`.
LEVEL_STEP_DB = 5.0
TOP_DB = 7.0
BOTTOM_DB = -38.0
TOP_WITH_BUDGET_DB = 42.0


def parameter(default: float, low: float, high: float) -> Any:
    return dataclasses.field(default=default, metadata={"range": (low, high)})


def _share(default: float) -> Any:
    return parameter(default, 1e-4, 0.99)


@dataclass(frozen=True, kw_only=True)
class DriveModel:
    """The defaults were fitted to the shipped Munich drives."""

    # The strongest ray's motion.
    speed: float = parameter(0.96, 0.01, 30)  # spread of a new ray's angular speed
    acceleration: float = parameter(0.15, 1e-3, 10)
    acceleration_growth: float = parameter(0.12, 1e-3, 2)  # added per unit of speed
    jitter: float = parameter(0.15, 0.01, 10)
    drag: float = _share(0.023)  # the share of the speed that is lost per TTI
    follow: float = _share(0.21)  # the share of the speed that a new ray inherits
    calm: float = _share(0.87)  # the factor on speeds per 10 dB of shadow, where rays stand still
    jitter_growth: float = parameter(0.69, 0.1, 10)  # its factor per 10 dB of shadow
    # Its power, or level.
    steadiness: float = _share(0.79)  # K / (K + 1): the share of its power that does not fade
    drift_db: float = parameter(1.7, 0.3, 30)
    shadow_db: float = parameter(17.0, 1, 100)  # scale of a sudden change
    dimming: float = _share(0.02)  # chance of such a change at the same angle
    depth_db: float = parameter(8.5, 1, 100)  # levels this far below 0 dB are e times rarer
    # Residual multipath, as shares of its power.
    diffuse: float = parameter(0.22, 1e-4, 10)  # from anywhere
    echo: float = parameter(0.14, 1e-4, 10)  # from recent angles
    clutter_growth: float = parameter(0.8, 0.3, 10)  # their factor per 10 dB of shadow
    # Another ray takes over: at a like level (swap), a lower one (drop) or a higher one (rise).
    swap: float = parameter(0.033, 1e-4, 0.4)
    drop: float = parameter(0.011, 1e-4, 0.2)
    rise: float = parameter(0.038, 1e-4, 0.2)
    swap_growth: float = parameter(2.3, 0.3, 10)  # its factor per 10 dB of shadow
    # Where to: the share that returns to a recent angle, and of the rest, the share nearby.
    swap_return: float = _share(0.46)
    drop_return: float = _share(0.19)
    rise_return: float = _share(0.29)
    swap_near: float = _share(0.44)
    drop_near: float = _share(0.49)
    rise_near: float = _share(0.66)
    near: float = parameter(15.0, 0.5, 90)
    focus: float = parameter(0.8, 0.01, 10)  # how strongly new rays favour the facing direction
    focus_growth: float = parameter(0.48, 0.1, 10)  # its factor per 10 dB of shadow
    forgetting: float = _share(0.055)  # of recent angles, per TTI
    saturation: float = _share(0.87)  # how little a ray gains in memory by being seen again
    # The data beam.
    floor: float = parameter(0.01, 1e-5, 1)  # gain that any beam gets, relative to the best
    hedge: float = parameter(0.11, 1e-4, 3)  # weight of recent angles beside the posterior

    source: str = dataclasses.field(default="fitted", compare=False)

    def __post_init__(self) -> None:
        for name, limits in self.ranges().items():
            object.__setattr__(self, name, checks.number(name, getattr(self, name), *limits))

    @classmethod
    def ranges(cls) -> dict[str, tuple[float, float]]:
        return {f.name: f.metadata["range"] for f in dataclasses.fields(cls) if f.metadata}

    def arrays(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.ranges()}

    def digest(self) -> str:
        return hashlib.sha256(
            b"".join(np.asarray(v).tobytes() for v in self.arrays().values())
        ).hexdigest()

    def save(self, path: files.PathLike) -> None:
        files.write_archive(path, {"format": FORMAT, "version": VERSION, **self.arrays()})

    def occupancy(self, levels_db: Array) -> Array:
        """How common each level is. Above 0 dB, it falls off towards the top."""
        weights = np.exp(np.minimum(levels_db, 0) / self.depth_db)
        weights[0] /= 3
        return weights / weights.sum()

    def clutter(self, levels_db: Array) -> Array:
        """(levels,): the factor on the residual multipath's share of the path power."""
        return self.clutter_growth ** _shadow(levels_db)

    def mobility(self, levels_db: Array) -> Array:
        """(2, levels): the factors on speed and on jitter."""
        shadow = _shadow(levels_db)
        return np.array([self.calm ** (shadow - shadow.min()), self.jitter_growth**shadow])

    def densities(self, levels_db: Array, density: Array) -> Array:
        """(levels, points): where a new ray appears. Weak ones also come from the sides."""
        powers = self.focus * self.focus_growth ** _shadow(levels_db)
        return _normalized((density / density.max()) ** powers[:, None])

    def transitions(self, levels_db: Array) -> Array:
        """(4, old level, new level): to the same ray, a recent angle, one nearby, and any."""
        change = levels_db - levels_db[:, None]
        occupancy = self.occupancy(levels_db)
        slow = _normalized(np.exp(-np.abs(change) / self.drift_db))
        sudden = np.exp(-np.abs(change) / self.shadow_db) * occupancy
        sudden /= sudden.sum(1).max()
        swaps = np.minimum(self.swap * self.swap_growth ** _shadow(levels_db), 0.5)
        rising = np.exp(-np.abs(change) / self.shadow_db / 3) * occupancy * (change > 0)
        jumps = [
            (swaps[:, None] * slow, self.swap_return, self.swap_near),
            (self.drop * _normalized(sudden * (change < 0)), self.drop_return, self.drop_near),
            (self.rise * rising / rising.sum(1).max(), self.rise_return, self.rise_near),
        ]
        result = np.zeros((4, *change.shape))
        for law, returning, near in jumps:
            shares = np.array([returning, (1 - returning) * near, (1 - returning) * (1 - near)])
            result[TO_RECENT:] += shares[:, None, None] * law
        staying = _normalized((1 - self.dimming) * slow + self.dimming * sudden)
        result[SAME_PATH] = (1 - result.sum((0, 2)))[:, None] * staying
        return result


def _shadow(levels_db: Array) -> Array:
    """In tens of dB. Beyond 20 dB a shadow's kind no longer changes."""
    return np.clip(-levels_db / 10, -TOP_DB / 10, 2)


def _normalized(weights: Array) -> Array:
    return weights / np.maximum(weights.sum(-1, keepdims=True), 1e-300)
