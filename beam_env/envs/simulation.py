"""One TTI for a batch of envs: the only place where truth and belief meet."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from beam_env.arrays.line import Sounding, quantize, sweep_beams
from beam_env.channels.link import Links
from beam_env.channels.movers import ABSENT
from beam_env.common import checks
from beam_env.common.jit import Array
from beam_env.envs.settings import MULTI_PATH, MULTI_USER, Settings
from beam_env.trackers.estimators import make_tracker

MAX_BATCH_GIGABYTES = 16
_QUALITY_KEYS = ("gain_loss_db", "spectral_efficiency", "ideal_spectral_efficiency")


def found_paths(true_index: Array, estimated_index: Array) -> Array:
    """Which true paths (..., num_paths) an estimate accounts for, whatever the order."""
    same = true_index[..., :, None] == true_index[..., None, :]
    earlier = np.tril(same, -1).sum(-1)  # two paths in one bin need two estimates there
    return (true_index[..., :, None] == estimated_index[..., None, :]).sum(-1) > earlier


def make_spaces(settings: Settings) -> tuple[spaces.Box, spaces.Box]:
    return (
        spaces.Box(0.0, 1.0, settings.belief_shape, np.float32),
        spaces.Box(-math.pi, math.pi, settings.action_shape, np.float32),
    )


def _check_memory(settings: Settings, num_rows: int) -> None:
    num_angles, pilots = settings.num_angles, max(settings.num_beams, settings.initial_pilots or 0)
    entries = 3 * pilots * (num_angles + settings.num_antennas)
    num_modes = len(settings.users()[0].tracker_motion()._chain().start)
    entries += (4 + num_modes) * settings.num_paths * num_angles
    entries += {"particle": settings.num_particles, "joint": 3 * num_angles**2}.get(
        settings.estimator, 0
    )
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
        self.links, self.tracker = Links(settings, num_rows), make_tracker(settings, num_rows)
        self.all_rows = np.arange(num_rows)
        sizes = settings.num_antennas, settings.num_beams, settings.num_angles
        self.sounding = Sounding(num_rows, *sizes)
        self._sweep: Sounding | None = None
        if pilots := settings.initial_pilots:
            self._sweep = Sounding(num_rows, settings.num_antennas, pilots, settings.num_angles)
            phases = sweep_beams(settings.num_antennas, settings.num_angles, pilots)
            phases = np.tile(quantize(phases, settings.phase_bits), (num_rows, 1, 1))
            self._sweep.steer(self.all_rows, phases)

    def rows_of(self, chosen: Array) -> Array:
        """The rows of the envs in a boolean mask."""
        return self.all_rows.reshape(len(chosen), -1)[chosen].ravel()

    def sequence_option(self, options: Mapping[str, Any] | None) -> int | None:
        if not options:
            return None
        trace = self.settings.trace
        checks.only_known("reset option", options, ["sequence"] if trace else [])
        return checks.whole("The option 'sequence'", options["sequence"], 0, len(trace) - 1)

    def reset(self, rows: Array, episode_keys: Array, sequence: int | None) -> None:
        """Run TTI 1, with one key per env."""
        links, tracker = self.links, self.tracker
        links.begin(rows, episode_keys, sequence)
        if self._sweep is None:
            tracker.know(rows, links.mover.bins)
        else:
            links.send_pilots(rows, self._sweep)
            tracker.acquire(rows, self._sweep)
            links.send_data(rows, tracker.data_beam(rows, self._sweep), self._sweep.beams.shape[3])
        tracker.begin(rows, links.keys)

    def step(self, rows: Array, phases: Array) -> None:
        """Run the next TTI with the phases of all envs. A bad action changes nothing."""
        links, tracker, sounding, settings = self.links, self.tracker, self.sounding, self.settings
        if settings.phase_bits is not None:
            with np.errstate(invalid="ignore"):
                phases = quantize(np.arctan2(np.sin(phases), np.cos(phases)), settings.phase_bits)
        if not sounding.steer(rows, phases):
            checks.finite("The action", phases)
        links.advance(rows)
        links.send_pilots(rows, sounding)
        tracker.step(rows, sounding)
        links.send_data(rows, tracker.data_beam(rows, sounding), settings.num_beams)

    def rewards(self) -> Array:
        """The share of paths, or of users, found in each env."""
        true_index, estimate = self.links.mover.bins, self.tracker.estimate
        if self.settings.kind == MULTI_PATH:
            present = np.maximum((true_index != ABSENT).sum(1), 1)
            return found_paths(true_index, estimate).sum(1) / present
        return (true_index == estimate).reshape(-1, self.settings.num_users).mean(1)

    def info(self, after_reset: bool) -> dict[str, Array]:
        """Views of the results with a leading env axis, valid until the next TTI."""
        info: dict[str, Array] = {
            "true_index": self.links.mover.bins,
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
            info.update(zip(_QUALITY_KEYS, self.links.quality, strict=True))
        if self.settings.kind == MULTI_USER:
            users = self.settings.num_users
            info = {key: rows.reshape(-1, users, *rows.shape[1:]) for key, rows in info.items()}
        return info
