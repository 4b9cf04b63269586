"""Users on varied drives at several SNRs, for a network to train on."""

import dataclasses
from typing import Any

import numpy as np

from agents.learning.data.drive_feed import varied
from beam_env import Settings
from beam_env.common.types import Array
from beam_env.envs import Simulation
from beam_env.theory import Hypotheses

SNR_OFFSETS_DB = (-10, -5, 0, 0, 0, 5, 10)  # of the groups
GROUP_SIZE = 16
_TTIS_PER_VARIATION = 40
_MEMORY_BYTES = 2**28


def model_of(settings: Settings) -> Hypotheses:
    tracker, options = settings.tracker()
    model = tracker.hypotheses(options)
    assert model is not None
    return model


class Fleet:
    """Its episodes start again by themselves. It remembers the beliefs that it has met."""

    def __init__(self, settings: Settings, rng: np.random.Generator) -> None:
        self._settings, self._rng, self._ttis = settings, rng, 0
        self._groups = [self._group(number) for number in range(len(SNR_OFFSETS_DB))]
        self.models = [model_of(group.settings) for group in self._groups]
        first = self.beliefs()
        self._memory = np.empty((max(_MEMORY_BYTES // first.nbytes, 1), *first.shape), np.float32)
        self._interest = np.zeros(self._memory.shape[:2])
        self._remember()

    def _group(self, number: int) -> Any:
        settings = varied(self._settings, self._rng)
        snr_db = settings.snr_db + SNR_OFFSETS_DB[number]
        group = Simulation(dataclasses.replace(settings, snr_db=snr_db), GROUP_SIZE)
        self._restart(group, group.all_rows)
        return group

    def _restart(self, group: Any, rows: Array) -> None:
        if len(rows):
            group.reset(rows, self._rng.integers(2**64, size=len(rows), dtype=np.uint64), None)

    def beliefs(self) -> Array:
        return np.concatenate([group.tracker.priors for group in self._groups], dtype=np.float32)

    def _remember(self) -> None:
        """Spread beliefs are rare, and the hardest to design for, so they are recalled more."""
        slot = self._ttis % len(self._memory)
        self._memory[slot] = self.beliefs()
        masses = self._memory[slot, :, :-1].sum(1)
        self._interest[slot] = np.exp(-0.75 * (masses * np.log(masses + 1e-20)).sum(1))

    def remembered(self, times: int) -> Array:
        """That many earlier beliefs for each user, all from the user's own group."""
        slots, users = [], []
        for group, interest in enumerate(np.split(self._interest, len(self._groups), 1)):
            drawn = self._rng.choice(
                interest.size, times * GROUP_SIZE, p=interest.ravel() / interest.sum()
            )
            slots.append(drawn // GROUP_SIZE)
            users.append(drawn % GROUP_SIZE + group * GROUP_SIZE)
        return self._memory[np.concatenate(slots), np.concatenate(users)]

    def send(self, phases: Array) -> tuple[Array, Array]:
        """Send beams (users, num_antennas, count). Returns y so far, and h / √num_antennas."""
        for group, own in zip(self._groups, np.split(phases, len(self._groups)), strict=True):
            group.step(group.all_rows, np.ascontiguousarray(own, float))
        planes = np.concatenate([group.channel.truth.vectors for group in self._groups])
        heard = np.concatenate([group.sounding.measurement for group in self._groups])
        return heard, planes[:, 0] + 1j * planes[:, 1]

    def end_tti(self) -> Array:
        """Returns which users' episodes go on."""
        self._ttis += 1
        running = [group.channel.clock.ttis < group.channel.last_ttis for group in self._groups]
        if self._ttis % _TTIS_PER_VARIATION == 0:
            number = self._ttis // _TTIS_PER_VARIATION % len(self._groups)
            self._groups[number], running[number][:] = self._group(number), False
        for group, own in zip(self._groups, running, strict=True):
            self._restart(group, group.all_rows[~own])
        self._remember()
        return np.concatenate(running)
