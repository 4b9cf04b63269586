"""When pilots are sent: all at once in every TTI, now and then, one by one, or never.

A schedule may wrap another, and so they combine.
"""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from beam_env.common import checks
from beam_env.common.types import Array
from beam_env.envs.arguments import argument, one_of, whole
from beam_env.envs.parts.base import AnySettings, Batch, Idle, Part, idle_if_told

_link = partial(argument, topic="Link")


class Schedule:
    """All pilots at once, in every TTI but the first, whose best beam is known."""

    steps_per_tti = 1

    def __init__(self, batch: Batch) -> None:
        self._batch = batch
        self._links = batch.links
        self._tracker = batch.tracker
        self._sounding = batch.sounding
        self._sweep: Any = None
        self.scores_first_tti = False
        self.num_pilots = batch.settings.num_beams

    def open_with_sweep(self, num_beams: int, is_scored: bool) -> None:
        links, count = self._links, len(self._batch.pilots_sent)
        self._sweep = links.sounding(num_beams)
        links.aim(np.arange(count), np.repeat(links.sweep(num_beams)[None], count, 0), self._sweep)
        self.scores_first_tti = is_scored

    def start(self, rows: Array) -> Array:
        """Start the tracker in TTI 1. Returns the data beams."""
        channel, tracker = self._batch.channel, self._tracker
        if self._sweep is None:
            tracker.know(rows, channel.truth.bins, channel.clock.keys)
        else:
            self._links.send_pilots(rows, self._sweep)
            tracker.acquire(rows, self._sweep, channel.clock.keys)
        return tracker.data_beam(rows, self._sweep) if self.scores_first_tti else tracker.estimate

    def sense(self, rows: Array, actions: Array) -> Array:
        """Action in, measurement out. Returns the rows whose TTI has had all its pilots."""
        self._links.aim(rows, actions, self._sounding)
        self._links.advance(rows)
        self.listen(rows)
        return rows

    def listen(self, rows: Array) -> None:
        self._links.send_pilots(rows, self._sounding)

    def peek(self, rows: Array) -> None:
        """Let the tracker look at the pilots of an open TTI."""
        self._tracker.infer(rows, self._sounding)

    def track(self, rows: Array) -> Array:
        """The tracker's data beams, in the first column."""
        return self._tracker.step(rows, self._sounding)


class Told(Schedule):
    """No pilots. The tracker is told the truth, as a reference for those that are not."""

    def __init__(self, batch: Batch) -> None:
        super().__init__(batch)
        self.num_pilots = 0

    def listen(self, rows: Array) -> None:
        pass

    def track(self, rows: Array) -> Array:
        chosen = self._tracker.tell(rows, self._batch.channel.truth.bins)
        if self._batch.settings.num_paths > 1:
            return self._tracker.told_data_beam(self._links.slot.best)
        if (choices := self._tracker.told_choices()) is not None:
            self._tracker.know(rows, self._best_of(rows, choices), rows)
            self._tracker.predict(rows)
        return chosen

    def _best_of(self, rows: Array, choices: Array) -> Array:
        quality = np.zeros((choices.shape[1], 3, len(choices)))
        for beams, scores in zip(choices.T, quality, strict=True):
            self._links.score(rows, self._links.slot, beams.reshape(-1, 1).copy(), scores)
        return np.take_along_axis(choices, quality[:, 1].argmax(0)[:, None], 1)


class _Round(Schedule):
    """A schedule round another."""

    def __init__(self, batch: Batch, inner: Schedule) -> None:
        super().__init__(batch)
        self._inner = inner
        self.scores_first_tti = inner.scores_first_tti


