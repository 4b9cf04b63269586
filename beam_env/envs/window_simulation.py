"""The prediction env's episodes. Each step scores one window of a drive, and shows the next.

A *drive* is one recorded trajectory of a user. A *window* is the latest reports at one position,
with the true powers of the whole codebook (Set A) at the *instants* that are to be predicted. Each
env is one *row* of the batch, and a TTI is a time slot.

`num_angles` is the size of Set A, the whole codebook. `num_beams` is the size of Set B, the beams
that are measured and reported.
"""

from typing import Any

import numpy as np

from beam_env.channels.base import ABSENT
from beam_env.channels.link import NEAR_BEST_DB
from beam_env.channels.windows import FLOOR_DB, losses_db
from beam_env.common.types import Array
from beam_env.envs.base_simulation import BaseSimulation, checked_beams
from beam_env.envs.frame import Frame
from beam_env.envs.observations.base import shown_spaces
from beam_env.envs.settings import Settings
from beam_env.envs.windows import windows_of
from beam_env.numerics.draws import Clock, assign_keys

_MAX_CACHED_BYTES = 2**30  # of the drives that are kept for later episodes

# One drive's windows, as `windows_of` gives them. Each array has a leading axis of windows.
Windows = dict[str, Array]


class _CurrentWindows:
    """The observations of the window that each env is at."""

    def __init__(self, settings: Settings, num_envs: int) -> None:
        self._values = {
            name: np.zeros((num_envs, *space.shape), space.dtype)
            for name, space in shown_spaces(settings).items()
        }

    def show(self, row: int, windows: Windows, step: int) -> None:
        """Make window number `step` of a drive's `windows` the observation of this row."""
        for name, values in self._values.items():
            values[row] = windows[name][step]

    def of_all(self) -> Any:
        """Return a copy of the observation, with a leading axis of envs."""
        return self._copied(slice(None))

    def of_first(self) -> Any:
        """Return a copy of the first env's observation."""
        return self._copied(0)

    def _copied(self, rows: int | slice) -> Any:
        """Copy these rows, as a dictionary for several observations, and otherwise as an array."""
        copies = {name: values[rows].copy() for name, values in self._values.items()}
        return copies if len(copies) > 1 else copies.popitem()[1]


