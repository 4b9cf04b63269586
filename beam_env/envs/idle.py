"""Arguments that an env takes, but that have no effect beside its other arguments.

No rule asks for the kind of env. What is idle follows from the channel and the tracker, each of
which lists in `reads` the options that it uses.
"""

import os
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from beam_env.arrays.measured import Pattern
from beam_env.channels.base import channel_class
from beam_env.envs import notices
from beam_env.envs.arguments import BLOCKERS

if TYPE_CHECKING:
    from beam_env.envs.settings import Settings


class _Rule(NamedTuple):
    names: tuple[str, ...]
    applies: Callable[["Settings"], bool]
    reason: str  # may name the {tracker}


def _tracker_reads(settings: "Settings", option: str) -> bool:
    return option in settings.tracker()[0].reads


def _channel_reads(settings: "Settings", option: str) -> bool:
    return (
        option
        in channel_class(settings.channel or settings.family.channel, settings.recording).reads
    )


def _uses_papers_walk(settings: "Settings") -> bool:
    moves_user = _channel_reads(settings, "motions") and settings.true_motion == "paper"
    is_assumed = _tracker_reads(settings, "motions") and isinstance(settings.motion_model, str)
    return moves_user or is_assumed


def _uses_grid(settings: "Settings") -> bool:
    """Whether the tracker models the array itself, beyond its codebook."""
    return _tracker_reads(settings, "grid") and settings.power_model is None


def _uses_oversampling(settings: "Settings") -> bool:
    known = settings.assumed_array or settings.array
    if settings.codebook is not None:  # it still sets the cells of an ideal array's grid
        return _uses_grid(settings) and not isinstance(known, Pattern)
    is_planar = isinstance(known, str) and not known.endswith("x1")
    return is_planar or settings.num_angles == settings.oversampling * settings.num_antennas


def _has_one_ideal_row(settings: "Settings") -> bool:
    arrays = settings.array, settings.assumed_array
    return all(array.endswith("x1") for array in arrays if isinstance(array, str))


