"""What comes between a beam and its measurement: fading, blockers, hardware and coarse reports."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from beam_env.channels.blockers import USUAL_CARRIER_HZ, USUAL_PERIOD_S
from beam_env.envs import notices
from beam_env.envs.arguments import argument, flag, number, numbers, whole
from beam_env.envs.parts.base import AnySettings, Idle, Part, idle_if_told, is_set
from beam_env.recordings.records.drives import Drives

_fading = partial(argument, topic="Fading")
_array = partial(argument, topic="Array")
_blocking = partial(argument, topic="Blockers", rare=True)
_selection = partial(argument, topic="Beam selection", rare=True)


class Fading(Part):
    rician_k: float = _fading(0.0, "Rician K factor, linear; 0 is Rayleigh", number(0, 1e9))
    fading_correlation: float = _fading(0.0, "Correlation of successive gains", number(0, 1))
    blockage_probability: float = _fading(0.0, "Chance per TTI of a blockage", number(0, 1))
    blockage_ttis: float = _fading(5.0, "Mean length of a blockage, in TTIs", number(1, 1e9))
    blockage_loss_db: float = _fading(20.0, "Loss while blocked, in dB", number(0, 200))

    @classmethod
    def check(cls, settings: AnySettings) -> None:
        fades = is_set(settings, "rician_k", "fading_correlation", "blockage_probability")
        if fades and settings.rays is not None:
            raise ValueError(
                "Rays bring their own gains. Leave out the fading and blockage arguments"
            )

    @classmethod
    def idle(cls, settings: AnySettings, given: Mapping[str, Any]) -> Idle:
        if settings.blockage_probability == 0:
            reason = "no path is ever blocked. Pass blockage_probability too"
            yield ["blockage_ttis", "blockage_loss_db"], reason
        if settings.blockage_loss_db == 0:
            reason = "a blockage costs nothing. Raise blockage_loss_db"
            yield ["blockage_probability", "blockage_ttis"], reason


class Hardware(Part):
    phase_bits: int | None = _array(None, "Resolution of the phase shifters", whole(1, 16))
    gain_error_db: float = _array(0.0, "Spread of the antennas' gains, in dB", number(0, 20))
    phase_error_deg: float = _array(0.0, "Spread of their phases, in degrees", number(0, 180))


def _size_pairs(name: str, values: Any) -> tuple[float, ...]:
    sizes = numbers(0.01, 1e3)(name, values)
    if len(sizes) % 2:
        raise ValueError(f"{name} must list a width and a height for each kind, got {values!r}")
    return sizes


def require_arrivals(drives: Drives, who: str) -> None:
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


class Blockers(Part):
    blockers: int = _blocking(0, "Screens that drift past the user", whole(0, 200))
    blocker_distance_m: Any = _blocking(
        (2.0, 8.0), "Their least and greatest distance from the user", numbers(0.1, 1e3)
    )
    blocker_speed_m_per_s: float = _blocking(2.0, "Their mean speed", number(0, 1e3))
    blocker_sizes_m: Any = _blocking(
        (0.3, 1.7, 4.8, 2.5), "Their widths and heights, in pairs that take turns", _size_pairs
    )

    @classmethod
    def check(cls, settings: AnySettings) -> None:
        if settings.blockers and settings.rays is not None:
            require_arrivals(settings.rays, "A blocker")

    @classmethod
    def idle(cls, settings: AnySettings, given: Mapping[str, Any]) -> Idle:
        if settings.rays is None:
            yield cls.fields(), "blockers act on rays, and this env replays none. Leave it out"
        elif not settings.blockers:
            yield cls.fields().keys() - {"blockers"}, "there are none. Pass blockers too"


class _OfReports(Part):
    @classmethod
    def idle(cls, settings: AnySettings, given: Mapping[str, Any]) -> Idle:
        return idle_if_told(settings, *cls.fields())


class RoundedReports(_OfReports):
    rsrp_rounding: bool = _selection(False, "Round reports: 1 dB, and 2 dB for differences", flag)


class LateReports(_OfReports):
    delay: int = _selection(0, "TTIs from a probe to the use of its estimate", whole(0, 100))
