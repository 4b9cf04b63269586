"""The parameters of the drive tracker, which is the Bayes filter for ray-traced channels.

The filter follows the strongest ray. Its state is the ray's angle, on a grid of points, the ray's
angular speed, and its level. The level is the ray's mean power in dB relative to the env's
`snr_db`, in steps of 5 dB. In each time slot (TTI), one of four things happens:

- The same ray stays the strongest. It moves at its speed, and its level drifts or changes suddenly.
- In a swap, another ray of a similar level takes over.
- In a drop, a weaker ray takes over, as when the line of sight is blocked.
- In a rise, a stronger ray takes over.

A ray that takes over appears at a recent angle, near the old ray, or anywhere. The recent angles
are a fading memory of where the strongest ray has been. All the weaker rays, or residual multipath,
count as Gaussian noise. `update.py` and `predict.py` give the equations.
"""

import dataclasses
import hashlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from beam_env.common import checks, files
from beam_env.common.types import Array
from beam_env.trackers.drive.state import SAME_RAY, TO_RECENT

FORMAT = "beam-env-tracker"
VERSION = 1
# The levels of a belief run from the top down to the bottom, in these steps.
LEVEL_STEP_DB = 5.0
TOP_DB = 7.0
BOTTOM_DB = -38.0
# Usually each drive is scaled so that its strongest ray has a mean power of 0 dB. With a link
# budget, the SNR follows from the transmit power, the true path loss and the receiver's noise
# instead. A ray near the base station can then be far stronger, so the levels start higher.
TOP_WITH_BUDGET_DB = 42.0
# The upper limit of every parameter that is a fraction. A fit recognises the fractions by it.
MAX_FRACTION = 0.99


def parameter(default: float, low: float, high: float) -> Any:
    """Declare a field that a fit may tune, with its default and the limits of its range."""
    return dataclasses.field(default=default, metadata={"range": (low, high)})


def _fraction(default: float) -> Any:
    """Declare a parameter that lies between 0 and 1."""
    return parameter(default, 1e-4, MAX_FRACTION)


