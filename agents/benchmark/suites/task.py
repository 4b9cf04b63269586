"""What a task and a suite are."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from agents.benchmark.suites.baseline import Baseline
from agents.common.episodes import num_sequences
from beam_env import Settings, fit_powers
from beam_env.common import checks, files

# Simulated users differ between the splits only by their seed.
SEEDS = {"test": 7001, "validation": 7002, "train": 7003}


@dataclass(frozen=True)
class Task:
    title: str
    kind: str
    arguments: dict[str, Any]
    metric: str
    episodes: tuple[int, int] | None  # quick and full; None plays the drives
    baselines: tuple[Baseline, ...]
    fitted_to: str | None = None  # the drives that its `power_model` is fitted to
    charges_pilots: bool = False  # whether its metric falls with each further pilot
    drives_per_site: int = 2  # that are played, one after the other
    plays: int = 1  # of each drive in a full run, each with other noise
    batches: int | None = None  # that simulated episodes are dealt into, as the units of intervals
    track: str = ""
    cities: tuple[str, ...] = ()  # which have equal shares of its sites, in order

    def settings(self) -> Settings:
        return self._settings

    @functools.cached_property
    def _settings(self) -> Settings:
        settings = Settings.parse(self.kind, self.arguments)
        if self.fitted_to is None:
            return settings
        return settings.replace(power_model=fit_powers(settings.replace(rays=self.fitted_to)).model)

    def passes(self, quick: bool, is_extra: bool = False) -> tuple[range, ...]:
        """Its episodes. On drives the quick run is the full one's first pass over the sites.

        is_extra: for a row that is shown only on request. It meets every unit, but less often.
        """
        if self.episodes:
            is_short = quick or (is_extra and self.batches is not None)
            return (range(self.episodes[not is_short]),)
        drives = num_sequences(self.settings())
        firsts = range(1 if quick else self.drives_per_site)
        return tuple(
            range(play * drives + first, (play + 1) * drives, self.drives_per_site)
            for play in range(1 if quick or is_extra else self.plays)
            for first in firsts
        )

    def sites_by_city(self) -> dict[str, list[int]]:
        if not self.cities:
            return {}
        shares = np.split(np.unique(self.settings().recording.site), len(self.cities))
        return {city: sites.tolist() for city, sites in zip(self.cities, shares, strict=True)}


@dataclass(frozen=True)
class Suite:
    """Any change that moves a suite's numbers makes a new one."""

    number: int
    splits: tuple[str, ...]
    standard_tasks: Callable[[str], dict[str, Task]]  # of a split
    deepsense_tasks: Callable[..., dict[str, Task]]  # of a folder and a split
    builds_on: int | None = None  # a suite whose shipped rows serve where they are played alike

    def tasks(
        self, split: str = "test", deepsense: files.PathLike | None = None
    ) -> dict[str, Task]:
        checks.choice(f"split of suite {self.number}", split, self.splits)
        measured = self.deepsense_tasks(deepsense, split) if deepsense else {}
        return self.standard_tasks(split) | measured
