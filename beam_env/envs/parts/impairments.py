"""The arguments that degrade a measurement: fading, hardware, blockers and imperfect reports.

A *drive* is the recorded rays along one trajectory of a user. `base.py` explains the methods of a
part. `idle` names the arguments that have no effect, and `idle_if_told` does so for an oracle
tracker, which is told the true beam and needs no pilots.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from beam_env.channels.blockers import USUAL_CARRIER_HZ, USUAL_PERIOD_S
from beam_env.envs import notices
from beam_env.envs.arguments import argument, flag, number, numbers, whole
from beam_env.envs.parts.base import Idle, Part, idle_if_told, is_set
from beam_env.envs.typed import CoreSettings, DriveSettings, SimulatedSettings
from beam_env.recordings.records.drives import Drives

# `argument` takes a default, a description and a check. `topic` is its heading in the command's
# help. Results record a `rare` argument only if it is not at its default.
_fading = partial(argument, topic="Fading")
_array = partial(argument, topic="Array")
_blocking = partial(argument, topic="Blockers", rare=True)
_selection = partial(argument, topic="Beam selection", rare=True)


class PathFading(Part[SimulatedSettings]):
    """How the gain of a simulated path changes. By default it is Rayleigh, and new in each slot."""

    rician_k: float = _fading(
        0.0,
        "The Rician K factor, the linear ratio of steady to scattered power. 0 is Rayleigh fading.",
        number(0, 1e9),
    )
    fading_correlation: float = _fading(
        0.0, "The correlation of the scattered gain from one time slot to the next.", number(0, 1)
    )
    blockage_probability: float = _fading(
        0.0, "The probability per time slot that a path becomes blocked.", number(0, 1)
    )
    blockage_ttis: float = _fading(
        5.0, "The mean length of such a blockage, in time slots.", number(1, 1e9)
    )
    blockage_loss_db: float = _fading(
        20.0, "How much a path loses while it is blocked, in dB.", number(0, 200)
    )

    @classmethod
    def check(cls, settings: SimulatedSettings) -> None:
        """Refuse simulated fading or blockage together with rays, which have their own gains."""
        fades = is_set(settings, "rician_k", "fading_correlation", "blockage_probability")
        if fades and settings.rays is not None:
            raise ValueError(
                "Rays bring their own gains. Leave out the fading and blockage arguments"
            )

    @classmethod
    def idle(cls, settings: SimulatedSettings, given: Mapping[str, Any]) -> Idle:
        """Name blockage's arguments as having no effect if it never happens or costs nothing."""
        if settings.blockage_probability == 0:
            reason = "no path is ever blocked. Pass blockage_probability too"
            yield ["blockage_ttis", "blockage_loss_db"], reason
        if settings.blockage_loss_db == 0:
            reason = "a blockage costs nothing. Raise blockage_loss_db"
            yield ["blockage_probability", "blockage_ttis"], reason


class HardwareErrors(Part[CoreSettings]):
    """The imperfections of the base station's phase shifters and antennas."""

    phase_bits: int | None = _array(
        None,
        "The resolution of the phase shifters, in bits. The phases of pilots and data beams are "
        "rounded to it. None allows any phase.",
        whole(1, 16),
    )
    gain_error_db: float = _array(
        0.0,
        "The standard deviation of each antenna's gain error, in dB. It is drawn for each episode.",
        number(0, 20),
    )
    phase_error_deg: float = _array(
        0.0,
        "The standard deviation of each antenna's phase error, in degrees. It is drawn for each "
        "episode.",
        number(0, 180),
    )


def _size_pairs(name: str, values: Any) -> tuple[float, ...]:
    """Check a flat list of widths and heights, in metres."""
    sizes = numbers(0.01, 1e3)(name, values)
    if len(sizes) % 2:
        raise ValueError(f"{name} must list a width and a height for each kind, got {values!r}")
    return sizes


