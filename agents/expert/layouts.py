"""How `expert` places the next time slot's pilots or probes, given its tracker's belief.

A *layout* is the part of an end-to-end action that places those readings around the data beam. An
*offset* is the step from the data beam to a codeword, and has the index of the codeword to which it
leads from codeword 0. Each candidate layout has a *worth* for a user at each offset, and the rule
takes the one with the most worth under the belief.
"""

from typing import Any

import numpy as np

from agents.base import Agent
from agents.classical.budgeted.pilots import Budgeted
from agents.classical.budgeted.probes import BudgetedHandset, BudgetedSelection
from beam_env import Settings
from beam_env.common.types import Array
from beam_env.envs import FedTracker, sent_beams
from beam_env.trackers import power_model
from beam_env.wrappers import Menu, make_view

_KEY = 0  # the seed of an episode's tracker, though these trackers draw nothing
# Relative to the best beam. A tracker that is told of weaker beams takes long to try them again.
_LEAST_ASSUMED = 0.1


def _sent_around_first_beam(settings: Settings, layouts: Array) -> Array:
    """What layouts (layouts, entries) of one count send if the data beam is codeword 0."""
    rows = np.arange(len(layouts))
    view = make_view(settings, len(rows))
    view.take(rows, np.insert(layouts, 0, view.moves.shortest(1), 1))
    return view.sent(rows)


class LayoutRule:
    """Chooses among candidate layouts. A subclass says what each is worth.

    Args:
        settings: The settings of the ordinary env, with the expert's tracker.
        menu: What a `Box` or `Discrete` action chooses from, or None for the default actions.
        flatness: The belief is raised to the power 1 − flatness.
        floor: The gain, relative to a narrow beam's peak, under which a reading is of little use.
    """

    def __init__(
        self, settings: Settings, menu: Menu | None, flatness: float, floor: float
    ) -> None:
        self._settings = settings
        self._view = make_view(settings)
        self._belief_power = 1 - flatness
        self._tracker = settings.tracker()  # its class and its options
        # `budgeted` designs freely. It is asked how many readings are worth their price.
        self._free: Any = self._free_agent()
        self._layouts = self._candidates() if menu is None else menu.layouts
        by_count = self._layouts.reshape(-1, *self._layouts.shape[-2:])
        gains = np.stack(
            [self._gains(_sent_around_first_beam(settings, each)) for each in by_count]
        )
        self._worths = np.log(gains + floor).reshape(*self._layouts.shape[:-1], -1)

    def _free_agent(self) -> Any:
        """The version of `budgeted` for this env, or None if the rule does not need it."""
        raise NotImplementedError

    def _candidates(self) -> Array:
        """The layouts to choose from with the default actions, shaped as a menu's."""
        return self._view.menu().layouts

    def _gains(self, sent: Array) -> Array:
        """How well each layout's readings hear each offset, (layouts, offsets). A peak is 1."""
        raise NotImplementedError

    def start(self, tracker: FedTracker, beam: int, measurement: Array) -> None:
        """Start an episode and its tracker, from the first data beam and the first measurement."""
        raise NotImplementedError

    def hear(self, measurement: Array) -> None:
        """Take note of a time slot's measurement."""

    def _count(self, wanted: Array) -> tuple[int, ...]:
        """The pick of the count that is nearest to the number of these beams, if there is one."""
        view: Any = self._view
        return (int(np.abs(view.counts - wanted.shape[-1]).argmin()),)

    def picks(self, belief: Array, beam: int) -> tuple[int, ...]:
        """The best layout's index, after that of the count if the env has one to choose.

        Args:
            belief: The tracker's belief for the next time slot, as the ordinary env shows it.
            beam: The new data beam.
        """
        count: tuple[int, ...] = ()
        if self._settings.variable_pilots:
            count = self._count(sent_beams(self._free.act(belief)))
        tracker, options = self._tracker
        prior = tracker.angle_priors(options, belief.reshape(-1, belief.shape[-1]))[0]
        by_offset = prior[self._view.moves.after(beam, np.arange(len(prior)))]
        return (*count, int((self._worths[count] @ by_offset**self._belief_power).argmax()))

    def choices(self, belief: Array, beam: int) -> Array:
        """The default action's entries after the first. The arguments are those of `picks`."""
        return self._layouts[self.picks(belief, beam)]


