"""The interface of every agent."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple, cast

import numpy as np

from beam_env import Settings, split_feedback
from beam_env.arrays import quantize, wrap_phases
from beam_env.common import checks
from beam_env.common.types import Array
from beam_env.envs import Belief, Feedback, belief_in, settings_of


class Plays(NamedTuple):
    """The envs that an agent plays, and the tracker that it plays them with."""

    families: tuple[str, ...] = ("pilots", "powers")  # by name, or all that measure the same
    tracker: str | None = None  # the `estimator` that it brings; None takes the env's
    one_path: bool = False  # it cannot track several
    line_only: bool = False  # it designs in the paper's θ, which needs an ideal line


def _flag(read: Callable[[Plays], bool]) -> bool:
    """An attribute that follows from `_plays`, on a class as on its instances."""

    class Flag:
        def __get__(self, agent: Any, kind: Any) -> bool:
            return read(kind._plays)

    return cast(bool, Flag())


class Agent:
    """Prior in, phases out. Subclasses write `design`.

    An agent keeps the env's settings, and never the env, so it cannot see the truth.
    """

    _plays: ClassVar[Plays] = Plays(("pilots", "powers", "windows"))
    # Views of that record. A user's subclass may set them instead.
    tracks_several_paths = _flag(lambda plays: not plays.one_path)
    plays_selection = _flag(lambda plays: plays.families != ("pilots",))
    only_selection = _flag(lambda plays: plays.families == ("powers",))
    needs_line = _flag(lambda plays: plays.line_only)

    def __init__(self, env: Any, seed: int | None = None) -> None:
        self.settings = settings_of(env)
        self.rng = np.random.default_rng(seed)
        self._belief_shape = self.settings.belief_shape
        self._observation_shape = Belief.space(self.settings).shape
        self._tracker = self.settings.tracker()
        self._plan: tuple[Any, Any] = None, None
        if reason := self.unsuited(self.settings):
            raise ValueError(f"{type(self).__name__} {reason}")

    @classmethod
    def _closeness(cls, settings: Settings) -> int:
        """2 if it names the family, 1 if it plays all that measure the same, and otherwise 0."""
        family = settings.family
        ranks = {family.measures: 1, family.name: 2}
        return max((ranks.get(name, 0) for name in cls._plays.families), default=0)

    @classmethod
    def unsuited(cls, settings: Settings) -> str | None:
        """Why it cannot play this env, to follow its name."""
        family = settings.family
        if family.measures_powers and (cls.needs_line or not cls.plays_selection):
            return "designs phases, and this env takes codewords. Use adaptive, fixed or tabu"
        if not family.measures_powers and cls.only_selection:
            return "probes powers. Use it with --env selection"
        if family.forecasts and cls._closeness(settings):
            return None
        if family.forecasts:
            return "chooses what to measure, and this env takes scores. Use hold or predictor"
        if cls._plays.families == ("windows",):
            return "predicts beams. Use it with --env prediction"
        if not cls._closeness(settings):
            return f"does not play this env. Use it with --env {' or '.join(cls._plays.families)}"
        if not Belief.is_shown(settings):
            return "designs from the belief. Add it to the env's observations"
        if settings.num_paths > 1 and not cls.tracks_several_paths:
            return (
                "designs for one path. Use gradient-tep, psa-tep, directional, top-prior, "
                "posterior-matching or sweep-omp"
            )
        if cls.needs_line and not settings.antenna_array().is_line:
            return "designs for an ideal line. Use min-loss, directional, top-prior or sweep-omp"
        return None

    @classmethod
    def env_changes(cls, settings: Settings) -> dict[str, Any]:
        """Env arguments that belong to this scheme, such as its estimator."""
        return {"estimator": cls._plays.tracker} if cls._plays.tracker else {}

    @classmethod
    def _misfit(cls, settings: Settings) -> str | None:
        """Why its trained weights do not fit one user's env, with its `env_changes` made."""
        return None

    def design(self, priors: Array) -> Array:
        """Phases (num_antennas, num_beams) for checked priors (num_paths, num_angles).

        In the selection env, (num_beams,) codewords.
        """
        raise NotImplementedError

    def act(self, prior: Array) -> Array:
        """The action, float32 radians in [-π, π], for one observation."""
        observation = checks.shaped("prior", belief_in(prior), self._observation_shape)
        if self.settings.feedback == "pilot":
            return self._as_action(self.next_pilot(split_feedback(self.settings, observation)))
        return self._as_action(self._design(observation))

    def _design(self, belief: Array) -> Array:
        (tracker, options), belief = self._tracker, belief.reshape(-1, belief.shape[-1])
        priors = checks.distribution("prior", tracker.angle_priors(options, belief))
        return self.design_for(belief, priors)

    def next_pilot(self, seen: Feedback) -> Array:
        """Phases (num_antennas, 1) with `feedback="pilot"`. By default, it keeps to one design."""
        if seen.pilots_sent == 0 or not np.array_equal(seen.prior, self._plan[0]):
            self._plan = seen.prior, self._design(seen.prior)
        return self._plan[1][:, [seen.pilots_sent]]

    def design_for(self, belief: Array, priors: Array) -> Array:
        """Like `design`, for an agent that reads the tracker's whole belief, as a matrix."""
        return self.design(priors)

    def _codewords(self, words: Array) -> Array:
        """The design that sends these codewords."""
        if self.settings.family.measures_powers:
            return words
        return self.settings.antenna_array().codebook[:, words]

    def _as_action(self, phases: Array) -> Array:
        if self.settings.family.measures_powers:
            return phases.astype(np.int64)
        return wrap_phases(quantize(phases, self.settings.phase_bits)).astype(np.float32)

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
    ) -> tuple[Array, Any]:
        """Stable-Baselines3's interface: one observation or a batch of them."""
        if np.ndim(belief_in(observation)) == len(self._observation_shape):
            return self.act(observation), state
        return self._act_on(belief_in(observation)), state

    def _act_on(self, batch: Any) -> Array:
        return np.stack([self.act(prior) for prior in batch])


class EachUser(Agent):
    """Serves a multi-user env with one single-user agent per user."""

    def __init__(self, env: Any, agents: Sequence[Any]) -> None:
        super().__init__(env)
        self.agents = list(agents)

    def reset(self) -> None:
        for agent in self.agents:
            if hasattr(agent, "reset"):
                agent.reset()

    def act(self, prior: Array) -> Array:
        priors = checks.shaped("prior", belief_in(prior), self._belief_shape).astype(np.float32)
        return np.stack([agent.act(p) for agent, p in zip(self.agents, priors, strict=True)])


class EachUserServing(EachUser):
    """The same for agents that name their data beams."""

    def serve(self, measurement: Array) -> list[Any]:
        return [agent.serve(own) for agent, own in zip(self.agents, measurement, strict=True)]
