"""Fits the drive tracker's model to a user's drives, or to the drives of one base station (site).

A drive is one user's trajectory through a ray-traced scene, with one position per time slot (TTI).
The fit sets every fourth drive aside, and tunes the model's parameters on the others with the
random search of `search.py`. It keeps the tuned model only if that does better on the drives that
were held back. For a site, it also counts where the rays lie and jump (`site.py`).

The tracker "drive" follows the strongest ray's angle, speed and power. "agile" is the same, with
its model scaled to the length of a TTI and the width of the beams. The scene env plays drives with
complex pilots.
"""

import dataclasses
import functools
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

_TTIS_PER_TRIAL = 2500  # each trial of the search plays a random subset of about this length
_HELD_BACK_EVERY = 4  # one drive in this many is held back
# To lower the noise, the held-back drives are replayed with new seeds, up to about this many TTIs.
_HELD_BACK_TTIS = 10_000
_MAX_REPLAYS = 10
# Drives belong to one site if their base stations differ by no more than this.
_SAME_SITE_M = 1.0
_SAME_FACING_RAD = 0.01


class TrackerFit(NamedTuple):
    """The result of `fit_tracker`.

    Attributes:
        model: The fitted model, to pass to an env as `tracker_model`.
        report: `held_back_drives` is the number of drives that were held back. `loss_before_db`
            and `loss_after_db` are the mean losses of beamforming gain on them, with the starting
            model and with the chosen one.
    """

    model: DriveModel
    report: dict[str, Any]


def _check_one_site(drives: Drives) -> None:
    """Refuse drives whose base stations differ in position, in facing or in their site's number."""
    positions = drives.bs_position
    positions_differ = positions is not None and np.ptp(positions, axis=0).max() > _SAME_SITE_M
    facings_differ = np.ptp(drives.facing_azimuth) > _SAME_FACING_RAD
    numbers_differ = drives.site is not None and np.ptp(drives.site) > 0
    if positions_differ or facings_differ or numbers_differ:
        raise ValueError(
            f"{drives.source} holds several sites. Pick one with ray_site (--ray-site)"
        )


def with_drive_tracker(settings: Settings) -> Settings:
    """Return the settings with a tracker that `fit_tracker` can fit: "agile" if set, or "drive"."""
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
    """Tune the model of the "drive" or "agile" tracker on the drives of a scene env.

    Every fourth drive is held back, and the tuned model is kept only if it does better on those.
    Ctrl-C ends the search early, and the fit so far is still checked and returned.

    Args:
        env: A scene env or its settings, with 4 or more drives. The search starts from its
            `tracker_model`, or else from the tracker's default. The fit is for "agile" if that is
            the env's `estimator`, and otherwise for "drive".
        agent: The agent that chooses the pilots during the fit. Its method `predict` must take a
            batch of observations, as that of the built-in agents does.
        site: Whether to learn also where rays lie and jump at the drives' base station. All drives
            must then pass the same one, and the model is only valid there.
        rounds: The number of rounds of the search. Each plays about 5,000 time slots.
        seed: The seed of the search, and of the env's noise during it.
        progress: A function to call after each round, with the rounds done and their total.

    Returns:
        A named tuple. `model` is the `DriveModel` to pass to an env as `tracker_model`. `report`
        has the number of `held_back_drives`, and the mean loss of beamforming gain on them as
        `loss_before_db` and `loss_after_db`.

    Raises:
        ValueError: If the env has too few drives or sends no pilots, or if `site` is set and the
            drives pass several base stations.
    """
    settings = settings_of(env)
    if (
        settings.family.measures != "pilots"
        or not isinstance(settings.rays, Drives)
        or len(settings.rays) < _HELD_BACK_EVERY
    ):
        raise ValueError("A fit needs a scene env with 4 or more drives, since some are held back")
    # This warns if the drives are the benchmark's test drives.
    warn_if_held_out(settings.rays)
    # The fit sends all pilots at once, and in every TTI.
    settings = with_drive_tracker(settings).replace(feedback="tti", sounding_period=1)
    drives = settings.rays
    rounds = checks.whole("rounds", rounds, 0, 10**6)
    rng = np.random.default_rng(checks.whole("seed", seed, 0, 2**32))
    is_held = np.arange(len(drives)) % _HELD_BACK_EVERY == _HELD_BACK_EVERY - 1
    training = np.flatnonzero(~is_held)
    held = np.flatnonzero(is_held)

    def on_drives(chosen: Array, model: DriveModel | None = None) -> Settings:
        """Return the env's settings with only the chosen drives, and with this model."""
        return dataclasses.replace(settings, rays=drives.select(chosen), tracker_model=model)

    def scores(trial: Settings, noise_seed: int) -> tuple[float, float]:
        """Return the mean loss in dB, and the cost to minimise."""
        # As in Stable-Baselines3, `predict` returns the actions and a state.
        return drive_scores(trial, lambda priors: agent.predict(priors)[0], noise_seed)

    # 1. Start from the env's model, without the counts of any site that it was fitted to.
    tracker: Any = settings.tracker()[0]
    given = settings.tracker_model or tracker.default_model
    general = DriveModel(**{name: getattr(given, name) for name in DriveModel.ranges()})
    start = general
    if site:
        _check_one_site(drives)
        start = site_model(general, site_tables(on_drives(training)))

    # 2. Draw the drives that each round plays. For a site, half or more are left for the counts.
    num_positions = len(drives.gain)
    # This many drives of the mean length last `_TTIS_PER_TRIAL`.
    wanted = max(2, _TTIS_PER_TRIAL * len(drives) // num_positions)
    available = len(training) // 2 if site else len(training)
    played = [np.sort(rng.permutation(training)[: min(wanted, available)]) for _ in range(rounds)]

    @functools.lru_cache(maxsize=1)  # both trials of a round use the same tables
    def tables_for_round(number: int) -> SiteTables:
        """Count on the drives that the round does not play, so that none meets its own counts."""
        return site_tables(on_drives(np.setdiff1d(training, played[number])))

    def cost(model: Any, number: int) -> float:
        if site:
            model = dataclasses.replace(model, tables=tables_for_round(number))
        # The noise has its own seed in each round, which both trials of the round share.
        return scores(on_drives(played[number], model), seed * 2**32 + number)[1]

    def on_round(done: int) -> None:
        if progress is not None:
            progress(done, rounds)

    # 3. Search.
    tuned = perturbation_search(start, cost, rounds, seed, on_round)

    # 4. Keep the model with the least cost on the held-back drives.
    candidates = [general, start, tuned] if site else [general, tuned]
    replays = int(np.clip(_HELD_BACK_TTIS // np.diff(drives.bounds)[held].sum(), 1, _MAX_REPLAYS))
    losses_db, costs = np.transpose(
        [
            np.mean([scores(on_drives(held, candidate), replay) for replay in range(replays)], 0)
            for candidate in candidates
        ]
    )
    best = int(costs.argmin())
    model = candidates[best]
    if isinstance(model, SiteModel):  # the final counts are over all the drives
        model = dataclasses.replace(model, tables=site_tables(settings))
    report = {
        "held_back_drives": len(held),
        "loss_before_db": float(losses_db[0]),
        "loss_after_db": float(losses_db[best]),
    }
    return TrackerFit(model, report)