def require_arrivals(drives: Drives, who: str) -> None:
    """Refuse drives that do not say from where their rays reach the user.

    It also warns if the drives leave their period or their carrier frequency to be assumed.

    Args:
        drives: The drives that the env replays.
        who: What needs those angles, as the subject of the error message.
    """
    if drives.zenith_r is None or drives.azimuth_r is None:
        raise ValueError(
            f"{who} needs the angles at which rays arrive, and {drives.source} has none. Add the "
            "arrays zenith_r and azimuth_r, or use a shipped set such as rays='train'"
        )
    assumed = {"period": f"{USUAL_PERIOD_S} s", "frequency": f"{USUAL_CARRIER_HZ / 1e9:g} GHz"}
    for name, value in assumed.items():
        if getattr(drives, name) is None:
            notices.warn(
                f"{drives.source} states no {name}, so turning and blockers take it as {value}",
                UserWarning,
            )


class Blockers(Part[DriveSettings]):
    """People and vehicles near the user, modelled as screens that weaken the rays behind them."""

    blockers: int = _blocking(
        0,
        "The number of blockers, such as people and vans. Each is a screen that circles the user, "
        "as in blockage model B of 3GPP TR 38.901.",
        whole(0, 200),
    )
    blocker_distance_m: tuple[float, ...] = _blocking(
        (2.0, 8.0),
        "The least and the greatest distance of a blocker from the user, in metres.",
        numbers(0.1, 1e3),
        accepts=float | Sequence[float],
    )
    blocker_speed_m_per_s: float = _blocking(
        2.0, "The blockers' mean speed, in metres per second.", number(0, 1e3)
    )
    blocker_sizes_m: tuple[float, ...] = _blocking(
        (0.3, 1.7, 4.8, 2.5),
        "A width and a height in metres for each kind of blocker, in one flat list. The blockers "
        "take the kinds in turn. The default is a person and a van.",
        _size_pairs,
        accepts=Sequence[float],
    )

    @classmethod
    def check(cls, settings: DriveSettings) -> None:
        """Refuse blockers if the rays lack their angles of arrival."""
        if settings.blockers and settings.rays is not None:
            require_arrivals(settings.rays, "A blocker")

    @classmethod
    def idle(cls, settings: DriveSettings, given: Mapping[str, Any]) -> Idle:
        """Name the blockers' arguments as having no effect without rays, or without blockers."""
        if settings.rays is None:
            yield cls.fields(), "blockers act on rays, and this env replays none. Leave it out"
        elif not settings.blockers:
            yield cls.fields().keys() - {"blockers"}, "there are none. Pass blockers too"


class RoundedReports(Part[CoreSettings]):
    """Reports of received power (RSRP) with the resolution that 5G NR gives them."""

    rsrp_rounding: bool = _selection(
        False,
        "Whether to round the reported powers as 3GPP TS 38.133 does for differential L1-RSRP. "
        "The strongest is rounded down to a whole dB. Each other one's distance from it is rounded "
        "down to a multiple of 2 dB, and is at most 30 dB. A weaker beam in the first step comes "
        "back smaller by one part in 10¹², so the strongest stays known. Trackers with a model "
        "read each report as the middle of its step.",
        flag,
    )

    @classmethod
    def idle(cls, settings: CoreSettings, given: Mapping[str, Any]) -> Idle:
        """Name `rsrp_rounding` as having no effect for an oracle tracker, which hears no report."""
        return idle_if_told(settings, "rsrp_rounding")


class LateReports(Part[CoreSettings]):
    """Reports that are out of date when they arrive."""

    delay: int = _selection(
        0, "How many time slots old a reported power is when it arrives.", whole(0, 100)
    )

    @classmethod
    def idle(cls, settings: CoreSettings, given: Mapping[str, Any]) -> Idle:
        """Name `delay` as having no effect for an oracle tracker, which hears no report."""
        return idle_if_told(settings, "delay")
