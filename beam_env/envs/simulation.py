"""One TTI for a batch of envs: the only place where truth and belief meet."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from beam_env.channels.base import ABSENT, make_channel
from beam_env.channels.link import Links
from beam_env.channels.power_link import PowerLinks
from beam_env.common import checks
from beam_env.common.jit import Array, kernel
from beam_env.envs import feedback
from beam_env.envs.arguments import MULTI_PATH, MULTI_USER, PAPER_KINDS, SELECTION
from beam_env.envs.settings import Settings
from beam_env.trackers.base import make_tracker, tracker_class

NEAR_BEST_DB = 1.0
MAX_BATCH_GIGABYTES = 16


def found_paths(true_index: Array, estimated_index: Array) -> Array:
    """Which true paths (..., num_paths) an estimate accounts for, whatever the order."""
    same = true_index[..., :, None] == true_index[..., None, :]
    earlier = np.tril(same, -1).sum(-1)  # two paths in one bin need two estimates there
    return (true_index[..., :, None] == estimated_index[..., None, :]).sum(-1) > earlier


@kernel
def _share_found(true_index: Array, estimated_index: Array) -> Array:
    """The mean of `found_paths` over the paths that exist, without NumPy's cost per call."""
    shares = np.zeros(len(true_index))
    for row in range(len(shares)):
        present = 0
        for path in range(true_index.shape[1]):
            spare, angle = 0, true_index[row, path]
            for other in range(true_index.shape[1]):
                spare += int(estimated_index[row, other] == angle)
                spare -= int(other < path and true_index[row, other] == angle)
            shares[row], present = shares[row] + (spare > 0), present + (angle != ABSENT)
        shares[row] /= max(present, 1)
    return shares


def make_spaces(settings: Settings) -> tuple[spaces.Box, spaces.Space]:
    return (
        feedback.space(settings)
        if settings.feedback == "pilot"
        else spaces.Box(0.0, 1.0, settings.belief_shape, np.float32),
        spaces.MultiDiscrete([settings.num_angles] * settings.num_beams)
        if settings.kind == SELECTION
        else spaces.Box(-math.pi, math.pi, settings.action_shape, np.float32),
    )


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
        self.settings, num_rows = settings, num_envs * settings.num_users
        _check_memory(settings, num_rows)
        self.channel = make_channel(settings.channel, settings.channel_options(), num_rows)
        self.links = (PowerLinks if settings.kind == SELECTION else Links)(
            settings.link_options(), self.channel
        )
        self.tracker = make_tracker(settings.estimator, settings.tracker_options(), num_rows)
        self.all_rows, self._shape = np.arange(num_rows), (num_envs, *settings.belief_shape)
        self._first: Any = (
            (0,) * (4 - len(self._shape))
            if settings.kind != MULTI_USER
            else np.s_[:, 0 if settings.prior_is_over_bins else slice(None)]
        )
        self.steps_per_tti, self.pilots_sent = 1, np.zeros(num_rows, np.int64)  # of an open TTI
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

    def observations(self) -> Array:
        return self.tracker.priors.reshape(self._shape).astype(np.float32)

    def observation(self) -> Array:
        """The first env's."""
        return self.tracker.priors[self._first].astype(np.float32)

    def rewards(self) -> Array:
        """The share of paths or users found in each env; on real channels, a beam near the best."""
        true_index, estimate = self.channel.truth.bins, self.tracker.estimate
        if self.settings.kind not in PAPER_KINDS:
            return 1.0 * ((self.links.quality[0] <= NEAR_BEST_DB) & (true_index[:, 0] != ABSENT))
        if self.settings.kind == MULTI_PATH:
            return _share_found(true_index, estimate)
        found, users = 1.0 * (true_index[:, 0] == estimate[:, 0]), self.settings.num_users
        return found.reshape(-1, users).mean(1) if users > 1 else found

    def info(self, after_reset: bool) -> dict[str, Array]:
        """Views of the results with a leading env axis, valid until the next TTI."""
        info: dict[str, Array] = {
            "true_index": self.channel.truth.bins,
            "estimated_index": self.tracker.estimate,
        }
        sounded = not after_reset or self._sweep is not None
        if sounded:
            info["posterior"] = self.tracker.posterior
        if self.settings.kind != MULTI_PATH:
            info = {key: values[:, 0] for key, values in info.items()}
        if not after_reset:  # a sweep's has another length, so it cannot share this key
            info["measurement"] = self.sounding.measurement
        if sounded:
            info.update(zip(self.links.quality_keys, self.links.quality, strict=False))
        info.update(self.channel.labels)
        if self.settings.kind == MULTI_USER:
            users = self.settings.num_users
            info = {key: rows.reshape(-1, users, *rows.shape[1:]) for key, rows in info.items()}
        return info
