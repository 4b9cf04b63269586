"""An env's tracker and timing for one user, without a channel. The caller feeds it measurements.

In an env, a *schedule* says when pilots are sent, and the *links* send them through the channel.
Here the same schedule runs on links that hand over the caller's measurements instead. So the
tracker goes through exactly the steps that it would take in the env. A TTI is a time slot.
"""

import dataclasses
from typing import Any, NamedTuple, cast

import numpy as np

from beam_env.arrays.probing import Probing
from beam_env.channels.base import Truth
from beam_env.channels.link import LinkOptions, Links
from beam_env.channels.power_link import PowerLinks
from beam_env.common import checks
from beam_env.common.types import Array
from beam_env.envs import counted
from beam_env.envs.observations.base import make_observation
from beam_env.envs.parts.base import Batch
from beam_env.envs.schedules import Schedule
from beam_env.envs.settings import Settings
from beam_env.numerics.draws import Clock, assign_keys
from beam_env.trackers.base import make_tracker

# Trackers and schedules serve a batch of users, and take the indices of those to work on.
_ONLY_ROW = np.zeros(1, np.int64)


class _NoChannel(NamedTuple):
    """All that a schedule reads of a channel: the first beam, in `truth.bins`, and the clock."""

    truth: Truth
    clock: Clock


class _FedPilots(Links):
    """Links that aim pilots as usual, and give `measurement` as the result of sending them."""

    def __init__(self, options: LinkOptions, channel: _NoChannel) -> None:
        self.options = options
        self._truth, self._clock = channel
        self.measurement: Any = None

    def advance(self, rows: Array) -> None:
        """Count a TTI, if the user is among the rows."""
        self._clock.ttis[0] += len(rows)

    def send_pilots(self, rows: Array, sounding: Any) -> None:
        """Store the caller's measurement, if the user is among the rows."""
        if len(rows):
            sounding.measurement[0] = self.measurement

    def charge(self, rows: Array, num_pilots: int) -> None:
        """Do nothing, since no rate is scored."""


class _FedProbes(_FedPilots, PowerLinks):
    """The same for codewords whose powers are reported."""

    def sounding(self, num_beams: int) -> Any:
        """Allocate the record of the probes and their reports."""
        return Probing(1, num_beams)


_LINKS = {"pilots": _FedPilots, "powers": _FedProbes}  # keyed by `family.measures`


def _schedule_of(settings: Settings, batch: Batch) -> Schedule:
    """The schedule of an env with these settings, on the batch's tracker and links."""
    batch = batch._replace(settings=settings)
    schedule = Schedule(batch)
    for part in settings.family.parts:
        schedule = part.schedule(batch, schedule)
    return schedule


