"""The record of a family of env: all that differs between the families."""

import dataclasses
import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import gymnasium
import numpy as np
from gymnasium import spaces

from beam_env.arrays.base import AntennaArray
from beam_env.channels.link import Links
from beam_env.common import checks
from beam_env.common.jit import Array
from beam_env.envs import rewards
from beam_env.envs.arguments import FIELDS, READING_OPTIONS
from beam_env.envs.parts import antennas, sources

if TYPE_CHECKING:
    from beam_env.envs.settings import Settings
    from beam_env.envs.simulation import Simulation

Values = dict[str, Any]


def phase_space(settings: "Settings") -> spaces.Space:
    """A phase for each antenna and pilot; with feedback, for one pilot at a time."""
    users = (settings.num_users,) if settings.family.leading_axis == "users" else ()
    pilots = 1 if settings.feedback == "pilot" else settings.num_beams
    return spaces.Box(-math.pi, math.pi, (*users, settings.num_antennas, pilots), np.float32)


def index_space(settings: "Settings") -> spaces.Space:
    """The index of each beam to probe."""
    return spaces.MultiDiscrete([settings.num_angles] * settings.num_beams)


def _element_eirp(settings: "Settings", array: AntennaArray) -> float | None:
    power = settings.tx_power_dbm
    return None if power is None else power + array.peak_gain_dbi


@dataclass(frozen=True, kw_only=True)
class Family:
    """The defaults describe the paper's env, so that a record states only how it differs."""

    name: str  # as in `--env`, and `settings.kind`
    env_id: str
    summary: str

    # Its arguments.
    arguments: tuple[str, ...]  # those of `Arguments` and `READING_OPTIONS` that it takes
    defaults: Mapping[str, Any] = field(default_factory=dict)
    own_arguments: Any = None  # a dataclass of further ones, which becomes `settings.own`
    remedies: Mapping[str, str] = field(default_factory=dict)  # by an argument that it lacks
    per_user: tuple[str, ...] = ()  # those that may list a value for each user
    model_argument: str = "tracker_model"  # the one that holds its tracker's fitted model
    rays: sources.Loader = sources.LINE_RAYS
    # Given the checked values and the arguments as passed, it sets what follows from them.
    complete: Callable[[Values, Mapping[str, Any]], None] = lambda values, given: None
    check: Callable[["Settings"], None] = lambda settings: None  # raises a ValueError

    # Its steps.
    antenna_array: Callable[["Settings", Any], AntennaArray] = antennas.antenna_array
    # Under a link budget, the dBm that one unit of the channel's gain stands for.
    radiated_dbm: Callable[["Settings", AntennaArray], float | None] = _element_eirp
    channel: str | None = None  # the built-in truth; None is the one that replays its recording
    links: type[Links] = Links
    action_space: Callable[["Settings"], spaces.Space] = phase_space
    leading_axis: Literal["paths", "users"] | None = None  # of observations and of `info`
    starts_with_full_sweep: bool = False  # else the first best beam is known
    reward: Callable[["Simulation"], Array] = rewards.correct_bin
    # One env's reward and `info`, where the general way is too slow.
    report: Callable[["Simulation"], tuple[float, dict[str, Any]]] | None = None

    # For those who compare, learn and watch.
    ranked_by: str = "tep"
    learner_view: str = "beams"  # a key of `wrappers.codecs.VIEWS`
    dense_reward: str | None = None  # by default the tracker decides
    shares_policies_with: str | None = None  # the family whose trained policies fit it too
    viewer: str = "bins"  # a key of `envs.viewers.VIEWERS`

    @functools.cached_property
    def fields(self) -> dict[str, dataclasses.Field]:
        """The arguments that its settings keep."""
        own = dataclasses.fields(self.own_arguments) if self.own_arguments else ()
        shared = {name: each for name, each in FIELDS.items() if name in self.arguments}
        return shared | {each.name: each for each in own}

    @property
    def argument_names(self) -> list[str]:
        return [*self.fields, *(name for name in READING_OPTIONS if name in self.arguments)]

    def __reduce__(self) -> tuple[Any, ...]:
        return family_named, (self.name,)  # a copy of an env shares its record

    def default(self, name: str) -> Any:
        return self.defaults.get(name, self.fields[name].default)

    @property
    def measures_powers(self) -> bool:
        """Whether an action lists beams whose powers are reported, and not phases of pilots."""
        return self.links.measures == "powers"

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
