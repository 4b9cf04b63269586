"""Checks that an agent was scored on the true channels of its task.

The genie is an oracle that always uses the best beam. Its beams and its rate depend only on the
channel, and every agent's records include them. If a user's code has edited the env's data or
settings, they differ from those of an untouched env, and the agent's result is then not ranked.
This check catches accidents, and is not meant to stop a cheat.

A piece's records are named arrays with its episodes end to end. `steps` is the length of each
episode, `true_index` the best beam at each step, and `ideal_rate` the genie's rate there.

A piece is one agent's play of a few episodes. A result's `world_changes` list how its env differed
from the task's, and a result that has any is not ranked.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from agents.benchmark.running.contestant import Contestant
from agents.benchmark.running.pieces import Piece, Records, run_piece
from beam_env import Settings
from beam_env.common.types import Array
from beam_env.envs import muted

OTHER_GENIE = {"genie": "differs"}  # the `world_changes` of a result that fails the check
# The genie plays only a sample of episodes and time slots (TTIs), so that the check costs little.
_MAX_EPISODES = 32
_MAX_TTIS = 100
# Another processor rounds differently, which can also tip the choice between two equal beams.
_RATE_TOLERANCE = 1e-3  # the relative error that the rates may have
_BEAM_TOLERANCE = 0.05  # the fraction of best beams that may differ


def _rates_differ(own: Any, expected: Any) -> bool:
    """Whether two arrays of rates differ by more than rounding. NaN counts as different."""
    if np.shape(own) != np.shape(expected):
        return True
    return not np.abs(np.subtract(own, expected)).sum() <= _RATE_TOLERANCE * np.sum(expected)


def _by_episode(pieces: Sequence[Records], key: str) -> list[Array]:
    """One record of some pieces, split into an array for each episode."""
    return [part for each in pieces for part in np.split(each[key], each["steps"].cumsum()[:-1])]


@dataclass(frozen=True)
class Genie:
    """The genie's records from the start of some episodes, spread evenly over a run.

    Attributes:
        episodes: The numbers of the sampled episodes. If there are none, nothing is checked.
        pieces: The records of each of those episodes.
    """

    episodes: list[int]
    pieces: list[Records]

    @classmethod
    def play(cls, settings: Settings, seed: int, spans: Sequence[range]) -> "Genie":
        """Let the genie play its sample. Call this before any agent has seen the settings.

        Args:
            settings: The settings that all agents share.
            seed: The seed of the evaluation.
            spans: The episodes of the evaluation, as ranges.
        """
        # What the agents see and assume does not change the truth, and may not suit the genie.
        unused = {"tracker_model": None} if settings.tracker_model else {}
        # The genie is the built-in agent `told-best`. The arguments are its label and its name, and
        # `scheme` holds the env arguments that it changes.
        told = Contestant("told-best", "told-best", scheme=unused)
        try:
            # `muted` silences the warning about using test data, which the user has already had.
            with muted():
                usual = settings.replace(observations=settings.family.default("observations"))
                own = told.settings(usual)
        except ValueError:  # a user's own kind of env may not accept the genie's tracker
            return cls([], [])
        played = [episode for span in spans for episode in span]
        chosen = played[:: math.ceil(len(played) / _MAX_EPISODES)]
        # Each piece is the start of one episode. The 1 is the K of the top-K accuracy, unused here.
        pieces = [Piece(told, own, seed, range(each, each + 1), 1, _MAX_TTIS) for each in chosen]
        genie = cls(chosen, [run_piece(piece) for piece in pieces])
        # A user's channel that ignores the env's seed differs in every play, so it cannot be
        # checked. A second play of the sample reveals that.
        if pieces[0].has_user_code and genie.differs(chosen, [run_piece(each) for each in pieces]):
            return cls([], [])
        return genie

    def differs(self, episodes: Sequence[int], pieces: Sequence[Records]) -> bool:
        """Whether an agent met other channels than the genie did.

        The best beams are compared first, and then the genie's rates if the env has any.

        Args:
            episodes: The numbers of the episodes that the agent played.
            pieces: Its records of those episodes, in the same order.
        """
        places = {episode: place for place, episode in enumerate(episodes)}
        for key in ("true_index", "ideal_rate"):
            pairs = [
                (places[episode], sample[key])
                for episode, sample in zip(self.episodes, self.pieces, strict=True)
                if episode in places and key in sample
            ]
            if not pairs:
                continue
            met = _by_episode(pieces, key)
            own = np.concatenate([met[place][: len(values)] for place, values in pairs])
            expected = np.concatenate([values for _, values in pairs])
            if key == "ideal_rate":
                return _rates_differ(own, expected)
            if own.shape != expected.shape or np.mean(own != expected) > _BEAM_TOLERANCE:
                return True
        return False


def checked(result: dict[str, Any], baselines: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """Check a benchmark result against the genie's rates in the baselines' stored results.

    Args:
        result: The result of a user's agent in one task.
        baselines: The results of the baselines in that task.

    Returns:
        The result, with `world_changes` set if the rates differ.
    """

    def rates(each: Mapping[str, Any]) -> list[float] | None:
        """The genie's rates in a result, or None if they may differ for a known reason."""
        # An initial sweep of the agent's own adds the first TTI to the genie's mean.
        has_own_sweep = "initial_pilots" in each.get("scheme_changes", {})
        has_other_steps = each["by_unit"]["steps"] != result["by_unit"]["steps"]
        if each.get("world_changes") or has_own_sweep or has_other_steps:
            return None
        # `by_unit` holds a total for each independent sample, such as a base-station site.
        return each["by_unit"].get("ideal_spectral_efficiency")

    expected = next(filter(None, map(rates, baselines)), None)
    if expected and rates(result) and _rates_differ(rates(result), expected):
        return result | {"world_changes": dict(OTHER_GENIE)}
    return result