class FedTracker:
    """The tracker of an env with one user, which hears measurements from outside.

    Start each user with `begin_at` or `begin_with_sweep`. Each step of the env is then one call of
    `aim` and one of `hear`. Measurements are in the env's units, and are not checked.

    Args:
        settings: The env's settings. Its tracker must not be an oracle, and its observation must
            need nothing of the channel.

    Attributes:
        observation: Its `of_first()` gives what the env would show to the agent.
        opening_sweep: The beams with which the env opens an episode, or None if it has no sweep.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._hears_each_pilot = settings.feedback == "pilot"
        truth = Truth(np.zeros((1, 2, 0)), np.zeros((1, settings.num_paths), np.int64))
        self._channel = _NoChannel(truth, Clock(np.zeros(1, np.uint64), np.zeros(1, np.int64)))
        self._links = _LINKS[settings.family.measures](settings.link_options(), self._channel)
        self._tracker = make_tracker(settings.estimator, settings.tracker_options(), 1)
        self._batch = batch = Batch(
            settings=settings,
            channel=cast(Any, self._channel),
            links=self._links,
            tracker=self._tracker,
            sounding=self._links.sounding(settings.num_beams),
            pilots_sent=np.zeros(1, np.int64),
            is_resting=np.zeros(1, bool),
        )
        self.observation = make_observation(batch)
        self._schedule = self._usual_schedule = _schedule_of(settings, batch)
        without_sweep = dataclasses.replace(settings, initial_pilots=None)
        self._schedule_from_beam = _schedule_of(without_sweep, batch)
        hears_powers = settings.family.measures == "powers"
        num_swept = settings.num_angles if hears_powers else settings.initial_pilots
        self.opening_sweep = self._links.sweep(num_swept) if num_swept else None
        # With feedback after each pilot: the pilot that is out, and the TTI's samples so far.
        self._pilot = np.zeros(0)
        self._samples = np.zeros(settings.num_beams, complex)

    def forget(self) -> None:
        """Drop what the tracker has learned from earlier users."""
        self._tracker.forget(_ONLY_ROW)

    def begin_at(self, bins: Array, key: int) -> int:
        """Start from known beams, in an env of complex pilots. Returns the first data beam.

        Args:
            bins: Shape (num_paths,). The best codeword of each path, or -1 if it is unknown.
            key: The episode's 64-bit key, from which the tracker's random draws follow.
        """
        self._channel.truth.bins[0] = bins
        return self._begin(self._schedule_from_beam, key)

    def begin_with_sweep(self, measurement: Array, key: int) -> int:
        """Start from what the `opening_sweep` has measured. Returns the first data beam."""
        self._links.measurement = measurement
        return self._begin(self._usual_schedule, key)

    def _begin(self, schedule: Schedule, key: int) -> int:
        """Run TTI 1, as `Simulation.reset` does."""
        keys, ttis = self._channel.clock
        assign_keys(_ONLY_ROW, np.array([key], np.uint64), keys)
        ttis[0] = 1
        self._schedule = schedule
        chosen = schedule.start(_ONLY_ROW).item(0)
        self._tracker.begin(_ONLY_ROW)
        self.observation.begin(_ONLY_ROW)
        return max(chosen, 0)  # if the best beam is unknown, some beam still has to serve

    @property
    def pilots_are_due(self) -> bool:
        """Whether the step that `hear` will end lies in a TTI that has pilots."""
        # The clock moves on when a TTI's first pilot is heard.
        has_begun = self._batch.pilots_sent.item() > 0
        return (self._channel.clock.ttis.item() - has_begun) % self._settings.sounding_period == 0

    def aim(self, action: Any) -> Array:
        """Take an agent's action, and return just the beams that it sends, as floats.

        Raises:
            ValueError: If the env would refuse the action.
        """
        settings = self._settings
        if settings.variable_pilots:
            checked = counted.checked_action(action, settings.action_shape, batch=())
            self._schedule.aim(_ONLY_ROW, checked)
            return checked.beams
        beams = checks.shaped("The action", action, settings.action_shape)
        if self._hears_each_pilot:
            self._pilot = checks.finite("The action", beams)
        else:
            self._schedule.aim(_ONLY_ROW, beams)
        return beams

    def hear(self, measurement: Array) -> Array | None:
        """Take in what the beams of `aim` have measured, with one entry for each.

        Returns:
            Codewords (1, num_paths), with the data beam first, or None if the TTI has more pilots.
        """
        links, schedule = self._links, self._schedule
        if self._hears_each_pilot:
            self._samples[self._batch.pilots_sent] = measurement
            links.measurement = self._samples
            if not len(schedule.sense(_ONLY_ROW, self._pilot)):
                return None
        else:
            links.measurement = measurement
            links.advance(_ONLY_ROW)
            schedule.listen(_ONLY_ROW)
        return schedule.track(_ONLY_ROW)

    @property
    def measurement(self) -> Array:
        """A copy of the last TTI's measurement, as the env's `info` would hold it."""
        return self._batch.sounding.measurement[0].copy()

    @property
    def estimate(self) -> Array:
        """The tracker's estimated codewords, shaped as the env's `info["estimated_index"]`."""
        estimate = self._tracker.estimate[0]
        return estimate.copy() if self._settings.family.leading_axis == "paths" else estimate[0]
