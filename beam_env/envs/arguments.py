"""Every env argument: its default, its meaning and its limits."""

import dataclasses
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from beam_env.arrays.elements import ELEMENTS
from beam_env.channels.base import CHANNELS
from beam_env.common import checks
from beam_env.motion.models import BOUNDARIES
from beam_env.trackers.base import TRACKERS

# Arguments that say how to read a file. They are used up once it is loaded.
_DRIVE_READING = (
    *("ray_link", "ray_carrier_hz", "ray_site", "ray_facing_deg", "ray_routes"),
    *("ray_speed_m_per_s", "ray_period_s", "ray_seed", "ray_has_carrier_phase"),
)
READING_OPTIONS = ("trace_options", "ray_axis", "power_unit", "power_sequence", *_DRIVE_READING)

# Groups, from which each family puts its arguments together.
EVERYWHERE = (
    *("num_antennas", "num_angles", "num_beams", "num_ttis", "snr_db", "channel_uses"),
    *("estimator", "channel", "phase_bits", "gain_error_db", "phase_error_deg"),
)
WITH_PILOTS = (
    *EVERYWHERE,
    *("beta", "sigma", "boundary", "motion_model", "jump_probability", "num_particles"),
    *("tracker_model", "initial_pilots", "sounding_period"),
)
SIMULATED_USER = (
    *("true_motion", "off_grid", "rician_k", "fading_correlation"),
    *("blockage_probability", "blockage_ttis", "blockage_loss_db"),
)
ON_DRIVES = ("rays", "ray_stride", *_DRIVE_READING)
BLOCKERS = ("blockers", "blocker_distance_m", "blocker_speed_m_per_s", "blocker_sizes_m")
REAL_ARRAY = (
    *("array", "assumed_array", "spacing", "tilt_deg", "element", "oversampling", "codebook"),
    *("tx_power_dbm", "bandwidth_hz", "noise_figure_db"),
)
_Check = Callable[[str, Any], Any]


def whole(low: int, high: int) -> _Check:
    return partial(checks.whole, low=low, high=high)


def number(low: float, high: float) -> _Check:
    return partial(checks.number, low=low, high=high)


def numbers(low: float, high: float) -> _Check:
    """One or more, as a tuple."""

    def check(name: str, values: Any) -> tuple[float, ...]:
        checks.whole(f"The number of values in {name}", np.size(values), 1, 1000)
        return tuple(checks.number(name, v, low, high) for v in np.ravel(values).tolist())

    return check


def _size_pairs(name: str, values: Any) -> tuple[float, ...]:
    sizes = numbers(0.01, 1e3)(name, values)
    if len(sizes) % 2:
        raise ValueError(f"{name} must list a width and a height for each kind, got {values!r}")
    return sizes


def one_of(known: Any) -> _Check:
    return partial(checks.choice, known=known)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, got {value!r}")
    return bool(value)


def argument(default: Any, meaning: str, check: _Check | None = None, **metadata: Any) -> Any:
    """rare: results and policies name it only when it is set. sets_size: `num_angles` follows."""
    metadata = {"meaning": meaning, "check": check, "rare": False, **metadata}
    return dataclasses.field(default=default, metadata=metadata)


_link = partial(argument, topic="Link")
_tracker = partial(argument, topic="Tracker")
_motion = partial(argument, topic="Motion")
_fading = partial(argument, topic="Fading")
_array = partial(argument, topic="Array")
_real_array = partial(_array, rare=True)
_budget = partial(_link, rare=True)
_selection = partial(argument, topic="Beam selection", rare=True)
_blocking = partial(argument, topic="Blockers", rare=True)
_replay = partial(argument, topic="Recordings")
_paths = partial(argument, topic="Paths and users")


