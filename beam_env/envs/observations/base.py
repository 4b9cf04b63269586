"""The interface of an observation, and the argument that chooses among them."""

from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple, cast

import numpy as np
from gymnasium import spaces

from beam_env.channels.windows import WindowsOfDrive
from beam_env.common import checks
from beam_env.common.types import Array
from beam_env.envs.arguments import argument
from beam_env.envs.parts.base import AnySettings, Batch, Part

OBSERVATIONS: dict[str, type["Observation"]] = {}


class _WindowsAsBatch(NamedTuple):
    """Stands in for a `Batch`. The prediction env has no links and no tracker."""

    settings: AnySettings
    channel: WindowsOfDrive


class Observation:
    """A subclass registers itself under its `name`. An instance serves one batch of envs."""

    name: ClassVar[str]
    part: ClassVar[type[Part] | None] = None  # its own arguments

    def __init_subclass__(cls) -> None:
        OBSERVATIONS[cls.name] = cls

    def __init__(self, batch: Batch) -> None:
        self.batch = batch

    @classmethod
    def suits(cls, family: Any) -> bool:
        """Whether a family of env offers it."""
        return True

    @classmethod
    def is_shown(cls, settings: AnySettings) -> bool:
        return cls.name in settings.observations

    @classmethod
    def space(cls, settings: AnySettings) -> spaces.Box:
        """Of one env."""
        raise NotImplementedError

    @classmethod
    def for_learner(cls, values: Array) -> Array:
        """Its values on a scale from -1 to 1, for the wrappers."""
        return np.tanh(np.arcsinh(values) / 2)

    @classmethod
    def recorded(cls, settings: AnySettings, key: np.uint64) -> dict[str, Array]:
        """What `export` gains, by position, if each drive's episode has this key."""
        return {}

    @classmethod
    def of_windows(cls, settings: AnySettings, windows: WindowsOfDrive) -> Array:
        """Its values in the prediction env, (windows, *shape), for all the windows of a drive.

        By default each window stands as one env of a batch, so `of_all` serves here too if it
        reads only the settings, and the channel's `clock` and `samples`.
        """
        observation = cls(cast(Batch, _WindowsAsBatch(settings, windows)))
        observation.begin(np.arange(len(windows.samples)))
        return observation.of_all()

    def begin(self, rows: Array) -> None:
        """These rows have just started an episode."""

    def of_all(self) -> Array:
        """A new array, with a leading axis of envs."""
        raise NotImplementedError

    def of_first(self) -> Array:
        return self.of_all()[0]


def _names(name: str, value: Any) -> tuple[str, ...]:
    names = value.replace(",", " ").split() if isinstance(value, str) else value
    if not isinstance(names, list | tuple) or not names:
        raise ValueError(f"{name} must list some of {', '.join(OBSERVATIONS)}, got {value!r}")
    return tuple(sorted({checks.choice("observation", each, OBSERVATIONS) for each in names}))


class Observing(Part):
    observations: Any = argument(
        ("belief",), "What the agent sees: belief, measurement", _names, topic="Link", rare=True
    )

    @classmethod
    def check(cls, settings: AnySettings) -> None:
        for name in settings.observations:
            if not OBSERVATIONS[name].suits(settings.family):
                raise ValueError(f"This env has no observation {name!r}. Leave it out")
        (usual,) = settings.family.default("observations")
        if len(shown(settings)) > 1 and usual not in settings.observations:
            raise ValueError(f"Several observations must include the {usual}. Add it")


def shown(settings: AnySettings) -> dict[str, type[Observation]]:
    return {name: each for name, each in sorted(OBSERVATIONS.items()) if each.is_shown(settings)}


def shown_spaces(settings: AnySettings) -> dict[str, Any]:
    return {name: each.space(settings) for name, each in shown(settings).items()}


def observation_space(settings: AnySettings) -> spaces.Space:
    parts = shown_spaces(settings)
    return spaces.Dict(parts) if len(parts) > 1 else parts.popitem()[1]


def belief_in(observation: Any) -> Any:
    """The belief of an observation, or of a batch of them, whether or not it stands alone.

    One without a belief is passed on.
    """
    return observation.get("belief", observation) if isinstance(observation, dict) else observation


class Several:
    """Observations side by side, as a dictionary."""

    def __init__(self, parts: Mapping[str, Observation]) -> None:
        self._parts = parts

    def begin(self, rows: Array) -> None:
        for part in self._parts.values():
            part.begin(rows)

    def of_all(self) -> dict[str, Array]:
        return {name: part.of_all() for name, part in self._parts.items()}

    def of_first(self) -> dict[str, Array]:
        return {name: part.of_first() for name, part in self._parts.items()}


def make_observation(batch: Batch) -> Observation | Several:
    parts = {name: each(batch) for name, each in shown(batch.settings).items()}
    return Several(parts) if len(parts) > 1 else parts.popitem()[1]
