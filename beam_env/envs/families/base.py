"""The record of a family of env: all that differs between the families."""

import dataclasses
import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import gymnasium
import numpy as np
from gymnasium import spaces

from beam_env.arrays.base import AntennaArray
from beam_env.channels.link import Links
from beam_env.common import checks
from beam_env.envs import rewards
from beam_env.envs.observations.base import OBSERVATIONS, Observing
from beam_env.envs.parts import antennas
from beam_env.envs.parts.base import FIELDS, AnySettings, Part


def phase_space(settings: AnySettings) -> spaces.Space:
    """A phase for each antenna and pilot; with feedback, for one pilot at a time."""
    users = (settings.num_users,) if settings.family.leading_axis == "users" else ()
    pilots = 1 if settings.feedback == "pilot" else settings.num_beams
    return spaces.Box(-math.pi, math.pi, (*users, settings.num_antennas, pilots), np.float32)


def index_space(settings: AnySettings) -> spaces.Space:
    """The index of each beam to probe."""
    return spaces.MultiDiscrete([settings.num_angles] * settings.num_beams)


def _element_eirp(settings: AnySettings, array: AntennaArray) -> float | None:
    power = settings.tx_power_dbm
    return None if power is None else power + array.peak_gain_dbi


@dataclass(frozen=True, kw_only=True)
class Family:
    """The defaults describe the paper's env, so that a record states only how it differs."""

    name: str  # as in `--env`, and `settings.kind`
    env_id: str
    summary: str

    # Its arguments.
    listed_parts: tuple[type[Part], ...]  # in the order in which they load and check
    own_part: type[Part] | None = None  # the one that its channel and links get as `own`
    defaults: Mapping[str, Any] = field(default_factory=dict)
    remedies: Mapping[str, str] = field(default_factory=dict)  # by an argument that it lacks
    per_user: tuple[str, ...] = ()  # those that may list a value for each user

    # Its steps.
    antenna_array: Callable[[AnySettings, Any], AntennaArray] = antennas.antenna_array
    # Under a link budget, the dBm that one unit of the channel's gain stands for.
    radiated_dbm: Callable[[AnySettings, AntennaArray], float | None] = _element_eirp
    channel: str | None = None  # the built-in truth; None is the one that replays its recording
    links: type[Links] = Links
    forecasts: bool = False  # an action scores the beams of a window, and no pilot is sent
    action_space: Callable[[AnySettings], spaces.Space] = phase_space
    leading_axis: Literal["paths", "users"] | None = None  # of observations and of `info`
    reward: Callable[[rewards.Info, AnySettings], Any] = rewards.correct_bin

    # For those who compare, learn and watch.
    ranked_by: str = "tep"
    learner_view: str = "beams"  # a key of `wrappers.codecs.VIEWS`
    dense_reward: str | None = None  # by default the tracker decides
    shares_policies_with: str | None = None  # the family whose trained policies fit it too
    viewer: str = "bins"  # a key of `envs.viewers.VIEWERS`

    @functools.cached_property
    def parts(self) -> list[type[Part]]:
        """Those that it lists, and then those of the observations that suit it."""
        observed = [each.part for each in OBSERVATIONS.values() if each.suits(self)]
        return [part for part in (*self.listed_parts, Observing, *observed) if part]

    @functools.cached_property
    def fields(self) -> dict[str, dataclasses.Field]:
        """The arguments that its settings keep."""
        return {name: each for part in self.parts for name, each in part.fields().items()}

    @functools.cached_property
    def arguments(self) -> list[str]:
        return [*self.fields, *(name for part in self.parts for name in part.reading)]

    def __reduce__(self) -> tuple[Any, ...]:
        return family_named, (self.name,)  # a copy of an env shares its record

    def default(self, name: str) -> Any:
        return self.defaults.get(name, FIELDS[name].default)

    @property
    def measures(self) -> str:
        """What its agents work from: "pilots", the "powers" of codewords, or "windows"."""
        return "windows" if self.forecasts else self.links.measures

    @property
    def measures_powers(self) -> bool:
        """Whether an action lists beams whose powers are reported, and not phases of pilots."""
        return self.measures == "powers"

    @property
    def simulates_motion(self) -> bool:
        """Whether its user has a true angle, which a motion model moves by default."""
        return "true_motion" in self.arguments

    @property
    def class_name(self) -> str:
        return f"{self.env_id.partition('-')[0]}Env"


FAMILIES: dict[str, Family] = {}


def register_family(family: Family) -> Family:
    """Make it known to the command, and its id to Gymnasium."""
    FAMILIES[family.name] = family
    entry_point = f"beam_env.envs:{family.class_name}"
    # The envs check their own input and call order, with messages that name the remedy.
    gymnasium.register(
        family.env_id,
        entry_point=entry_point,
        vector_entry_point=f"{entry_point.removesuffix('Env')}VectorEnv",
        order_enforce=False,
        disable_env_checker=True,
    )
    return family


def family_named(name: str) -> Family:
    """The family that a name or an env id stands for."""
    known = FAMILIES | {family.env_id: family for family in FAMILIES.values()}
    return known[checks.choice("env", name.removeprefix("beam_env:"), known)]
