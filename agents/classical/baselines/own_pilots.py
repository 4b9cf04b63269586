"""The agent `own-pilots`, for a cell in which a pilot is measured only by the user that it is for.

The env's trackers would hear every pilot, so this agent turns them off, and runs one of its own for
each user. A *seat* is one of the cell's places, which a new user takes when the last one leaves.
"""

import dataclasses
import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np

from agents.base import Agent
from agents.catalogue import Role, built_in
from agents.classical.baselines.pilot_rules import PerplexityRule
from agents.scheme import has_peak
from agents.side_by_side import part_of_one_user
from beam_env import Settings
from beam_env.common.types import Array
from beam_env.envs import FedTracker, belief_in, sent_beams

_TRACKER = "agile"


def _lone_user(cell: Settings) -> Settings:
    """The env for which each user's pilots are designed, and its tracker is made.

    If the number of pilots is free, a user in need may take more than its equal part of the cell's.
    """
    part = part_of_one_user(cell)
    most = cell.num_beams if cell.variable_pilots else part.num_beams
    # The tracker is fed only measurements, so it can show nothing but its belief.
    only_belief: dict[str, Any] = {"observations": ("belief",), "position_error_m": None}
    return dataclasses.replace(
        part, estimator=_TRACKER, variable_pilots=True, num_beams=most, **only_belief
    )


@built_in(
    "own-pilots",
    families=("cell",),
    tracker="none",
    shown_by_default={"cell": Role.COMPARED},
    plot_style=7,
)
class OwnPilots(Agent):
    """Aims pilots at each user of a cell, which only that user measures, like 5G NR's CSI-RS.

    Each user has the tracker "agile", from whose belief `perplexity-rule` designs that user's
    pilots. With `variable_pilots` the rule also chooses their number, and otherwise the users get
    equal parts. If they ask for more than the cell may send, those with the most pilots give way.
    In a loop of your own, call `serve(info["measurement"])` and then `receive_report(info)` after
    each step.

    Args:
        scale: The `scale` of `perplexity-rule`. A higher value sends more pilots.
        exponent: The `exponent` of `perplexity-rule`.
        cover: The `cover` of `perplexity-rule`.
        flatness: The `flatness` of `perplexity-rule`.
    """

    serves_all_users = True

    def __init__(
        self,
        env: Any,
        seed: int | None = None,
        *,
        scale: float = 2.0,
        exponent: float = 0.55,
        cover: float = 7.0,
        flatness: float = 0.3,
    ) -> None:
        super().__init__(env, seed)
        user = _lone_user(self.settings)
        if not self.settings.variable_pilots:
            scale, exponent = user.num_beams, 0.0  # so each user asks for its whole part
        options = {"scale": scale, "exponent": exponent, "cover": cover, "flatness": flatness}
        seats = range(self.settings.num_users)
        self._designers = [PerplexityRule(user, seed, **options) for _ in seats]
        self._trackers = [FedTracker(user) for _ in seats]
        self.reset()

    @classmethod
    def unsuited(cls, settings: Settings) -> str | None:
        """Give the reason to refuse an env, or None. Its array must suit `perplexity-rule`."""
        return super().unsuited(settings) or PerplexityRule.unsuited(_lone_user(settings))

    def reset(self) -> None:
        """Start an episode, in which every seat has a new user."""
        self._is_new = np.ones(self.settings.num_users, bool)
        self._sent: list[Array] | None = None  # each seat's pilots, until they have been measured
        self._turn = 0  # the seat that gives way first among equals

    def receive_report(self, report: Mapping[str, Array]) -> None:
        """Learn from the `info` of the last step which seats have a new user."""
        self._is_new |= report["new_user"]

    def design(self, priors: Array) -> Array:
        """Give the phases (antennas, pilots) of all users' pilots, in the order of their seats.

        Of `priors` (users, codewords), only a new user's best beam is read.
        """
        if self._sent is not None:
            raise ValueError(
                'own-pilots follows its users by the measurements. Call serve(info["measurement"]) '
                "and receive_report(info) after each step, and reset() before each episode"
            )
        for seat in np.flatnonzero(self._is_new):
            first_beam = priors[seat].argmax() if has_peak(priors[seat]) else -1
            self._trackers[seat].begin_at(np.array([first_beam]), int(self.rng.integers(2**63)))
            self._designers[seat].reset()
        self._is_new[:] = False
        wanted = [
            sent_beams(designer.act(belief_in(tracker.observation.of_first())))
            for designer, tracker in zip(self._designers, self._trackers, strict=True)
        ]
        counts = self._granted(np.array([each.shape[1] for each in wanted]))
        self._sent = [each[:, :count] for each, count in zip(wanted, counts, strict=True)]
        return np.hstack(self._sent)

    def _granted(self, counts: Array) -> Array:
        """Cut the seats' numbers of pilots, the largest first, until the cell may send them all."""
        while counts.sum() > self.settings.num_beams:
            seat = (self._turn + int(np.roll(counts, -self._turn).argmax())) % len(counts)
            counts[seat] -= 1
            self._turn = (seat + 1) % len(counts)
        return counts

    def serve(self, measurement: Array) -> list[int]:
        """Give each user's data beam, from what its own pilots measured.

        Args:
            measurement: Shape (users, pilots). The `info["measurement"]` of the env's last step.

        Raises:
            ValueError: If `act` has not been called since the last `serve` or `reset`.
        """
        if self._sent is None:
            raise ValueError("Call serve() once after each act() and step of the env")
        sent, self._sent = self._sent, None
        edges = itertools.accumulate((each.shape[1] for each in sent), initial=0)
        data_beams = []
        for seat, (start, stop) in enumerate(itertools.pairwise(edges)):
            self._trackers[seat].aim(sent[seat])
            chosen: Any = self._trackers[seat].hear(measurement[seat, start:stop])
            data_beams.append(chosen.item(0))
        return data_beams