@dataclass(frozen=True, kw_only=True)
class Arguments:
    kind: str = "single"  # the name of its family
    num_antennas: int = _array(32, "Antennas of the array", whole(1, checks.MAX_ANTENNAS))
    num_angles: int = _array(64, "Bins of the angle grid", whole(2, checks.MAX_ANGLES))
    num_beams: int = _link(2, "Pilot beams per TTI", whole(1, checks.MAX_BEAMS))
    num_ttis: int = _link(10, "TTIs per frame, the first included", whole(2, 10**8))
    beta: Any = _motion(0.2, "Mobility: a move of d bins has weight beta^|d|", number(0, 1))
    sigma: int = _motion(5, "Largest move, in bins", whole(0, checks.MAX_ANGLES))
    snr_db: Any = _link(10.0, "SNR before beamforming, in dB", number(*checks.SNR_RANGE_DB))
    boundary: str = _motion("wrap", "At the grid's ends: wrap or truncate", one_of(BOUNDARIES))
    estimator: Any = _tracker("map", "The tracker: a name or module:factory", TRACKERS.checked)
    num_particles: int = _tracker(1000, "Particles of the particle filter", whole(1, 10**6))
    motion_model: Any = _tracker("paper", "The tracker's model: paper, momentum, online, a file")
    true_motion: Any = _motion("paper", "What moves the user: paper, momentum or a model file")
    jump_probability: float = _tracker(
        0.0, "Chance per TTI of a jump to any angle, as the tracker assumes", number(0, 1)
    )
    trace: Any = _replay(None, "Recorded angles to replay")
    off_grid: bool = _motion(False, "Let angles lie anywhere inside their bin", flag)
    phase_bits: int | None = _array(None, "Resolution of the phase shifters", whole(1, 16))
    gain_error_db: float = _array(0.0, "Spread of the antennas' gains, in dB", number(0, 20))
    phase_error_deg: float = _array(0.0, "Spread of their phases, in degrees", number(0, 180))
    rician_k: float = _fading(0.0, "Rician K factor, linear; 0 is Rayleigh", number(0, 1e9))
    fading_correlation: float = _fading(0.0, "Correlation of successive gains", number(0, 1))
    blockage_probability: float = _fading(0.0, "Chance per TTI of a blockage", number(0, 1))
    blockage_ttis: float = _fading(5.0, "Mean length of a blockage, in TTIs", number(1, 1e9))
    blockage_loss_db: float = _fading(20.0, "Loss while blocked, in dB", number(0, 200))
    initial_pilots: int | None = _link(
        None,
        "Sweep this many beams in TTI 1 instead of knowing it",
        whole(1, checks.MAX_BEAMS),
    )
    channel_uses: int = _link(200, "Channel uses per TTI, pilots and data", whole(1, 10**9))
    num_paths: int = _paths(1, "Paths to track", whole(1, 8))
    path_powers_db: Any = _paths(None, "Mean power of each path, in dB", numbers(-100, 100))
    num_survivors: int = _paths(32, "Candidates kept per cancellation", whole(1, 4096))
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
    num_users: int = _paths(1, "Users, each on a tone", whole(1, 1000))
    array: Any = _real_array(None, "Columns by rows, such as 8x4, or a file of measured responses")
    assumed_array: Any = _real_array(None, "The array that tracker and codebook assume instead")
    spacing: float = _real_array(0.5, "Between antennas, in wavelengths", number(0.05, 10))
    tilt_deg: float = _real_array(0.0, "Down-tilt, in degrees", number(-90, 90))
    element: str = _real_array(
        "tr38901", f"Each antenna's pattern: {', '.join(ELEMENTS)}", one_of(ELEMENTS)
    )
    oversampling: int = _real_array(2, "Codewords per antenna, along each axis", whole(1, 16))
    codebook: Any = _real_array(None, "Your own data beams: (num_antennas, codewords) radians")
    tx_power_dbm: float | None = _budget(
        None, "Transmit power, for a link budget in place of snr_db", number(-100, 100)
    )
    bandwidth_hz: float = _budget(100e6, "Of the link budget", number(1e3, 1e12))
    noise_figure_db: float = _budget(7.0, "Of the link budget", number(0, 100))
    feedback: str = _link(
        "tti",
        "When the agent hears back: tti, or after each pilot",
        one_of(("tti", "pilot")),
        rare=True,
    )
    sounding_period: int = _link(
        1,
        "Send pilots only in every so many TTIs",
        whole(1, 10**6),
        rare=True,
    )
    tracker_model: Any = _tracker(None, "A model from `fit`, for the drive tracker", rare=True)
    powers: Any = _selection(None, "Measured sweeps to replay, in place of rays")
    power_model: Any = _selection(None, "A model from `fit --kind powers`")
    rsrp_rounding: bool = _selection(False, "Round reports: 1 dB, and 2 dB for differences", flag)
    delay: int = _selection(0, "TTIs from a probe to the use of its estimate", whole(0, 100))
    blockers: int = _blocking(0, "Screens that drift past the user", whole(0, 200))
    blocker_distance_m: Any = _blocking(
        (2.0, 8.0), "Their least and greatest distance from the user", numbers(0.1, 1e3)
    )
    blocker_speed_m_per_s: float = _blocking(2.0, "Their mean speed", number(0, 1e3))
    blocker_sizes_m: Any = _blocking(
        (0.3, 1.7, 4.8, 2.5), "Their widths and heights, in pairs that take turns", _size_pairs
    )
    channel: Any = _replay(None, "Your own channel: module:factory", CHANNELS.checked, rare=True)


FIELDS = {field.name: field for field in dataclasses.fields(Arguments) if field.metadata}


def check_values(
    fields: Mapping[str, dataclasses.Field], values: dict[str, Any], per_user: Collection[str] = ()
) -> None:
    """Check each argument on its own, and fill in the defaults."""
    for name, field in fields.items():
        check = field.metadata["check"]
        value = values.setdefault(name, field.default)
        if check is None or value is field.default:
            continue
        if name in per_user and np.ndim(value) == 1:
            values[name] = tuple(check(name, each) for each in value)
        else:
            values[name] = check(name, value)
