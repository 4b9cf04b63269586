"""The arguments that name a recording to replay, and that say how to read its file.

A recording is one of these:

- a `trace` of the user's angle;
- `rays` between a base station and each position of a moving user, where one passage of a user is
  a *drive*, and one base station is a *site*;
- measured `powers` of all beams, where the readings at one moment are a *sample*.

`base.py` explains the methods of a part. A part that thins the rays keeps the original under
`_unstrided_rays`, from which the same env can be made again.
"""

import dataclasses
import inspect
import os
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from beam_env.channels import own_rays
from beam_env.common import checks
from beam_env.envs.arguments import Argument, argument, whole
from beam_env.envs.observations.position import FARTHEST_POSITION_M
from beam_env.envs.parts.base import Idle, Part, Values, is_set, set_size
from beam_env.envs.typed import CoreSettings, DriveSettings, PredictionSettings, SelectionSettings
from beam_env.recordings.readers.powers.powers_file import load_powers
from beam_env.recordings.readers.rays.drives_file import load_drives
from beam_env.recordings.readers.rays.qd_file import load_rays
from beam_env.recordings.readers.traces.trace_file import load_trace
from beam_env.recordings.records.drives import Drives
from beam_env.recordings.records.pair_powers import are_drops
from beam_env.recordings.records.powers import Powers
from beam_env.recordings.records.rays import Rays
from beam_env.recordings.records.trace import Trace

# `argument` takes a default, a description and a check. `topic` is its heading in the command's
# help. Results record a `rare` argument only if it is not at its default.
_replay = partial(argument, topic="Recordings")

_RAY_LINK = Argument(
    "ray_link",
    Sequence[int] | None,
    "Which link of the file to read: (TX, RX) for a Q-D file, and (TX set, TX, RX set) for "
    "DeepMIMO and Wireless InSite. None is the first.",
)
_RAY_CARRIER = Argument(
    "ray_carrier_hz",
    float | None,
    "The carrier frequency in Hz, if the file does not state it. For a Q-D file, None is 60 GHz.",
)


def _load_recording(
    values: Values, name: str, read: Callable[..., Any], kind: type, options: Values
) -> None:
    """Replace `values[name]` by what `read` makes of it, unless it is already of this kind."""
    if values[name] is not None and not isinstance(values[name], kind):
        values[name] = read(values[name], **options)
    elif options:
        raise ValueError(f"The options {list(options)} need `{name}` to name what to load")


def _pop_reading_options(values: Values, reading: Sequence[Argument]) -> Values:
    """Remove these arguments from the values. Returns those that are set, as a reader takes them.

    A reader's option has the argument's name without its prefix: `site` for `ray_site`.
    """
    options = {each.name.partition("_")[2]: values.pop(each.name, None) for each in reading}
    return {name: value for name, value in options.items() if value is not None}


class RecordedAngles(Part[CoreSettings]):
    """A recorded trace of angles, in place of the simulated user's motion."""

    trace: Trace | None = _replay(
        None,
        "Recorded angles to replay, in place of the random walk: a `Trace`, or a table, .npy or "
        ".mat file. The fading is still simulated.",
        accepts=Any,
    )
    reading = (
        Argument(
            "trace_options",
            Mapping[str, Any] | None,
            "How to read that file, as keyword arguments of `beam_env.load_trace`.",
        ),
    )

    @classmethod
    def load(cls, values: Values, given: Mapping[str, Any]) -> None:
        """Replace the trace's file in `values`, which holds all arguments, by its `Trace`."""
        options = values.pop("trace_options", None) or {}
        _source, *known_options = inspect.signature(load_trace).parameters
        checks.only_known("trace option", options, known_options)
        _load_recording(values, "trace", load_trace, Trace, options)

    @classmethod
    def idle(cls, settings: CoreSettings, given: Mapping[str, Any]) -> Idle:
        """Name the trace option `convention` as having no effect on a trace of beams or powers.

        A convention says from where angles are measured. With the `unit` "beam" or "power", the
        file holds no angles: they follow from cos φ = beam_slope × (beam index − beam_center).
        """
        options = given.get("trace_options") or {}
        if options.get("convention") and options.get("unit") in ("beam", "power"):
            reason = "beam_slope and beam_center give the angles. Leave it out"
            yield ["The trace's convention"], reason


class RayStride(Part[CoreSettings]):
    """Skips positions of the rays. The parts that load rays apply it."""

    ray_stride: int = _replay(
        1,
        "Keep only every so many positions of the rays. A time slot is then that many times as "
        "long, as if the user moved that many times as fast.",
        whole(1, 10**8),
        rare=True,
    )

    @classmethod
    def idle(cls, settings: CoreSettings, given: Mapping[str, Any]) -> Idle:
        """Name `ray_stride` as having no effect if the env replays no rays."""
        if settings.rays is None:
            reason = "it thins the positions of rays, and this env replays none. Leave it out"
            yield ["ray_stride"], reason