class PilotRule(LayoutRule):
    """The rule for complex pilots. A layout is worth the logarithm of its summed gain.

    So the pilots' power follows the belief, and no likely direction is left without any.
    """

    def _free_agent(self) -> Budgeted | None:
        return Budgeted(self._settings, seed=0) if self._settings.variable_pilots else None

    def start(self, tracker: FedTracker, beam: int, measurement: Array) -> None:
        """Tell the tracker the first beam, as the env would."""
        tracker.begin_at(np.array([beam]), _KEY)

    def _candidates(self) -> Array:
        """The menu's layouts. If the action aims the pilots, also those around every other aim."""
        view: Any = self._view
        if self._settings.variable_pilots:
            return view.menu().layouts
        return np.concatenate([view.straddling(centre) for centre in view.moves.steps[view.aims]])

    def _gains(self, sent: Array) -> Array:
        codebook = self._settings.antenna_array().codebook
        responses = np.exp(-1j * sent).swapaxes(1, 2) @ np.exp(1j * codebook) / len(codebook)
        return (np.abs(responses) ** 2).sum(1)


class ProbeRule(LayoutRule):
    """The rule for probes. With the default actions, it comes as near to `budgeted` as it can."""

    def _free_agent(self) -> Agent:
        return BudgetedSelection(self._settings, seed=0)

    def _usual_sweep(self, beam: int) -> Array:
        """The usual powers of all codewords, at any scale, when this one is the best."""
        powers = 10 ** (power_model(self._tracker[1]).templates[beam] / 10)
        return np.maximum(powers, _LEAST_ASSUMED * powers.max())

    def start(self, tracker: FedTracker, beam: int, measurement: Array) -> None:
        """Give the tracker a usual opening sweep, since the learner is not shown the real one."""
        self._free.reset()
        sweep = self._usual_sweep(beam)
        tracker.begin_with_sweep(sweep / sweep.max() * measurement.max(), _KEY)

    def hear(self, measurement: Array) -> None:
        """Let `budgeted` see how strong the link is."""
        self._free.receive_report({"measurement": np.append(measurement, 0)})

    def _gains(self, sent: Array) -> Array:
        """Assume that a probe's gain falls with the distance, since any codebook may be in use."""
        offsets = np.arange(self._settings.num_angles)
        distances = self._view.moves.distances(sent[..., None], offsets)
        return (1 / (1 + distances) ** 2).max(1, initial=0)

    def choices(self, belief: Array, beam: int) -> Array:
        """For each probe of `budgeted`, the nearest move that no earlier probe has taken."""
        moves = self._view.moves
        wanted = sent_beams(self._free.act(belief))
        count = self._count(wanted) if self._settings.variable_pilots else ()
        padded = np.resize(wanted, self._settings.num_beams)
        probes: list[int] = []
        for distances in moves.distances(padded[:, None], moves.leads_to[beam]).astype(float):
            distances[probes] = np.inf
            probes.append(int(distances.argmin()))
        return np.array([*count, *probes])


class PairRule(ProbeRule):
    """The same for the handset env, whose codewords are pairs of beams."""

    def _free_agent(self) -> Agent:
        return BudgetedHandset(self._settings, seed=0)

    def _usual_sweep(self, beam: int) -> Array:
        pairs: Any = self._settings.antenna_array()
        handset, site = pairs.overlaps  # the mean gains (best beam, measured beam) at each end
        handset_beam, site_beam = divmod(beam, len(site))
        return np.outer(handset[handset_beam], site[site_beam]).ravel()


_RULES = {"single": PilotRule, "scene": PilotRule, "selection": ProbeRule, "handset": PairRule}


def layout_rule(settings: Settings, menu: Menu | None, flatness: float, floor: float) -> LayoutRule:
    """The rule for this env. `LayoutRule` explains the arguments."""
    return _RULES[settings.kind](settings, menu, flatness, floor)
