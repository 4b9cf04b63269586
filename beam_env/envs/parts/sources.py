"""The arguments that say where the truth comes from, unless it is replayed from a file.

The truth is played by a *channel*: a simulated user, a recording (see `recordings.py`), or an
object that the user has written.

A *drive* is the rays along one trajectory of a user, and a *family* is one kind of env. `base.py`
explains the methods of a part. `idle` names the arguments that have no effect.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from beam_env.channels import own_rays
from beam_env.channels.base import CHANNELS, BatchChannel, channel_class
from beam_env.envs.arguments import argument, flag, numbers, whole
from beam_env.envs.parts.base import Idle, Part, check_count, is_set, tracker_reads
from beam_env.envs.typed import CoreSettings, SimulatedSettings
from beam_env.motion.models import MotionModel

# If one of these arguments is given, it takes the place of the rays that a family has by default.
OTHER_TRUTHS = ("channel", "powers")
# `argument` takes a default, a description and a check. `topic` is its heading in the command's
# help. Results record a `rare` argument only if it is not at its default.
_paths = partial(argument, topic="Paths and users")


def channel_of(settings: CoreSettings) -> Any:
    """The name or the factory of the channel. None stands for the one that replays the recording.

    A user's channel that yields rays is not played itself. Drives are drawn from it beforehand,
    and those are replayed.
    """
    if settings.channel and not own_rays.yields_rays(settings.channel):
        return settings.channel
    return settings.family.channel


def channel_class_of(settings: CoreSettings) -> type[BatchChannel]:
    """The class that plays the truth in this env."""
    return channel_class(channel_of(settings), settings.recording)


def channel_reads(settings: CoreSettings, option: str) -> bool:
    """Whether the env's channel uses this field of `ChannelOptions`."""
    return option in channel_class_of(settings).reads


def _num_ttis(rare: bool) -> Any:
    """Declare `num_ttis`. With `rare`, results record it only if it is not at its default."""
    return argument(
        10,
        "The number of time slots (TTIs) in an episode, including the first, in which the user's "
        "beam is known. A replayed drive has its own length instead.",
        whole(2, 10**8),
        topic="Link",
        rare=rare,
    )


class Episodes(Part[CoreSettings]):
    """The length of an episode, and a user's own channel. It checks that there is one truth."""

    num_ttis: int = _num_ttis(rare=False)
    channel: Any = argument(
        None,
        'A channel of your own, in place of the built-in ones: a class, or "module:factory". See '
        "`beam_env.Channel`.",
        CHANNELS.checked,
        topic="Recordings",
        rare=True,
    )

    @classmethod
    def check(cls, settings: CoreSettings) -> None:
        """Require exactly one source of the true channel, of a kind that this env can play."""
        recordings = [settings.trace, settings.rays, settings.powers]
        num_truths = sum(each is not None for each in recordings)
        if is_set(settings, "true_motion"):
            num_truths += 1
        if num_truths > 1:
            raise ValueError(
                "trace, rays, powers and true_motion each set the true motion. Pass only one"
            )
        if own_rays.yields_rays(settings.channel):
            # Only the envs that replay drives have this argument.
            if "num_drives" not in settings.family.arguments:
                raise ValueError(
                    "Your channel yields rays. Use the scene, selection or handset env"
                )
            if own_rays.are_drawn(settings.rays):  # they came from that channel
                num_truths -= 1
        fades = is_set(settings, "rician_k", "fading_correlation", "blockage_probability")
        is_users_channel = callable(settings.channel) or ":" in str(settings.channel)
        if is_users_channel and (num_truths or fades):
            raise ValueError(
                "Your own channel is the whole truth. Leave out trace, rays, true_motion and fading"
            )
        has_truth = settings.recording is not None or settings.channel is not None
        if not has_truth and not settings.family.simulates_motion:
            raise ValueError("This env needs something to replay. Pass rays")

    @classmethod
    def idle(cls, settings: CoreSettings, given: Mapping[str, Any]) -> Idle:
        """Name `num_ttis` as having no effect if a recording sets the length of an episode."""
        if not channel_reads(settings, "num_ttis") and not own_rays.are_drawn(settings.rays):
            yield (
                ["num_ttis"],
                "an episode is one whole sequence of the recording. In Python, you can cut it "
                "short by passing max_episode_steps to gymnasium.make",
            )


class EpisodesOfRays(Episodes):
    """`Episodes` for an env that needs rays, so that a user's channel has to yield them."""

    num_ttis: int = _num_ttis(rare=True)

    @classmethod
    def check(cls, settings: CoreSettings) -> None:
        """Refuse a user's channel that yields no rays, and then check as `Episodes` does."""
        if settings.channel is not None and not own_rays.yields_rays(settings.channel):
            raise ValueError("This env needs rays. Give your channel `rays` in place of `step`")
        super().check(settings)


class SimulatedUser(Part[SimulatedSettings]):
    """How a simulated user truly moves, which may differ from what the tracker assumes."""

    true_motion: MotionModel | str = argument(
        "paper",
        'What moves the user: "paper" for the random walk of `beta` and `sigma`, "momentum" for a '
        "user with a velocity, or a motion model or its file.",
        topic="Motion",
        accepts=Any,
    )
    off_grid: bool = argument(
        False,
        "Whether the user's angle may lie anywhere inside its bin, and not only at the centre. The "
        "nearest bin then counts as correct.",
        flag,
        topic="Motion",
    )

    @classmethod
    def check(cls, settings: SimulatedSettings) -> None:
        """Refuse a true motion that does not fit the grid of angles."""
        settings.users()[0].channel_motion()  # building the model checks sigma against the grid

    @classmethod
    def idle(cls, settings: SimulatedSettings, given: Mapping[str, Any]) -> Idle:
        """Name `off_grid` as having no effect on rays, whose angles never snap to the grid."""
        if not channel_reads(settings, "off_grid"):
            yield ["off_grid"], "rays always keep their own angles. Leave it out"


class SeveralPaths(Part[CoreSettings]):
    """Several propagation paths to one user, which move and fade independently."""

    num_paths: int = _paths(1, "The number of propagation paths to track.", whole(1, 8))
    path_powers_db: tuple[float, ...] | None = _paths(
        None,
        "The mean power of each path, in dB. None gives every path 0 dB.",
        numbers(-100, 100),
        accepts=Sequence[float] | None,
    )

    @classmethod
    def check(cls, settings: CoreSettings) -> None:
        """Require one power for each path, and a single path with a trace."""
        check_count(settings, "path_powers_db", "num_paths")
        if settings.trace is not None and settings.num_paths > 1:
            raise ValueError("A trace holds one path. Set num_paths=1")

    @classmethod
    def idle(cls, settings: CoreSettings, given: Mapping[str, Any]) -> Idle:
        """Name `path_powers_db` as having no effect if neither channel nor tracker reads it."""
        if not channel_reads(settings, "fading") and not tracker_reads(settings, "path_powers"):
            yield (
                ["path_powers_db"],
                "the rays bring their own powers, and the {tracker} tracker assumes none. "
                "Leave it out",
            )


class SeveralUsers(Part[CoreSettings]):
    """Several users who do not interfere with each other."""

    num_users: int = _paths(
        1,
        "The number of users. Each has its own RF chain and frequency. `beta` and `snr_db` may "
        "then list one value for each user.",
        whole(1, 1000),
    )

    @classmethod
    def check(cls, settings: CoreSettings) -> None:
        """Refuse a list of values per user whose length is not `num_users`."""
        for name in settings.family.per_user:
            check_count(settings, name, "num_users")