class LinkRays(Part[CoreSettings]):
    """The rays of one link, reduced to the angles that a linear array sees."""

    rays: Rays | None = _replay(
        None,
        "A file of NIST's Q-D channel model to replay, in place of the simulated paths. One link "
        "of it is one episode.",
        accepts=Any,
    )
    reading = (
        _RAY_LINK,
        Argument(
            "ray_axis",
            str | None,
            'The axis of the transmitter\'s frame along which the array lies: "x", "y" or "z". '
            'None is "y".',
        ),
        _RAY_CARRIER,
    )

    @classmethod
    def load(cls, values: Values, given: Mapping[str, Any]) -> None:
        """Load the rays in `values`, which holds all arguments, and thin them by `ray_stride`."""
        _load_recording(values, "rays", load_rays, Rays, _pop_reading_options(values, cls.reading))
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


class DriveRays(Part[DriveSettings]):
    """Drives that are read from a file, or drawn from a user's channel that yields rays."""

    rays: Drives | None = _replay(
        None,
        'The drives to replay. The shipped sets are "train", "validation", "test", "sites-train", '
        '"sites-validation", "sites-test", "uma-train", "uma-validation", "uma-test", "munich" and '
        '"etoile". Or give `Drives`, a drives file, a Q-D file, a paths file of Wireless InSite or '
        "a DeepMIMO folder.",
        accepts=Any,
    )
    num_drives: int = _replay(
        200,
        "How many drives to draw, if `channel` is one of your own that yields rays.",
        whole(1, 10**6),
        rare=True,
    )
    drive_seed: int = _replay(0, "The seed of those drawn drives.", whole(0, 2**63), rare=True)
    reading = (
        _RAY_LINK,
        _RAY_CARRIER,
        Argument(
            "ray_site", int | None, "Keep only the drives past the base station of this number."
        ),
        Argument(
            "ray_facing_deg",
            float | None,
            "Where the array of imported rays faces, in degrees from +x towards +y. None is 0 for "
            "a Q-D file, and otherwise towards the area that the base station covers.",
        ),
        Argument(
            "ray_routes",
            Any,
            "For rays on a grid of receivers, the routes that users take over it: how many to "
            "draw, or a table or SUMO file that holds them. None draws 16.",
        ),
        Argument(
            "ray_speed_m_per_s",
            float | Sequence[float] | None,
            "The speed on drawn routes in metres per second, or the lowest and the highest. None "
            "is 8 to 17.",
        ),
        Argument(
            "ray_period_s",
            float | None,
            "The time between the positions of a route, in seconds. None is 0.08.",
        ),
        Argument("ray_seed", int | None, "The seed of the drawn routes. None is 0."),
        Argument(
            "ray_has_carrier_phase",
            bool | None,
            "Whether DeepMIMO's gains already include the carrier's phase: true or false. None "
            "goes by the ray tracer that the data set names.",
        ),
    )

    @classmethod
    def load(cls, values: Values, given: Mapping[str, Any]) -> None:
        """Load the drives in `values`, which holds all arguments, and thin them by `ray_stride`."""
        # Drives that were drawn from a user's channel carry their number, length and seed in the
        # name of their `source`.
        if own_rays.are_drawn(values["rays"]) and own_rays.yields_rays(values["channel"]):
            sizes = values["num_drives"], values["num_ttis"], values["drive_seed"]
            if values["rays"].source != own_rays.source_name(*sizes):
                values["rays"] = None  # they were drawn for other sizes, so `supplies` redraws them
        options = _pop_reading_options(values, cls.reading)
        _load_recording(values, "rays", load_drives, Drives, options)
        if values["rays"] is not None and values["ray_stride"] > 1:
            values["_unstrided_rays"] = values["rays"]
            values["rays"] = values["rays"].strided(values["ray_stride"])

    @classmethod
    def supplies(cls, settings: DriveSettings) -> Values:
        """Draw the argument `rays` from a user's channel that yields rays, unless it is set."""
        if settings.rays is not None or not own_rays.yields_rays(settings.channel):
            return {}
        drives = own_rays.draw_drives(
            settings.channel, settings.channel_options(), settings.num_drives, settings.drive_seed
        )
        return {"rays": drives}

    @classmethod
    def idle(cls, settings: DriveSettings, given: Mapping[str, Any]) -> Idle:
        """Name the arguments for drawing drives or routes as having no effect if none are drawn."""
        if not own_rays.yields_rays(settings.channel):
            yield ["num_drives", "drive_seed"], "no channel of yours yields rays. Leave it out"
        if given.get("ray_seed") and isinstance(given.get("ray_routes"), str | os.PathLike):
            yield ["ray_seed"], "the table in ray_routes leaves no route to draw. Leave it out"


