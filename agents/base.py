"""The base class of all agents, and the agent that serves several users with one agent each.

An agent chooses the training beams of each time slot (TTI) from the env's observation. That is
usually the belief of the env's tracker: the prior probability of each angle of the user. The envs
come in three kinds, which `settings.family.measures` names:

- "pilots": the action holds the phases of each training beam, and the user reports complex samples.
- "powers": the action lists beams of the codebook (codewords), and the user reports their powers.
- "windows": the env shows a window of past reports, and the action scores the coming beams.

A codeword is a beam of the codebook. In the settings, `num_angles` counts the codewords, and
`num_beams` the training beams of a time slot. A design is the training beams that an agent has
chosen, before they are put into the form of the env's action.
"""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple, cast

import numpy as np

from beam_env import Settings, split_feedback
from beam_env.arrays import quantize, wrap_phases
from beam_env.common import checks
from beam_env.common.types import Array
from beam_env.envs import (
    Belief,
    Feedback,
    belief_in,
    checked_action,
    counted_action,
    settings_of,
    shown_spaces,
)


class Plays(NamedTuple):
    """The envs that an agent can play, and what it needs of them.

    Attributes:
        families: Each entry is the name of one env, such as "scene", or stands for all envs of a
            kind: "pilots", "powers" or "windows".
        tracker: The env argument `estimator` that the agent is meant to run with. With None, the
            env keeps its own tracker.
        one_path: Whether the agent refuses envs that track several paths (`num_paths` above 1). A
            channel with many rays counts as one path if only its best beam is tracked.
        needs_linear_array: Whether the agent needs an ideal uniform linear array.
        needs_belief: Whether the env's observation must include the tracker's belief.
    """

    families: tuple[str, ...] = ("pilots", "powers")
    tracker: str | None = None
    one_path: bool = False
    needs_linear_array: bool = False
    needs_belief: bool = True


class _PhaseActions:
    """The actions of an env that takes the phase of each antenna for each training beam."""

    @staticmethod
    def design_of(settings: Settings, codewords: Array) -> Array:
        """The phases (antennas, pilots) of the codewords with these indices."""
        return settings.antenna_array().codebook[:, codewords]

    @staticmethod
    def random_design(settings: Settings, rng: np.random.Generator) -> Array:
        """Uniform phases (antennas, pilots). `num_beams` is the number of pilots per time slot."""
        return rng.uniform(-np.pi, np.pi, (settings.num_antennas, settings.num_beams))

    @staticmethod
    def action_of(settings: Settings, design: Array) -> Array:
        """The phases, rounded to the env's `phase_bits` and wrapped to ±π, as float32."""
        return wrap_phases(quantize(design, settings.phase_bits)).astype(np.float32)


class _CodewordActions:
    """The actions of an env that takes the index of each codeword to measure."""

    @staticmethod
    def design_of(settings: Settings, codewords: Array) -> Array:
        """The indices themselves, since this env needs no phases."""
        return codewords

    @staticmethod
    def random_design(settings: Settings, rng: np.random.Generator) -> Array:
        """Draw `num_beams` indices, which may repeat, among the `num_angles` codewords."""
        return rng.integers(settings.num_angles, size=settings.num_beams)

    @staticmethod
    def action_of(settings: Settings, design: Array) -> Array:
        """The indices in the integer type of the env's action space."""
        return design.astype(np.int64)


# Keyed by `family.measures`. Agents that predict from windows write their own `act`, and so they
# never use their entry.
_ACTION_FORMATS: dict[str, type[_PhaseActions] | type[_CodewordActions]] = {
    "pilots": _PhaseActions,
    "powers": _CodewordActions,
    "windows": _PhaseActions,
}


def _flag(read: Callable[[Plays], bool]) -> bool:
    """Make a class attribute that is computed from `_plays`, on the class and its instances."""

    class Flag:
        def __get__(self, agent: Any, agent_class: Any) -> bool:
            return read(agent_class._plays)

    return cast(bool, Flag())


