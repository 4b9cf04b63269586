"""The interface between Gymnasium's envs and the *simulation* that runs their episodes.

`simulation.py` implements it for the envs that track a user, `window_simulation.py` for the
prediction env, and `end_to_end/simulation.py` for the end-to-end envs. A time slot is called a TTI.
An episode's *key* is the 64-bit number from which all its random draws follow.

A *family* is one kind of env, and a *drive* is one recorded trajectory of a user. The *data beam*
is the codeword that serves the user. In `info`, `true_index` is the true bin or the best codeword.
"""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from beam_env.common import checks
from beam_env.common.types import Array
from beam_env.envs.counted import counted_space
from beam_env.envs.frame import Frame
from beam_env.envs.observations.base import observation_space
from beam_env.envs.rewards import REWARDS
from beam_env.envs.settings import Settings
from beam_env.numerics.draws import Clock


def make_spaces(settings: Settings) -> tuple[spaces.Space, spaces.Space]:
    """The observation space and the action space of one env."""
    beams = settings.family.action_space(settings)
    return observation_space(settings), counted_space(beams) if settings.variable_pilots else beams


class BaseSimulation:
    """The episodes of a batch of envs, with one row for each user of each env.

    A single env is a batch of one. Subclasses set the attributes below, and change their arrays
    only in place. After `reset` or `step`, an env reads `clock`, `info` and `frame` first, and the
    observation last, because the end-to-end simulation runs on to the next TTI to give it.
    """

    clock: Clock  # each row's key and current TTI
    last_ttis: Array  # (rows,), the TTI with which each episode ends
    observation: Any  # its `of_all` and `of_first` give what the agent sees
    slot: Any  # the truth of the TTI that has just run, for `serve`. It has a method `copy`
    steps_per_tti = 1  # more where pilots are sent one by one

    def __init__(self, settings: Settings, num_envs: int) -> None:
        self.settings = settings
        self.family = settings.family
        self.reward = REWARDS[self.family.reward].compute  # a function of `info` and the settings
        self.viewer = self.family.viewer  # the name of the viewer that draws `frame`
        self.all_rows = np.arange(num_envs * settings.num_users)
        self.pilots_sent = np.zeros(len(self.all_rows), np.int64)  # of a TTI that is still open

    def make_spaces(self) -> tuple[spaces.Space, spaces.Space]:
        """The observation space and the action space of one env."""
        return make_spaces(self.settings)

    def reset(self, rows: Array, episode_keys: Array, sequence: int | None) -> None:
        """Start episodes, with one key for each env. `sequence` picks a recorded drive."""
        raise NotImplementedError

    def step(self, rows: Array, actions: Any) -> None:
        """Run the next step of some rows, given the actions of all envs.

        They are an array, or `CountedBeams` where the action space is a dictionary.
        """
        raise NotImplementedError

    def serve(self, rows: Array, beams: Any, slot: Any, batch: tuple[int, ...]) -> dict[str, Array]:
        """Score a TTI again with an agent's own data beams.

        Args:
            rows: The rows to score.
            beams: The codewords that the agent has named.
            slot: The truth of that TTI, from the attribute `slot`.
            batch: The shape of the beams' leading axis of envs, or () for a single env.

        Returns:
            The entries of `info` that these beams change, and `true_index`.
        """
        raise NotImplementedError

    def cut_short(self, ended: Array) -> None:
        """Take note that the envs in a boolean mask end here, perhaps before their last TTI."""

    def final_observations(self) -> Any:
        """All envs' observations, of which only those of ended episodes will be read."""
        return self.observation.of_all()

    def forget(self, rows: Array) -> None:
        """Drop whatever earlier episodes have taught these rows, because they are seeded anew."""

    def priors(self) -> Any:
        """A copy of the beliefs before a step, for a viewer. None where nothing is tracked."""

    def frame(self, prior: Any, before: Frame | None) -> Frame:
        """What a viewer draws of the first env. `before` is None at the start of an episode."""
        raise NotImplementedError

    def _views(self, after_reset: bool) -> dict[str, Array]:
        """The entries of `info`, as views that follow the simulation."""
        raise NotImplementedError

    def rows_of(self, chosen: Array) -> Array:
        """The rows of the envs in a boolean mask."""
        if len(chosen) == len(self.all_rows):  # each env has one user
            return chosen.nonzero()[0]
        return self.all_rows.reshape(len(chosen), -1)[chosen].ravel()

    def sequence_option(self, options: Mapping[str, Any] | None) -> int | None:
        """The drive that the options of `reset` ask for, checked. None if they ask for none."""
        if not options:
            return None
        # A recording's `bounds` has one entry more than it has drives. Without a recording, the
        # count is -1, and no option is allowed.
        count = len(getattr(self.settings.recording, "bounds", ())) - 1
        checks.only_known("reset option", options, ["sequence"] if count > 0 else [])
        return checks.whole("The option 'sequence'", options["sequence"], 0, count - 1)

    @functools.cached_property
    def _infos(self) -> list[dict[str, Array]]:
        """The views after a step and after a reset. They are made once, as arrays stay in place."""
        return [self._views(after_reset) for after_reset in (False, True)]

    @functools.cached_property
    def _first_readers(self) -> list[list[tuple[str, Callable[[], Any]]]]:
        """For each of those views, a function that copies out the first env's value."""
        return [
            [(key, view.item if view.ndim == 1 else view[0].copy) for key, view in info.items()]
            for info in self._infos
        ]

    def info(self, after_reset: bool) -> dict[str, Array]:
        """Views of the results, with a leading axis of envs."""
        return self._infos[after_reset]

    def lone_info(self, after_reset: bool) -> dict[str, Any]:
        """The results of a batch of one, as values of their own."""
        return {key: read() for key, read in self._first_readers[after_reset]}

    def __getstate__(self) -> dict[str, Any]:
        # A copy of a view would no longer follow the copy of its array.
        return {k: v for k, v in vars(self).items() if k not in ("_infos", "_first_readers")}


def checked_beams(beams: Any, shape: tuple[int, ...], num_codewords: int) -> Array:
    """The data beams that an agent names, as indices of the given shape."""
    rule = f"The data beam must be a whole number from 0 to {num_codewords - 1}"
    values = np.asarray(beams)
    if values.dtype.kind not in "fiu":
        raise ValueError(f"{rule}, got {beams!r}")
    if not shape and values.size == 1:
        values = values.reshape(())
    values = checks.shaped("The data beam", values, shape)
    is_valid = (values >= 0) & (values < num_codewords) & (values == np.rint(values))
    if not is_valid.all():
        raise ValueError(f"{rule}, got {values[~is_valid][0]:g}")
    return values.astype(np.int64)
