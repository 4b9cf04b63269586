"""Where the truth comes from: a simulated user, a recording, or a user's own channel."""

import dataclasses
import inspect
import os
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, ClassVar

from beam_env.channels import own_rays
from beam_env.channels.base import CHANNELS, BatchChannel, channel_class
from beam_env.common import checks
from beam_env.envs.arguments import argument, flag, numbers, whole
from beam_env.envs.parts.antennas import set_size
from beam_env.envs.parts.base import (
    AnySettings,
    Idle,
    Part,
    Values,
    check_count,
    is_set,
    tracker_reads,
)
from beam_env.recordings.readers.powers.powers_file import load_powers
from beam_env.recordings.readers.rays.drives_file import load_drives
from beam_env.recordings.readers.rays.qd_file import load_rays
from beam_env.recordings.readers.traces.trace_file import load_trace
from beam_env.recordings.records.drives import Drives
from beam_env.recordings.records.powers import Powers
from beam_env.recordings.records.rays import Rays
from beam_env.recordings.records.trace import Trace

OTHER_TRUTHS = ("channel", "powers")  # which take the place of the default rays
_FARTHEST_POSITION_M = 1e6  # the bound of the observed position, where float32 resolves 6 cm
_replay = partial(argument, topic="Recordings")
_paths = partial(argument, topic="Paths and users")


def channel_of(settings: AnySettings) -> Any:
    """The name or factory of what plays the truth. None is the one that replays the recording."""
    own = None if own_rays.yields_rays(settings.channel) else settings.channel
    return own or settings.family.channel


def channel_class_of(settings: AnySettings) -> type[BatchChannel]:
    return channel_class(channel_of(settings), settings.recording)


def channel_reads(settings: AnySettings, option: str) -> bool:
    return option in channel_class_of(settings).reads


def _load(values: Values, name: str, read: Callable[..., Any], kind: type, options: Values) -> None:
    if values[name] is not None and not isinstance(values[name], kind):
        values[name] = read(values[name], **options)
    elif options:
        raise ValueError(f"The options {list(options)} need `{name}` to name what to load")


def _used_up(values: Values, names: tuple[str, ...]) -> Values:
    """The reading options that are set, without their prefix."""
    given = {name.partition("_")[2]: values.pop(name, None) for name in names}
    return {name: value for name, value in given.items() if value is not None}


def _own_channel() -> Any:
    return _replay(None, "Your own channel: module:factory", CHANNELS.checked, rare=True)


def _num_ttis(rare: bool) -> Any:
    meaning = "TTIs per frame, the first included"
    return argument(10, meaning, whole(2, 10**8), topic="Link", rare=rare)


class Episodes(Part):
    """Their length where nothing is replayed, and a channel in place of the built-in ones."""

    num_ttis: int = _num_ttis(rare=False)
    channel: Any = _own_channel()

    @classmethod
    def check(cls, settings: AnySettings) -> None:
        replays = [settings.trace, settings.rays, settings.powers]
        count = sum(each is not None for each in replays) + (settings.true_motion != "paper")
        if count > 1:
            raise ValueError(
                "trace, rays, powers and true_motion each set the true motion. Pass only one"
            )
        if own_rays.yields_rays(settings.channel):
            if "num_drives" not in settings.family.arguments:
                raise ValueError(
                    "Your channel yields rays. Use the scene, selection or handset env"
                )
            count -= own_rays.are_drawn(settings.rays)
        fades = is_set(settings, "rician_k", "fading_correlation", "blockage_probability")
        is_own = callable(settings.channel) or ":" in str(settings.channel)
        if is_own and (count or fades):
            raise ValueError(
                "Your own channel is the whole truth. Leave out trace, rays, true_motion and fading"
            )
        has_truth = settings.recording is not None or settings.channel is not None
        if not has_truth and not settings.family.simulates_motion:
            raise ValueError("This env needs something to replay. Pass rays")

    @classmethod
    def idle(cls, settings: AnySettings, given: Mapping[str, Any]) -> Idle:
        if not channel_reads(settings, "num_ttis") and not own_rays.are_drawn(settings.rays):
            yield (
                ["num_ttis"],
                "an episode is one whole sequence of the recording. In Python, you can cut it "
                "short by passing max_episode_steps to gymnasium.make",
            )


