"""The two halves of a TTI in the other order: score the last measurement, then sense anew."""

from typing import Any

import numpy as np

from beam_env.common import checks
from beam_env.common.types import Array
from beam_env.envs.end_to_end.views import make_view
from beam_env.envs.observations.base import Several
from beam_env.envs.rewards import REWARDS
from beam_env.envs.settings import Settings
from beam_env.envs.simulation import Simulation


def _reward_name(settings: Settings) -> str:
    if settings.family.ranked_by == "tep" and not settings.off_grid:
        return "miss"
    return "rate-shortfall" if REWARDS["rate"].suits(settings) else "gain-shortfall"


def checked_actions(actions: Any, options: Array, batch: tuple[int, ...]) -> Array:
    """(envs, entries) of whole numbers. options: how many each entry has."""
    values = checks.shaped("The action", actions, (*batch, len(options))).reshape(-1, len(options))
    if not ((values >= 0) & (values < options) & (values == np.rint(values))).all():
        raise ValueError(
            f"Each entry of the action must be a whole number, from 0 to under {options.tolist()}"
        )
    return values.astype(np.int64)


class _Seen(Several):
    """What the learner sees, in place of the env's own observation, which it keeps up to date."""

    def __init__(self, seen: Array, own: Any) -> None:
        super().__init__({"own": own})
        self._seen = seen

    def of_all(self) -> Any:
        return self._seen.copy()

    def of_first(self) -> Any:
        return self._seen[0].copy()


class EndToEndSimulation(Simulation):
    """The tracker is the one that does nothing. Its estimate holds the learner's data beam."""

    def __init__(self, settings: Settings, num_envs: int) -> None:
        self.view = view = make_view(settings, num_envs)
        super().__init__(settings, num_envs)
        self.seen = np.zeros((num_envs, *view.observation_space.shape), np.float32)
        self._own, self.observation = self.observation, _Seen(self.seen, self.observation)
        self._sent = np.zeros((num_envs, *settings.action_shape), np.float32)
        self._reward = REWARDS[_reward_name(settings)].compute

    def reset(self, rows: Array, episode_keys: Array, sequence: int | None) -> None:
        """`sense` then sends the first pilots, round the beam that the episode starts with."""
        super().reset(rows, episode_keys, sequence)
        self.view.begin(rows, self.tracker.priors[rows, 0].astype(np.float32).argmax(1))

    def score(self, rows: Array, actions: Array) -> None:
        """Take the actions of these rows, and score the TTI that was just measured."""
        self.view.take(rows, actions)
        self.tracker.estimate[rows, 0] = self.view.beams[rows]
        self.links.score(rows, self.links.slot, self.tracker.estimate, self.quality)

    def sense(self, rows: Array) -> None:
        """Send the next TTI's pilots, and fill in `seen`."""
        if not len(rows):
            return
        # An agent's `serve` comes before its next observation, so the extras are those of now.
        known: Any = self._own.of_all() if self.view.extras.size else {}
        known = {name: values[rows] for name, values in known.items()}
        self._sent[rows] = self.view.sent(rows)
        self.schedule.sense(rows, self._sent)
        self.seen[rows] = self.view.seen(rows, self.sounding.measurement[rows], known)

    def at_end(self) -> Array:
        return self.channel.clock.ttis == self.channel.last_ttis

    def reward(self, info: dict[str, Any]) -> Any:
        """The shortfall from a genie, which takes most of the channel's luck out of it."""
        return self._reward(info, self.settings)

    def _views(self, after_reset: bool) -> dict[str, Array]:
        """Without the measurement: it is in the observation, and many libraries take no complex."""
        return {k: v for k, v in super()._views(after_reset).items() if k != "measurement"}
