"""One TTI for a batch of envs: the only place where truth and belief meet."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from beam_env.channels.base import make_channel
from beam_env.common import checks
from beam_env.common.jit import Array
from beam_env.envs import feedback
from beam_env.envs.settings import Settings
from beam_env.trackers.base import make_tracker, tracker_class

MAX_BATCH_GIGABYTES = 16


def make_spaces(settings: Settings) -> tuple[spaces.Box, spaces.Space]:
    beliefs = spaces.Box(0.0, 1.0, settings.belief_shape, np.float32)
    observations = feedback.space(settings) if settings.feedback == "pilot" else beliefs
    return observations, settings.family.action_space(settings)


def _check_memory(settings: Settings, num_rows: int) -> None:
    options, pilots = (
        settings.tracker_options(),
        settings.num_beams + (settings.initial_pilots or 0),
    )
    entries = (
        3 * pilots * settings.num_antennas + 2 * (pilots - settings.num_beams) * options.num_angles
    )
    entries += tracker_class(settings.estimator, options).entries(options)
    if (gigabytes := 8 * entries * num_rows / 2**30) > MAX_BATCH_GIGABYTES:
        raise ValueError(
            f"These sizes need about {gigabytes:.0f} GB, over the limit of {MAX_BATCH_GIGABYTES}. "
            "Use fewer envs, users, beams or angles"
        )


class Simulation:
    """A batch of envs, each with one row per user. A single env is a batch of one."""

    def __init__(self, settings: Settings, num_envs: int) -> None:
        self.settings = settings
        self.family = family = settings.family
        num_rows = num_envs * settings.num_users
        _check_memory(settings, num_rows)
        source = settings.channel or family.channel
        self.channel = make_channel(source, settings.channel_options(), num_rows)
        self.links = family.links(settings.link_options(), self.channel)
        self.tracker = make_tracker(settings.estimator, settings.tracker_options(), num_rows)
        self.estimate = self.tracker.estimate  # what is scored, unless an agent names its own
        self.all_rows = np.arange(num_rows)
        self._shape = (num_envs, *settings.belief_shape)
        self._first: Any = (0,) * (4 - len(self._shape))  # where the first env's priors lie
        if family.leading_axis == "users":
            self._first = np.s_[:, 0 if settings.prior_is_over_bins else slice(None)]
        self.steps_per_tti = 1
        self.pilots_sent = np.zeros(num_rows, np.int64)  # of an open TTI
        self.sounding, self._sweep = self.links.sounding(settings.num_beams), None
        if pilots := settings.initial_pilots:
            self._sweep = self._even_sweep(pilots)

    def _even_sweep(self, num_beams: int) -> Any:
        sounding, action = self.links.sounding(num_beams), self.links.sweep(num_beams)
        self.links.aim(self.all_rows, np.repeat(action[None], len(self.all_rows), 0), sounding)
        return sounding

    def rows_of(self, chosen: Array) -> Array:
        """The rows of the envs in a boolean mask."""
        return self.all_rows.reshape(len(chosen), -1)[chosen].ravel()

    def sequence_option(self, options: Mapping[str, Any] | None) -> int | None:
        if not options:
            return None
        count = len(getattr(self.settings.recording, "bounds", ())) - 1
        checks.only_known("reset option", options, ["sequence"] if count > 0 else [])
        return checks.whole("The option 'sequence'", options["sequence"], 0, count - 1)

    def reset(self, rows: Array, episode_keys: Array, sequence: int | None) -> None:
        """Run TTI 1, with one key per env."""
        links, tracker, keys = self.links, self.tracker, self.channel.clock.keys
        links.begin(rows, episode_keys, sequence)
        if self._sweep is None:
            tracker.know(rows, self.channel.truth.bins, keys)
        else:
            links.send_pilots(rows, self._sweep)
            tracker.acquire(rows, self._sweep, keys)
            chosen = tracker.data_beam(rows, self._sweep)
            links.send_data(rows, chosen, self._sweep.measurement.shape[1])
        tracker.begin(rows)

    def step(self, rows: Array, actions: Array) -> None:
        """Run the next TTI with the actions of all envs. A bad action changes nothing."""
        links, sounding = self.links, self.sounding
        links.aim(rows, actions, sounding)
        links.advance(rows)
        links.send_pilots(rows, sounding)
        links.send_data(rows, self.tracker.step(rows, sounding), self.settings.num_beams)

    def send_data_again(self, rows: Array, chosen: Array) -> None:
        """Score the TTI that has just run with other data beams."""
        self.links.send_data(rows, chosen, self.settings.num_beams)

    def observations(self) -> Array:
        return self.tracker.priors.reshape(self._shape).astype(np.float32)

    def observation(self) -> Array:
        """The first env's."""
        return self.tracker.priors[self._first].astype(np.float32)

    def info(self, after_reset: bool) -> dict[str, Array]:
        """Views of the results with a leading env axis, valid until the next TTI."""
        info: dict[str, Array] = {
            "true_index": self.channel.truth.bins,
            "estimated_index": self.estimate,
        }
        sounded = not after_reset or self._sweep is not None
        if sounded and self.tracker.has_belief:
            info["posterior"] = self.tracker.posterior
        if self.family.leading_axis != "paths":
            info = {key: values[:, 0] for key, values in info.items()}
        if not after_reset:  # a sweep's has another length, so it cannot share this key
            info["measurement"] = self.sounding.measurement
        if sounded:
            info.update(zip(self.links.quality_keys, self.links.quality, strict=False))
        info.update(self.channel.labels)
        if self.family.leading_axis == "users":
            users = self.settings.num_users
            info = {key: rows.reshape(-1, users, *rows.shape[1:]) for key, rows in info.items()}
        return info

    def first_info(self, after_reset: bool) -> dict[str, Any]:
        """The first env's results, as values of its own."""
        info = self.info(after_reset)
        return {key: v.item() if v.ndim == 1 else v[0].copy() for key, v in info.items()}
