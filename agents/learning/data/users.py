"""Simulated users of every mobility and SNR, for a network to train on."""

import dataclasses
from typing import Any

import numpy as np

from beam_env import Settings
from beam_env.common.types import Array
from beam_env.envs import FAMILIES, Simulation

BETA_RANGE, SNR_RANGE_DB = (0.1, 1.0), (0.0, 25.0)


def _conditions(settings: Settings) -> list[tuple[int, dict[str, Any]]]:
    """Sixteenths of a batch, and their env arguments. The smaller groups give broad priors."""
    if (settings.motion_model, settings.true_motion) != ("paper", "paper"):
        return [(16, {})]
    jumping = {"kind": "paper", "beta": 0.4, "sigma": settings.sigma, "jump_probability": 0.05}
    # These tasks are slower to learn, so half of the users have the env's own β and SNR.
    is_slow = settings.estimator == "fine" or settings.feedback == "pilot"
    own = {"beta": settings.beta, "snr_db": settings.snr_db}
    return [
        *([(8, own), (2, {})] if is_slow else [(10, {})]),
        (1, {"jump_probability": 0.002}),
        (1, {"jump_probability": 0.03, "true_motion": jumping}),
        (1, {"motion_model": "momentum", "true_motion": "momentum", "num_ttis": 30}),
        (1, {"sigma": (settings.num_angles - 1) // 2}),
        (1, {"initial_pilots": 1, "num_ttis": 4}),
        (1, {"sigma": min(2 * settings.sigma, (settings.num_angles - 1) // 2)}),
    ]


class Users:
    """Groups of users, each with an own β and SNR, whose episodes start again by themselves."""

    def __init__(self, settings: Settings, count: int, rng: np.random.Generator) -> None:
        self._rng, self._groups = rng, list[Any]()
        names = FAMILIES["multi-user"].arguments
        shared = {name: value for name, value in settings.arguments().items() if name in names}
        for share, changes in _conditions(settings):
            for size in np.diff([*range(0, share * count // 16, 256), share * count // 16]):
                arguments = {**shared, **changes, "num_users": size}
                # Clipping puts some users on the edges of the range.
                betas = np.clip(rng.uniform(0.07, 1.03, size), *BETA_RANGE)
                snrs_db = np.clip(rng.uniform(-1, 26, size), *SNR_RANGE_DB)
                for name, drawn in (("beta", betas), ("snr_db", snrs_db)):
                    arguments[name] = np.full(size, changes.get(name, drawn))
                # Episodes of unequal length keep first TTIs from filling whole batches.
                arguments["num_ttis"] += len(self._groups) % 3
                users = Settings.parse("multi-user", arguments)
                self._groups.append(
                    Simulation(dataclasses.replace(users, feedback=settings.feedback), 1)
                )
                self._reset(self._groups[-1])
        self._splits = np.cumsum([len(group.all_rows) for group in self._groups])[:-1]
        self.snr_db = np.concatenate([group.settings.snr_db for group in self._groups])

    def _reset(self, group: Any) -> None:
        group.reset(group.all_rows, self._rng.integers(2**64, size=1, dtype=np.uint64), None)

    def priors(self) -> Array:
        return np.concatenate([group.tracker.priors[:, 0] for group in self._groups])

    def step(self, phases: Array) -> Array:
        """Returns the TTI's pilots so far."""
        for group, own in zip(self._groups, np.split(phases, self._splits), strict=True):
            group.step(group.all_rows, np.ascontiguousarray(own, float))
            if group.channel.clock.ttis[0] == group.settings.num_ttis and not group.pilots_sent[0]:
                self._reset(group)
        return np.concatenate([group.sounding.measurement for group in self._groups])
