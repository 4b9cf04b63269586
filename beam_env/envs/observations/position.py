"""The observation of the user's position, as a satellite receiver would estimate it.

Such an estimate is called a *fix*. It is of the time slot that has just run.

A recording holds the positions of all its *drives*, or trajectories, end to end. Its `bounds` says
where each drive starts, and ends with the number of positions. A *sample* is the index of one
position in it. A batch has one *row* for each user of each env.
"""

import math
from typing import Any

import numpy as np
from gymnasium import spaces

from beam_env.channels.blockers import USUAL_PERIOD_S
from beam_env.channels.windows import WindowsOfDrive
from beam_env.common.types import Array
from beam_env.envs.arguments import argument, number
from beam_env.envs.observations.base import Observation, users_axis
from beam_env.envs.parts.base import Batch, Part
from beam_env.envs.parts.survey import require_positions
from beam_env.envs.typed import DriveSettings, MergedSettings
from beam_env.numerics import draws

FIX_MEMORY_S = 5.0  # the correlation time of a fix's error
FARTHEST_POSITION_M = 1e6  # the bound of the observation space, where float32 resolves 6 cm
_TYPICAL_DISTANCE_M = 100.0  # from the base station, which scales the position for a learner


def fix_errors(settings: MergedSettings, key: np.uint64, count: int) -> Array:
    """The errors of an episode's first `count` fixes in metres, of the shape (count, 2).

    Along each axis they form a stationary first-order Gauss-Markov process: each error is `memory`
    times the one before it, plus a normal shock. `key` seeds the episode's draws.
    """
    from scipy.signal import lfilter

    period = getattr(settings.recording, "period", None) or USUAL_PERIOD_S
    memory = math.exp(-period / FIX_MEMORY_S)
    spread = settings.position_error_m or 0.0
    shocks = draws.generator(key, draws.FIX).normal(0, spread, (count, 2))
    # The first error has the full variance, and the later shocks are scaled to keep it.
    shocks[1:] *= math.sqrt(1 - memory**2)
    # This filter is error[n] = shocks[n] + memory × error[n − 1].
    return lfilter([1], [1, -memory], shocks, axis=0)


def _as_shown(fixes: Array) -> Array:
    return fixes.clip(-FARTHEST_POSITION_M, FARTHEST_POSITION_M).astype(np.float32)


class Fixes(Part[DriveSettings]):
    """Turns the position's observation on, and sets its error."""

    position_error_m: float | None = argument(
        None,
        'If this is given, the observation is a dictionary that also holds the user\'s "position", '
        "with an error of this standard deviation along each axis, in metres.",
        number(0, 1e4),
        topic="Site and position",
        rare=True,
    )

    @classmethod
    def check(cls, settings: DriveSettings) -> None:
        """Refuse a position that lacks its error, or a recording with positions.

        `position_error_m=None` means that the env shows no position at all, and 0 an exact one.
        """
        if settings.position_error_m is None:
            if Position.name in settings.observations:
                raise ValueError("The position needs its error. Pass position_error_m, such as 3")
        elif settings.recording is None:
            raise ValueError("Positions come with drives. Pass rays, or leave out position_error_m")
        else:
            require_positions(settings.recording, "position_error_m")


class Position(Observation):
    """Metres ahead of the base station and to its left. For measured powers, east and north."""

    name = "position"
    part = Fixes

    def __init__(self, batch: Batch) -> None:
        super().__init__(batch)
        recording = batch.settings.recording
        self._places = recording.places()  # (positions, 2), the true positions in metres
        self._rows = np.arange(len(batch.channel.samples))
        self._starts = np.zeros_like(self._rows)  # where each row's drive starts in the recording
        # The errors of each row's whole episode, (rows, positions of the longest drive, 2).
        self._errors = np.zeros((len(self._rows), np.diff(recording.bounds).max(), 2))

    @classmethod
    def suits(cls, family: Any) -> bool:
        """Whether this kind of env can show a position."""
        # Only the families that replay drives have positions, and only they have this argument.
        return any("num_drives" in part.fields() for part in family.listed_parts)

    @classmethod
    def is_shown(cls, settings: MergedSettings) -> bool:
        """Whether the env shows a position. With `position_error_m=None`, it shows none at all."""
        return settings.position_error_m is not None

    @classmethod
    def space(cls, settings: MergedSettings) -> spaces.Box:
        """A box of two coordinates in metres, for each user."""
        shape = (*users_axis(settings), 2)
        return spaces.Box(-FARTHEST_POSITION_M, FARTHEST_POSITION_M, shape, np.float32)

    @classmethod
    def for_learner(cls, values: Array) -> Array:
        """Squash coordinates in metres to the range from -1 to 1, for a network."""
        return np.tanh(values / _TYPICAL_DISTANCE_M)

    @classmethod
    def recorded(cls, settings: MergedSettings, key: np.uint64) -> dict[str, Array]:
        """Return the estimated positions, (positions, 2), which an export holds as "fix"."""
        lengths = np.diff(settings.recording.bounds)
        # Every drive gets the errors that an episode with this key would give it.
        errors = fix_errors(settings, key, lengths.max())
        return {"fix": settings.recording.places() + np.concatenate([errors[:n] for n in lengths])}

    @classmethod
    def of_windows(cls, settings: MergedSettings, windows: WindowsOfDrive) -> Array:
        """Return the estimated position in each of a drive's prediction windows, (windows, 2)."""
        recording = settings.recording
        steps = windows.samples - recording.bounds[windows.drive]
        errors = fix_errors(settings, windows.key, steps[-1] + 1)
        return _as_shown(recording.places()[windows.samples] + errors[steps])

    def begin(self, rows: Array) -> None:
        """Note where these rows' drives start, and draw the position errors of the episode."""
        settings, channel = self.batch.settings, self.batch.channel
        bounds = settings.recording.bounds
        drives = np.searchsorted(bounds, channel.samples[rows], "right") - 1
        self._starts[rows] = bounds[drives]
        if not settings.position_error_m:
            return
        for row, count in zip(rows.tolist(), bounds[drives + 1] - bounds[drives], strict=True):
            self._errors[row, :count] = fix_errors(settings, channel.clock.keys[row], count)

    def of_all(self) -> Array:
        """Return each user's true position plus its present error, by env."""
        samples = self.batch.channel.samples
        fixes = self._places[samples] + self._errors[self._rows, samples - self._starts]
        return _as_shown(fixes).reshape(-1, *users_axis(self.batch.settings), 2)
