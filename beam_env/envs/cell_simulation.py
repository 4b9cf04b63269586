"""The simulation of a cell, in which users come and go, and all of them hear the same pilots.

An episode is one base station, or *site*. The cell has `num_users` *seats*, which are the rows of
`Simulation`, and the site's *drives* take them in order. Each drive runs in its seat just as an
episode of the scene env does, so this file adds only the seating and the sharing of the action.

A drive that ends gives up its seat within the same step, because the agent needs the new user's
belief to aim the next pilots. The step's results are those of the user who has left, so they are
copied before the seat changes hands.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from beam_env.common import checks
from beam_env.common.types import Array
from beam_env.envs.counted import CountedBeams
from beam_env.envs.frame import Frame
from beam_env.envs.recorded_episodes import drives_by_site
from beam_env.envs.settings import Settings
from beam_env.envs.simulation import Simulation
from beam_env.numerics.draws import Clock, assign_keys
from beam_env.recordings.records.sequences import site_of_each


class CellSimulation(Simulation):
    """A batch of cells. The rows of one cell are next to each other."""

    def __init__(self, settings: Settings, num_envs: int) -> None:
        super().__init__(settings, num_envs)
        self._num_users = settings.num_users
        self._drives_by_site = drives_by_site(settings)
        self._site_of_drive = site_of_each(settings.recording)
        steps = settings.recorded_episodes.steps.tolist()
        self._steps_by_site = dict(zip(self._drives_by_site, steps, strict=True))

        # The channel's clock follows each seat's drive, and this one the whole episode.
        self.clock = Clock(*map(np.zeros_like, self.channel.clock))
        self.last_ttis = np.zeros_like(self.channel.last_ttis)
        self.links.hardware_keys = self.clock.keys  # all users meet the same faulty antennas
        self._episode_keys = np.zeros(num_envs, np.uint64)
        self._num_seated = [0] * num_envs  # how many of its site's drives each cell has started
        self._sites = np.zeros_like(self.all_rows)
        self._is_new = np.zeros(len(self.all_rows), bool)

        # The last step's results, as they were before any seat changed hands.
        self.slot = self.links.slot.copy()
        self._results = {key: each.copy() for key, each in self._live_results().items()}
        self._samples = np.zeros_like(self.channel.samples)
        self._copies = self._what_to_copy()

    def _live_results(self) -> dict[str, Array]:
        """Views of a step's results, which a new user overwrites."""
        return super()._views(after_reset=False)

    def _what_to_copy(self) -> list[tuple[Array, Array]]:
        """Each array that keeps a step's results, with the live one that it copies."""
        return [
            *zip(self._results.values(), self._live_results().values(), strict=True),
            *zip(self.slot, self.links.slot, strict=True),
            (self._samples, self.channel.samples),
        ]

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._copies = self._what_to_copy()  # a copy of a view no longer follows its array

    def sequence_option(self, options: Mapping[str, Any] | None) -> int | None:
        """A drive of the site that the options of `reset` ask for. None if they ask for none."""
        if not options:
            return None
        checks.only_known("reset option", options, ["site", "sequence"])
        if len(options) > 1:
            raise ValueError("The options 'site' and 'sequence' each pick a site. Pass only one")
        if "sequence" in options:
            return super().sequence_option(options)
        site = checks.whole("The option 'site'", options["site"], 0, np.inf)
        if site not in self._drives_by_site:
            known = sorted(self._drives_by_site)[:50]
            raise ValueError(f"There is no site {site}. Choose from {known}")
        return self._drives_by_site[site][0]

    def reset(self, rows: Array, episode_keys: Array, sequence: int | None) -> None:
        """Start episodes at the site of the drive `sequence`, or at random sites."""
        sites = list(self._drives_by_site)
        for seats, key in zip(rows.reshape(-1, self._num_users), episode_keys, strict=True):
            cell = seats.item(0) // self._num_users
            drawn = sites[int(key) % len(sites)]
            site = drawn if sequence is None else self._site_of_drive.item(sequence)
            self._sites[seats] = site
            self._episode_keys[cell] = key
            self._num_seated[cell] = 0
            # Every seat gets the key of the first user, as the scene env would derive it.
            assign_keys(seats, np.full(len(seats), key), self.clock.keys)
            self.clock.ttis[seats] = 1
            self.last_ttis[seats] = 1 + self._steps_by_site[site]
            for seat in seats.tolist():
                self._seat_next_drive(seat)

    def _seat_next_drive(self, seat: int) -> None:
        """Start the next drive of a cell's site in this row, and run its first time slot."""
        cell = seat // self._num_users
        number = self._num_seated[cell]
        self._num_seated[cell] += 1
        drive = self._drives_by_site[self._sites.item(seat)][number]
        # A drive's noise and blockers do not depend on its seat, or on the number of users.
        key = self._episode_keys[[cell]] + np.uint64(number)
        super().reset(np.array([seat]), key, drive)
        self._is_new[seat] = True

    def step(self, rows: Array, actions: Any) -> None:
        """Send each cell's pilots to all its users, and then fill the seats that have come free."""
        super().step(rows, self._for_each_user(actions))
        self.clock.ttis[rows] += 1
        for kept, live in self._copies:
            kept[...] = live
        self._is_new[rows] = False
        is_free = self.channel.clock.ttis == self.channel.last_ttis
        for seat in rows[is_free[rows]].tolist():
            # The episode ends when a seat would stay empty, so until then a drive is left.
            if self.clock.ttis[seat] < self.last_ttis[seat]:
                self._seat_next_drive(seat)

    def _for_each_user(self, actions: Array | CountedBeams) -> Array | CountedBeams:
        """The cells' actions, with each repeated for all the rows of its cell."""
        if isinstance(actions, CountedBeams):
            counts, beams = actions
            by_row = counts if isinstance(counts, int) else counts.repeat(self._num_users)
            return CountedBeams(by_row, self._repeated(beams))
        return self._repeated(actions)

    def _repeated(self, phases: Array) -> Array:
        """Phases (rows, antennas, pilots), from those of one cell or of the whole batch."""
        by_cell = phases.reshape(len(self._num_seated), *phases.shape[-2:])
        return by_cell.repeat(self._num_users, 0)

    def frame(self, prior: Array, before: Frame | None) -> Frame:
        """Return a snapshot of the users who have just been served.

        Its `surroundings` hold each user's index in the recording, as "samples".
        """
        frame = super().frame(prior, before)
        if before is None:
            return frame._replace(surroundings={"samples": self.channel.samples.copy()})
        info = self.lone_info(after_reset=False)
        return frame._replace(
            true_index=info["true_index"][:, None],
            estimated_index=info["estimated_index"][:, None],
            sample=self._samples.item(0),
            losses=before.losses_with(info["gain_loss_db"].item(0)),
            row_losses=info["gain_loss_db"],
            surroundings={"samples": self._samples.copy()},
            posterior=info["posterior"][:, None] if "posterior" in info else None,
        )

    def _views(self, after_reset: bool) -> dict[str, Array]:
        """The scene env's entries of `info` for each user, with its site and whether it is new."""
        results = super()._views(after_reset) if after_reset else self._results
        return results | self._by_env({}, {"site": self._sites, "new_user": self._is_new})
