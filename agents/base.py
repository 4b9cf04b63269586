"""The interface of every agent."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from beam_env import Settings
from beam_env.common import checks
from beam_env.common.jit import Array
from beam_env.toolkit import Hypotheses, quantize, settings_of, wrap_phases


class Agent:
    """Prior in, phases out. Subclasses write `design`.

    An agent keeps the env's settings, and never the env, so it cannot see the truth.
    """

    tracks_several_paths: ClassVar[bool] = True
    needs_line: ClassVar[bool] = False  # it designs in the paper's θ

    def __init__(self, env: Any, seed: int | None = None) -> None:
        self.settings = settings_of(env)
        self.rng = np.random.default_rng(seed)
        self._belief_shape = self.settings.belief_shape
        self._tracker = self.settings.tracker()
        if self.settings.num_paths > 1 and not self.tracks_several_paths:
            raise ValueError(
                f"{type(self).__name__} designs for one path. Use gradient-tep, psa-tep, "
                "directional, top-prior, posterior-matching or sweep-omp"
            )

    @classmethod
    def env_changes(cls, settings: Settings) -> dict[str, Any]:
        """Env arguments that belong to this scheme, such as its estimator."""
        return {}

    def _hypotheses(self) -> Hypotheses:
        """The tracker's model, or that of the tracker which this scheme asks for."""
        tracker, options = self._tracker
        if (model := tracker.hypotheses(options)) is None:
            wanted = self.settings.replace(**self.env_changes(self.settings))
            tracker, options = wanted.tracker()
            if wanted.belief_shape != self._belief_shape or not (
                model := tracker.hypotheses(options)
            ):
                raise ValueError(
                    f"{type(self).__name__} needs another tracker. Make the env with "
                    f"estimator={wanted.estimator!r}"
                )
        return model

    def design(self, priors: Array) -> Array:
        """Phases (num_antennas, num_beams) for checked priors (num_paths, num_angles)."""
        raise NotImplementedError

    def act(self, prior: Array) -> Array:
        """The action, float32 radians in [-π, π], for one observation."""
        tracker, options = self._tracker
        belief = checks.shaped("prior", prior, self._belief_shape)
        belief = belief.reshape(-1, belief.shape[-1])
        priors = checks.distribution("prior", tracker.angle_priors(options, belief))
        return self._as_action(self.design_for(belief, priors))

    def design_for(self, belief: Array, priors: Array) -> Array:
        """Like `design`, for an agent that reads the tracker's whole belief, as a matrix."""
        return self.design(priors)

    def _as_action(self, phases: Array) -> Array:
        return wrap_phases(quantize(phases, self.settings.phase_bits)).astype(np.float32)

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
    ) -> tuple[Array, Any]:
        """Stable-Baselines3's interface: one observation or a batch of them."""
        if np.ndim(observation) == len(self._belief_shape):
            return self.act(observation), state
        return self._act_on(observation), state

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
        priors = checks.shaped("prior", prior, self._belief_shape).astype(np.float32)
        return np.stack([agent.act(p) for agent, p in zip(self.agents, priors, strict=True)])
