"""The interface of an observation, and the env argument `observations` that chooses among them.

An observation is one thing that the agent can see, such as the tracker's belief or the user's
position. An env that shows one gives it as an array, and an env that shows several gives a
dictionary of them by name.

A *batch* of envs has one *row* for each user of each env, and a *family* is one kind of env. In the
prediction env, a *window* is one sample, and a *drive* is one user's recorded trajectory.
"""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, cast

import numpy as np
from gymnasium import spaces

from beam_env.channels.windows import WindowsOfDrive
from beam_env.common import checks
from beam_env.common.types import Array
from beam_env.envs.arguments import argument
from beam_env.envs.parts.base import Batch, Part
from beam_env.envs.typed import Measures, MergedSettings

OBSERVATIONS: dict[str, type["Observation"]] = {}


def users_axis(settings: MergedSettings) -> tuple[int, ...]:
    """The shape of an observation's leading axis of users, which is () if the env has none."""
    return (settings.num_users,) if settings.family.leading_axis == "users" else ()


class _WindowsAsBatch(NamedTuple):
    """Stands in for a `Batch` in the prediction env, which has no links and no tracker."""

    settings: MergedSettings
    channel: WindowsOfDrive


class Observation:
    """One thing that the agent can see. An instance serves one batch of envs.

    Defining a subclass registers it under its `name`.
    """

    name: ClassVar[str]
    part: ClassVar[type[Part[Any]] | None] = None  # declares its own env arguments, if it has any
    # The kinds of env that offer it, by what their agents work from.
    # Those are complex pilots, the reported powers of beams, or prediction windows.
    measures: ClassVar[tuple[Measures, ...]] = ("pilots", "powers", "windows")

    def __init_subclass__(cls) -> None:
        OBSERVATIONS[cls.name] = cls

    def __init__(self, batch: Batch) -> None:
        self.batch = batch

    @classmethod
    def suits(cls, family: Any) -> bool:
        """Whether a family of env offers it."""
        return family.measures in cls.measures

    @classmethod
    def is_shown(cls, settings: MergedSettings) -> bool:
        """Whether an env with these settings shows it."""
        return cls.name in settings.observations

    @classmethod
    def space(cls, settings: MergedSettings) -> spaces.Box:
        """The space of its values in one env."""
        raise NotImplementedError

    @classmethod
    def for_learner(cls, values: Array) -> Array:
        """Its values squashed to the range from -1 to 1, as the wrappers show them to a network."""
        # The arcsinh grows as a logarithm, so large values stay distinct under the tanh.
        return np.tanh(np.arcsinh(values) / 2)

    @classmethod
    def recorded(cls, settings: MergedSettings, key: np.uint64) -> dict[str, Array]:
        """The arrays that it adds to `beam_env.export`, with an entry for each position.

        Args:
            settings: The env's settings.
            key: The episode's key, from which all its random draws follow.
        """
        return {}

    @classmethod
    def of_windows(cls, settings: MergedSettings, windows: WindowsOfDrive) -> Array:
        """Its values in the prediction env, (windows, *shape), for all the windows of a drive.

        By default each window stands as one env of a batch, so `of_all` serves here too if it
        reads only the settings, and the channel's `clock` and `samples`.
        """
        observation = cls(cast(Batch, _WindowsAsBatch(settings, windows)))
        observation.begin(np.arange(len(windows.samples)))
        return observation.of_all()

    def begin(self, rows: Array) -> None:
        """Called when these rows of the batch have just started an episode."""

    def of_all(self) -> Array:
        """Its current values in all envs, as a new array with a leading axis of envs."""
        raise NotImplementedError

    def of_first(self) -> Array:
        """Its current values in the first env. A single env asks for these."""
        return self.of_all()[0]


def _names(name: str, value: Any) -> tuple[str, ...]:
    """Check a list of observations, which may be one string, and return their sorted names."""
    names = value.replace(",", " ").split() if isinstance(value, str) else value
    if not isinstance(names, list | tuple) or not names:
        raise ValueError(f"{name} must list some of {', '.join(OBSERVATIONS)}, got {value!r}")
    return tuple(sorted({checks.choice("observation", each, OBSERVATIONS) for each in names}))


class Observing(Part[MergedSettings]):
    """Chooses what the agent sees. Every family has this part."""

    observations: tuple[str, ...] = argument(
        ("belief",),
        "The names of what the agent sees. Several make the observation a dictionary. An env with "
        'a tracker offers its "belief" and the last "measurement", and the prediction env offers '
        'its "reports".',
        _names,
        topic="Link",
        accepts=str | Sequence[str],
        rare=True,
    )

    @classmethod
    def check(cls, settings: MergedSettings) -> None:
        """Refuse an observation that the env lacks, or several that leave out its default one."""
        for name in settings.observations:
            if not OBSERVATIONS[name].suits(settings.family):
                raise ValueError(f"This env has no observation {name!r}. Leave it out")
        # Each family shows one observation by default: the belief, or the reports.
        (usual,) = settings.family.default("observations")
        if len(shown(settings)) > 1 and usual not in settings.observations:
            raise ValueError(f"Several observations must include the {usual}. Add it")


def shown(settings: MergedSettings) -> dict[str, type[Observation]]:
    """The observations that an env shows, in the order of their names."""
    return {name: each for name, each in sorted(OBSERVATIONS.items()) if each.is_shown(settings)}


def shown_spaces(settings: MergedSettings) -> dict[str, Any]:
    """The space of each observation that an env shows, by name."""
    return {name: each.space(settings) for name, each in shown(settings).items()}


def observation_space(settings: MergedSettings) -> spaces.Space:
    """The observation space of one env: a `Dict` if it shows several observations."""
    parts = shown_spaces(settings)
    return spaces.Dict(parts) if len(parts) > 1 else parts.popitem()[1]


def belief_in(observation: Any) -> Any:
    """Take the belief out of a dictionary of observations. Anything else is returned as it is."""
    return observation.get("belief", observation) if isinstance(observation, dict) else observation


class Several:
    """Several observations, with the methods of one. Their values come as a dictionary."""

    def __init__(self, parts: Mapping[str, Observation]) -> None:
        self._parts = parts

    def begin(self, rows: Array) -> None:
        """Tell each observation that these rows have started an episode."""
        for part in self._parts.values():
            part.begin(rows)

    def of_all(self) -> dict[str, Array]:
        """Return each observation by name, with a leading axis of envs."""
        return {name: part.of_all() for name, part in self._parts.items()}

    def of_first(self) -> dict[str, Array]:
        """Return each observation of the first env, by name."""
        return {name: part.of_first() for name, part in self._parts.items()}


def make_observation(batch: Batch) -> Observation | Several:
    """The object that gives a batch of envs its observations."""
    parts = {name: each(batch) for name, each in shown(batch.settings).items()}
    return Several(parts) if len(parts) > 1 else parts.popitem()[1]
