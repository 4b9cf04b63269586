"""What the agents of the prediction env share: they score many windows at once."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from agents.base import Agent, Plays
from beam_env import Settings
from beam_env.common import checks
from beam_env.common.types import Array
from beam_env.envs import flat_rows, shown_spaces

Observed = Mapping[str, Array]  # the env's observations by name, with a leading axis of windows
PLAYS: dict[str, Any] = {"families": ("windows",)}
_STANDARD_CHANNEL = "TR 38.901"


def side_inputs(observed: Observed) -> Array:
    """All that windows show beside their reports, such as the position, as flat rows."""
    others = {name: values for name, values in observed.items() if name != "reports"}
    if not others:
        return np.zeros((len(observed["reports"]), 0), np.float32)
    return flat_rows(others)


def kind_of_drives(settings: Settings) -> str:
    """Which of the shipped sets the env's drives are most like."""
    return "uma" if _STANDARD_CHANNEL in getattr(settings.rays, "note", "") else "city"


def training_envs(settings: Settings, kind: str | None = None) -> list[Settings]:
    """The same env on the shipped training drives of a kind, at about the same period."""
    if settings.rays is None:
        raise ValueError(
            "No shipped drives are like measured powers. Pass `train` with some of your own"
        )
    sets = {"uma": {"uma-train": 0.16}, "city": {"train": 0.08, "sites-train": 0.16}}
    periods = sets[kind or kind_of_drives(settings)]
    period = settings.rays.period or max(periods.values())
    strides = {name: max(round(period / each), 1) for name, each in periods.items()}
    if settings.own.history + settings.own.horizon > 1:  # then the period matters
        misses = {name: abs(strides[name] * periods[name] - period) for name in periods}
        strides = {x: n for x, n in strides.items() if misses[x] <= min(misses.values()) + 1e-9}
    return [settings.replace(rays=name, ray_stride=stride) for name, stride in strides.items()]


class Forecaster(Agent):
    """Subclasses write `scores`."""

    _plays = Plays(**PLAYS)
    num_parameters: int | None = None
    caveats: tuple[str, ...] = ()  # what a reader of its result must know
    is_timed = True  # False if its work was done elsewhere

    def __init__(self, env: Any, seed: int | None = None) -> None:
        super().__init__(env, seed)
        self._spaces: dict[str, spaces.Box] = shown_spaces(self.settings)

    def scores(self, observed: Observed) -> Array:
        """(windows, instants, Set A). Minus infinity leaves a beam out of the ranking."""
        raise NotImplementedError

    def scores_of(self, windows: Mapping[str, Array]) -> Array:
        """For what `windows_of` gives, of which it sees only what the env shows."""
        return self.scores({name: windows[name] for name in self._spaces})

    def act(self, prior: Any) -> Array:
        """The action for one observation, or for a vector env's."""
        given = prior if isinstance(prior, Mapping) else {next(iter(self._spaces)): prior}
        if given.keys() != self._spaces.keys():
            raise ValueError(f"The observation must hold {' and '.join(self._spaces)}")
        observed, batch = {}, ()
        for name, space in self._spaces.items():
            batch = np.shape(given[name])[: -len(space.shape)]
            values = checks.finite(name, checks.shaped(name, given[name], batch + space.shape))
            observed[name] = values.reshape(-1, *space.shape).astype(np.float32)
        return self.scores(observed).reshape(batch + self.settings.action_shape).astype(np.float32)

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
    ) -> tuple[Array, Any]:
        return self.act(observation), state


def ranked_scores(beams: Array, num_beams: int) -> Array:
    """Scores (..., Set A) that list these beams (..., count) in their order, and no others."""
    scores = np.full((*beams.shape[:-1], num_beams), -np.inf, np.float32)
    for rank in reversed(range(beams.shape[-1])):
        np.put_along_axis(scores, beams[..., rank, None], -rank, -1)
    return scores
