"""The records that define a benchmark task and a suite of tasks.

A task either simulates its users or replays drives, which are recorded passages of a user past a
base station, or site. A split is the part of the data for training, for validation or for testing.
A quick run plays only a part of the episodes of a full run.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from agents.benchmark.suites.baseline import Baseline
from agents.common.episodes import num_sequences
from beam_env import Settings, fit_powers
from beam_env.common import checks, files

# The seed of each split's episodes. For simulated users, it is all that tells the splits apart.
SEEDS = {"test": 7001, "validation": 7002, "train": 7003}


@dataclass(frozen=True)
class Task:
    """An env with fixed arguments, the episodes to play in it, and the baselines to compare with.

    Attributes:
        title: A short description for tables and figures.
        kind: The name of its env, as in `--env`.
        arguments: The arguments of that env.
        metric: The name of the metric that ranks the agents.
        episodes: The number of episodes in a quick and in a full run. If it is None, the number
            follows from the drives.
        baselines: The built-in agents that it lists.
        fitted_to: The name of the drives to which the env's `power_model` is fitted, if any.
        charges_pilots: Whether each further pilot lowers its metric.
        drives_per_site: The number of playable drives at each site. They follow each other in the
            recording.
        plays: How often a full run plays each drive, each time with other noise.
        quick_sites: If given, a quick run visits at most this many sites, evenly spread.
        batches: If given, simulated episodes are grouped into this many batches, which are the
            independent samples of its intervals.
        track: The name of the group of tasks that it belongs to. Suites 1 and 2 have none.
        cities: The names of the cities in which its sites lie, in the order of the sites. Each city
            has the same number of them.
        seed: The seed of its episodes, if it is not the split's usual one in `SEEDS`.
    """

    title: str
    kind: str
    arguments: dict[str, Any]
    metric: str
    episodes: tuple[int, int] | None
    baselines: tuple[Baseline, ...]
    fitted_to: str | None = None
    charges_pilots: bool = False
    drives_per_site: int = 2
    plays: int = 1
    batches: int | None = None
    track: str = ""
    cities: tuple[str, ...] = ()
    seed: int | None = None
    quick_sites: int | None = None

    def settings(self) -> Settings:
        """The settings of its env. They are made on first use, which may load data or fit it."""
        return self._settings

    @functools.cached_property
    def _settings(self) -> Settings:
        """Parse the env's arguments, and fit a power model to the drives `fitted_to`, if any."""
        settings = Settings.parse(self.kind, self.arguments)
        if self.fitted_to is None:
            return settings
        # A power model tells the tracker how the beams' powers vary along a drive.
        return settings.replace(power_model=fit_powers(settings.replace(rays=self.fitted_to)).model)

    def passes(self, quick: bool, is_extra: bool = False) -> tuple[range, ...]:
        """The numbers of the episodes to play.

        On drives, each range is one pass over the sites, which plays one episode at each. With
        `quick_sites`, the passes take turns at the sites. A quick run is the first pass of the full
        run.

        Args:
            quick: Whether this is a quick run.
            is_extra: Whether the episodes are for a baseline that is shown only on request. Such a
                baseline meets every site or batch, but less often.
        """
        if self.episodes:
            quick_episodes, full_episodes = self.episodes
            is_short = quick or (is_extra and self.batches is not None)
            return (range(quick_episodes if is_short else full_episodes),)
        count = num_sequences(self.settings())
        plays = 1 if quick or is_extra else self.plays
        step = self._passes_per_play()
        # Each play takes the next `count` episode numbers, which cycle through the recording.
        return tuple(
            range(play * count + first, (play + 1) * count, step)
            for play in range(plays)
            for first in range(1 if quick else step)
        )

    def _passes_per_play(self) -> int:
        """The number of passes that meet every drive once, which is also the step within a pass."""
        settings = self.settings()
        drives, episodes = len(settings.recording), num_sequences(settings)
        # An episode is one drive, or all those of a site.
        episodes_per_site = self.drives_per_site * episodes // drives
        if self.quick_sites is None:
            return episodes_per_site
        return episodes_per_site * math.ceil(drives / self.drives_per_site / self.quick_sites)

    def sites_by_city(self) -> dict[str, list[int]]:
        """The numbers of the sites in each of its cities."""
        if not self.cities:
            return {}
        groups = np.split(np.unique(self.settings().recording.site), len(self.cities))
        return {city: sites.tolist() for city, sites in zip(self.cities, groups, strict=True)}


@dataclass(frozen=True)
class Suite:
    """A numbered set of tasks. Any change that would move its results makes a new suite.

    Attributes:
        number: Its number, as in `--suite`.
        splits: The names of the splits that it has.
        standard_tasks: Gives its tasks by name, for a split.
        deepsense_tasks: Gives its further tasks, for a folder of DeepSense 6G data and a split.
        builds_on: The number of an earlier suite whose stored results are reused wherever a
            baseline is played in just the same way.
    """

    number: int
    splits: tuple[str, ...]
    standard_tasks: Callable[[str], dict[str, Task]]
    deepsense_tasks: Callable[..., dict[str, Task]]
    builds_on: int | None = None

    def tasks(
        self, split: str = "test", deepsense: files.PathLike | None = None
    ) -> dict[str, Task]:
        """Its tasks by name in one split, with those of a folder of DeepSense 6G data if given."""
        checks.choice(f"split of suite {self.number}", split, self.splits)
        measured = self.deepsense_tasks(deepsense, split) if deepsense else {}
        return self.standard_tasks(split) | measured
