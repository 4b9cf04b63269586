"""Plays an end-to-end env with one of our Bayes filters, from the learner's observations alone.

In each time slot the agent reads the measurement back from the observation, and gives it to a
tracker of its own. It then takes the action whose data beam is nearest to the tracker's choice, and
whose next readings suit the tracker's belief. A *view* defines those observations and actions.
"""

from typing import Any

import numpy as np

from agents.catalogue import built_in
from agents.expert.layouts import layout_rule
from agents.networks.end_to_end.agent import END_TO_END_FAMILIES, EndToEndAgent, without_position
from beam_env import Settings
from beam_env.common import checks
from beam_env.common.types import Array
from beam_env.envs import FedTracker, belief_in, counted_action, muted
from beam_env.wrappers import MenuActions, make_view

_ONLY_USER = np.zeros(1, np.int64)  # a view serves a batch of users, and this one has just one
_TRACKERS = {"scene": "agile"}  # as in the benchmark. The other envs' tasks use their defaults


def _tracked(settings: Settings) -> Settings:
    """The settings of the ordinary env whose tracker the expert runs."""
    tracker = _TRACKERS.get(settings.kind, settings.family.default("estimator"))
    with muted():
        return without_position(settings).replace(estimator=tracker)


class _Decider:
    """The expert as a function from observation to action, which keeps its belief in between."""

    def __init__(self, settings: Settings, form: Any, flatness: float, floor: float) -> None:
        self._settings = settings
        self._form = form
        self._view = make_view(settings)
        self._tracker = FedTracker(settings)
        self._menu = form.menu if isinstance(form, MenuActions) else None
        self._rule = layout_rule(settings, self._menu, flatness, floor)
        all_beams = np.arange(self._view.action_space.nvec[0])
        self._beam_entries = all_beams if self._menu is None else self._menu.beams
        self.reset()

    def reset(self) -> None:
        """Forget the last episode."""
        self._is_first = True

    def _track(self, seen: Array) -> int:
        """Give the tracker the observation's measurement, and return its choice of data beam."""
        view, settings = self._view, self._settings
        beam = view.beam_in(seen)
        if self._is_first:
            view.begin(_ONLY_USER, np.array([beam]))
        view.beams[0] = beam  # an action may have named it without saying where it lies
        sent, measurement = view.sent(_ONLY_USER)[0], view.measurement_in(0, seen)
        if self._is_first:
            self._tracker.forget()
            self._rule.start(self._tracker, beam, measurement)
            self._is_first = False
        self._rule.hear(measurement)
        is_counted = settings.variable_pilots
        self._tracker.aim(counted_action(sent, settings.num_beams) if is_counted else sent)
        chosen: Any = self._tracker.hear(measurement)
        return chosen.item(0)

    def __call__(self, seen: Array) -> Any:
        view = self._view
        wanted = self._track(seen)
        reached = view.reached(0, seen)[self._beam_entries]
        pick = int(view.moves.distances(wanted, reached).argmin())
        belief = belief_in(self._tracker.observation.of_first())
        if self._menu is None:
            action = np.append(pick, self._rule.choices(belief, reached[pick]))
        else:
            action = self._form.action_of((pick, *self._rule.picks(belief, reached[pick])))
        view.take(_ONLY_USER, self._form.full(np.asarray(action)))
        return action


@built_in("expert", families=END_TO_END_FAMILIES, tracker="none", plot_style=6)
class Expert(EndToEndAgent):
    """Our Bayes filter, held to the observations and actions of an `EndToEnd/` env.

    It shows what that env's interface allows, and gives a learner something to imitate. It reads
    each measurement back from the observation, and needs no `info`. The data beam is the one
    nearest to the filter's choice. Pilots take the aim and the width whose gain best covers the
    filter's belief, and probes come as near as they can to those of `adaptive`. Where pilots have a
    price, it sends about as many as `budgeted` would.

    In `EndToEnd/Priced-v0`, the observation shows only a part of what many pilots have measured.
    In the envs with probes, the filter has to start without the usual sweep of all beams.

    Args:
        action: The form of the action: "multi-discrete", "box" or "discrete". By default it is the
            env's.
        flatness: From 0 to 1. The belief is raised to the power 1 − flatness, so a higher value
            gives wider pilots. Values from 0.4 to 0.7 are sensible.
        floor: This is added to the pilots' gain, relative to a narrow beam's peak, before its
            logarithm is averaged over the belief. A lower value gives wider pilots.
    """

    def __init__(
        self,
        env: Any,
        seed: int | None = None,
        *,
        action: str | None = None,
        flatness: float = 0.6,
        floor: float = 0.1,
    ) -> None:
        flatness = checks.number("flatness", flatness, 0, 1)
        floor = checks.number("floor", floor, 1e-6, 1)
        # The decider needs the form of action, which the base class finds.
        super().__init__(env, lambda seen: None, action=action)
        self._decide = _Decider(_tracked(self.settings), self._form, flatness, floor)

    @classmethod
    def _misfit(cls, settings: Settings) -> str | None:
        """Why the env has no end-to-end form or cannot run the expert's tracker, or else None."""
        try:
            make_view(_tracked(settings))
        except ValueError as error:  # for example, pilots need an ideal array
            return str(error)
        return None
