"""What a part is, and what it is given."""

import dataclasses
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, ClassVar, NamedTuple, dataclass_transform

from beam_env.channels.base import BatchChannel
from beam_env.channels.link import Links
from beam_env.common.types import Array
from beam_env.trackers.base import BatchTracker

AnySettings = Any  # `Settings`, which is made of the parts' arguments, and so comes after them
Values = dict[str, Any]
Idle = Iterator[tuple[Iterable[str], str]]  # arguments that have no effect, and why

FIELDS: dict[str, dataclasses.Field] = {}  # every part's arguments


class Batch(NamedTuple):
    """What runs in a batch of envs. It has one row for each user of each env."""

    settings: AnySettings
    channel: BatchChannel
    links: Links
    tracker: BatchTracker
    sounding: Any  # the last pilots or probes, and what they measured
    pilots_sent: Array  # (rows,), of a TTI that is still open
    is_resting: Array  # (rows,), in a TTI without pilots


@dataclass_transform(kw_only_default=True, frozen_default=True)
class Part:
    """A subclass declares its arguments as fields, and writes those of these steps that it needs.

    They run in this order, each for all the parts as the family lists them.
    """

    reading: ClassVar[tuple[str, ...]] = ()  # further arguments, which `load` uses up

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(frozen=True, kw_only=True)(cls)
        for name, field in cls.fields().items():
            FIELDS.setdefault(name, field)

    @classmethod
    def fields(cls) -> dict[str, dataclasses.Field]:
        return {field.name: field for field in dataclasses.fields(cls)}  # type: ignore[arg-type]

    @classmethod
    def load(cls, values: Values, given: Mapping[str, Any]) -> None:
        """Load the files that its values name, and set what follows. given: as they were passed."""

    @classmethod
    def supplies(cls, settings: AnySettings) -> Values:
        """Arguments that need all the others. The env is then loaded again, with these too."""
        return {}

    @classmethod
    def check(cls, settings: AnySettings) -> None:
        """Raise a ValueError for a combination that cannot run."""

    @classmethod
    def idle(cls, settings: AnySettings, given: Mapping[str, Any]) -> Idle:
        """Those of its arguments that change nothing here. A reason may name the {tracker}."""
        return iter(())

    @classmethod
    def schedule(cls, batch: Batch, schedule: Any) -> Any:
        """The schedule of the pilots, given that of the parts before it."""
        return schedule


def is_set(settings: AnySettings, *names: str) -> bool:
    """Whether any of these arguments is not at the family's default."""
    return any(getattr(settings, name) != settings.family.default(name) for name in names)


def check_count(settings: AnySettings, name: str, count: str) -> None:
    value = getattr(settings, name)
    if isinstance(value, tuple) and len(value) != getattr(settings, count):
        raise ValueError(
            f"{name} has {len(value)} values but {count} is {getattr(settings, count)}. "
            "Give one value for each"
        )


def tracker_reads(settings: AnySettings, option: str) -> bool:
    return option in settings.tracker()[0].reads


def idle_if_told(settings: AnySettings, *names: str) -> Idle:
    if settings.tracker()[0].is_told:
        yield (
            names,
            "the {tracker} tracker is told the truth, so no pilot is sent. It matters only to an "
            "agent that brings another tracker",
        )