class EpisodesOfRays(Episodes):
    """The same for an env that needs rays."""

    num_ttis: int = _num_ttis(rare=True)

    @classmethod
    def check(cls, settings: AnySettings) -> None:
        if settings.channel is not None and not own_rays.yields_rays(settings.channel):
            raise ValueError("This env needs rays. Give your channel `rays` in place of `step`")
        super().check(settings)


class SimulatedUser(Part):
    true_motion: Any = argument(
        "paper", "What moves the user: paper, momentum or a model file", topic="Motion"
    )
    off_grid: bool = argument(
        False, "Let angles lie anywhere inside their bin", flag, topic="Motion"
    )

    @classmethod
    def check(cls, settings: AnySettings) -> None:
        settings.users()[0].channel_motion()

    @classmethod
    def idle(cls, settings: AnySettings, given: Mapping[str, Any]) -> Idle:
        if not channel_reads(settings, "off_grid"):
            yield ["off_grid"], "rays always keep their own angles. Leave it out"


class Paths(Part):
    num_paths: int = _paths(1, "Paths to track", whole(1, 8))
    path_powers_db: Any = _paths(None, "Mean power of each path, in dB", numbers(-100, 100))

    @classmethod
    def check(cls, settings: AnySettings) -> None:
        check_count(settings, "path_powers_db", "num_paths")
        if settings.trace is not None and settings.num_paths > 1:
            raise ValueError("A trace holds one path. Set num_paths=1")

    @classmethod
    def idle(cls, settings: AnySettings, given: Mapping[str, Any]) -> Idle:
        if not channel_reads(settings, "fading") and not tracker_reads(settings, "path_powers"):
            yield (
                ["path_powers_db"],
                "the rays bring their own powers, and the {tracker} tracker assumes none. "
                "Leave it out",
            )


class Users(Part):
    num_users: int = _paths(1, "Users, each on a tone", whole(1, 1000))

    @classmethod
    def check(cls, settings: AnySettings) -> None:
        for name in settings.family.per_user:
            check_count(settings, name, "num_users")


class RecordedAngles(Part):
    trace: Any = _replay(None, "Recorded angles to replay")
    reading: ClassVar[tuple[str, ...]] = ("trace_options",)

    @classmethod
    def load(cls, values: Values, given: Mapping[str, Any]) -> None:
        options = values.pop("trace_options", None) or {}
        known = list(inspect.signature(load_trace).parameters)[1:]
        checks.only_known("trace option", options, known)
        _load(values, "trace", load_trace, Trace, options)

    @classmethod
    def idle(cls, settings: AnySettings, given: Mapping[str, Any]) -> Idle:
        options = given.get("trace_options") or {}
        if options.get("convention") and options.get("unit") in ("beam", "power"):
            reason = "beam_slope and beam_center give the angles. Leave it out"
            yield ["The trace's convention"], reason


class _ReplayedRays(Part):
    rays: Any = _replay(
        None,
        "Rays to replay: train, validation, test, munich, etoile, a drives, Q-D or p2m file, "
        "a DeepMIMO folder",
    )
    ray_stride: int = _replay(
        1,
        "Keep every so many positions of the rays, which multiplies their period",
        whole(1, 10**8),
        rare=True,
    )

    @classmethod
    def idle(cls, settings: AnySettings, given: Mapping[str, Any]) -> Idle:
        if settings.rays is None:
            reason = "it thins the positions of rays, and this env replays none. Leave it out"
            yield ["ray_stride"], reason


class LinkRays(_ReplayedRays):
    """One link, as a line sees it."""

    reading: ClassVar[tuple[str, ...]] = ("ray_link", "ray_axis", "ray_carrier_hz")

    @classmethod
    def load(cls, values: Values, given: Mapping[str, Any]) -> None:
        _load(values, "rays", load_rays, Rays, _used_up(values, cls.reading))
        rays, stride = values["rays"], values["ray_stride"]
        if rays is None or stride == 1:
            return
        if stride >= len(rays.gain):
            raise ValueError(
                f"ray_stride={stride} leaves {rays.source} with one of its {len(rays.gain)} steps, "
                f"and so with no move. Use a stride of at most {len(rays.gain) - 1}"
            )
        values["_unstrided_rays"] = rays
        values["rays"] = dataclasses.replace(
            rays, theta=rays.theta[::stride], gain=rays.gain[::stride]
        )


