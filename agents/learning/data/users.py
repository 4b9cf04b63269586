"""A batch of simulated users, on which `neural` trains.

Each user has its own mobility β and SNR, so that one network learns to serve them all. Most move as
in the paper. The others jump, move further or start with little knowledge, so that the network also
meets broad priors. Each group of like users is one `Simulation` of the multi-user env.
"""

import dataclasses
from typing import Any

import numpy as np

from beam_env import Settings
from beam_env.common.types import Array
from beam_env.envs import FAMILIES, Simulation

BETA_RANGE = (0.1, 1.0)
SNR_RANGE_DB = (0.0, 25.0)
_MAX_GROUP_SIZE = 256


def _conditions(settings: Settings) -> list[tuple[int, dict[str, Any]]]:
    """The kinds of user: how many sixteenths of the batch each has, and its env arguments."""
    if (settings.motion_model, settings.true_motion) != ("paper", "paper"):
        return [(16, {})]  # a motion model of the user's choice is not varied
    ordinary: list[tuple[int, dict[str, Any]]] = [(10, {})]
    if settings.estimator == "fine" or settings.feedback == "pilot":
        # These tasks are slower to learn, so half of all users have the env's own β and SNR.
        ordinary = [(8, {"beta": settings.beta, "snr_db": settings.snr_db}), (2, {})]
    jumping = {"kind": "paper", "beta": 0.4, "sigma": settings.sigma, "jump_probability": 0.05}
    # `num_beams` counts the pilots per time slot, and `num_angles` the codewords.
    widest = (settings.num_angles - 1) // 2  # the largest `sigma`, which is a move's reach in bins
    return [
        # `jump_probability` is the chance of a jump to any angle that the tracker assumes, and
        # `true_motion` is how the user really moves. "paper" is a random walk, and "momentum" a
        # walk that tends to keep its velocity. `initial_pilots` makes the tracker find the first
        # angle with so many pilots, and `num_ttis` is the length of an episode.
        *ordinary,
        (1, {"jump_probability": 0.002}),
        (1, {"jump_probability": 0.03, "true_motion": jumping}),
        (1, {"motion_model": "momentum", "true_motion": "momentum", "num_ttis": 30}),
        (1, {"sigma": widest}),
        (1, {"initial_pilots": 1, "num_ttis": 4}),
        (1, {"sigma": min(2 * settings.sigma, widest)}),
    ]


class TrainingUsers:
    """Simulated users with their trackers, whose episodes restart by themselves.

    Args:
        settings: The settings of the env that is trained for.
        count: The number of users, a multiple of 16.
        rng: The generator of their mobilities, SNRs and episodes.

    Attributes:
        snr_db: Shape (count,), each user's SNR.
    """

    def __init__(self, settings: Settings, count: int, rng: np.random.Generator) -> None:
        self._rng = rng
        self._groups: list[Any] = []
        names = FAMILIES["multi-user"].arguments
        shared = {name: value for name, value in settings.arguments().items() if name in names}
        for sixteenths, changes in _conditions(settings):
            num_users = sixteenths * count // 16
            for size in np.diff([*range(0, num_users, _MAX_GROUP_SIZE), num_users]):
                arguments = {**shared, **changes, "num_users": size}
                # Drawing from a wider range and clipping puts some users on its very edges.
                betas = np.clip(rng.uniform(0.07, 1.03, size), *BETA_RANGE)
                snrs_db = np.clip(rng.uniform(-1, 26, size), *SNR_RANGE_DB)
                for name, drawn in (("beta", betas), ("snr_db", snrs_db)):
                    arguments[name] = np.full(size, changes.get(name, drawn))
                # With episodes of unequal length, the groups do not all restart at once.
                arguments["num_ttis"] += len(self._groups) % 3
                users = Settings.parse("multi-user", arguments)
                # The simulation is a batch of one env, with one row for each of its users.
                self._groups.append(
                    Simulation(dataclasses.replace(users, feedback=settings.feedback), 1)
                )
                self._reset(self._groups[-1])
        self._splits = np.cumsum([len(group.all_rows) for group in self._groups])[:-1]
        self.snr_db = np.concatenate([group.settings.snr_db for group in self._groups])

    def _reset(self, group: Any) -> None:
        """Start a new episode for every user of a group, from a new random key."""
        # The key seeds the episode. The None says that no recorded trajectory is asked for.
        group.reset(group.all_rows, self._rng.integers(2**64, size=1, dtype=np.uint64), None)

    def priors(self) -> Array:
        """Each user's prior over the angles for the coming time slot, (count, num_angles)."""
        # Axis 1 counts the paths, of which there is one.
        return np.concatenate([group.tracker.priors[:, 0] for group in self._groups])

    def step(self, phases: Array) -> Array:
        """Send all of a time slot's pilots, or the next one if the env has feedback.

        Args:
            phases: Each user's action, in radians.

        Returns:
            The samples that were received so far in this time slot, (count, num_beams).
        """
        for group, own in zip(self._groups, np.split(phases, self._splits), strict=True):
            group.step(group.all_rows, np.ascontiguousarray(own, float))
            is_last_tti = group.channel.clock.ttis[0] == group.settings.num_ttis
            if is_last_tti and group.pilots_sent[0] == 0:  # the count returns to 0 as a TTI ends
                self._reset(group)
        return np.concatenate([group.sounding.measurement for group in self._groups])
