"""A batch of users on drives, on which `neural-loss` trains.

The users form groups, each with its own SNR and its own random variation of the drives. A group is
one `Simulation`, so its users have the env's real channel and tracker. Arrays over all users list
them group by group. A belief is the tracker's array (power levels + 1, directions), in which all
rows but the last are a joint distribution.

A drive is a recorded trajectory with its rays. A `Simulation` calls its users rows, and a TTI is a
time slot.
"""

import dataclasses
from typing import Any

import numpy as np

from agents.learning.data.drive_feed import varied
from beam_env import Settings
from beam_env.common.types import Array
from beam_env.envs import Simulation
from beam_env.theory import Hypotheses

SNR_OFFSETS_DB = (-10, -5, 0, 0, 0, 5, 10)  # each group's SNR, relative to the env's
GROUP_SIZE = 16  # users
_TTIS_PER_VARIATION = 40  # after so many time slots, one group gets newly varied drives
_MEMORY_BYTES = 2**28  # the size of the buffer of earlier beliefs


def model_of(settings: Settings) -> Hypotheses:
    """The model of the channel that an env's tracker assumes."""
    tracker, options = settings.tracker()
    model = tracker.hypotheses(options)
    assert model is not None
    return model


class Fleet:
    """Users whose episodes restart by themselves, with a buffer of their earlier beliefs.

    Args:
        settings: The settings of an env on drives.
        rng: The generator of the variations, the episodes and the draws from the buffer.

    Attributes:
        models: The tracker's model for each group.
    """

    def __init__(self, settings: Settings, rng: np.random.Generator) -> None:
        self._settings = settings
        self._rng = rng
        self._ttis = 0  # the time slots that have passed
        self._groups = [self._group(number) for number in range(len(SNR_OFFSETS_DB))]
        self.models = [model_of(group.settings) for group in self._groups]
        first = self.beliefs()
        # A ring buffer (time slots, users, *belief), and each entry's weight when drawing from it.
        self._memory = np.empty((max(_MEMORY_BYTES // first.nbytes, 1), *first.shape), np.float32)
        self._priorities = np.zeros(self._memory.shape[:2])
        self._remember()

    def _group(self, number: int) -> Any:
        """Start the group with this number on a new variation of the drives."""
        settings = varied(self._settings, self._rng)
        snr_db = settings.snr_db + SNR_OFFSETS_DB[number]
        group = Simulation(dataclasses.replace(settings, snr_db=snr_db), GROUP_SIZE)
        self._restart(group, group.all_rows)
        return group

    def _restart(self, group: Any, rows: Array) -> None:
        """Begin new episodes for these users of a group."""
        if len(rows):
            # Each 64-bit key seeds one episode. The None leaves the choice of the drive to chance.
            group.reset(rows, self._rng.integers(2**64, size=len(rows), dtype=np.uint64), None)

    def beliefs(self) -> Array:
        """Every user's prior for the coming time slot."""
        return np.concatenate([group.tracker.priors for group in self._groups], dtype=np.float32)

    def _remember(self) -> None:
        """Store the present beliefs, with the priority exp(0.75 × their entropy over directions).

        Broad beliefs are rare, and are the hardest to design pilots for, so they are drawn more.
        """
        slot = self._ttis % len(self._memory)
        self._memory[slot] = self.beliefs()
        masses = self._memory[slot, :, :-1].sum(1)
        self._priorities[slot] = np.exp(-0.75 * (masses * np.log(masses + 1e-20)).sum(1))

    def remembered(self, times: int) -> Array:
        """Draw `times` × `GROUP_SIZE` earlier beliefs from each group, and list them by group."""
        slots, users = [], []
        for group, priorities in enumerate(np.split(self._priorities, len(self._groups), 1)):
            drawn = self._rng.choice(
                priorities.size, times * GROUP_SIZE, p=priorities.ravel() / priorities.sum()
            )
            slots.append(drawn // GROUP_SIZE)
            users.append(drawn % GROUP_SIZE + group * GROUP_SIZE)
        return self._memory[np.concatenate(slots), np.concatenate(users)]

    def send(self, phases: Array) -> tuple[Array, Array]:
        """Send all of a time slot's pilots, or the next one if the env has feedback.

        `num_beams` is the number of pilots per time slot.

        Args:
            phases: Shape (users, num_antennas, pilots), in radians.

        Returns:
            The samples y that were received so far in this time slot, (users, num_beams), and the
            true channels h / √num_antennas, (users, num_antennas).
        """
        for group, own in zip(self._groups, np.split(phases, len(self._groups)), strict=True):
            group.step(group.all_rows, np.ascontiguousarray(own, float))
        # The simulation stores real and imaginary parts apart, as (users, 2, num_antennas).
        planes = np.concatenate([group.channel.truth.vectors for group in self._groups])
        heard = np.concatenate([group.sounding.measurement for group in self._groups])
        return heard, planes[:, 0] + 1j * planes[:, 1]

    def end_tti(self) -> Array:
        """End a time slot, restart finished episodes, and return which users' episodes go on."""
        self._ttis += 1
        # `ttis` is each user's present time slot, and `last_ttis` the last of its episode.
        running = [group.channel.clock.ttis < group.channel.last_ttis for group in self._groups]
        if self._ttis % _TTIS_PER_VARIATION == 0:
            number = self._ttis // _TTIS_PER_VARIATION % len(self._groups)
            self._groups[number] = self._group(number)
            running[number][:] = False  # the new group's users continue no earlier episode
        for group, is_running in zip(self._groups, running, strict=True):
            self._restart(group, group.all_rows[~is_running])
        self._remember()
        return np.concatenate(running)
