"""`Controller`: an agent with its tracker, which runs on the caller's measurements.

It makes the agent as an evaluation does, and calls it in the order of `agents.common.playing`.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from agents.benchmark.running.contestant import contestants
from agents.classical.site.aids import lacks_survey
from agents.common.playing import as_numpy, report_to, without_gradients
from agents.controller.calibration import LevelWatch, aimed_power
from agents.controller.measurements import READERS
from agents.making import BUILT_IN
from agents.networks.model_agent import Snapshot
from beam_env import Settings
from beam_env.arrays import quantize
from beam_env.common import checks
from beam_env.common.types import Array
from beam_env.envs import FedTracker, checked_beams, settings_of, shown_spaces

_OWN_OBSERVATIONS = ("belief", "measurement")  # those that follow from the measurements alone
_NO_SURVEY = "learns from a survey of the site, which a controller cannot give. Use hybrid"
# A sweep that is made up from its best codeword falls by this many dB times the square of the
# distance in codewords, down to a floor.
_FALL_DB = 4.0
_FLOOR_DB = -25.0


def _check_env(settings: Settings) -> None:
    """Refuse an env that is not one user's, or that needs more than measurements."""
    if settings.family.measures not in READERS:
        raise ValueError(
            "A predictor chooses no pilots and has no tracker, so it needs no controller. Make it "
            "with agents.make, and pass your reports to its act"
        )
    if settings.family.leading_axis == "users":
        alone = settings.users()[0].family.env_id
        raise ValueError(f"A controller serves one user. Make one for each user, on {alone}")
    if settings.tracker()[0].is_told:
        raise ValueError(
            f"{settings.estimator} is an oracle, which is told the true beam by a simulation. "
            "Choose an agent and a tracker that measure, such as top-prior with the default one"
        )
    if aids := [name for name in shown_spaces(settings) if name not in _OWN_OBSERVATIONS]:
        raise ValueError(
            f"This env shows the {' and the '.join(aids)}, but a controller has only your "
            "measurements. Use an env that shows only the belief, with no position_error_m, and an "
            "agent that needs no more"
        )


def _settings_and_agent(agent: Any, env: Any, seed: int) -> tuple[Settings, Any]:
    """The env's settings with the agent's changes, and the agent, as an evaluation makes them."""
    shared = settings_of(env)
    _check_env(shared)
    entry, *others = contestants(agent, env=env)
    if others or entry.seeds:
        raise ValueError("A controller runs one agent. Name only one, or one policy file")
    if entry.is_built_in:
        # The agent's own refusal would advise adding a survey.
        reason = BUILT_IN[entry.source].agent(shared).unsuited(shared)
        if reason and reason == lacks_survey(shared):
            raise ValueError(f"{entry.label} {_NO_SURVEY}")
    settings = entry.checked_settings(shared)
    _check_env(settings)
    made = entry.agent(settings, seed)
    if hasattr(made, "learn_site") and settings.survey_drives:
        raise ValueError(f"{entry.label} {_NO_SURVEY}")
    return settings, made


def _call_model(method: Callable[[Any], Any], argument: Any) -> Any:
    """Call a method of an agent that may be written in PyTorch."""
    with without_gradients():
        return as_numpy(method(argument))


def _checked_seed(seed: Any) -> int:
    return checks.whole("seed", seed, 0, 2**64 - 1)


