"""A batch of links whose base station names its beams ahead of time, and sends no pilots itself."""

from typing import Any, cast

import numpy as np

from beam_env.arrays.probing import Probing
from beam_env.channels.base import BatchChannel
from beam_env.channels.link import MAX_GAIN_LOSS_DB, NEAR_BEST_DB, LinkOptions, Links, Slot
from beam_env.common.types import Array


def losses_db(targets: Array, beams: Array) -> Array:
    """What beams (..., instants, count) lose against the best of targets (..., instants, Set A)."""
    used = np.take_along_axis(targets, beams, -1).astype(float)
    return np.minimum(targets.max(-1, keepdims=True) - used, MAX_GAIN_LOSS_DB)


class ForecastLinks(Links):
    """An action scores every beam at every instant, and the highest score names the data beam."""

    measures = "windows"
    quality_keys = ("gain_loss_db", "within_1_db")  # both are means over the instants

    def __init__(self, options: LinkOptions, channel: BatchChannel) -> None:
        self._join(options, channel)
        self._searches = False
        self._windows = cast(Any, channel)
        targets, bins = self._windows.targets, channel.truth.bins
        self.slot = Slot(targets, bins, bins, np.ones(len(bins)))
        self.named = np.zeros(targets.shape[:2], np.int64)  # the data beam of each instant
        self._losses = channel.labels["gain_loss_db_by_horizon"] = np.zeros(self.named.shape)

    def begin(self, rows: Array, episode_keys: Array, sequence: int | None) -> None:
        super().begin(rows, episode_keys, sequence)
        self._losses[rows] = 0

    def sounding(self, num_beams: int) -> Probing:
        return Probing(len(self.named), num_beams)

    def aim(self, rows: Array, actions: Array, sounding: Any) -> None:
        scores = actions.reshape(self.slot.channel.shape)[rows]
        if np.isnan(scores).any():
            raise ValueError("The action holds NaN. Give every beam a score")
        self.named[rows] = scores.argmax(2)

    def send_pilots(self, rows: Array, sounding: Any) -> None:
        sounding.measurement[rows] = 10 ** (self._windows.reports[rows, -1].astype(float) / 10)

    def score(self, rows: Array, slot: Slot, chosen: Array, quality: Array) -> None:
        """chosen: (rows, instants), or one beam for all of a row's instants."""
        losses = losses_db(slot.channel[rows], chosen[rows, :, None])[..., 0]
        quality[0, rows], quality[1, rows] = losses.mean(1), (losses <= NEAR_BEST_DB).mean(1)
        if chosen is self.named:
            self._losses[rows] = losses
