"""The arguments that choose the tracker, and the models that it assumes.

The *tracker* is the filter inside the env. It turns the measurements into a belief about the user,
and chooses the data beam. The argument that names it is called `estimator`.

"The paper" is Zhang, Xiao and Skoglund, arXiv 2209.07886, and a *bin* is one angle of its grid.
`base.py` explains the methods of a part. `idle` names the arguments that have no effect.

Of the built-in trackers, "map" is the paper's Bayes filter, and "sic" is the same with several
paths. "drive" and "agile" are for ray-traced trajectories, and "template" and "history" for
reported powers. An *oracle* tracker is told the true beam.
"""

from collections.abc import Mapping
from functools import partial
from typing import Any

from beam_env.common import checks
from beam_env.envs.arguments import argument, number, one_of, whole
from beam_env.envs.parts.base import (
    Batch,
    Idle,
    Part,
    Values,
    idle_if_told,
    is_set,
    tracker_reads,
)
from beam_env.envs.parts.sources import channel_reads
from beam_env.envs.schedules import Schedule, Told
from beam_env.envs.typed import CoreSettings, PilotSettings, SelectionSettings
from beam_env.motion.model_file import resolve_motion
from beam_env.motion.models import BOUNDARIES, MotionModel
from beam_env.recordings.records.drives import Drives
from beam_env.trackers import DRIVE_TRACKERS
from beam_env.trackers.base import TRACKERS
from beam_env.trackers.drive.model import DriveModel
from beam_env.trackers.drive.model_file import load_tracker_model
from beam_env.trackers.drive.site import SiteModel
from beam_env.trackers.template.model import PowerModel, load_power_model

_FOR_OTHERS = "It matters only to an agent that brings such a tracker"
# `argument` takes a default, a description and a check. `topic` is its heading in the command's
# help. Results record a `rare` argument only if it is not at its default.
_tracker = partial(argument, topic="Tracker")
_motion = partial(argument, topic="Motion")


class Tracking(Part[CoreSettings]):
    """The tracker, and how many beams it hears in each time slot."""

    num_beams: int = argument(
        2,
        "The number of training beams in each time slot: pilots, or probed codewords in the envs "
        "that report powers.",
        whole(1, checks.MAX_BEAMS),
        topic="Link",
    )
    estimator: Any = _tracker(
        "map",
        "The tracker, which turns the measurements into a belief and chooses the data beam. Give a "
        'built-in name such as "map", a class of your own, or "module:factory". With "none", no '
        "filter runs, and the agent names the data beam.",
        TRACKERS.checked,
    )

    @classmethod
    def check(cls, settings: CoreSettings) -> None:
        """Refuse settings with which the chosen tracker cannot run, and give its reason."""
        tracker, options = settings.tracker()
        if reason := tracker.conflict(options):
            raise ValueError(f"The {settings.estimator} estimator {reason}")

    @classmethod
    def idle(cls, settings: CoreSettings, given: Mapping[str, Any]) -> Idle:
        """Name `num_beams`, the pilots or probes per slot, as having no effect for an oracle."""
        return idle_if_told(settings, "num_beams")

    @classmethod
    def schedule(cls, batch: Batch, schedule: Schedule) -> Schedule:
        """Give an oracle tracker the schedule without pilots, and leave any other as it is."""
        return Told(batch, schedule) if batch.tracker.is_told else schedule


class Motion(Part[PilotSettings]):
    """The paper's random walk, which may move the user, and the motion that a tracker assumes."""

    beta: float = _motion(
        0.2,
        "How mobile the user is in the paper's random walk. A move of d bins has a probability "
        "proportional to beta^|d|.",
        number(0, 1),
    )
    sigma: int = _motion(
        5,
        "The largest move of that walk, in bins. 2 * sigma + 1 must not exceed `num_angles`.",
        whole(0, checks.MAX_ANGLES),
    )
    boundary: str = _motion(
        "wrap",
        'What that walk does at the ends of the grid. With "wrap" it comes in at the other end, '
        'and with "truncate" the moves that would leave the grid are dropped.',
        one_of(BOUNDARIES),
    )
    motion_model: MotionModel | str = _tracker(
        "paper",
        'The motion that the tracker assumes: "paper" for that walk, "momentum" for a user with a '
        'velocity, "online" to learn it while playing, or a motion model or its file.',
        accepts=Any,
    )
    jump_probability: float = _tracker(
        0.0,
        "The probability per time slot of a jump to any angle, as the tracker assumes it. A small "
        "value helps the tracker to find a lost user.",
        number(0, 1),
    )

    @classmethod
    def load(cls, values: Values, given: Mapping[str, Any]) -> None:
        """Load the assumed and the true motion model, for a grid of `num_angles` codewords.

        `values` holds all arguments, and is changed in place.
        """
        # These names stay as they are, because their models follow from beta and sigma.
        # "paper" is the paper's random walk, and "online" starts from that walk and learns.
        kept_names = {"motion_model": ("paper", "online"), "true_motion": ("paper",)}
        for name, kept in kept_names.items():
            source = "paper" if values[name] is None else values[name]
            if not (isinstance(source, str) and source in kept):
                source = resolve_motion(name, source, values["num_angles"])
            values[name] = source

    @classmethod
    def idle(cls, settings: PilotSettings, given: Mapping[str, Any]) -> Idle:
        """Name the arguments of the walk and of the assumed motion that have no effect, and why."""
        # On a grid too small for the default sigma, the user has to pass one, and is not warned.
        default_sigma_fits = 2 * settings.family.default("sigma") < settings.num_angles
        sigma = ["sigma"] if default_sigma_fits else []
        takes_model = tracker_reads(settings, "motions")
        moves_user = channel_reads(settings, "motions") and not is_set(settings, "true_motion")
        if not moves_user and not (takes_model and isinstance(settings.motion_model, str)):
            yield (
                ["beta", *sigma, "boundary"],
                "it shapes the paper's random walk, which here neither moves the user nor is "
                "assumed by the {tracker} tracker. It matters only to an agent that brings a "
                "tracker with that walk, such as ekf, or that reads it from the settings",
            )
        if settings.sigma == 0 and settings.beta != 0:
            yield ["beta", "boundary"], "with sigma=0 the paper's walk never moves. Raise sigma"
        if settings.beta == 0 and settings.sigma != 0:
            yield [*sigma, "boundary"], "with beta=0 the paper's walk never moves. Raise beta"
        if not takes_model:
            yield (
                ["motion_model", "jump_probability"],
                "it is for the trackers that take a motion model, such as map, and {tracker} "
                "takes none. " + _FOR_OTHERS,
            )


