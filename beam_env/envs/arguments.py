"""Every env argument: its default, its meaning, its limits, and the envs that take it."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from beam_env.arrays.elements import ELEMENTS
from beam_env.channels.base import CHANNELS
from beam_env.common import checks
from beam_env.motion.models import BOUNDARIES
from beam_env.recordings.drives_file import TEST_DRIVES
from beam_env.trackers.base import TRACKERS

SINGLE, MULTI_PATH, MULTI_USER, SCENE, SELECTION = KINDS = (
    "single",
    "multi-path",
    "multi-user",
    "scene",
    "selection",
)
PAPER_KINDS = (SINGLE, MULTI_PATH, MULTI_USER)
ON_RAYS = (SCENE, SELECTION)
_WITH_PILOTS = (*PAPER_KINDS, SCENE)
DEFAULTS: dict[str, dict[str, Any]] = {
    MULTI_PATH: {"num_paths": 2, "num_beams": 4},
    MULTI_USER: {"num_users": 2},
    SCENE: {"rays": TEST_DRIVES, "estimator": "drive"},
    SELECTION: {"rays": TEST_DRIVES, "estimator": "template", "num_beams": 4},
}
# Arguments that say how to read a file. They are used up once it is loaded.
READING_OPTIONS = {
    "trace_options": (SINGLE, MULTI_PATH),
    "ray_link": (MULTI_PATH, *ON_RAYS),
    "ray_axis": (MULTI_PATH,),
    "ray_carrier_hz": (MULTI_PATH, *ON_RAYS),
    "power_unit": (SELECTION,),
    "power_sequence": (SELECTION,),
    **dict.fromkeys(
        (
            "ray_site",
            "ray_facing_deg",
            "ray_routes",
            "ray_speed_m_per_s",
            "ray_period_s",
            "ray_seed",
            "ray_has_carrier_phase",
        ),
        ON_RAYS,
    ),
}
_Check = Callable[[str, Any], Any]


def _whole(low: int, high: int) -> _Check:
    return partial(checks.whole, low=low, high=high)


def _number(low: float, high: float) -> _Check:
    return partial(checks.number, low=low, high=high)


def _choice(known: Any) -> _Check:
    return partial(checks.choice, known=known)


def _flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, got {value!r}")
    return bool(value)


def _argument(default: Any, meaning: str, check: _Check | None = None, **metadata: Any) -> Any:
    """rare: results and policies name it only when it is set."""
    metadata = {"meaning": meaning, "check": check, "kinds": KINDS, "rare": False, **metadata}
    return dataclasses.field(default=default, metadata=metadata)


_link = partial(_argument, topic="Link")
_tracker = partial(_argument, topic="Tracker", kinds=_WITH_PILOTS)
_motion = partial(_argument, topic="Motion", kinds=_WITH_PILOTS)
_fading = partial(_argument, topic="Fading", kinds=PAPER_KINDS)
_array = partial(_argument, topic="Array")
_real_array = partial(_array, kinds=ON_RAYS, rare=True)
_budget = partial(_link, kinds=ON_RAYS, rare=True)
_selection = partial(_argument, topic="Beam selection", kinds=(SELECTION,), rare=True)
_replay = partial(_argument, topic="Recordings")
_paths = partial(_argument, topic="Paths and users", kinds=(MULTI_PATH,))


@dataclass(frozen=True, kw_only=True)
class Arguments:
    kind: str = SINGLE
    num_antennas: int = _array(32, "Antennas of the array", _whole(1, checks.MAX_ANTENNAS))
    num_angles: int = _array(64, "Bins of the angle grid", _whole(2, checks.MAX_ANGLES))
    num_beams: int = _link(2, "Pilot beams per TTI", _whole(1, checks.MAX_BEAMS))
    num_ttis: int = _link(10, "TTIs per frame, the first included", _whole(2, 10**8))
    beta: Any = _motion(0.2, "Mobility: a move of d bins has weight beta^|d|", _number(0, 1))
    sigma: int = _motion(5, "Largest move, in bins", _whole(0, checks.MAX_ANGLES))
    snr_db: Any = _link(10.0, "SNR before beamforming, in dB", _number(*checks.SNR_RANGE_DB))
    boundary: str = _motion("wrap", "At the grid's ends: wrap or truncate", _choice(BOUNDARIES))
    estimator: Any = _tracker(
        "map", "The tracker: a name or module:factory", TRACKERS.checked, kinds=KINDS
    )
    num_particles: int = _tracker(1000, "Particles of the particle filter", _whole(1, 10**6))
    motion_model: Any = _tracker("paper", "The tracker's model: paper, momentum, online, a file")
    true_motion: Any = _motion(
        "paper", "What moves the user: paper, momentum or a model file", kinds=PAPER_KINDS
    )
    jump_probability: float = _tracker(
        0.0, "Chance per TTI of a jump to any angle, as the tracker assumes", _number(0, 1)
    )
    trace: Any = _replay(None, "Recorded angles to replay", kinds=(SINGLE, MULTI_PATH))
    off_grid: bool = _motion(
        False, "Let angles lie anywhere inside their bin", _flag, kinds=PAPER_KINDS
    )
    phase_bits: int | None = _array(None, "Resolution of the phase shifters", _whole(1, 16))
    gain_error_db: float = _array(0.0, "Spread of the antennas' gains, in dB", _number(0, 20))
    phase_error_deg: float = _array(0.0, "Spread of their phases, in degrees", _number(0, 180))
    rician_k: float = _fading(0.0, "Rician K factor, linear; 0 is Rayleigh", _number(0, 1e9))
    fading_correlation: float = _fading(0.0, "Correlation of successive gains", _number(0, 1))
    blockage_probability: float = _fading(0.0, "Chance per TTI of a blockage", _number(0, 1))
    blockage_ttis: float = _fading(5.0, "Mean length of a blockage, in TTIs", _number(1, 1e9))
    blockage_loss_db: float = _fading(20.0, "Loss while blocked, in dB", _number(0, 200))
    initial_pilots: int | None = _link(
        None,
        "Sweep this many beams in TTI 1 instead of knowing it",
        _whole(1, checks.MAX_BEAMS),
        kinds=_WITH_PILOTS,
    )
    channel_uses: int = _link(200, "Channel uses per TTI, pilots and data", _whole(1, 10**9))
    num_paths: int = _paths(1, "Paths to track", _whole(1, 8))
    path_powers_db: Any = _paths(None, "Mean power of each path, in dB")
    num_survivors: int = _paths(32, "Candidates kept per cancellation", _whole(1, 4096))
    rays: Any = _replay(
        None,
        "Rays to replay: munich, etoile, a drives or Q-D file, a DeepMIMO folder",
        kinds=(MULTI_PATH, *ON_RAYS),
    )
    ray_stride: int = _replay(
        1,
        "Keep every so many positions of the rays, which multiplies their period",
        _whole(1, 10**8),
        kinds=(MULTI_PATH, *ON_RAYS),
        rare=True,
    )
    num_users: int = _paths(1, "Users, each on a tone", _whole(1, 1000), kinds=(MULTI_USER,))
    array: Any = _real_array(None, "Columns by rows, such as 8x4, or a file of measured responses")
    assumed_array: Any = _real_array(None, "The array that tracker and codebook assume instead")
    spacing: float = _real_array(0.5, "Between antennas, in wavelengths", _number(0.05, 10))
    tilt_deg: float = _real_array(0.0, "Down-tilt, in degrees", _number(-90, 90))
    element: str = _real_array(
        "tr38901", f"Each antenna's pattern: {', '.join(ELEMENTS)}", _choice(ELEMENTS)
    )
    oversampling: int = _real_array(2, "Codewords per antenna, along each axis", _whole(1, 16))
    codebook: Any = _real_array(None, "Your own data beams: (num_antennas, codewords) radians")
    tx_power_dbm: float | None = _budget(
        None, "Transmit power, for a link budget in place of snr_db", _number(-100, 100)
    )
    bandwidth_hz: float = _budget(100e6, "Of the link budget", _number(1e3, 1e12))
    noise_figure_db: float = _budget(7.0, "Of the link budget", _number(0, 100))
    feedback: str = _link(
        "tti",
        "When the agent hears back: tti, or after each pilot",
        _choice(("tti", "pilot")),
        kinds=(SINGLE, SCENE),
        rare=True,
    )
    sounding_period: int = _link(
        1,
        "Send pilots only in every so many TTIs",
        _whole(1, 10**6),
        kinds=_WITH_PILOTS,
        rare=True,
    )
    tracker_model: Any = _tracker(None, "A model from `fit`, for the drive tracker", rare=True)
    powers: Any = _selection(None, "Measured sweeps to replay, in place of rays")
    power_model: Any = _selection(None, "A model from `fit --kind powers`")
    rsrp_rounding: bool = _selection(False, "Round reports: 1 dB, and 2 dB for differences", _flag)
    delay: int = _selection(0, "TTIs from a probe to the use of its estimate", _whole(0, 100))
    channel: Any = _replay(None, "Your own channel: module:factory", CHANNELS.checked, rare=True)


FIELDS = {field.name: field for field in dataclasses.fields(Arguments) if field.metadata}


def argument_names(kind: str) -> list[str]:
    names = [name for name, field in FIELDS.items() if kind in field.metadata["kinds"]]
    return names + [name for name, kinds in READING_OPTIONS.items() if kind in kinds]


def check_values(kind: str, values: dict[str, Any]) -> None:
    """Check each argument on its own, and fill in the defaults."""
    for name, field in FIELDS.items():
        check, value = field.metadata["check"], values.setdefault(name, field.default)
        if check is None or value is field.default:
            continue
        if kind == MULTI_USER and name in ("beta", "snr_db") and np.ndim(value) == 1:
            values[name] = tuple(check(name, each) for each in value)
        else:
            values[name] = check(name, value)
    if values["path_powers_db"] is not None:
        powers = np.atleast_1d(values["path_powers_db"]).tolist()
        values["path_powers_db"] = tuple(_number(-100, 100)("path_powers_db", p) for p in powers)
