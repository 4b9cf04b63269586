"""The simulation behind the end-to-end envs, which runs a time slot's halves in the other order.

A time slot (TTI) has two halves. *Sensing* moves the user and sends the pilots, and *scoring* rates
the beam that carries the data. An ordinary step senses and then scores, with a tracker in between
that chooses the data beam. Here the learner chooses it, and must see the measurement first. So a
step scores the TTI that was last measured, and then senses the next.

The sensing is put off until the env asks for the observation. Until then, `info` and the picture
describe the TTI that was scored, as they do in every other env. It also lets a batch sense in one
call for the envs that go on and for those that have just been reset. Each env is one *row*.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import spaces

from beam_env.common.types import Array
from beam_env.envs.counted import CountedBeams
from beam_env.envs.end_to_end.actions import DEFAULT_ACTION, make_action_form
from beam_env.envs.end_to_end.views import make_view
from beam_env.envs.end_to_end.views.base import VariableView
from beam_env.envs.frame import MAX_HISTORY, Frame, LearnerRecord
from beam_env.envs.rewards import REWARDS, shortfall_name
from beam_env.envs.settings import Settings
from beam_env.envs.simulation import Simulation


class _LearnerObservation:
    """The `observation` that the env reads.

    Args:
        catch_up: Does any sensing that is due, and returns the learner's vectors of all rows.
        own: The observation of the env underneath. It still has to learn of each new episode,
            since the position is read from it.
    """

    def __init__(self, catch_up: Callable[[], Array], own: Any) -> None:
        self._catch_up = catch_up
        self.own = own

    def begin(self, rows: Array) -> None:
        """Tell the underlying observation that these rows have started an episode."""
        self.own.begin(rows)

    def of_all(self) -> Array:
        """Return a copy of the learner's vectors in all envs, after any sensing that is due."""
        return self._catch_up().copy()

    def of_first(self) -> Array:
        """Return a copy of the learner's vector in the first env, after any sensing that is due."""
        return self._catch_up()[0].copy()


