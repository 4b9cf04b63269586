"""The interface of the predictors, which are the agents of the prediction env.

These terms are used throughout the package:

- Set A is the whole codebook, and Set B the beams that are measured.
- A report holds the powers in dB that the user measured of Set B at one position of a drive, which
  is one recorded trajectory.
- A window is one prediction problem. It shows the last `history` reports, and perhaps the user's
  position.
- An instant is a moment for which a window asks for the best beam: each of the next `horizon`
  positions, or the present one if the horizon is 0.

A predictor gives a score to each beam of Set A at each instant, and the highest score names the
beam.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from agents.base import Agent, Plays
from beam_env import PairPowers, Settings
from beam_env.common import checks
from beam_env.common.types import Array
from beam_env.envs import flat_rows, shown_spaces

Observed = Mapping[str, Array]  # the env's observations by name, with a leading axis of windows
# The arguments of `built_in` which say that an agent plays the prediction env.
# "windows" selects the envs whose agents work from windows.
PLAYS: dict[str, Any] = {"families": ("windows",)}
_STANDARD_CHANNEL = "TR 38.901"  # drives from 3GPP's channel model have this in their note
# The shipped training drives of each kind, with the seconds between their positions.
_TRAINING_PERIODS_S = {"uma": {"uma-train": 0.16}, "city": {"train": 0.08, "sites-train": 0.16}}
_PERIOD_OF_CASE_2_S = 0.16  # the same for the shipped tracks of TR 38.843
_UNLIKE_SHIPPED = "The shipped powers lack this env's beams. Give nearest your own as `train`"


def set_b_of(settings: Settings) -> Array:
    """The measured beams: indices (beams,) into Set A, or else phases (num_antennas, beams)."""
    # `own` holds the arguments that only the prediction env has.
    return settings.own.measured_beams(settings.antenna_array())


def knows_array(settings: Settings) -> bool:
    """Whether the env knows the base station's antennas, which it does not for measured powers."""
    return hasattr(settings.antenna_array(), "panel")


def side_inputs(observed: Observed) -> Array:
    """The windows' observations other than reports, such as the position, as (windows, numbers)."""
    others = {name: values for name, values in observed.items() if name != "reports"}
    if not others:
        return np.zeros((len(observed["reports"]), 0), np.float32)
    return flat_rows(others)


def kind_of_drives(settings: Settings) -> str:
    """The kind of an env's drives.

    It is "tr38843" for that report's powers, "uma" for rays from 3GPP's channel model, and
    otherwise "city", which is ray-traced.
    """
    if isinstance(settings.powers, PairPowers):
        return "tr38843"
    return "uma" if _STANDARD_CHANNEL in getattr(settings.rays, "note", "") else "city"


def _on_shipped_powers(settings: Settings, period: float | None) -> Settings:
    """The same env on the training drops of TR 38.843, or on its tracks if there is a period."""
    stride = max(round((period or 0) / _PERIOD_OF_CASE_2_S), 1)
    try:
        shipped = settings.replace(
            powers="case2-train" if period else "case1-train", ray_stride=stride
        )
    except ValueError as error:
        raise ValueError(f"{_UNLIKE_SHIPPED} ({error})") from None
    if shipped.site_beams != settings.site_beams:
        raise ValueError(_UNLIKE_SHIPPED)
    return shipped


def training_envs(settings: Settings, kind: str | None = None) -> list[Settings]:
    """The same env on shipped training drives, thinned to about its time between positions.

    Args:
        settings: The settings of a prediction env on rays, or on the powers of TR 38.843.
        kind: For rays, "uma" or "city". By default it is the kind of the env's own drives.

    Returns:
        Settings for each suitable set of training drives.
    """
    if isinstance(settings.powers, PairPowers):
        return [_on_shipped_powers(settings, settings.powers.period)]
    if settings.rays is None:
        raise ValueError(
            "No shipped drives are like measured powers. Pass `train` with some of your own"
        )
    periods = _TRAINING_PERIODS_S[kind or kind_of_drives(settings)]
    period = settings.rays.period or max(periods.values())
    # A stride of n keeps every n-th position of a drive.
    strides = {name: max(round(period / each), 1) for name, each in periods.items()}
    if settings.history + settings.horizon > 1:
        # A window spans time, so only the sets that come nearest to the env's period will do.
        errors = {name: abs(strides[name] * periods[name] - period) for name in periods}
        least = min(errors.values())
        strides = {name: strides[name] for name in strides if errors[name] <= least + 1e-9}
    return [settings.replace(rays=name, ray_stride=stride) for name, stride in strides.items()]


class Forecaster(Agent):
    """A predictor that scores many windows in one call. Subclasses write `scores`.

    Attributes:
        num_parameters: The size of its model, for the results, or None if that is unknown.
        num_flops: The floating-point operations of one window, as `flops.py` counts them, or None.
        beam_outputs: It is "powers" if the scores are predicted powers in dB.
        caveats: Sentences that its results carry, about what may make them misleading.
        is_timed: False if the predictions were made elsewhere, so that their time is unknown.
    """

    _plays = Plays(**PLAYS)
    num_parameters: int | None = None
    num_flops: int | None = None
    beam_outputs: str | None = None
    caveats: tuple[str, ...] = ()
    is_timed = True

    def __init__(self, env: Any, seed: int | None = None) -> None:
        super().__init__(env, seed)
        self._spaces: dict[str, spaces.Box] = shown_spaces(self.settings)

    def scores(self, observed: Observed) -> Array:
        """Score every beam for a batch of windows.

        Args:
            observed: The observations by name. The reports are (windows, history, Set B), in dB.

        Returns:
            Shape (windows, instants, Set A). Minus infinity leaves a beam out of the ranking.
        """
        raise NotImplementedError

    def scores_of(self, windows: Mapping[str, Array]) -> Array:
        """Score the windows from `windows_of`, using only the arrays that the env would show."""
        return self.scores({name: windows[name] for name in self._spaces})

    def act(self, prior: Any) -> Array:
        """The scores, as the env's action, for one observation or for a vector env's batch."""
        # An env with only one observation shows it as a bare array.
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
        """Stable-Baselines3's interface: the result of `act`, and `state` unchanged."""
        return self.act(observation), state


def ranked_scores(beams: Array, num_beams: int) -> Array:
    """Turn lists of beams into scores that rank them in the same order.

    Args:
        beams: Shape (..., count), indices into Set A with the best first.
        num_beams: The size of Set A.

    Returns:
        Shape (..., Set A). The beams get 0, −1, −2 and so on, and all others minus infinity.
    """
    scores = np.full((*beams.shape[:-1], num_beams), -np.inf, np.float32)
    for rank in reversed(range(beams.shape[-1])):  # so that a repeated beam keeps its best rank
        np.put_along_axis(scores, beams[..., rank, None], -rank, -1)
    return scores
