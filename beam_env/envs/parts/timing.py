"""The arguments that say when pilots are sent. Each part wraps a schedule of `schedules.py`.

A *sweep* measures beams that cover all directions. A tracker that *is told* is an oracle, which
gets the true beam and needs no pilots. `base.py` explains the methods of a part.
"""

from collections.abc import Mapping
from functools import partial
from typing import Any

from beam_env.common import checks
from beam_env.envs.arguments import argument, flag, one_of, whole
from beam_env.envs.parts.base import Batch, Idle, Part, idle_if_told, tracker_is_told
from beam_env.envs.schedules import Periodic, PilotByPilot, Schedule, Variable
from beam_env.envs.typed import (
    CoreSettings,
    HandsetSettings,
    MultiPathSettings,
    OwnArraySettings,
    SceneSettings,
    SimulatedSettings,
    SingleSettings,
)

# `argument` takes a default, a description and a check. `topic` is its heading in the command's
# help. Results record a `rare` argument only if it is not at its default.
_link = partial(argument, topic="Link")


class VariablePilots(Part[SingleSettings | MultiPathSettings | OwnArraySettings | HandsetSettings]):
    """Lets the agent choose how many pilots to send.

    It replaces the plain schedule, so a family lists it before the parts that wrap a schedule.
    """

    variable_pilots: bool = _link(
        False,
        "Let the agent choose in each time slot how many pilots or probes to send, from none to "
        "`num_beams`. The action is then a dictionary of `count` and `beams`, of which the first "
        "`count` are sent and charged for. `step` also takes a bare array of just the beams to "
        "send, or None to send none.",
        flag,
        rare=True,
    )

    @classmethod
    def schedule(cls, batch: Batch, schedule: Schedule) -> Schedule:
        """Send as many pilots as each action asks for, if `variable_pilots` is set."""
        return Variable(batch) if batch.settings.variable_pilots else schedule


class FullFirstSweep(Part[CoreSettings]):
    """Each episode starts with a report of the powers of all beams, which costs no rate."""

    @classmethod
    def schedule(cls, batch: Batch, schedule: Schedule) -> Schedule:
        """Open each episode with a sweep of all `num_angles` codewords, except for an oracle."""
        if not batch.tracker.is_told:
            schedule.open_with_sweep(batch.settings.num_angles, is_scored=False)
        return schedule


class PilotTiming(Part[SimulatedSettings | SceneSettings]):
    """A sweep at the start of an episode, and time slots without pilots."""

    initial_pilots: int | None = _link(
        None,
        "If this is given, the user's first angle is not known. The first time slot then sweeps "
        "this many evenly spaced beams, and is charged for them.",
        whole(1, checks.MAX_BEAMS),
    )
    sounding_period: int = _link(
        1,
        "Send pilots only once in this many time slots. In between, the action is ignored and the "
        "data beam stays.",
        whole(1, 10**6),
        rare=True,
    )

    @classmethod
    def check(cls, settings: SimulatedSettings | SceneSettings) -> None:
        """Refuse an opening sweep for an oracle tracker, which hears no pilots."""
        if settings.initial_pilots and tracker_is_told(settings):
            raise ValueError(
                f"The {settings.estimator} estimator hears no sweep. Leave out initial_pilots"
            )

    @classmethod
    def idle(cls, settings: SimulatedSettings | SceneSettings, given: Mapping[str, Any]) -> Idle:
        """Name `sounding_period` as having no effect for an oracle, which needs no pilots."""
        return idle_if_told(settings, "sounding_period")

    @classmethod
    def schedule(cls, batch: Batch, schedule: Schedule) -> Schedule:
        """Add the opening sweep, slots without pilots and feedback per pilot, if they are set."""
        settings = batch.settings
        if settings.initial_pilots:
            schedule.open_with_sweep(settings.initial_pilots, is_scored=True)
        if settings.sounding_period > 1 and not batch.tracker.is_told:
            schedule = Periodic(batch, schedule)
        # This is not left to `PilotFeedback`, because `beam-env train` also gives feedback to a
        # batch of users, whose family lacks that part.
        return PilotByPilot(batch, schedule) if settings.feedback == "pilot" else schedule


class PilotFeedback(Part[SingleSettings | SceneSettings]):
    """Lets the agent hear each pilot's result before it chooses the next pilot."""

    feedback: str = _link(
        "tti",
        'When the agent hears the results. With "tti", a step is a time slot with all its pilots. '
        'With "pilot", a step is one pilot, and `beam_env.split_feedback` takes the observation '
        "apart.",
        one_of(("tti", "pilot")),
        rare=True,
    )

    @classmethod
    def check(cls, settings: SingleSettings | SceneSettings) -> None:
        """Refuse feedback after each pilot if a slot's pilots must be sent or tracked at once."""
        tracker, _ = settings.tracker()
        if settings.feedback == "pilot" and settings.variable_pilots:
            raise ValueError(
                "With feedback='pilot', a time slot takes a fixed number of steps. Leave out "
                "either that or variable_pilots"
            )
        if settings.feedback == "pilot" and not tracker.can_peek:
            raise ValueError(
                "feedback='pilot' needs an estimator that can look at part of the pilots: map, "
                "fine or drive"
            )