class PilotTrackers(Part[PilotSettings]):
    """The options of the trackers that hear complex pilots."""

    num_particles: int = _tracker(
        1000, 'The number of particles of the tracker "particle".', whole(1, 10**6)
    )
    tracker_model: DriveModel | None = _tracker(
        None,
        'The model of the trackers "drive" and "agile": a `DriveModel`, or a file from '
        "`beam-env fit`. None uses the tracker's built-in model.",
        accepts=Any,
        rare=True,
    )

    @classmethod
    def load(cls, values: Values, given: Mapping[str, Any]) -> None:
        """Load `tracker_model` in `values`, which holds all arguments, and check any site."""
        model, rays = values["tracker_model"], values["rays"]
        if model is not None and not isinstance(model, DriveModel):
            model = values["tracker_model"] = load_tracker_model(model)
        if isinstance(model, SiteModel) and isinstance(rays, Drives):
            # A model that was fitted to one base station, or site, holds only there.
            model.check_place(rays.bs_position, rays.facing_azimuth)

    @classmethod
    def check(cls, settings: PilotSettings) -> None:
        """Refuse `tracker_model` unless the chosen tracker or the env's default one takes it."""
        # If the family's default tracker takes the model, it may stay while another one runs.
        trackers = {settings.estimator, settings.family.default("estimator")}
        if settings.tracker_model is not None and trackers.isdisjoint(DRIVE_TRACKERS):
            raise ValueError("tracker_model is for estimator='drive' or 'agile'. Leave it out")

    @classmethod
    def idle(cls, settings: PilotSettings, given: Mapping[str, Any]) -> Idle:
        """Name `num_particles` and `tracker_model` as having no effect on other trackers."""
        if not tracker_reads(settings, "num_particles"):
            yield ["num_particles"], "it is for estimator='particle', not {tracker}. " + _FOR_OTHERS
        if not tracker_reads(settings, "model"):
            reason = "it is for estimator='drive' or 'agile', not {tracker}. "
            yield ["tracker_model"], reason + _FOR_OTHERS


class Cancellation(Part[CoreSettings]):
    """The option of the tracker that finds several paths by successive cancellation."""

    num_survivors: int = argument(
        32,
        'How many partial answers the tracker "sic" keeps after it has cancelled each path. With '
        "1, it is plain successive interference cancellation.",
        whole(1, 4096),
        topic="Paths and users",
    )

    @classmethod
    def idle(cls, settings: CoreSettings, given: Mapping[str, Any]) -> Idle:
        """Name `num_survivors` as having no effect, except for "sic" with several paths."""
        if settings.num_paths == 1 or not tracker_reads(settings, "num_survivors"):
            yield cls.fields(), "it is for estimator='sic' with two or more paths. " + _FOR_OTHERS


class PowerTrackers(Part[SelectionSettings]):
    """The option of the trackers that hear only powers."""

    power_model: PowerModel | None = argument(
        None,
        "The tracker's model of the beams' powers: a `PowerModel`, or a file from `beam-env fit "
        "--kind powers`. None derives one from the shape of the codewords.",
        topic="Beam selection",
        accepts=Any,
        rare=True,
    )

    @classmethod
    def load(cls, values: Values, given: Mapping[str, Any]) -> None:
        """Replace the `power_model` file in `values`, which holds all arguments, by its model."""
        if values["power_model"] is not None and not isinstance(values["power_model"], PowerModel):
            values["power_model"] = load_power_model(values["power_model"])

    @classmethod
    def idle(cls, settings: SelectionSettings, given: Mapping[str, Any]) -> Idle:
        """Name `power_model` as having no effect if the tracker takes no model."""
        if not tracker_reads(settings, "model"):
            yield (
                cls.fields(),
                "it is for the template and history trackers, not {tracker}. It matters only to "
                "an agent that brings one of them, or that reads it from the settings, such as "
                "adaptive",
            )