# Measured powers already include the effects of all these.
_ARGUMENTS_OF_SIMULATED_POWERS = (
    "array",
    "assumed_array",
    "codebook",
    "element",
    "gain_error_db",
    "num_antennas",
    "oversampling",
    "phase_bits",
    "phase_error_deg",
    "snr_db",
    "spacing",
    "tilt_deg",
    "tx_power_dbm",
)


class MeasuredPowers(Part[SelectionSettings | PredictionSettings]):
    """Measured powers of all beams, in place of those that are computed from rays."""

    powers: Powers | None = argument(
        None,
        "Measured powers of all beams to replay, in place of rays: `Powers`, an array of the shape "
        "(samples, beams), or a table, .npz, .npy or .mat file. Nothing is then simulated. The "
        'shipped sets of TR 38.843 are "case1-train", "case1-validation", "case1-test", and the '
        'same with "case2".',
        topic="Beam selection",
        accepts=Any,
        rare=True,
        sets_size=True,
    )
    reading = (
        Argument(
            "power_unit",
            str | None,
            'The unit of the powers, "linear" or "db", if the file lacks it.',
        ),
        Argument(
            "power_sequence",
            Any,
            "The drive of each sample, as an array or its file, if the powers' file lacks it.",
        ),
        Argument(
            "power_missing",
            Any,
            "The number or numbers that stand for a beam that was not heard, or False for none. "
            "None takes obvious placeholders among decibels, such as -999, as missing, with a "
            "warning.",
        ),
        Argument(
            "power_beams",
            Sequence[int] | None,
            "The indices of the codebook's first and last beams, such as (1, 64), for a log that "
            "names the beam of each reading.",
        ),
        Argument(
            "power_cell", int | str | None, "The one cell to keep, of a log that has several."
        ),
        Argument(
            "power_origin",
            Sequence[float] | None,
            "The base station's position in the file's coordinates: latitude and longitude in "
            "degrees, or east and north in metres. Give every file of a study the same.",
        ),
    )

    @classmethod
    def load(cls, values: Values, given: Mapping[str, Any]) -> None:
        """Load the powers, and set the number of codewords, `num_angles`, to their number of beams.

        `values` holds all arguments and is changed in place. `given` holds those the user passed.
        """
        options = _pop_reading_options(values, cls.reading)
        _load_recording(values, "powers", load_powers, Powers, options)
        if values["powers"] is not None:
            num_codewords = values["powers"].power.shape[1]
            set_size(values, given, "num_angles", num_codewords, "the powers file")

    @classmethod
    def check(cls, settings: SelectionSettings | PredictionSettings) -> None:
        """Refuse a simulation's arguments with measured powers, and positions too far to show.

        `position_error_m=None` means that the env shows no position at all, so any distance will
        do.
        """
        powers = settings.powers
        if powers is None:
            return
        if is_set(settings, *_ARGUMENTS_OF_SIMULATED_POWERS):
            raise ValueError(
                "Measured powers are not simulated, and generated ones have their own array. Leave "
                "out snr_db and the array's arguments"
            )
        if settings.position_error_m is None or powers.position is None:
            return
        if (farthest := abs(powers.position).max()) > FARTHEST_POSITION_M:
            raise ValueError(
                f"The positions of {powers.source} reach {farthest:,.0f} m from their origin, as "
                "UTM coordinates do, which is too far for a float32 observation. Pass the site's "
                "east and north as power_origin (--power-origin; `origin` of load_powers), the "
                "same for every file"
            )


class PowersOverTime(Part[CoreSettings]):
    """Checks that measured powers follow a user over time, as an env that tracks needs."""

    @classmethod
    def check(cls, settings: CoreSettings) -> None:
        """Refuse powers in which every user has only one sample."""
        powers = settings.powers
        if powers is not None and are_drops(powers):
            raise ValueError(
                f"{powers.source} holds drops, which are independent users, so there is no move to "
                "track. Use the prediction env, or tracks such as powers='case2-train'"
            )
        # The first length counts the drives, and the second the samples of all drives.
        if powers is not None and len(powers) == len(powers.power):
            raise ValueError(
                f"Each sequence of {powers.source} has one sample, so there is no move to track. "
                "Give the rows of a drive the same label, or use the prediction env for "
                "independent users"
            )
