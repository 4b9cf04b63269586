"""One time slot (TTI) for a batch of envs. This is the only place where truth and belief meet.

The *channel* holds the truth: where the user is, and what rays reach it. The *tracker* holds the
belief, and learns only the training beams and what they measured. Between them, the *links* send
beams through the channel and score the data beams, and a *schedule* says when pilots are sent.
Every array has one *row* for each user of each env.

`num_beams` is the number of pilots or probes per time slot, and `num_angles` is the number of
codewords.
"""

import copy
from typing import Any

import numpy as np

from beam_env.channels.base import make_channel
from beam_env.channels.link import NUM_SCORES, Slot
from beam_env.common.types import Array
from beam_env.envs.base_simulation import BaseSimulation, checked_beams
from beam_env.envs.frame import Frame
from beam_env.envs.observations.base import make_observation
from beam_env.envs.parts.base import Batch
from beam_env.envs.parts.sources import channel_of
from beam_env.envs.schedules import Schedule
from beam_env.envs.settings import Settings
from beam_env.trackers.base import make_tracker, tracker_class

MAX_BATCH_GIGABYTES = 16


def _check_memory(settings: Settings, num_rows: int) -> None:
    """Refuse a batch that would not fit in memory, before any of it is allocated."""
    options = settings.tracker_options()
    swept = settings.initial_pilots or 0
    if settings.variable_pilots:  # each smaller count keeps buffers of its own, as a sweep does
        swept += sum(range(settings.num_beams))
    # A row holds three numbers for each antenna of each pilot, a complex response of each swept
    # beam at each angle, and the tracker's state.
    entries = 3 * (settings.num_beams + swept) * settings.num_antennas
    entries += 2 * swept * options.num_angles
    entries += tracker_class(settings.estimator, options).entries(options)
    gigabytes = 8 * entries * num_rows / 2**30
    if gigabytes > MAX_BATCH_GIGABYTES:
        raise ValueError(
            f"These sizes need about {gigabytes:.0f} GB, over the limit of {MAX_BATCH_GIGABYTES}. "
            "Use fewer envs, users, beams or angles"
        )