_FOR_OTHER_AGENTS = "It matters only to an agent that brings such a tracker"
_RULES = (
    _Rule(
        ("beta", "sigma", "boundary"),
        lambda settings: not _uses_papers_walk(settings),
        "it shapes the paper's random walk, which here neither moves the user nor is assumed by "
        "the {tracker} tracker. It matters only to an agent that brings a tracker with that walk, "
        "such as ekf, or that reads it from the settings",
    ),
    _Rule(
        ("beta", "boundary"),
        lambda settings: settings.sigma == 0 and settings.beta != 0,
        "with sigma=0 the paper's walk never moves. Raise sigma",
    ),
    _Rule(
        ("sigma", "boundary"),
        lambda settings: settings.beta == 0 and settings.sigma != 0,
        "with beta=0 the paper's walk never moves. Raise beta",
    ),
    _Rule(
        ("motion_model", "jump_probability"),
        lambda settings: not _tracker_reads(settings, "motions"),
        "it is for the trackers that take a motion model, such as map, and {tracker} takes none. "
        + _FOR_OTHER_AGENTS,
    ),
    _Rule(
        ("num_particles",),
        lambda settings: not _tracker_reads(settings, "num_particles"),
        "it is for estimator='particle', not {tracker}. " + _FOR_OTHER_AGENTS,
    ),
    _Rule(
        ("num_survivors",),
        lambda settings: settings.num_paths == 1 or not _tracker_reads(settings, "num_survivors"),
        "it is for estimator='sic' with two or more paths. " + _FOR_OTHER_AGENTS,
    ),
    _Rule(
        ("tracker_model",),
        lambda settings: not _tracker_reads(settings, "model"),
        "it is for estimator='drive' or 'agile', not {tracker}. " + _FOR_OTHER_AGENTS,
    ),
    _Rule(
        ("power_model",),
        lambda settings: not _tracker_reads(settings, "model"),
        "it is for the template and history trackers, not {tracker}. It matters only to an agent "
        "that brings one of them, or that reads it from the settings, such as adaptive",
    ),
    _Rule(
        ("path_powers_db",),
        lambda settings: (
            not _channel_reads(settings, "fading") and not _tracker_reads(settings, "path_powers")
        ),
        "the rays bring their own powers, and the {tracker} tracker assumes none. Leave it out",
    ),
    _Rule(
        ("num_ttis",),
        lambda settings: not _channel_reads(settings, "num_ttis"),
        "an episode is one whole sequence of the recording. To cut it short, pass "
        "max_episode_steps to gymnasium.make",
    ),
    _Rule(
        ("off_grid",),
        lambda settings: not _channel_reads(settings, "off_grid"),
        "rays always keep their own angles. Leave it out",
    ),
    _Rule(
        ("ray_stride",),
        lambda settings: settings.rays is None,
        "it thins the positions of rays, and this env replays none. Leave it out",
    ),
    _Rule(
        BLOCKERS,
        lambda settings: settings.rays is None,
        "blockers act on rays, and this env replays none. Leave it out",
    ),
    _Rule(
        BLOCKERS[1:], lambda settings: not settings.blockers, "there are none. Pass blockers too"
    ),
    _Rule(
        ("turn_memory_s",),
        lambda settings: settings.own.turn_deg_per_s == 0,
        "the handset never turns. Raise turn_deg_per_s",
    ),
    _Rule(
        ("blockage_ttis", "blockage_loss_db"),
        lambda settings: settings.blockage_probability == 0,
        "no path is ever blocked. Pass blockage_probability too",
    ),
    _Rule(
        ("blockage_probability", "blockage_ttis"),
        lambda settings: settings.blockage_loss_db == 0,
        "a blockage costs nothing. Raise blockage_loss_db",
    ),
    _Rule(
        ("bandwidth_hz", "noise_figure_db"),
        lambda settings: not _channel_reads(settings, "amplitude"),
        "a link budget scales rays, and this env replays none. Use snr_db",
    ),
    _Rule(
        ("channel_uses",),
        lambda settings: settings.powers is not None,
        "measured powers give no rate. It only scales the pilot overhead that a comparison reports",
    ),
    _Rule(
        (
            "num_beams",
            "sounding_period",
            "channel_uses",
            "rsrp_rounding",
            "delay",
            "report_error_db",
            "report_floor_db",
        ),
        lambda settings: settings.tracker()[0].is_told,
        "the {tracker} tracker is told the truth, so no pilot is sent. It matters only to an agent "
        "that brings another tracker",
    ),
    _Rule(
        ("oversampling",),
        lambda settings: not _uses_oversampling(settings),
        "num_angles or your codebook already sets the codewords. Leave one of them out",
    ),
    _Rule(
        ("assumed_array",),
        lambda settings: settings.codebook is not None and not _uses_grid(settings),
        "your codebook sets the beams, and the {tracker} tracker needs no more of the array. "
        "It matters only to an agent that brings the drive tracker, or that models the array",
    ),
    _Rule(
        ("tilt_deg",),
        lambda settings: settings.element == "isotropic" and _has_one_ideal_row(settings),
        "one row of isotropic antennas is the same at every tilt. Choose another element or array",
    ),
)


def _is_set(settings: "Settings", name: str) -> bool:
    """Whether the user chose a value that they could as well leave out."""
    default = settings.family.default(name)
    if name == "sigma" and 2 * default >= settings.num_angles:
        return False  # the default may be refused on so small a grid
    return bool(getattr(settings, name) != default)


def _idle_reading_options(given: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """Those that the readers do not refuse. They are used up, so the settings cannot tell."""
    if given.get("ray_seed") and isinstance(given.get("ray_routes"), str | os.PathLike):
        yield "ray_seed", "the table in ray_routes leaves no route to draw. Leave it out"
    options = given.get("trace_options") or {}
    if options.get("convention") and options.get("unit") in ("beam", "power"):
        yield "The trace's convention", "beam_slope and beam_center give the angles. Leave it out"


def warn_of_idle(settings: "Settings", given: Mapping[str, Any]) -> None:
    """Warn once of each argument in `given` that changes nothing."""
    reasons = dict(_idle_reading_options(given))
    tracker = getattr(settings.estimator, "__name__", settings.estimator)
    for rule in _RULES:
        names = [name for name in rule.names if name in given and _is_set(settings, name)]
        if names and rule.applies(settings):
            for name in names:
                reasons.setdefault(name, rule.reason.format(tracker=tracker))
    for name, reason in reasons.items():
        notices.warn(f"{name} has no effect in this env: {reason}", notices.IdleArgumentWarning)
