"""What a part is, and the helpers that parts share.

A *part* owns a few related env arguments, such as those of fading. It declares them, loads the
files that they name, and checks their combinations. A *family*, which is one kind of env, lists the
parts that it is made of.
"""

import dataclasses
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar, dataclass_transform

from beam_env.channels.base import BatchChannel
from beam_env.channels.link import Links
from beam_env.common.types import Array
from beam_env.envs.arguments import Argument
from beam_env.envs.typed import CoreSettings, MergedSettings
from beam_env.trackers.base import BatchTracker

# The typed records that a part can work with, such as `SceneSettings | SelectionSettings`.
# Each is a dataclass that holds the settings of one family.
Record = TypeVar("Record", bound=CoreSettings, contravariant=True)
# The values of all arguments while they are being loaded, by name.
Values = dict[str, Any]
# Arguments that have no effect in an env: each item holds some names, and the reason.
Idle = Iterator[tuple[Iterable[str], str]]

# The arguments of all parts. If two parts declare one name, the first sets its usual default, and
# its check in the families that have neither part.
FIELDS: dict[str, dataclasses.Field] = {}


class Batch(NamedTuple):
    """The running objects of a batch of envs. They have one *row* for each user of each env."""

    settings: MergedSettings
    channel: BatchChannel  # the truth
    links: Links  # sends beams through the channel, and scores data beams
    tracker: BatchTracker  # the belief
    sounding: Any  # the last pilots or probes, and what they measured
    pilots_sent: Array  # (rows,): how many pilots of the current time slot (TTI) are out
    is_resting: Array  # (rows,): whether the current TTI is one without pilots


@dataclass_transform(kw_only_default=True, frozen_default=True)
class Part(Generic[Record]):
    """The base of all parts. A subclass declares its arguments as fields, with `argument`.

    It overrides only the steps that it needs. They run in the order in which they stand here, and
    each step runs for all the family's parts before the next one begins.
    """

    # Further arguments that only say how to read a file. `load` removes them from the values.
    reading: ClassVar[tuple[Argument, ...]] = ()

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        dataclasses.dataclass(frozen=True, kw_only=True)(cls)
        for name, field in cls.fields().items():
            FIELDS.setdefault(name, field)

    @classmethod
    def fields(cls) -> dict[str, dataclasses.Field]:
        """The part's arguments, by name."""
        return {field.name: field for field in dataclasses.fields(cls)}  # type: ignore[arg-type]

    @classmethod
    def load(cls, values: Values, given: Mapping[str, Any]) -> None:
        """Load the files that the part's arguments name, and set the values that follow.

        Args:
            values: The values of all arguments, with their defaults. They are changed in place.
            given: Only the arguments that the user passed, as they were passed.
        """

    @classmethod
    def supplies(cls, settings: Record) -> Values:
        """Arguments that can be computed only once all the others are loaded.

        If there are any, the settings are loaded again from the start, with these added.
        """
        return {}

    @classmethod
    def check(cls, settings: Record) -> None:
        """Raise a ValueError if the arguments form a combination that cannot run."""

    @classmethod
    def idle(cls, settings: Record, given: Mapping[str, Any]) -> Idle:
        """Name the part's arguments that have no effect in this env, each with the reason.

        The user is warned of any that they have set. In a reason, `{tracker}` stands for the name
        of the env's tracker.
        """
        return iter(())

    @classmethod
    def schedule(cls, batch: Batch, schedule: Any) -> Any:
        """Change when pilots are sent, by wrapping the schedule that the earlier parts made."""
        return schedule


def is_set(settings: CoreSettings, *names: str) -> bool:
    """Whether any of these arguments differs from its default in this family."""
    return any(getattr(settings, name) != settings.family.default(name) for name in names)


def check_count(settings: CoreSettings, name: str, count: str) -> None:
    """Refuse the argument `name` if it lists another number of values than the argument `count`."""
    value = getattr(settings, name)
    if isinstance(value, tuple) and len(value) != getattr(settings, count):
        raise ValueError(
            f"{name} has {len(value)} values but {count} is {getattr(settings, count)}. "
            "Give one value for each"
        )


def set_size(values: Values, given: Mapping[str, Any], name: str, size: int, cause: str) -> None:
    """Set a size that follows from another argument, unless the user has asked for another.

    Args:
        values: The values of all arguments, which are changed in place.
        given: The arguments that the user passed.
        name: The argument to set, such as "num_angles".
        size: Its value.
        cause: What sets that value, for the error message, such as "the codebook".
    """
    # A given value that equals the default counts as no request, and is replaced silently.
    if name in given and values[name] not in (size, FIELDS[name].default):
        raise ValueError(f"{name} is {values[name]}, but {cause} makes it {size}. Leave it out")
    values[name] = FIELDS[name].metadata["check"](name, size)


def tracker_reads(settings: CoreSettings, option: str) -> bool:
    """Whether the env's tracker uses this field of `TrackerOptions`."""
    tracker, _ = settings.tracker()
    return option in tracker.reads


def tracker_is_told(settings: CoreSettings) -> bool:
    """Whether the env's tracker is an oracle, which is told the true beam and needs no pilots."""
    tracker, _ = settings.tracker()
    return tracker.is_told


def idle_if_told(settings: CoreSettings, *names: str) -> Idle:
    """Report arguments about pilots as having no effect, if the env's tracker is an oracle."""
    if tracker_is_told(settings):
        yield (
            names,
            "the {tracker} tracker is told the truth, so no pilot is sent. It matters only to an "
            "agent that brings another tracker",
        )
