"""What the settings of every family of env offer, whatever its arguments are.

These are only declarations. They let the parts use the settings with their types, although the
class that implements them, `Settings`, is itself built on the parts.
"""

from collections.abc import Sequence
from typing import Any, Literal, Protocol, Self

from beam_env.channels.base import ChannelOptions
from beam_env.motion.models import MotionModel
from beam_env.recordings.records.powers import Powers
from beam_env.recordings.records.trace import Trace
from beam_env.trackers.base import BatchTracker, TrackerOptions

# What an agent works from: complex pilots, the powers of the beams that it chooses to probe, or
# windows of reports of fixed beams.
Measures = Literal["pilots", "powers", "windows"]


class FamilyFacts(Protocol):
    """What a part may read of its family. `families/base.py` explains each of these."""

    @property
    def arguments(self) -> Sequence[str]: ...
    @property
    def channel(self) -> str | None: ...
    @property
    def leading_axis(self) -> str | None: ...
    @property
    def measures(self) -> Measures: ...
    @property
    def per_user(self) -> Sequence[str]: ...
    @property
    def shares_pilots(self) -> bool: ...
    @property
    def simulates_motion(self) -> bool: ...
    def default(self, name: str) -> Any: ...


class CoreSettings:
    """The base of each family's typed record.

    Every env has these sizes and recordings, even where they are not among its arguments. For
    example, the prediction env derives `num_beams` from `set_b`, and its `trace` is always None.
    `Settings` explains the members.
    """

    num_antennas: int
    num_angles: int
    num_beams: int
    num_paths: int
    num_users: int
    trace: Trace | None
    rays: Any  # `Drives`, or `Rays` in the multi-path env, or None
    powers: Powers | None
    channel: Any
    estimator: Any
    observations: tuple[str, ...]

    @property
    def family(self) -> FamilyFacts:
        raise NotImplementedError

    @property
    def recording(self) -> Any:
        raise NotImplementedError

    @property
    def belief_shape(self) -> tuple[int, ...]:
        raise NotImplementedError

    @property
    def prior_is_over_bins(self) -> bool:
        raise NotImplementedError

    def users(self) -> Sequence[Self]:
        raise NotImplementedError

    def channel_motion(self) -> MotionModel:
        raise NotImplementedError

    def tracker(self) -> tuple[type[BatchTracker], TrackerOptions]:
        raise NotImplementedError

    def channel_options(self) -> ChannelOptions:
        raise NotImplementedError
