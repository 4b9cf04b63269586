"""A fix of the user's position at the TTI that has just run, as GPS would give it."""

import math
from typing import Any

import numpy as np
from gymnasium import spaces

from beam_env.channels.blockers import USUAL_PERIOD_S
from beam_env.channels.windows import WindowsOfDrive
from beam_env.common.types import Array
from beam_env.envs.arguments import argument, number
from beam_env.envs.observations.base import Observation
from beam_env.envs.parts.base import AnySettings, Batch, Part
from beam_env.envs.parts.survey import require_positions
from beam_env.numerics import draws

FIX_MEMORY_S = 5.0  # the correlation time of a fix's error
_FARTHEST_M = 1e6
_STREET_M = 100.0


def fix_errors(settings: AnySettings, key: np.uint64, count: int) -> Array:
    """(count, 2) metres: an episode's errors, a Gauss-Markov process along each axis."""
    from scipy.signal import lfilter

    period = getattr(settings.recording, "period", None) or USUAL_PERIOD_S
    memory = math.exp(-period / FIX_MEMORY_S)
    shocks = draws.generator(key, draws.FIX).normal(0, settings.position_error_m, (count, 2))
    shocks[1:] *= math.sqrt(1 - memory**2)
    return lfilter([1], [1, -memory], shocks, axis=0)


def _as_shown(fixes: Array) -> Array:
    return fixes.clip(-_FARTHEST_M, _FARTHEST_M).astype(np.float32)


class Fixes(Part):
    position_error_m: float | None = argument(
        None,
        "Show the user's position, with this error along each axis",
        number(0, 1e4),
        topic="Site and position",
        rare=True,
    )

    @classmethod
    def check(cls, settings: AnySettings) -> None:
        if settings.position_error_m is None:
            if Position.name in settings.observations:
                raise ValueError("The position needs its error. Pass position_error_m, such as 3")
        elif settings.recording is None:
            raise ValueError("Positions come with drives. Pass rays, or leave out position_error_m")
        else:
            require_positions(settings.recording, "position_error_m")


class Position(Observation):
    """Metres ahead of the site and to its left; for measured powers, east and north of it."""

    name = "position"
    part = Fixes

    def __init__(self, batch: Batch) -> None:
        super().__init__(batch)
        recording = batch.settings.recording
        self._places = recording.places()
        self._rows = np.arange(len(batch.channel.samples))
        self._starts = np.zeros_like(self._rows)  # of each row's drive, in the recording
        self._errors = np.zeros((len(self._rows), np.diff(recording.bounds).max(), 2))

    @classmethod
    def suits(cls, family: Any) -> bool:
        return any("num_drives" in part.fields() for part in family.listed_parts)

    @classmethod
    def is_shown(cls, settings: AnySettings) -> bool:
        return settings.position_error_m is not None

    @classmethod
    def space(cls, settings: AnySettings) -> spaces.Box:
        return spaces.Box(-_FARTHEST_M, _FARTHEST_M, (2,), np.float32)

    @classmethod
    def for_learner(cls, values: Array) -> Array:
        return np.tanh(values / _STREET_M)

    @classmethod
    def recorded(cls, settings: AnySettings, key: np.uint64) -> dict[str, Array]:
        lengths = np.diff(settings.recording.bounds)
        errors = fix_errors(settings, key, lengths.max())
        return {"fix": settings.recording.places() + np.concatenate([errors[:n] for n in lengths])}

    @classmethod
    def of_windows(cls, settings: AnySettings, windows: WindowsOfDrive) -> Array:
        recording = settings.recording
        steps = windows.samples - recording.bounds[windows.drive]
        errors = fix_errors(settings, windows.key, steps[-1] + 1)
        return _as_shown(recording.places()[windows.samples] + errors[steps])

    def begin(self, rows: Array) -> None:
        settings, channel = self.batch.settings, self.batch.channel
        bounds = settings.recording.bounds
        drives = np.searchsorted(bounds, channel.samples[rows], "right") - 1
        self._starts[rows] = bounds[drives]
        if not settings.position_error_m:
            return
        for row, count in zip(rows.tolist(), bounds[drives + 1] - bounds[drives], strict=True):
            self._errors[row, :count] = fix_errors(settings, channel.clock.keys[row], count)

    def of_all(self) -> Array:
        samples = self.batch.channel.samples
        fixes = self._places[samples] + self._errors[self._rows, samples - self._starts]
        return _as_shown(fixes)