class Agent:
    """The base class of agents, which turn the tracker's prior into the next training beams.

    A subclass writes `design`, and inherits `act` and Stable-Baselines3's `predict`. An agent keeps
    the env's settings and never the env itself, so it cannot see the true channel.

    Args:
        env: The env to play, its id, or its `Settings`.
        seed: The seed of `rng`. With None, the draws differ from run to run.

    Attributes:
        settings: The env's arguments, as `beam_env.Settings`.
        rng: A NumPy generator for the agent's own random choices.
        tracks_several_paths: Set this to False in a subclass to refuse envs with several paths.
        plays_selection: Set this to False to refuse the envs whose actions list codewords.
        only_selection: Set this to True to refuse all envs but those.
        needs_line: Set this to True to refuse every array but an ideal uniform linear one.
        serves_all_users: Set this to True to design all the pilots of the cell env. `design` then
            gets a prior for each user. Otherwise `agents.make` and an evaluation give each user of
            a cell an agent of its own, and send their pilots side by side.

    Raises:
        ValueError: If the agent cannot play this env.

    Example:
        >>> import gymnasium
        >>> import numpy as np
        >>> import agents
        >>> class Likeliest(agents.Agent):
        ...     def design(self, priors):
        ...         likeliest = np.argsort(-priors[0])[: self.settings.num_beams]
        ...         return self.settings.antenna_array().codebook[:, likeliest]
        >>> env = gymnasium.make("beam_env:BeamTracking-v0")
        >>> prior, info = env.reset(seed=0)
        >>> Likeliest(env).act(prior).shape
        (32, 2)
    """

    # The decorator `agents.catalogue.built_in` replaces this record for each built-in agent.
    _plays: ClassVar[Plays] = Plays(("pilots", "powers", "windows"))
    tracks_several_paths = _flag(lambda plays: not plays.one_path)
    plays_selection = _flag(lambda plays: plays.families != ("pilots",))
    only_selection = _flag(lambda plays: plays.families == ("powers",))
    needs_line = _flag(lambda plays: plays.needs_linear_array)
    serves_all_users: ClassVar[bool] = False

    def __init__(self, env: Any, seed: int | None = None) -> None:
        self.settings = settings_of(env)
        self.rng = np.random.default_rng(seed)
        self._action_format = _ACTION_FORMATS[self.settings.family.measures]
        self._belief_shape = self.settings.belief_shape
        self._observation_shape = self._space_read().shape
        self._tracker = self.settings.tracker()  # the tracker's class, and its options
        # With feedback after each pilot: the time slot's prior, and the design made for it.
        self._plan: tuple[Any, Any] = None, None
        if reason := self.unsuited(self.settings):
            raise ValueError(f"{type(self).__name__} {reason}")

    def _space_read(self) -> Any:
        """The space of the part of the observation that `act` reads."""
        if self._plays.needs_belief or Belief.is_shown(self.settings):
            return Belief.space(self.settings)
        (space,) = shown_spaces(self.settings).values()  # without the belief, an env shows only one
        return space

    @classmethod
    def _closeness(cls, settings: Settings) -> int:
        """2 if `Plays.families` lists this very env, 1 if it lists its kind, and otherwise 0."""
        family = settings.family
        ranks = {family.measures: 1, family.name: 2}
        return max((ranks.get(name, 0) for name in cls._plays.families), default=0)

    @classmethod
    def _wrong_family(cls, settings: Settings) -> str | None:
        """Why the agent cannot play this env whatever its arguments are, or None."""
        measures = settings.family.measures
        if measures == "powers" and (cls.needs_line or not cls.plays_selection):
            return "designs phases, and this env takes codewords. Use adaptive, fixed or tabu"
        if measures != "powers" and cls.only_selection:
            return "probes powers. Use it with --env selection"
        if cls._closeness(settings):
            return None
        if measures == "windows":
            return "chooses what to measure, and this env takes scores. Use hold or predictor"
        if cls._plays.families == ("windows",):
            return "predicts beams. Use it with --env prediction"
        return f"does not play this env. Use it with --env {' or '.join(cls._plays.families)}"

    @classmethod
    def unsuited(cls, settings: Settings) -> str | None:
        """Say why the agent cannot play an env.

        Args:
            settings: The env's settings.

        Returns:
            None if it can play the env. Otherwise the reason and a remedy, worded to follow the
            agent's name, as in "designs for one path. Use ...".
        """
        if reason := cls._wrong_family(settings):
            return reason
        if settings.family.measures == "windows":
            return None  # the remaining checks are about a tracker and training beams
        if cls._plays.needs_belief and not Belief.is_shown(settings):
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
        """Give the env arguments that belong to the agent's method, such as its tracker.

        An evaluation applies them to the env before it makes the agent.

        Args:
            settings: The env's settings before the changes.

        Returns:
            The arguments by name, such as `{"estimator": "ekf"}`. Most agents have none.
        """
        return {"estimator": cls._plays.tracker} if cls._plays.tracker else {}

    @classmethod
    def _misfit(cls, settings: Settings) -> str | None:
        """Why the agent's trained weights do not fit an env, or None.

        The settings are those of one user, with the agent's `env_changes` applied.
        """
        return None

    def design(self, priors: Array) -> Array:
        """Choose the training beams of one time slot. A subclass writes this method.

        Args:
            priors: Shape (num_paths, num_angles). The probability of each angle, or of each
                codeword to be the best. Each row has been checked to sum to one. With
                `serves_all_users`, there is a row for each user of the cell.

        Returns:
            The phases in radians, of shape (num_antennas, num_beams), which need not be wrapped or
            quantised. In the envs that measure powers, the indices of `num_beams` codewords.
            With `variable_pilots` there may be fewer beams, and only those are sent.
        """
        raise NotImplementedError

    def act(self, prior: Array) -> Any:
        """Give the action for one observation.

        Args:
            prior: The env's observation, which is the belief or a dictionary that holds it.

        Returns:
            An element of the env's action space: float32 phases from -π to π, rounded to the env's
            `phase_bits`, or the indices of codewords. With `variable_pilots`, it is a dictionary
            of those `beams` and their `count`.

        Raises:
            ValueError: If the belief has the wrong shape, or is no probability distribution.
        """
        observation = checks.shaped("prior", belief_in(prior), self._observation_shape)
        if self.settings.feedback == "pilot":
            return self._as_action(self.next_pilot(split_feedback(self.settings, observation)))
        return self._as_action(self._design(observation))

    def _design(self, belief: Array) -> Array:
        """Reduce the tracker's belief to a checked prior for each path, and design for both."""
        if self.settings.family.shares_pilots:
            return self._design_for_cell(belief)
        tracker, options = self._tracker
        # A belief that is a single vector becomes a matrix of one row.
        belief = belief.reshape(-1, belief.shape[-1])
        priors = checks.distribution("prior", tracker.angle_priors(options, belief))
        return self.design_for(belief, priors)

    def _design_for_cell(self, beliefs: Array) -> Array:
        """Design one set of pilots from the beliefs of all users."""
        if not self.serves_all_users:
            raise ValueError(
                f"{type(self).__name__} designs for one user, and this env is a cell. To give each "
                "user such an agent, pass its class to agents.evaluate, or its name as "
                "'module:Class' to agents.make. If it designs for all users, set its attribute "
                "`serves_all_users = True`"
            )
        tracker, options = self._tracker
        beliefs = beliefs.reshape(len(beliefs), -1, beliefs.shape[-1])
        priors = checks.distribution("prior", tracker.angle_priors(options, beliefs)[:, 0])
        return self.design_for(beliefs, priors)

    def next_pilot(self, seen: Feedback) -> Array:
        """Choose one training beam, in an env with `feedback="pilot"`.

        By default the agent designs all beams at the start of the time slot, and sends them in
        turn. Override this method to react to the measurements so far.

        Args:
            seen: The time slot's prior, with the beams and measurements of its earlier pilots, as
                `beam_env.split_feedback` returns them.

        Returns:
            The phases in radians, of shape (num_antennas, 1).
        """
        if self._needs_new_plan(seen):
            self._plan = seen.prior, self._design(seen.prior)
        _, design = self._plan
        return design[:, [seen.pilots_sent]]

    def _needs_new_plan(self, seen: Feedback) -> bool:
        """Whether a time slot starts, or `_plan` was made for another prior, as in a batch."""
        planned_prior, _ = self._plan
        return bool(seen.pilots_sent == 0) or not np.array_equal(seen.prior, planned_prior)

    def design_for(self, belief: Array, priors: Array) -> Array:
        """Choose the training beams from the tracker's whole belief. By default it calls `design`.

        Override this method if the agent uses more of the belief than the prior over the angles.

        Args:
            belief: The belief as a matrix. Its rows and columns depend on the tracker. For
                "drive", the tracker for ray-traced channels, it is (powers + 1, directions): the
                probability of each power and direction of the strongest ray, and then a row for
                the directions that were recently strong. With `serves_all_users`, there is such a
                matrix for each user of the cell.
            priors: Shape (num_paths, num_angles), as for `design`.

        Returns:
            The same as `design`.
        """
        return self.design(priors)

    def _codewords(self, codewords: Array) -> Array:
        """The design that sends the codewords with these indices."""
        return self._action_format.design_of(self.settings, codewords)

    def _as_action(self, design: Array) -> Any:
        """Convert a design to an element of the env's action space."""
        settings = self.settings
        beams = self._action_format.action_of(settings, design)
        if not settings.variable_pilots:
            return beams
        if beams.shape[:-1] != settings.action_shape[:-1]:
            checked_action(beams, settings.action_shape, batch=())  # this explains the shape
        return counted_action(beams, settings.num_beams)

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
    ) -> tuple[Any, Any]:
        """Act through the interface of Stable-Baselines3's models.

        Args:
            observation: One observation, or a batch of them along a leading axis.
            state: Any value, which is returned unchanged.
            episode_start: It is accepted for compatibility, and ignored.
            deterministic: It is accepted for compatibility, and ignored.

        Returns:
            The action, or a batch of actions, and then `state`.
        """
        if np.ndim(belief_in(observation)) == len(self._observation_shape):
            return self.act(observation), state
        return self._act_on(belief_in(observation)), state

    def _act_on(self, batch: Any) -> Any:
        """The actions for a batch of beliefs, as a vector env takes them."""
        actions = [self.act(prior) for prior in batch]
        if isinstance(actions[0], dict):
            return {key: np.stack([each[key] for each in actions]) for key in actions[0]}
        return np.stack(actions)


