"""Fit the drive tracker to a user's drives, or to one site."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from beam_env.common import checks
from beam_env.common.types import Array
from beam_env.envs.held_out import warn_if_held_out
from beam_env.envs.making import settings_of
from beam_env.envs.settings import Settings
from beam_env.fitting.closed_loop import drive_scores
from beam_env.fitting.search import perturbation_search
from beam_env.fitting.site import site_model, site_tables
from beam_env.recordings.records.drives import Drives
from beam_env.trackers import DRIVE_TRACKERS
from beam_env.trackers.drive.model import DriveModel
from beam_env.trackers.drive.site import SiteModel, SiteTables

_TTIS_PER_TRIAL, _HELD_BACK_TTIS = 2500, 10_000
_SAME_SITE_M = 1.0


class TrackerFit(NamedTuple):
    model: DriveModel
    report: dict[str, Any]  # on every fourth drive, under a fit to the others


def _check_one_site(drives: Any) -> None:
    moves = (
        drives.bs_position is not None and np.ptp(drives.bs_position, axis=0).max() > _SAME_SITE_M
    )
    if (
        moves
        or np.ptp(drives.facing_azimuth) > 0.01
        or (drives.site is not None and np.ptp(drives.site))
    ):
        raise ValueError(
            f"{drives.source} holds several sites. Pick one with ray_site (--ray-site)"
        )


def with_drive_tracker(settings: Settings) -> Settings:
    """The env with the tracker that a fit is for."""
    return settings if settings.estimator in DRIVE_TRACKERS else settings.replace(estimator="drive")


def fit_tracker(
    env: Any,
    agent: Any,
    *,
    site: bool = False,
    rounds: int = 60,
    seed: int = 0,
    progress: Callable[[int, int], None] | None = None,
) -> TrackerFit:
    """Tune the drive or agile tracker on a scene env's drives, with `agent` choosing the pilots.

    agent: has `predict`, which takes a batch of observations.
    site: also learn where rays lie and jump at the drives' one base station.
    On Ctrl-C the search ends early, and the fit so far is still checked and returned.
    """
    settings = settings_of(env)
    if (
        settings.family.measures_powers
        or not isinstance(settings.rays, Drives)
        or len(settings.rays) < 4
    ):
        raise ValueError("A fit needs a scene env with 4 or more drives, since some are held back")
    warn_if_held_out(settings.rays)
    settings = with_drive_tracker(settings).replace(feedback="tti", sounding_period=1)
    drives, rounds = settings.rays, checks.whole("rounds", rounds, 0, 10**6)
    is_held, rng = (
        np.arange(len(drives)) % 4 == 3,
        np.random.default_rng(checks.whole("seed", seed, 0, 2**32)),
    )
    tracker: Any = settings.tracker()[0]
    known = settings.tracker_model or tracker.default_model
    known = DriveModel(**{name: getattr(known, name) for name in DriveModel.ranges()})
    numbers, start = np.flatnonzero(~is_held), known

    def on(chosen: Array, model: DriveModel | None = None) -> Settings:
        return dataclasses.replace(settings, rays=drives.select(chosen), tracker_model=model)

    def scores(own: Settings, luck: int) -> tuple[float, float]:
        return drive_scores(own, lambda priors: agent.predict(priors)[0], luck)

    size = max(2, _TTIS_PER_TRIAL * len(drives) // len(drives.gain))
    trials = [
        np.sort(rng.permutation(numbers)[: min(size, len(numbers) // (1 + site))])
        for _ in range(rounds)
    ]
    if site:
        _check_one_site(drives)
        start = site_model(known, site_tables(on(numbers)))
    tables: dict[int, SiteTables] = {}

    def cost(model: Any, number: int) -> float:
        if site:  # a drive must not meet its own counts
            if number not in tables:
                tables.clear()
                tables[number] = site_tables(on(np.setdiff1d(numbers, trials[number])))
            model = dataclasses.replace(model, tables=tables[number])
        return scores(on(trials[number], model), seed * 2**32 + number)[1]

    model = perturbation_search(
        start, cost, rounds, seed, lambda done: progress and progress(done, rounds)
    )
    held, candidates = np.flatnonzero(is_held), [known, start, model][1 - site :]
    repeats = int(np.clip(_HELD_BACK_TTIS // np.diff(drives.bounds)[held].sum(), 1, 10))
    results = [
        np.mean([scores(on(held, each), luck) for luck in range(repeats)], 0) for each in candidates
    ]
    best = int(np.argmin([result[1] for result in results]))
    model = candidates[best]
    if isinstance(model, SiteModel):
        model = dataclasses.replace(model, tables=site_tables(settings))
    report = {
        "held_back_drives": len(held),
        "loss_before_db": float(results[0][0]),
        "loss_after_db": float(results[best][0]),
    }
    return TrackerFit(model, report)