class Periodic(_Round):
    """Pilots in every `sounding_period`-th TTI. In between, the tracker and the data beam rest."""

    def __init__(self, batch: Batch, inner: Schedule) -> None:
        super().__init__(batch, inner)
        self._held = batch.tracker.estimate.copy()

    def start(self, rows: Array) -> Array:
        chosen = self._inner.start(rows)
        self._held[rows] = np.maximum(self._tracker.estimate[rows], 0)
        return chosen

    def _due(self, rows: Array) -> Array:
        return rows[~self._batch.is_resting[rows]]

    def listen(self, rows: Array) -> None:
        batch = self._batch
        rests = (batch.channel.clock.ttis[rows] - 1) % batch.settings.sounding_period != 0
        batch.is_resting[rows] = rests
        self._links.charge(rows, self.num_pilots * ~rests)
        self._sounding.measurement[rows[rests]] = 0
        self._inner.listen(self._due(rows))

    def peek(self, rows: Array) -> None:
        if len(due := self._due(rows)):
            self._inner.peek(due)

    def track(self, rows: Array) -> Array:
        if len(due := self._due(rows)):
            self._held[due] = self._inner.track(due)[due]
        return self._held


class PilotByPilot(_Round):
    """A step is one pilot. The user moves before a TTI's first, and is served after its last."""

    def __init__(self, batch: Batch, inner: Schedule) -> None:
        super().__init__(batch, inner)
        self.steps_per_tti = self.num_pilots
        shape = len(batch.pilots_sent), batch.settings.num_antennas, self.num_pilots
        self._phases = np.zeros(shape)

    def start(self, rows: Array) -> Array:
        self._batch.pilots_sent[rows] = 0
        return self._inner.start(rows)

    def sense(self, rows: Array, actions: Array) -> Array:
        sounding, sent = self._sounding, self._batch.pilots_sent
        phases = checks.finite("The action", actions.reshape(len(sent), -1)[rows])
        self._phases[rows, :, sent[rows]] = phases
        self._links.aim(rows, self._phases, sounding)
        self._links.advance(rows[sent[rows] == 0])
        self._inner.listen(rows)
        sent[rows] += 1
        # A beam of zeros that heard nothing leaves every likelihood as it is.
        is_out = np.arange(self.steps_per_tti) < sent[rows, None]
        sounding.beams[rows] *= is_out[:, None, None]
        sounding.measurement[rows] *= is_out
        if len(waiting := rows[~is_out[:, -1]]):
            self._inner.peek(waiting)
        ended = rows[is_out[:, -1]]
        sent[ended] = 0
        return ended

    def track(self, rows: Array) -> Array:
        return self._inner.track(rows)


class FullFirstSweep(Part):
    """Each drive starts from the powers of all beams, which are not charged for."""

    @classmethod
    def schedule(cls, batch: Batch, schedule: Schedule) -> Schedule:
        if not batch.tracker.is_told:
            schedule.open_with_sweep(batch.settings.num_angles, is_scored=False)
        return schedule


class Sounding(Part):
    initial_pilots: int | None = _link(
        None, "Sweep this many beams in TTI 1 instead of knowing it", whole(1, checks.MAX_BEAMS)
    )
    sounding_period: int = _link(
        1, "Send pilots only in every so many TTIs", whole(1, 10**6), rare=True
    )

    @classmethod
    def check(cls, settings: AnySettings) -> None:
        if settings.initial_pilots and settings.tracker()[0].is_told:
            raise ValueError(
                f"The {settings.estimator} estimator hears no sweep. Leave out initial_pilots"
            )

    @classmethod
    def idle(cls, settings: AnySettings, given: Mapping[str, Any]) -> Idle:
        return idle_if_told(settings, "sounding_period")

    @classmethod
    def schedule(cls, batch: Batch, schedule: Schedule) -> Schedule:
        settings = batch.settings
        if settings.initial_pilots:
            schedule.open_with_sweep(settings.initial_pilots, is_scored=True)
        if settings.sounding_period > 1 and not batch.tracker.is_told:
            schedule = Periodic(batch, schedule)
        return PilotByPilot(batch, schedule) if settings.feedback == "pilot" else schedule


class SoundingWithFeedback(Sounding):
    feedback: str = _link(
        "tti",
        "When the agent hears back: tti, or after each pilot",
        one_of(("tti", "pilot")),
        rare=True,
    )

    @classmethod
    def check(cls, settings: AnySettings) -> None:
        super().check(settings)
        if settings.feedback == "pilot" and not settings.tracker()[0].can_peek:
            raise ValueError(
                "feedback='pilot' needs an estimator that can look at part of the pilots: map, "
                "fine or drive"
            )
