"""Whether a result was scored in the task's world. If so, it met its best beams and rates."""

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

OTHER_GENIE = {"genie": "differs"}  # as `world_changes`
_MAX_EPISODES, _MAX_TTIS = 32, 100  # of the sample, so that it costs little beside the run
# Another processor rounds differently, which can also tip the choice between two equal beams.
_RATE_TOLERANCE, _BEAM_TOLERANCE = 1e-3, 0.05


def _rates_differ(own: Any, expected: Any) -> bool:
    if np.shape(own) != np.shape(expected):
        return True
    return not np.abs(np.subtract(own, expected)).sum() <= _RATE_TOLERANCE * np.sum(expected)


def _by_episode(pieces: Sequence[Records], key: str) -> list[Array]:
    return [part for each in pieces for part in np.split(each[key], each["steps"].cumsum()[:-1])]


@dataclass(frozen=True)
class Genie:
    """What the genie meets at the start of some episodes, spread over a run."""

    episodes: list[int]
    pieces: list[Records]  # one for each episode

    @classmethod
    def play(cls, settings: Settings, seed: int, spans: Sequence[range]) -> "Genie":
        """Call it before any code of the agents has seen the settings."""
        # What the agents see and assume does not change the truth, and may not suit the genie.
        unused = {"tracker_model": None} if settings.tracker_model else {}
        told = Contestant("told-best", "told-best", scheme=unused)
        try:
            with muted():
                usual = settings.replace(observations=settings.family.default("observations"))
                own = told.settings(usual)
        except ValueError:  # a family of the user's may have no place for a told tracker
            return cls([], [])
        played = [episode for span in spans for episode in span]
        chosen = played[:: math.ceil(len(played) / _MAX_EPISODES)]
        pieces = [Piece(told, own, seed, range(each, each + 1), 1, _MAX_TTIS) for each in chosen]
        genie = cls(chosen, [run_piece(piece) for piece in pieces])
        # A user's channel that ignores its generator has no one truth to check against.
        if pieces[0].has_user_code and genie.differs(chosen, [run_piece(each) for each in pieces]):
            return cls([], [])
        return genie

    def differs(self, episodes: Sequence[int], pieces: Sequence[Records]) -> bool:
        """Whether a result met another truth. pieces: its records of these episodes."""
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
    """A benchmark's result, marked if its genie's rates are not those in the baselines' results."""

    def rates(each: Mapping[str, Any]) -> list[float] | None:
        # A first sweep adds TTI 1 to the frame, and so to the genie's mean.
        changes = each.get("scheme_changes", {})
        is_apart = each.get("world_changes") or "initial_pilots" in changes
        is_apart = is_apart or each["by_unit"]["steps"] != result["by_unit"]["steps"]
        return None if is_apart else each["by_unit"].get("ideal_spectral_efficiency")

    expected = next(filter(None, map(rates, baselines)), None)
    if expected and rates(result) and _rates_differ(rates(result), expected):
        return result | {"world_changes": dict(OTHER_GENIE)}
    return result
