"""A wrapper that hides the tracker's belief, and shows what the agent sent and what came back.

The observation is a list of *entries*, one for each of the last steps. An entry describes the beams
of that step, and the measurement through each. Its form depends on whether the env measures complex
pilots through beams of any phases, or the powers of some codewords.
"""

from collections.abc import Mapping
from typing import Any

import gymnasium
import numpy as np
from gymnasium.utils import RecordConstructorArgs

from beam_env.arrays.phases import quantize
from beam_env.common import checks
from beam_env.common.types import Array
from beam_env.envs.counted import sent_beams
from beam_env.envs.feedback import split_feedback
from beam_env.envs.for_learners import NOT_FOR_PREDICTION, Extras
from beam_env.envs.held_out import warn_if_held_out
from beam_env.envs.making import settings_of
from beam_env.envs.observations.base import belief_in
from beam_env.envs.rewards import REWARDS, shortfall_name
from beam_env.envs.settings import Settings
from beam_env.wrappers.codecs.base import scaled_snrs
from beam_env.wrappers.codecs.counting import FlatCount
from beam_env.wrappers.inner import check_spaces

_MAX_LENGTH = 10_000
_DECADES_SHOWN = 15  # powers from -150 to 150 dB are shown from -1 to 1


class _PilotEntries:
    """An entry is the cosines and sines of the phases, then the samples' real and imaginary parts.

    Each sample keeps its phase, and its magnitude is replaced by its SNR on a log scale. A pilot
    that was not sent has zeros throughout.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings = settings

    def action_for(self, codewords: Array) -> Array:
        """Return the action that points one beam at each of these codewords."""
        return self._settings.antenna_array().codebook[:, codewords]

    def entry(self, action: Array, heard: Array) -> Array:
        """Return one step's entry, from the pilots' phases `action` and complex samples `heard`."""
        phases = quantize(action, self._settings.phase_bits)
        magnitudes = scaled_snrs(self._settings.snrs[0] * np.abs(heard) ** 2)
        real = magnitudes * np.cos(np.angle(heard))
        imaginary = magnitudes * np.sin(np.angle(heard))
        by_pilot = np.vstack([np.cos(phases), np.sin(phases), real, imaginary])
        entry = np.zeros((len(by_pilot), self._settings.action_shape[-1]))
        entry[:, : len(heard)] = by_pilot
        return entry.ravel()


class _PowerEntries:
    """An entry is a 1 for each probed codeword among zeros, then the log powers in their places."""

    def __init__(self, settings: Settings) -> None:
        self._num_codewords = settings.num_angles

    def action_for(self, codewords: Array) -> Array:
        """Return the action that probes these codewords."""
        return codewords

    def entry(self, action: Array, heard: Array) -> Array:
        """Return one step's entry, from the probed codewords `action` and their powers `heard`."""
        probed = action.astype(int)
        entry = np.zeros((2, self._num_codewords))
        if len(probed):
            entry[0, probed] = 1
            entry[1, probed] = _log_powers(heard)
        return entry.ravel()


def _log_powers(powers: Array) -> Array:
    """Put linear powers on a float32 log scale from -1 to 1, with 0 for a missing reading."""
    levels = (np.log10(np.where(powers > 0, powers, 1)) / _DECADES_SHOWN).astype(np.float32)
    # Rounding must not hide which beam is strongest, so a weaker one that ties with it is lowered.
    strongest = np.nan_to_num(powers).argmax()
    is_false_tie = (powers > 0) & (powers < powers[strongest]) & (levels == levels[strongest])
    return np.where(is_false_tie, np.nextafter(levels, np.float32(-np.inf)), levels).clip(-1, 1)


# The form of an entry, by what the env's family measures.
_ENTRY_FORMS: dict[str, type[_PilotEntries | _PowerEntries]] = {
    "pilots": _PilotEntries,
    "powers": _PowerEntries,
}


