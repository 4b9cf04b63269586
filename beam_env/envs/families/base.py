"""The record of a *family*, which is one kind of env, such as the scene env.

All envs run on the same machinery. A family's record holds everything in which its env differs
from the others, so that no other code has to ask which env it is in. A *part* is a class that
declares, loads and checks a few related arguments (see `parts/base.py`). "The paper's env" is
`BeamTracking-v0`, the model of Zhang, Xiao and Skoglund (arXiv 2209.07886).

`num_beams` is the number of pilots or probes per time slot, and `num_angles` is the number of
codewords.

A *codeword* is a beam of the codebook. A *pilot* is a training beam with any phases, and a *probe*
is a codeword whose power is reported. A *window* is one example of the prediction env.
"""

import dataclasses
import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Generic, Literal, TypeVar

import gymnasium
import numpy as np
from gymnasium import spaces

from beam_env.arrays.base import AntennaArray
from beam_env.channels.link import Links
from beam_env.channels.rates import RateModel, shannon
from beam_env.common import checks
from beam_env.envs.arguments import Argument
from beam_env.envs.observations.base import OBSERVATIONS, Observing, users_axis
from beam_env.envs.parts import antennas
from beam_env.envs.parts.base import FIELDS, Part
from beam_env.envs.recorded_episodes import RecordedEpisodes, one_for_each_drive
from beam_env.envs.typed import CoreSettings, Measures, MergedSettings

Record = TypeVar("Record", bound=CoreSettings)  # the family's typed settings


def phase_space(settings: MergedSettings) -> spaces.Space:
    """The action space of complex pilots: a phase for each antenna and pilot."""
    users = () if settings.family.shares_pilots else users_axis(settings)
    pilots_per_step = 1 if settings.feedback == "pilot" else settings.num_beams
    shape = (*users, settings.num_antennas, pilots_per_step)
    return spaces.Box(-math.pi, math.pi, shape, np.float32)


def index_space(settings: CoreSettings) -> spaces.Space:
    """The action space of probes: the index of each codeword whose power is to be reported."""
    return spaces.MultiDiscrete([settings.num_angles] * settings.num_beams)


def _eirp_of_one_antenna(settings: MergedSettings, array: AntennaArray) -> float | None:
    """The transmit power plus an antenna's peak gain, in dBm. None without a link budget."""
    if settings.tx_power_dbm is None:
        return None
    return settings.tx_power_dbm + array.peak_gain_dbi