class DriveRays(_ReplayedRays):
    """Drives from a file, or as a user's channel yields them."""

    num_drives: int = _replay(
        200, "Drives to draw from a channel that yields rays", whole(1, 10**6), rare=True
    )
    drive_seed: int = _replay(0, "Which drives those are", whole(0, 2**63), rare=True)
    reading: ClassVar[tuple[str, ...]] = (
        *("ray_link", "ray_carrier_hz", "ray_site", "ray_facing_deg", "ray_routes"),
        *("ray_speed_m_per_s", "ray_period_s", "ray_seed", "ray_has_carrier_phase"),
    )

    @classmethod
    def load(cls, values: Values, given: Mapping[str, Any]) -> None:
        if own_rays.are_drawn(values["rays"]) and own_rays.yields_rays(values["channel"]):
            sizes = values["num_drives"], values["num_ttis"], values["drive_seed"]
            if values["rays"].source != own_rays.source_name(*sizes):
                values["rays"] = None  # `supplies` draws them again
        _load(values, "rays", load_drives, Drives, _used_up(values, cls.reading))
        if values["rays"] is not None and values["ray_stride"] > 1:
            values["_unstrided_rays"] = values["rays"]
            values["rays"] = values["rays"].strided(values["ray_stride"])

    @classmethod
    def supplies(cls, settings: AnySettings) -> Values:
        if settings.rays is not None or not own_rays.yields_rays(settings.channel):
            return {}
        drawn = settings.num_drives, settings.drive_seed
        return {"rays": own_rays.draw_drives(settings.channel, settings.channel_options(), *drawn)}

    @classmethod
    def idle(cls, settings: AnySettings, given: Mapping[str, Any]) -> Idle:
        yield from super().idle(settings, given)
        if not own_rays.yields_rays(settings.channel):
            yield ["num_drives", "drive_seed"], "no channel of yours yields rays. Leave it out"
        if given.get("ray_seed") and isinstance(given.get("ray_routes"), str | os.PathLike):
            yield ["ray_seed"], "the table in ray_routes leaves no route to draw. Leave it out"


class MeasuredPowers(Part):
    powers: Any = argument(
        None,
        "Measured sweeps to replay, in place of rays",
        topic="Beam selection",
        rare=True,
        sets_size=True,
    )
    reading: ClassVar[tuple[str, ...]] = (
        *("power_unit", "power_sequence", "power_missing"),
        *("power_beams", "power_cell", "power_origin"),
    )

    @classmethod
    def load(cls, values: Values, given: Mapping[str, Any]) -> None:
        _load(values, "powers", load_powers, Powers, _used_up(values, cls.reading))
        if values["powers"] is not None:
            num_beams = values["powers"].power.shape[1]
            set_size(values, given, "num_angles", num_beams, "the powers file")

    @classmethod
    def check(cls, settings: AnySettings) -> None:
        simulated = (
            *("snr_db", "num_antennas", "phase_bits", "gain_error_db", "phase_error_deg"),
            *("array", "assumed_array", "spacing", "tilt_deg", "element", "oversampling"),
            *("codebook", "tx_power_dbm"),
        )
        if settings.powers is not None and is_set(settings, *simulated):
            raise ValueError(
                "Measured powers are not simulated. Leave out snr_db and the array's arguments"
            )
        if settings.powers is not None:
            cls._check_samples(settings, settings.powers)

    @staticmethod
    def _check_samples(settings: AnySettings, powers: Powers) -> None:
        if len(powers) == len(powers.power) and not settings.family.forecasts:
            raise ValueError(
                f"Each sequence of {powers.source} has one sample, so there is no move to track. "
                "Give the rows of a drive the same label, or use the prediction env for "
                "independent users"
            )
        if settings.position_error_m is None or powers.position is None:
            return
        if (farthest := abs(powers.position).max()) > _FARTHEST_POSITION_M:
            raise ValueError(
                f"The positions of {powers.source} reach {farthest:,.0f} m from their origin, as "
                "UTM coordinates do, which is too far for a float32 observation. Pass the site's "
                "east and north as power_origin (--power-origin; `origin` of load_powers), the "
                "same for every file"
            )