class PilotLog:
    """Builds the observation of `PilotHistory`. An agent can keep one to play the bare env.

    Args:
        settings: The env's settings.
        length: How many steps it remembers.

    Attributes:
        space: The space of its observations, which are flat and list the newest entry first.
    """

    def __init__(self, settings: Settings, length: int = 1) -> None:
        if settings.family.measures not in _ENTRY_FORMS:
            raise ValueError(f"PilotHistory {NOT_FOR_PREDICTION}")
        if settings.num_users > 1 or settings.family.shares_pilots:
            raise ValueError("PilotHistory follows one user. Use another env")
        length = checks.whole("length", length, 1, _MAX_LENGTH)
        self._settings = settings
        self._form = _ENTRY_FORMS[settings.family.measures](settings)
        self._beams_per_step = settings.action_shape[-1]
        blank = self._form.entry(np.zeros(settings.action_shape), np.zeros(self._beams_per_step))
        self._entries = np.zeros((length, len(blank)), np.float32)
        self.space = gymnasium.spaces.Box(-1.0, 1.0, (self._entries.size,), np.float32)

    def begin(self, info: Mapping[str, Any]) -> Array:
        """Return the first observation of an episode, given the `info` of its reset."""
        # Repeat the tracker's first estimate of the best codeword, once for each beam of a step.
        codewords = np.resize(info["estimated_index"], self._beams_per_step)
        self._entries[:] = 0
        if codewords[0] >= 0:  # it is negative where no signal arrives
            silence = np.zeros(self._beams_per_step)
            self._entries[0] = self._form.entry(self._form.action_for(codewords), silence)
        return self._entries.flatten()

    def add(self, action: Any, observation: Array, info: Mapping[str, Any]) -> Array:
        """Return the next observation, given an action and what the env's step returned for it."""
        beams = sent_beams(action).astype(float)
        heard = self._heard(observation, info)[: beams.shape[-1]]
        self._entries = np.roll(self._entries, 1, 0)
        self._entries[0] = self._form.entry(beams, heard)
        return self._entries.flatten()

    def _heard(self, observation: Array, info: Mapping[str, Any]) -> Array:
        """Return the measurement through each beam of the last step."""
        if self._settings.feedback == "pilot":
            # `info` comes only with a time slot's last pilot. Earlier ones are in the observation.
            seen = split_feedback(self._settings, observation)
            if seen.pilots_sent:
                return seen.measurement[[seen.pilots_sent - 1]]
        heard = info["measurement"][-self._beams_per_step :]
        if heard.ndim == 2:  # a `PlainEnv` has split it into real and imaginary parts
            return heard @ [1, 1j]
        return heard


class PilotHistory(gymnasium.Wrapper, RecordConstructorArgs):
    """Shows the last actions and their measurements, newest first, in place of the prior.

    With pilots, each step is shown as the cosines and sines of its phases, and then the real and
    imaginary parts of its samples, whose magnitudes are on a log scale. In beam selection it is
    shown as a 1 for each probed codeword, and then their log powers. All values lie from -1 to 1.

    The episode's first beam is shown as an action that aimed every beam at it and heard nothing.
    The env's tracker still picks the data beam, and so sets the reward.

    With `variable_pilots`, a pilot that was not sent is shown as zeros. The action is flat, since
    Stable-Baselines3 takes no dictionary. It holds the env's `beams`, flattened, and then an entry
    for the count. With probes, that entry is the count itself. With pilots, it runs from -1 for
    none to 1 for all, on the scale of `make_learnable`. The reward is then that wrapper's default
    too, which includes the pilots' price.

    Args:
        env: One of our envs with one user, other than `BeamPrediction-v0`.
        length: How many of the last steps are shown.

    Example:
        >>> import gymnasium
        >>> from beam_env.wrappers import PilotHistory
        >>> env = PilotHistory(gymnasium.make("BeamTracking-v0"), length=3)
        >>> env.reset(seed=0)[0].shape  # 3 steps × 2 pilots × (32 phases + 1 sample) × 2
        (396,)
    """

    # If a user puts another of our wrappers for learners around this one, the error names it so.
    view_name = "PilotHistory"

    def __init__(self, env: gymnasium.Env, length: int = 1) -> None:
        RecordConstructorArgs.__init__(self, length=length)
        gymnasium.Wrapper.__init__(self, env)
        settings = settings_of(env)
        check_spaces(env, settings)
        self._log = PilotLog(settings, length)
        # The env's observations other than the belief, such as a position, follow the history.
        self._extras = Extras(settings)
        self.observation_space = self._extras.widened(self._log.space)
        self._settings = settings
        self._count: FlatCount | None = None
        if settings.variable_pilots:
            self._count = FlatCount(settings.family.action_space(settings), settings.num_beams)
            self.action_space = self._count.space
        # A wrapper suggests training, which must not use the benchmark's test data.
        warn_if_held_out(settings.recording)

    def reset(
        self, *, seed: int | None = None, options: Any = None
    ) -> tuple[Array, dict[str, Any]]:
        """Start an episode, and forget the steps of the last one.

        Args:
            seed: The seed of the env inside.
            options: The reset options of the env inside.

        Returns:
            The first observation as a flat float32 vector, and the env's `info`.
        """
        observation, info = self.env.reset(seed=seed, options=options)
        return self._extras.appended(self._log.begin(info), observation), info

    def step(self, action: Any) -> tuple[Array, Any, bool, bool, dict[str, Any]]:
        """Run one step of the env, and add it to the history.

        Args:
            action: An action of the env inside, which is passed on unchanged. With
                `variable_pilots`, it is a flat action, or the env's own dictionary.

        Returns:
            The new history, the reward, and the env's `terminated`, `truncated` and `info`.
        """
        if self._count and not isinstance(action, Mapping):
            action = self._count.env_action(action)
        observation, reward, terminated, truncated, info = self.env.step(action)
        # An agent that runs this wrapper itself has no scores in its `info`.
        if self._count and "gain_loss_db" in info:
            reward = float(REWARDS[shortfall_name(self._settings)].compute(info, self._settings))
        seen = self._log.add(action, belief_in(observation), info)
        return self._extras.appended(seen, observation), reward, terminated, truncated, info
