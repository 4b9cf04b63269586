"""The tracker, and the models that it assumes."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from beam_env.common import checks
from beam_env.envs.arguments import argument, number, one_of, whole
from beam_env.envs.parts.base import (
    AnySettings,
    Batch,
    Idle,
    Part,
    Values,
    idle_if_told,
    tracker_reads,
)
from beam_env.envs.parts.sources import channel_reads
from beam_env.envs.schedules import Schedule, Told
from beam_env.motion.model_file import resolve_motion
from beam_env.motion.models import BOUNDARIES
from beam_env.recordings.records.drives import Drives
from beam_env.trackers import DRIVE_TRACKERS
from beam_env.trackers.base import TRACKERS
from beam_env.trackers.drive.model import DriveModel
from beam_env.trackers.drive.model_file import load_tracker_model
from beam_env.trackers.drive.site import SiteModel
from beam_env.trackers.template.model import PowerModel, load_power_model

_FOR_OTHERS = "It matters only to an agent that brings such a tracker"
_tracker = partial(argument, topic="Tracker")
_motion = partial(argument, topic="Motion")


class Tracking(Part):
    num_beams: int = argument(2, "Pilot beams per TTI", whole(1, checks.MAX_BEAMS), topic="Link")
    estimator: Any = _tracker("map", "The tracker: a name or module:factory", TRACKERS.checked)

    @classmethod
    def check(cls, settings: AnySettings) -> None:
        tracker, options = settings.tracker()
        if reason := tracker.conflict(options):
            raise ValueError(f"The {settings.estimator} estimator {reason}")

    @classmethod
    def idle(cls, settings: AnySettings, given: Mapping[str, Any]) -> Idle:
        return idle_if_told(settings, "num_beams")

    @classmethod
    def schedule(cls, batch: Batch, schedule: Schedule) -> Schedule:
        return Told(batch) if batch.tracker.is_told else schedule


class Motion(Part):
    """The paper's walk, which may move the user too, and what a tracker assumes in its place."""

    beta: Any = _motion(0.2, "Mobility: a move of d bins has weight beta^|d|", number(0, 1))
    sigma: int = _motion(5, "Largest move, in bins", whole(0, checks.MAX_ANGLES))
    boundary: str = _motion("wrap", "At the grid's ends: wrap or truncate", one_of(BOUNDARIES))
    motion_model: Any = _tracker("paper", "The tracker's model: paper, momentum, online, a file")
    jump_probability: float = _tracker(
        0.0, "Chance per TTI of a jump to any angle, as the tracker assumes", number(0, 1)
    )

    @classmethod
    def load(cls, values: Values, given: Mapping[str, Any]) -> None:
        for name, named in (("motion_model", ("paper", "online")), ("true_motion", ("paper",))):
            source = "paper" if values[name] is None else values[name]
            if not (isinstance(source, str) and source in named):
                source = resolve_motion(name, source, values["num_angles"])
            values[name] = source

    @classmethod
    def idle(cls, settings: AnySettings, given: Mapping[str, Any]) -> Idle:
        # The default may be refused on so small a grid, and then a sigma has to be given.
        sigma = ["sigma"] * (2 * settings.family.default("sigma") < settings.num_angles)
        takes_model = tracker_reads(settings, "motions")
        moves_user = channel_reads(settings, "motions") and settings.true_motion == "paper"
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


class PilotTrackers(Part):
    num_particles: int = _tracker(1000, "Particles of the particle filter", whole(1, 10**6))
    tracker_model: Any = _tracker(None, "A model from `fit`, for the drive tracker", rare=True)

    @classmethod
    def load(cls, values: Values, given: Mapping[str, Any]) -> None:
        model, rays = values["tracker_model"], values["rays"]
        if model is not None and not isinstance(model, DriveModel):
            model = values["tracker_model"] = load_tracker_model(model)
        if isinstance(model, SiteModel) and isinstance(rays, Drives):
            model.check_place(rays.bs_position, rays.facing_azimuth)

    @classmethod
    def check(cls, settings: AnySettings) -> None:
        trackers = {settings.estimator, settings.family.default("estimator")}
        if settings.tracker_model is not None and trackers.isdisjoint(DRIVE_TRACKERS):
            raise ValueError("tracker_model is for estimator='drive' or 'agile'. Leave it out")

    @classmethod
    def idle(cls, settings: AnySettings, given: Mapping[str, Any]) -> Idle:
        if not tracker_reads(settings, "num_particles"):
            yield ["num_particles"], "it is for estimator='particle', not {tracker}. " + _FOR_OTHERS
        if not tracker_reads(settings, "model"):
            reason = "it is for estimator='drive' or 'agile', not {tracker}. "
            yield ["tracker_model"], reason + _FOR_OTHERS


class Cancellation(Part):
    num_survivors: int = argument(
        32, "Candidates kept per cancellation", whole(1, 4096), topic="Paths and users"
    )

    @classmethod
    def idle(cls, settings: AnySettings, given: Mapping[str, Any]) -> Idle:
        if settings.num_paths == 1 or not tracker_reads(settings, "num_survivors"):
            yield cls.fields(), "it is for estimator='sic' with two or more paths. " + _FOR_OTHERS


class PowerTrackers(Part):
    power_model: Any = argument(
        None, "A model from `fit --kind powers`", topic="Beam selection", rare=True
    )

    @classmethod
    def load(cls, values: Values, given: Mapping[str, Any]) -> None:
        if values["power_model"] is not None and not isinstance(values["power_model"], PowerModel):
            values["power_model"] = load_power_model(values["power_model"])

    @classmethod
    def idle(cls, settings: AnySettings, given: Mapping[str, Any]) -> Idle:
        if not tracker_reads(settings, "model"):
            yield (
                cls.fields(),
                "it is for the template and history trackers, not {tracker}. It matters only to "
                "an agent that brings one of them, or that reads it from the settings, such as "
                "adaptive",
            )