@dataclass(frozen=True, kw_only=True)
class DriveModel:
    """The parameters of the "drive" and "agile" trackers, for the env argument `tracker_model`.

    These trackers follow the strongest ray. Its *level* is its mean power in dB relative to the
    env's `snr_db`, and its *shadow* is how far the level lies below 0 dB, clipped to between −7 and
    20 dB. The *recent angles* are a fading memory of where the strongest ray has been. A TTI is one
    time slot. The "agile" tracker takes the values to hold for TTIs of 80 ms and a linear array of
    32 antennas, and scales them to its env.

    The defaults were fitted to the shipped Munich drives. `fit_tracker` fits them to yours.

    Attributes:
        speed: The standard deviation of a new ray's angular speed, in degrees per TTI.
        acceleration: The standard deviation of the speed's change in one TTI for a ray at rest, in
            degrees per TTI.
        acceleration_growth: The fraction of the speed that is added to that standard deviation.
        jitter: The standard deviation of the part of a move that the speed does not explain, in
            degrees.
        drag: The fraction of the speed that is lost in each TTI.
        follow: The fraction of the old ray's speed that a new ray inherits on average.
        calm: The factor on the speed for each 10 dB of shadow, since rays in shadow move less.
        jitter_growth: The factor on `jitter` for each 10 dB of shadow.
        steadiness: The fraction of the ray's power that does not fade, which is K / (K + 1) for the
            Rician factor K.
        drift_db: The scale of the level's usual change in one TTI, in dB. The probability of a
            change falls as exp(−|change| / drift_db).
        shadow_db: The same scale for a sudden change of level, in dB.
        dimming: The weight of a sudden change while the same ray stays the strongest. The usual
            change has the weight 1 − dimming.
        depth_db: How common deep shadows are, in dB. A level this far below 0 dB is e times rarer
            than 0 dB.
        diffuse: The power of the weaker rays from all directions, as a fraction of the strongest
            ray's power.
        echo: The power of the weaker rays from the recent angles, as such a fraction.
        clutter_growth: The factor on `diffuse` and `echo` for each 10 dB of shadow.
        swap: The probability per TTI that another ray of a similar level takes over, at 0 dB.
        drop: The probability per TTI that a weaker ray takes over.
        rise: The probability per TTI that a stronger ray takes over, at the level where that is
            likeliest.
        swap_growth: The factor on `swap` for each 10 dB of shadow.
        swap_return: The fraction of the swaps that go to a recent angle.
        drop_return: The fraction of the drops that go to a recent angle.
        rise_return: The fraction of the rises that go to a recent angle.
        swap_near: The fraction of the remaining swaps that land near the old ray. The others may
            land anywhere.
        drop_near: The same fraction for the drops.
        rise_near: The same fraction for the rises.
        near: What "near" means, in degrees. The probability falls as exp(−distance / near).
        focus: How strongly a ray that may land anywhere favours the direction in which the array
            faces. It is an exponent on the array's `Grid.density`, a rough prior of the direction
            in which a ray leaves for a user in the street. So 0 would be uniform.
        focus_growth: The factor on `focus` for each 10 dB of shadow.
        forgetting: The fraction of the recent angles' weight that is lost in each TTI.
        saturation: How little an angle that is already remembered gains by being seen again. At 0
            the sightings would add up, and at 1 only the largest would count.
        floor: The gain that any data beam is assumed to get from other rays, as a fraction of the
            best beam's gain. It caps the loss of a beam that misses.
        hedge: The weight of the recent angles in the choice of the data beam, where the posterior
            has the weight 1.
        source: The file that the model was read from, for messages. Comparisons ignore it.

    Raises:
        ValueError: If a value lies outside its range in `ranges()`.

    Example:
        >>> import beam_env
        >>> model = beam_env.DriveModel(speed=2.0)
        >>> model.save("fast.npz")
        >>> beam_env.load_tracker_model("fast.npz").speed
        2.0
    """

    # The strongest ray's motion.
    speed: float = parameter(0.96, 0.01, 30)
    acceleration: float = parameter(0.15, 1e-3, 10)
    acceleration_growth: float = parameter(0.12, 1e-3, 2)
    jitter: float = parameter(0.15, 0.01, 10)
    drag: float = _fraction(0.023)
    follow: float = _fraction(0.21)
    calm: float = _fraction(0.87)
    jitter_growth: float = parameter(0.69, 0.1, 10)
    # The strongest ray's level.
    steadiness: float = _fraction(0.79)
    drift_db: float = parameter(1.7, 0.3, 30)
    shadow_db: float = parameter(17.0, 1, 100)
    dimming: float = _fraction(0.02)
    depth_db: float = parameter(8.5, 1, 100)
    # The residual multipath.
    diffuse: float = parameter(0.22, 1e-4, 10)
    echo: float = parameter(0.14, 1e-4, 10)
    clutter_growth: float = parameter(0.8, 0.3, 10)
    # How often another ray takes over.
    swap: float = parameter(0.033, 1e-4, 0.4)
    drop: float = parameter(0.011, 1e-4, 0.2)
    rise: float = parameter(0.038, 1e-4, 0.2)
    swap_growth: float = parameter(2.3, 0.3, 10)
    # Where that ray appears.
    swap_return: float = _fraction(0.46)
    drop_return: float = _fraction(0.19)
    rise_return: float = _fraction(0.29)
    swap_near: float = _fraction(0.44)
    drop_near: float = _fraction(0.49)
    rise_near: float = _fraction(0.66)
    near: float = parameter(15.0, 0.5, 90)
    focus: float = parameter(0.8, 0.01, 10)
    focus_growth: float = parameter(0.48, 0.1, 10)
    forgetting: float = _fraction(0.055)
    saturation: float = _fraction(0.87)
    # The data beam.
    floor: float = parameter(0.01, 1e-5, 1)
    hedge: float = parameter(0.11, 1e-4, 3)

    source: str = dataclasses.field(default="fitted", compare=False)

    def __post_init__(self) -> None:
        for name, limits in self.ranges().items():
            object.__setattr__(self, name, checks.number(name, getattr(self, name), *limits))

    @classmethod
    def ranges(cls) -> dict[str, tuple[float, float]]:
        """Return the lowest and the highest allowed value of each parameter, by name."""
        return {f.name: f.metadata["range"] for f in dataclasses.fields(cls) if f.metadata}

    def arrays(self) -> dict[str, Any]:
        """Return the values that `save` stores, by name."""
        return {name: getattr(self, name) for name in self.ranges()}

    def digest(self) -> str:
        """Return a SHA-256 digest of the values, by which results identify the model."""
        return hashlib.sha256(
            b"".join(np.asarray(v).tobytes() for v in self.arrays().values())
        ).hexdigest()

    def save(self, path: files.PathLike) -> None:
        """Write the model to a file that `load_tracker_model` and `tracker_model` accept.

        Args:
            path: The name of the file, which is a NumPy .npz archive.
        """
        files.write_archive(path, {"format": FORMAT, "version": VERSION, **self.arrays()})

    def occupancy(self, levels_db: Array) -> Array:
        """Find how common each level is. All levels from 0 dB up are alike, but for the top one.

        Args:
            levels_db: The levels in dB from the highest to the lowest, with the shape (levels,).

        Returns:
            Probabilities with the shape (levels,).
        """
        weights = np.exp(np.minimum(levels_db, 0) / self.depth_db)
        weights[0] /= 3  # rays seldom reach the top level
        return weights / weights.sum()

    def clutter(self, levels_db: Array) -> Array:
        """Find how the residual multipath, relative to the strongest ray, depends on the level.

        Args:
            levels_db: The levels in dB, with the shape (levels,).

        Returns:
            The factor on `diffuse` and `echo` at each level, with the shape (levels,).
        """
        return self.clutter_growth ** _shadow(levels_db)

    def mobility(self, levels_db: Array) -> Array:
        """Find how a ray's motion depends on its level.

        Args:
            levels_db: The levels in dB, with the shape (levels,).

        Returns:
            An array (2, levels). Row 0 holds the factors on the speed, with 1 at the highest level,
            and row 1 holds the factors on `jitter`.
        """
        shadow = _shadow(levels_db)
        return np.array([self.calm ** (shadow - shadow.min()), self.jitter_growth**shadow])

    def densities(self, levels_db: Array, density: Array) -> Array:
        """Find where a new ray appears if it may land anywhere, for each level.

        Args:
            levels_db: The levels in dB, with the shape (levels,).
            density: The array's `Grid.density`, (points,), which is a rough prior of the direction
                in which a ray leaves for a user in the street.

        Returns:
            A distribution over the points for each level, with the shape (levels, points).
        """
        exponents = self.focus * self.focus_growth ** _shadow(levels_db)
        return _normalized((density / density.max()) ** exponents[:, None])

    def transitions(self, levels_db: Array) -> Array:
        """Find the probability of each kind of move together with each new level, for one TTI.

        Args:
            levels_db: The levels in dB from the highest to the lowest, with the shape (levels,).

        Returns:
            An array (4, old level, new level), which sums to 1 for each old level. On axis 0, the
            same ray stays the strongest, or another takes over at a recent angle, nearby, or
            anywhere.
        """
        change = levels_db - levels_db[:, None]  # (old level, new level), in dB
        occupancy = self.occupancy(levels_db)
        # The level either drifts slowly, or changes suddenly, most likely to a common level.
        slow = _normalized(np.exp(-np.abs(change) / self.drift_db))
        sudden = np.exp(-np.abs(change) / self.shadow_db) * occupancy
        # All rows share one divisor, so a level far from the common ones keeps a smaller sum.
        sudden /= sudden.sum(1).max()

        # Swaps are capped at one half, so that the same ray can always stay the strongest.
        swaps = np.minimum(self.swap * self.swap_growth ** _shadow(levels_db), 0.5)
        # A rise has three times the scale of a drop, so that it can leave a deep shadow at once.
        rising = np.exp(-np.abs(change) / self.shadow_db / 3) * occupancy * (change > 0)
        # For swaps, drops and rises: the probability of each change of level, the fraction that
        # goes to a recent angle, and the fraction of the rest that lands nearby.
        takeovers = [
            (swaps[:, None] * slow, self.swap_return, self.swap_near),
            (self.drop * _normalized(sudden * (change < 0)), self.drop_return, self.drop_near),
            (self.rise * rising / rising.sum(1).max(), self.rise_return, self.rise_near),
        ]
        result = np.zeros((4, *change.shape))
        for probabilities, returning, near in takeovers:
            # The fractions that go to a recent angle, nearby, and anywhere.
            fractions = np.array([returning, (1 - returning) * near, (1 - returning) * (1 - near)])
            result[TO_RECENT:] += fractions[:, None, None] * probabilities

        # The same ray has all the probability that the takeovers leave.
        staying = _normalized((1 - self.dimming) * slow + self.dimming * sudden)
        result[SAME_RAY] = (1 - result.sum((0, 2)))[:, None] * staying
        return result


def _shadow(levels_db: Array) -> Array:
    """Return how far each level lies below 0 dB, in tens of dB, clipped to −0.7 and 2."""
    return np.clip(-levels_db / 10, -TOP_DB / 10, 2)


def _normalized(weights: Array) -> Array:
    """Scale the last axis to a sum of 1. A row of zeros stays as it is."""
    return weights / np.maximum(weights.sum(-1, keepdims=True), 1e-300)
