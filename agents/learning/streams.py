"""A batch of users who each play whole drives, one after another."""

import dataclasses
from typing import NamedTuple

import numpy as np

from agents.learning.feed import varied
from beam_env import Settings
from beam_env.common.types import Array
from beam_env.envs import truth_arrays

_GAIN_SPREAD_DB = 2.5  # of a drive's power, so that other SNRs are familiar


class Stretch(NamedTuple):
    """The next positions of every user."""

    starters: Array  # the users who have just begun a drive
    first_best: Array  # (starters,), the best beam at its first position, which is not played
    channel: Array  # (positions, users, num_antennas)
    power: Array  # (positions, users, codewords)
    is_playing: Array  # (positions, users); false after a drive's end


class DriveStreams:
    """Unlike windows of one length, these show short drives and the ends of long ones as often
    as an env does. The drives are varied anew for each pass."""

    def __init__(self, settings: Settings, num_users: int, rng: np.random.Generator) -> None:
        self._settings = settings
        self._rng = rng
        self._waiting: list[tuple[Array, Array]] = []
        self._ahead: list[tuple[Array, Array]] = [(np.empty(0), np.empty(0))] * num_users

    def _next_drive(self) -> tuple[Array, Array]:
        if not self._waiting:
            drives = varied(self._settings.rays, self._rng)
            truth = truth_arrays(
                dataclasses.replace(self._settings, rays=drives), int(self._rng.integers(2**31))
            )
            for drive in self._rng.permutation(len(drives)):
                own = slice(*drives.bounds[drive : drive + 2])
                gain = 10 ** (_GAIN_SPREAD_DB * self._rng.normal() / 10)
                self._waiting.append(
                    (gain**0.5 * truth["channel"][own], gain * truth["power"][own])
                )
        return self._waiting.pop()

    def advance(self, length: int) -> Stretch:
        shape = (length, len(self._ahead))
        channel = np.zeros((*shape, self._settings.num_antennas), np.complex64)
        power = np.zeros((*shape, self._settings.num_angles), np.float32)
        is_playing = np.zeros(shape, bool)
        first_best = {}
        for user, (channels, powers) in enumerate(self._ahead):
            if len(channels) <= length // 4:  # too little is left to be worth a stretch
                channels, powers = self._next_drive()
                first_best[user] = powers[0].argmax()
                channels, powers = channels[1:], powers[1:]
            count = min(length, len(channels))
            channel[:count, user] = channels[:count]
            power[:count, user] = powers[:count]
            is_playing[:count, user] = True
            self._ahead[user] = channels[length:], powers[length:]
        starters, best = np.array(list(first_best.items()), int).reshape(-1, 2).T
        return Stretch(starters, best, channel, power, is_playing)