class Controller:
    """An agent with its tracker, for a testbed or another simulator. It simulates no channel.

    Call `reset` for each new user. In each time slot, send the pilots that `act` gives, and pass
    what they measured to `observe`, which gives the data beam. Given an env's measurements, a
    controller makes the decisions that the agent makes in that env. A call that is refused changes
    nothing, and the controller can be pickled between any two calls. Only with a policy from
    `with_wrappers` must a copy start again with `reset`.

    Args:
        agent: An agent in any form that `evaluate` takes: a built-in name, with any options as in
            "min-loss[steps=5]", a policy file, a class or factory, or a ready agent or model, which
            is copied. Oracles, predictors and agents that need a survey or positions are refused.
        env: An env with one user, its id or its `Settings`. It gives the array, the codebook, the
            number of pilots and the tracker. Its `snr_db` is the SNR that the tracker expects.
        seed: The seed of the agent's random choices, as in `agents.make`, and of the tracker's, as
            in the env's first `reset`.
        noise_power: The mean power of the noise in one measurement, in your linear units. The
            measurements then come in those units. With None they come in the env's, in which the
            noise has the power `10 ** (-snr_db / 10)`.

    Attributes:
        settings: The env's settings, with the agent's `env_changes`. `settings.data_beams()` gives
            the phases of each codeword.

    Raises:
        ValueError: If the agent cannot play this env, or either needs more than measurements.

    Example:
        >>> import numpy as np
        >>> import agents
        >>> controller = agents.Controller("directional", "BeamTracking-v0", noise_power=1e-9)
        >>> channel = 1e-4 * np.exp(1j * controller.settings.data_beams()[:, 21])
        >>> controller.reset(first_beam=20)
        20
        >>> weights = np.exp(1j * controller.act()) / np.sqrt(32)
        >>> controller.observe(weights.conj().T @ channel)
        21
    """

    def __init__(
        self, agent: Any, env: Any, seed: int = 0, noise_power: float | None = None
    ) -> None:
        self._rng = np.random.default_rng(_checked_seed(seed))
        self.settings, self._agent = _settings_and_agent(agent, env, seed)
        self._reader = READERS[self.settings.family.measures](self.settings, noise_power)
        self._hears_powers = self.settings.family.measures == "powers"
        # Our own agents are in NumPy, and the quickest would notice the cost of `_call_model`.
        is_built_in = isinstance(agent, str) and agent in BUILT_IN
        act = self._agent.act
        self._act = act if is_built_in else functools.partial(_call_model, act)
        self._serves = hasattr(self._agent, "serve")
        self._takes_reports = hasattr(self._agent, "receive_report")
        self._tracker = FedTracker(self.settings)
        self._watch = LevelWatch(self.settings)
        self._data_beam: int | None = None  # None until the first reset
        self._num_sent: int | None = None  # None unless `observe` is the next call

    @property
    def opening_sweep(self) -> Array | None:
        """The beams whose measurement `reset` takes, in the form that `act` gives, or None.

        They are all the codewords in an env that measures powers, and otherwise the env's
        `initial_pilots`.
        """
        sweep = self._tracker.opening_sweep
        return None if sweep is None else self._as_sent(sweep)

    @property
    def pilots_are_due(self) -> bool:
        """False in a time slot that the env's `sounding_period` leaves without pilots.

        Call `act` and `observe` there too, but send nothing, and pass None as the measurement.
        """
        return self._tracker.pilots_are_due

    def reset(self, first_beam: Any, *, seed: int | None = None) -> int:
        """Start to follow a new user, or the same one after its link was lost.

        Args:
            first_beam: The index of the best codeword, as initial access has found it, or None if
                it is unknown. With several paths, one index for each. If there is an
                `opening_sweep`, you may pass its measurement instead, from which the env starts.
            seed: If given, the tracker starts afresh as it does in the env's `reset(seed=seed)`.

        Returns:
            The index of the first data beam.

        Raises:
            ValueError: If `first_beam` is neither of those.
        """
        is_sweep = self._is_sweep(first_beam)
        start = self._read_sweep(first_beam) if is_sweep else self._checked_first(first_beam)
        if seed is not None:
            self._rng = np.random.default_rng(_checked_seed(seed))
            self._tracker.forget()
        key = int(self._rng.bit_generator.random_raw())  # as an env draws it
        if is_sweep:
            self._data_beam = self._tracker.begin_with_sweep(start, key)
        elif self._hears_powers:
            self._data_beam = self._tracker.begin_with_sweep(self._sweep_around(start.item()), key)
        else:
            self._data_beam = self._tracker.begin_at(start, key)
        self._num_sent = None
        if hasattr(self._agent, "reset"):
            self._agent.reset()
        report_to(self._agent, {"estimated_index": self._tracker.estimate})
        return self._data_beam

    def _is_sweep(self, first_beam: Any) -> bool:
        """Whether the argument of `reset` is meant as a measurement, and not as indices."""
        if self._tracker.opening_sweep is None:
            return False
        return np.iscomplexobj(first_beam) or np.size(first_beam) > self.settings.num_paths

    def _read_sweep(self, measurement: Any) -> Array:
        """The measurement of the opening sweep, in the env's units."""
        assert self._tracker.opening_sweep is not None
        count = self._tracker.opening_sweep.shape[-1]
        return self._reader.read(measurement, count, "The opening sweep's measurement")[0]

    def _checked_first(self, first_beam: Any) -> Array:
        """The first codeword of each path, with -1 for an unknown one."""
        num_paths, last = self.settings.num_paths, self.settings.num_angles - 1
        if first_beam is None:
            return np.full(num_paths, -1)
        beams = np.ravel(first_beam).tolist()
        if len(beams) != num_paths:
            wanted = (
                "a codeword's index" if num_paths == 1 else f"{num_paths} indices, one per path"
            )
            raise ValueError(f"first_beam must be {wanted}, or None, got {len(beams)} values")
        return np.array([checks.whole("first_beam", beam, -1, last) for beam in beams])

    def _sweep_around(self, beam: int) -> Array:
        """Make up the powers of a sweep of which only the best codeword is known, or -1."""
        codewords = np.arange(self.settings.num_angles)
        levels_db = np.full(len(codewords), _FLOOR_DB)
        if beam >= 0:
            distances = self.settings.antenna_array().distance(beam, codewords)
            levels_db = np.maximum(-_FALL_DB * distances**2, _FLOOR_DB)
        return aimed_power(self.settings) * 10 ** (levels_db / 10)

    def act(self) -> Array:
        """Give the pilots to send next.

        Returns:
            Their phases in radians, of the shape (num_antennas, pilots), rounded to the env's
            `phase_bits`. In an env that measures powers, the indices of the codewords to probe.
            With `variable_pilots` their number varies, and may be 0. With `feedback="pilot"` there
            is one, and a time slot takes `num_beams` rounds of `act` and `observe`.

        Raises:
            ValueError: If the last call was not `reset` or `observe`.
        """
        if self._data_beam is None:
            raise ValueError("The controller has no user yet. Call reset(first_beam) before act()")
        if self._num_sent is not None:
            raise ValueError(
                "The last pilots still await their measurement. Call observe(measurement) before "
                "the next act(), or start again with reset(first_beam)"
            )
        beams = self._tracker.aim(self._act(self._tracker.observation.of_first()))
        self._num_sent = beams.shape[-1]
        return self._as_sent(beams)

    def _as_sent(self, beams: Array) -> Array:
        """A copy of the beams as the tracker takes them to be sent: indices, or rounded phases."""
        if self._hears_powers:
            return beams.astype(np.int64)
        return quantize(beams, self.settings.phase_bits).astype(np.float32)

    def observe(self, measurement: Any) -> int:
        """Take in what the pilots of the last `act` have measured, and give the data beam.

        It gives a `CalibrationWarning`, once, if the measurements stay far from the expected level.

        Args:
            measurement: One complex sample for each pilot, or one linear power for each probe, in
                the units of `noise_power`. It may be None if nothing was sent.

        Returns:
            The index of the codeword that is to carry the data. With `feedback="pilot"`, it changes
            only after a time slot's last pilot.

        Raises:
            ValueError: If the last call was not `act`, or the measurement has the wrong length, is
                not finite, lacks its phases, or holds negative powers.
        """
        count, data_beam, tracker = self._num_sent, self._data_beam, self._tracker
        if count is None or data_beam is None:
            first = "reset(first_beam) and then act()" if data_beam is None else "act()"
            raise ValueError(f"No pilots await a measurement. Call {first} before observe()")
        if self.settings.sounding_period == 1 or tracker.pilots_are_due:
            values, energy = self._reader.read(measurement, count)
            self._watch.note(values, energy)
        else:
            values = np.zeros(count)
        self._num_sent = None
        chosen = tracker.hear(values)
        if chosen is None:  # the time slot has more pilots to come
            report_to(self._agent, {})
            return data_beam
        served = self._served() if self._serves else None
        if self._takes_reports:
            estimate = tracker.estimate if served is None else served
            report_to(
                self._agent, {"measurement": tracker.measurement, "estimated_index": estimate}
            )
        self._data_beam = data_beam = (chosen if served is None else served).item(0)
        return data_beam

    def _served(self) -> Array:
        """The checked codewords of an agent that chooses its own data beam, with that one first."""
        beams = _call_model(self._agent.serve, self._tracker.measurement)
        return checked_beams(beams, np.shape(self._tracker.estimate), self.settings.num_angles)

    def __getstate__(self) -> Snapshot:
        # Plain pickling fails for the shipped networks, and for models of Stable-Baselines3.
        return Snapshot(vars(self))

    def __setstate__(self, state: Snapshot) -> None:
        vars(self).update(state.restore())