class Simulation(BaseSimulation):
    """The envs in which a base station sends pilots, and a tracker follows the user."""

    def __init__(self, settings: Settings, num_envs: int) -> None:
        num_rows = num_envs * settings.num_users
        _check_memory(settings, num_rows)
        super().__init__(settings, num_envs)
        family = settings.family
        self.channel = make_channel(channel_of(settings), settings.channel_options(), num_rows)
        self.links = family.links(settings.link_options(), self.channel)
        self.tracker = make_tracker(settings.estimator, settings.tracker_options(), num_rows)
        self.sounding = self.links.sounding(settings.num_beams)  # the pilots and their measurements
        # The data beams' scores, in the order of `links.quality_keys`.
        self.quality = np.zeros((NUM_SCORES, num_rows))
        batch = Batch(
            settings=settings,
            channel=self.channel,
            links=self.links,
            tracker=self.tracker,
            sounding=self.sounding,
            pilots_sent=self.pilots_sent,
            is_resting=np.zeros(num_rows, bool),
        )
        self.schedule = Schedule(batch)
        # A family is one kind of env, and each of its parts owns a few of its arguments. A part may
        # wrap the schedule, for example to skip the pilots of some TTIs.
        for part in family.parts:
            self.schedule = part.schedule(batch, self.schedule)
        self.links.charge(self.all_rows, self.schedule.num_pilots)
        self.observation = make_observation(batch)
        self.clock, self.last_ttis = self.channel.clock, self.channel.last_ttis
        self.slot = self.links.slot
        self.steps_per_tti = self.schedule.steps_per_tti

    def reset(self, rows: Array, episode_keys: Array, sequence: int | None) -> None:
        """Start episodes, and run their first TTI."""
        links = self.links
        links.begin(rows, episode_keys, sequence)
        # This starts the tracker, and returns the first data beams.
        chosen = self.schedule.start(rows)
        if self.schedule.scores_first_tti:
            # `charge` sets how many pilots the rate pays for. TTI 1 pays for its opening sweep, and
            # later TTIs for the usual number.
            links.charge(rows, self.settings.initial_pilots or 0)
            links.score(rows, links.slot, chosen, self.quality)
            links.charge(rows, self.schedule.num_pilots)
        self.tracker.begin(rows)
        self.observation.begin(rows)

    def step(self, rows: Array, actions: Any) -> None:
        """Run the next step with the actions of all envs. A bad action changes nothing."""
        # `sense` moves the users and sends pilots, and returns the rows whose TTI has had all its
        # pilots. `track` then lets the tracker choose their data beams.
        ended = self.schedule.sense(rows, actions)
        if len(ended):
            self.links.score(ended, self.links.slot, self.schedule.track(ended), self.quality)

    def serve(
        self, rows: Array, beams: Any, slot: Slot, batch: tuple[int, ...]
    ) -> dict[str, Array]:
        """Score an agent's own data beams in place of the tracker's, which learns nothing.

        `slot` is the truth of the TTI to score. `BaseSimulation.serve` explains the rest.
        """
        shape = self.info(after_reset=False)["estimated_index"].shape[1:]
        chosen = checked_beams(beams, batch + shape, self.settings.num_angles)
        chosen = chosen.reshape(slot.bins.shape)
        quality = np.zeros_like(self.quality)
        self.links.score(rows, slot, chosen, quality)
        return self._by_env(
            {"true_index": slot.bins, "estimated_index": chosen}, self._named(quality)
        )

    def forget(self, rows: Array) -> None:
        """Have the tracker drop what it learned in these rows' earlier episodes."""
        self.tracker.forget(rows)

    def priors(self) -> Array:
        """Return a copy of the tracker's priors for the next time slot, in all rows."""
        return self.tracker.priors.copy()

    def frame(self, prior: Array, before: Frame | None) -> Frame:
        """Return a snapshot for a viewer, with the `prior` that the agent acted on.

        `before` is the previous frame, or None at the start of an episode.
        """
        start = Frame(
            tti=self.clock.ttis.item(0),
            prior=prior,
            true_index=self.channel.truth.bins.copy(),
            estimated_index=self.tracker.estimate.copy(),
            sample=self.channel.samples.item(0),
            losses=(),
            surroundings=self.channel.surroundings(0),
        )
        if before is None:
            return start
        return start._replace(
            losses=before.losses_with(self.quality.item(0)),
            row_losses=self.quality[0].copy(),
            posterior=self.tracker.posterior.copy(),
            sounding=copy.deepcopy(self.schedule.last_sounding(0)),
        )

    def _named(self, quality: Array) -> dict[str, Array]:
        """The scores by their keys in `info`. Measured powers have a loss, but no rates or SNR."""
        return dict(zip(self.links.quality_keys, quality, strict=False))

    def _by_env(self, by_path: dict[str, Array], by_row: dict[str, Array]) -> dict[str, Array]:
        """Give arrays the shapes that `info` has in this family, with a leading axis of envs.

        Args:
            by_path: Arrays whose first two axes are the rows and the paths.
            by_row: Arrays whose first axis is the rows.
        """
        axis = self.family.leading_axis
        if axis != "paths":
            by_path = {key: values[:, 0] for key, values in by_path.items()}
        info = by_path | by_row
        if axis == "users":
            users = self.settings.num_users
            return {key: rows.reshape(-1, users, *rows.shape[1:]) for key, rows in info.items()}
        return info

    def _views(self, after_reset: bool) -> dict[str, Array]:
        """The entries of `info`, as views of the live arrays. A reset has fewer than a step."""
        by_path = {"true_index": self.channel.truth.bins, "estimated_index": self.tracker.estimate}
        # An opening sweep has another number of beams, so its measurement is not shown.
        by_row = {} if after_reset else {"measurement": self.sounding.measurement}
        if not after_reset or self.schedule.scores_first_tti:
            if self.tracker.has_belief:
                by_path["posterior"] = self.tracker.posterior
            by_row |= self._named(self.quality)
            opening = np.full_like(self.links.num_pilots, self.settings.initial_pilots or 0)
            by_row["num_pilots"] = opening if after_reset else self.links.num_pilots
        # The labels are what the channel adds to `info`, such as the number of the drive.
        return self._by_env(by_path, by_row | self.channel.labels)