class EndToEndSimulation(Simulation):
    """The episodes of a batch of end-to-end envs.

    Its tracker infers nothing. The tracker's `estimate`, (rows, 1), only holds the learner's data
    beam. The *view* turns the learner's actions into beams, and measurements into observations.
    `action` names the form of those actions.
    """

    def __init__(self, settings: Settings, num_envs: int, action: str = DEFAULT_ACTION) -> None:
        self._view = view = make_view(settings, num_envs)  # first, as it refuses unsuited envs
        self._actions = make_action_form(action, view)
        super().__init__(settings, num_envs)
        self.observation = _LearnerObservation(self._catch_up, self.observation)
        self.reward = REWARDS[self._reward_name()].compute
        self.viewer = "end-to-end"
        self.slot = np.empty(0)  # these envs have no `serve`, so no truth is copied for it
        # The learner's latest observations, and its pilots as actions of the env underneath. Those
        # have an array for each number of pilots.
        self._seen = np.zeros((num_envs, *view.observation_space.shape), np.float32)
        counts = view.counts.tolist() if isinstance(view, VariableView) else [settings.num_beams]
        shape = (num_envs, *settings.action_shape[:-1])
        self._sent = {count: np.zeros((*shape, count), np.float32) for count in counts}
        self._must_sense = np.zeros(num_envs, bool)  # the rows whose next TTI is still to measure

    def _reward_name(self) -> str:
        """Choose the reward that suits the metric by which this env's agents are ranked."""
        settings = self.settings
        # Where agents are ranked by the tracking error probability, only the exact bin counts. That
        # puts no price on pilots, so it does not suit a learner that chooses their number.
        if self.family.ranked_by == "tep" and not (settings.off_grid or settings.variable_pilots):
            # This reward is 0 for the user's true bin of angles, and −1 for any other.
            return "miss"
        return shortfall_name(settings)

    def make_spaces(self) -> tuple[spaces.Space, spaces.Space]:
        """The learner's observation space and action space."""
        return self._view.observation_space, self._actions.space

    def reset(self, rows: Array, episode_keys: Array, sequence: int | None) -> None:
        """Start episodes. The first data beam is the one that the first TTI's prior favours."""
        super().reset(rows, episode_keys, sequence)
        # An agent in the ordinary env sees this prior as float32, and must find the same peak.
        # Index 0 is the only path, so each row's prior is over the codewords.
        self._view.begin(rows, self.tracker.priors[rows, 0].astype(np.float32).argmax(1))
        self._must_sense[rows] = True

    def step(self, rows: Array, actions: Array) -> None:
        """Score the TTI that was last measured, with the data beams that the actions name."""
        self._view.take(rows, self._actions.full(actions)[rows])
        self.tracker.estimate[rows, 0] = self._view.beams[rows]
        # Write the beams' loss and rates into `quality`. `links.slot` is the truth of that TTI.
        self.links.score(rows, self.links.slot, self.tracker.estimate, self.quality)
        self._must_sense[rows] = self.clock.ttis[rows] < self.last_ttis[rows]

    def cut_short(self, ended: Array) -> None:
        """Sense once more where a time limit has ended an episode, for its last observation."""
        self._sense((self._must_sense & ended).nonzero()[0])

    def final_observations(self) -> Array:
        """Those of ended episodes are up to date, so the other rows' sensing can still wait."""
        return self._seen.copy()

    def _catch_up(self) -> Array:
        """Sense in the rows where that is due, and return the learner's vectors of all rows."""
        self._sense(self._must_sense.nonzero()[0])
        return self._seen

    def _sense(self, rows: Array) -> None:
        """Run these rows on to their next TTI, send its pilots, and fill in what they see."""
        if not len(rows):
            return
        # The position is read before the user moves. That is all that an agent in the ordinary
        # env knows when it names its data beam, and both must see the same.
        known: dict[str, Array] = {}
        if self._view.extras.size:  # the env shows more than the belief, such as the position
            known = {name: values[rows] for name, values in self.observation.own.of_all().items()}
        self._send(rows)
        self._seen[rows] = self._view.seen(rows, self.sounding.measurement[rows], known)
        self._must_sense[rows] = False

    def _send(self, rows: Array) -> None:
        """Move these rows' users, and send the pilots that their last actions chose."""
        view = self._view
        if not isinstance(view, VariableView):
            beams = self._sent[self.settings.num_beams]
            beams[rows] = view.sent(rows)
            self.schedule.sense(rows, beams)
            return
        # Each count is sent by itself, so that no work is done for pilots that are left off.
        for count, places in view.groups(rows):
            some, beams = rows[places], self._sent[count]
            beams[some] = view.sent(some)
            self.schedule.sense(some, CountedBeams(count, beams))

    def frame(self, prior: Array, before: Frame | None) -> Frame:
        """The TTI that was scored, with the observation that led to it and the reward."""
        data_beams = self._view.beams[:, None].copy()
        frame = super().frame(prior, before)._replace(estimated_index=data_beams)
        if before is None:
            return frame
        reward = float(self.reward(self.lone_info(after_reset=False), self.settings))
        earlier_rewards = before.learner.rewards if before.learner else ()
        moves = self._view.moves
        record = LearnerRecord(
            observation=self._seen[0].copy(),  # the next TTI has not been sensed yet
            steps=moves.steps,
            reached=moves.leads_to[before.estimated_index.item(0)],
            rewards=(*earlier_rewards, reward)[-MAX_HISTORY:],
        )
        return frame._replace(learner=record)

    def _views(self, after_reset: bool) -> dict[str, Array]:
        """The entries of the ordinary env's `info`, without the measurement."""
        # The observation shows the measurement, and many RL libraries take no complex `info`.
        views = super()._views(after_reset)
        views.pop("measurement", None)
        return views