class WindowSimulation(BaseSimulation):
    """Plays the windows of `windows_of` in order. No action changes what comes next.

    TTI n shows window n, and the action that follows it is scored in TTI n + 1. The last TTI has
    no new window to show, and shows the last one again.
    """

    def __init__(self, settings: Settings, num_envs: int) -> None:
        super().__init__(settings, num_envs)
        num_instants, num_codewords = settings.action_shape
        self.clock = Clock(np.zeros(num_envs, np.uint64), np.zeros(num_envs, np.int64))
        self.last_ttis = np.zeros(num_envs, np.int64)
        self.observation = _CurrentWindows(settings, num_envs)
        # The true powers in dB of the window that was scored last.
        self.slot = np.zeros((num_envs, num_instants, num_codewords), np.float32)
        self._cache: dict[int, Windows] = {}
        self._cached_bytes = 0
        self._playing: list[Windows] = [{}] * num_envs
        # The entries of `info`. The two indices are the best and the named beam at the first
        # instant, and `sequence` is the drive. `within_1_db` is the fraction of the instants that
        # lose at most 1 dB, and the last entry has each instant's loss.
        self._results = {
            "true_index": np.zeros(num_envs, np.int64),
            "estimated_index": np.zeros(num_envs, np.int64),
            "measurement": np.zeros((num_envs, settings.num_beams)),
            "gain_loss_db": np.zeros(num_envs),
            "within_1_db": np.zeros(num_envs),
            "sequence": np.zeros(num_envs, np.int64),
            "gain_loss_db_by_horizon": np.zeros((num_envs, num_instants)),
        }

    def _windows(self, drive: int) -> Windows:
        """Return a drive's windows, from the cache if they are there. A full cache is emptied."""
        if drive not in self._cache:
            if self._cached_bytes > _MAX_CACHED_BYTES:
                self._cache.clear()
                self._cached_bytes = 0
            self._cache[drive] = windows = windows_of(self.settings, [drive])
            self._cached_bytes += sum(values.nbytes for values in windows.values())
        return self._cache[drive]

    def reset(self, rows: Array, episode_keys: Array, sequence: int | None) -> None:
        """Start these rows at the first window of drive `sequence`, or of random ones for None."""
        assign_keys(rows, episode_keys, self.clock.keys)
        self.clock.ttis[rows] = 1
        self.slot[rows] = FLOOR_DB
        results = self._results
        results["true_index"][rows] = results["estimated_index"][rows] = ABSENT
        results["gain_loss_db_by_horizon"][rows] = 0
        for row in rows.tolist():
            # The episode's key is 64 random bits, so its remainder is a random drive.
            drawn = self.clock.keys.item(row) % len(self.settings.recording)
            results["sequence"][row] = drive = drawn if sequence is None else sequence
            self._playing[row] = windows = self._windows(drive)
            self.last_ttis[row] = len(windows["step"]) + 1  # one more than its windows
            self.observation.show(row, windows, 0)

    def step(self, rows: Array, actions: Array) -> None:
        """Score the top beam of each instant against the window that was shown, and show the next.

        `actions` holds a score for each beam of Set A, (envs, instants, Set A).
        """
        scores = actions.reshape(self.slot.shape)[rows]
        if np.isnan(scores).any():
            raise ValueError("The action holds NaN. Give every beam a score")
        for row in rows.tolist():
            self._advance(row)
        if self.settings.estimator == "told-best":
            # This oracle ignores the action, and takes the true powers as its scores.
            scores = self.slot[rows]
        for key, values in _scored(self.slot[rows], scores.argmax(2)).items():
            self._results[key][rows] = values

    def _advance(self, row: int) -> None:
        """Take the truth of the window that was shown, and show the next."""
        windows, step = self._playing[row], self.clock.ttis.item(row) - 1
        self.slot[row] = windows["targets"][step]
        self.clock.ttis[row] += 1
        following = min(step + 1, len(windows["step"]) - 1)
        self.observation.show(row, windows, following)
        latest_db = windows["latest_report"][following].astype(float)
        self._results["measurement"][row] = 10 ** (latest_db / 10)

    def serve(self, rows: Array, beams: Any, slot: Any, batch: tuple[int, ...]) -> dict[str, Array]:
        """Score the last window again with an agent's own beams, each held through all instants.

        Args:
            rows: Unused, since all envs are scored.
            beams: The index in Set A of each env's beam.
            slot: That window's true powers in dB, (envs, instants, Set A).
            batch: The shape that `beams` must have: (envs,), or () for a single env.

        Returns:
            The entries of `info` that these beams change, and `true_index`.
        """
        chosen = checked_beams(beams, batch, self.settings.num_angles).reshape(-1, 1)
        results = _scored(slot, chosen.repeat(slot.shape[1], 1))
        del results["gain_loss_db_by_horizon"]
        return results

    def frame(self, prior: Any, before: Frame | None) -> Frame:
        """Return a snapshot for a viewer, with the first env's true powers and its losses so far.

        `before` is the previous frame, or None after a reset. No tracker runs, so `prior` is
        unused.
        """
        results = self._results
        return Frame(
            tti=self.clock.ttis.item(0),
            prior=None,
            true_index=results["true_index"][:, None].copy(),
            estimated_index=results["estimated_index"][:, None].copy(),
            sample=None,
            losses=before.losses_with(results["gain_loss_db"].item(0)) if before else (),
            surroundings={"targets": self.slot[0].copy()},
        )

    def _views(self, after_reset: bool) -> dict[str, Array]:
        """The entries of `info`, as the live arrays that the next step overwrites.

        After a reset, the measurement, the mean loss and `within_1_db` are left out.
        """
        unknown = ("measurement", "gain_loss_db", "within_1_db") if after_reset else ()
        return {key: values for key, values in self._results.items() if key not in unknown}


def _scored(targets: Array, beams: Array) -> dict[str, Array]:
    """The entries of `info` for beams (envs, instants) and true dB (envs, instants, Set A)."""
    losses = losses_db(targets, beams[..., None])[..., 0]
    return {
        "true_index": targets[:, 0].argmax(1),
        "estimated_index": beams[:, 0],
        "gain_loss_db": losses.mean(1),
        "within_1_db": (losses <= NEAR_BEST_DB).mean(1),
        "gain_loss_db_by_horizon": losses,
    }