class EachUser(Agent):
    """Plays a multi-user env by giving each user's observation to an agent of that user's own.

    Args:
        env: The multi-user env, its id, or its `Settings`.
        agents: One single-user agent for each user, in the users' order.
    """

    # The users' own agents decide whether they need the belief.
    _plays = Agent._plays._replace(needs_belief=False)

    def __init__(self, env: Any, agents: Sequence[Any]) -> None:
        super().__init__(env)
        self.agents = list(agents)

    def reset(self) -> None:
        """Start an episode for each agent that keeps a state."""
        for agent in self.agents:
            if hasattr(agent, "reset"):
                agent.reset()

    def act(self, prior: Array) -> Array:
        """Stack the users' actions. The observation has a leading axis of users too."""
        by_user = checks.shaped("prior", belief_in(prior), self._observation_shape)
        pairs = zip(self.agents, by_user.astype(np.float32), strict=True)
        return np.stack([agent.act(observation) for agent, observation in pairs])


class EachUserServing(EachUser):
    """An `EachUser` whose agents also choose the beam that carries their user's data."""

    def serve(self, measurement: Array) -> list[Any]:
        """Give each user's data beam, from measurements with a leading axis of users."""
        return [agent.serve(own) for agent, own in zip(self.agents, measurement, strict=True)]