@dataclass(frozen=True, kw_only=True)
class Family(Generic[Record]):
    """One kind of env. The defaults describe the paper's env, so a record states how it differs.

    Attributes:
        name: Its name in `--env` and in `settings.kind`.
        env_id: Its id in Gymnasium.
        summary: One sentence on the task that it poses.
        listed_parts: The parts that own its arguments, in the order in which they load and check.
        own_part: The part whose values its channel and links get as their option `own`.
        defaults: The arguments whose defaults differ from the declared ones.
        remedies: For an argument that it lacks but that users may try, what to use instead.
        per_user: The arguments that may list one value for each user.
        measures: What its agents work from: complex "pilots", the "powers" of the codewords that
            they probe, or "windows" of reports.
        antenna_array: Builds the array with its codebook, given the value of `array`.
        radiated_dbm: Gives the power in dBm that a ray of gain 1 would deliver, or None if the env
            has no link budget and `snr_db` sets the SNR.
        channel: The name of the channel that plays the truth. None picks the one that replays the
            env's recording, or the simulated user if there is none.
        links: The class that sends beams through the channel and scores the data beams.
        shannon_rate: Builds its form of Shannon's formula, for the default `rate_model`.
        action_space: Builds the action space of one env.
        leading_axis: What the first axis of its observations and `info` counts, if there is one.
        one_user: If that axis counts users, the family in which one of them would be alone.
        shares_pilots: Whether all its users hear one set of pilots, so that the action has no axis
            of users.
        recorded_episodes: Lists the different episodes that it makes of a recording.
        reward: The name of its reward in the table of `envs/rewards.py`.
        ranked_by: The metric by which a comparison ranks agents. The default, "tep", is the
            tracking error probability.
        learner_view: How `make_learnable` presents it to a learner: a key of the codecs' `VIEWS`.
        dense_reward: The reward that `make_learnable` gives by default. None lets the tracker
            decide.
        shares_policies_with: Another family whose trained policies fit this one too.
        viewer: How it is drawn: a key of `envs.viewers.VIEWERS`.
    """

    name: str
    env_id: str
    summary: str

    listed_parts: tuple[type[Part[Record]], ...]
    own_part: type[Part[Record]] | None = None
    defaults: Mapping[str, Any] = field(default_factory=dict)
    remedies: Mapping[str, str] = field(default_factory=dict)
    per_user: tuple[str, ...] = ()

    measures: Measures = "pilots"
    antenna_array: Callable[[MergedSettings, Any], AntennaArray] = antennas.antenna_array
    radiated_dbm: Callable[[MergedSettings, AntennaArray], float | None] = _eirp_of_one_antenna
    channel: str | None = None
    links: type[Links] = Links
    shannon_rate: Callable[[MergedSettings], RateModel] = lambda settings: shannon()
    action_space: Callable[[MergedSettings], spaces.Space] = phase_space
    leading_axis: Literal["paths", "users"] | None = None
    one_user: str = "single"
    shares_pilots: bool = False
    recorded_episodes: Callable[[CoreSettings], RecordedEpisodes] = one_for_each_drive
    reward: str = "correct-bin"

    ranked_by: str = "tep"
    learner_view: str = "beams"
    dense_reward: str | None = None
    shares_policies_with: str | None = None
    viewer: str = "bins"

    @functools.cached_property
    def parts(self) -> list[type[Part[Any]]]:
        """The parts that it lists, and then those of the observations that it offers."""
        offered = [each for each in OBSERVATIONS.values() if each.suits(self)]
        return [*self.listed_parts, Observing, *(each.part for each in offered if each.part)]

    @functools.cached_property
    def fields(self) -> dict[str, dataclasses.Field]:
        """The arguments that its settings keep, by name."""
        return {name: each for part in self.parts for name, each in part.fields().items()}

    @functools.cached_property
    def described_arguments(self) -> list[Argument]:
        """All its arguments with its own defaults, including those that only say how to read."""
        kept = [
            Argument.of_field(each)._replace(default=self.default(name))
            for name, each in self.fields.items()
        ]
        return [*kept, *(each for part in self.parts for each in part.reading)]

    @functools.cached_property
    def arguments(self) -> list[str]:
        """The names of all its arguments."""
        return [each.name for each in self.described_arguments]

    def __reduce__(self) -> tuple[Any, ...]:
        return family_named, (self.name,)  # so that a copied or pickled env shares this record

    def default(self, name: str) -> Any:
        """The value that an argument has in this family if it is not given."""
        return self.defaults.get(name, FIELDS[name].default)

    @property
    def simulates_motion(self) -> bool:
        """Whether its user has a true angle, which a motion model moves by default."""
        return "true_motion" in self.fields

    @property
    def class_name(self) -> str:
        """The name of its env's class in `beam_env.envs`."""
        return f"{self.env_id.partition('-')[0]}Env"

    @property
    def vector_class_name(self) -> str:
        """The name of its vector env's class in `beam_env.envs`."""
        return f"{self.env_id.partition('-')[0]}VectorEnv"


FAMILIES: dict[str, Family[Any]] = {}


def register_family(family: Family[Record]) -> Family[Record]:
    """Make a family known to the command, and its id to Gymnasium. Returns the family."""
    FAMILIES[family.name] = family
    gymnasium.register(
        family.env_id,
        entry_point=f"beam_env.envs:{family.class_name}",
        vector_entry_point=f"beam_env.envs:{family.vector_class_name}",
        # The envs check their own input and the order of calls, with more helpful messages.
        order_enforce=False,
        disable_env_checker=True,
    )
    return family


def family_named(name: str) -> Family[Any]:
    """The family that a name, such as "scene", or an env id stands for."""
    known = FAMILIES | {family.env_id: family for family in FAMILIES.values()}
    return known[checks.choice("env", name.removeprefix("beam_env:"), known)]
