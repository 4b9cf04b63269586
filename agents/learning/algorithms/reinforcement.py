"""PPO, SAC and DQN from Stable-Baselines3, with tuned defaults."""

from typing import Any

import numpy as np
import torch
from stable_baselines3 import DQN, PPO, SAC
from stable_baselines3.common.logger import Logger

from agents.learning.algorithms.learner import Learner, linear_layers, training_seed
from agents.learning.data.vec_env import make_training_env
from agents.learning.gradients.soap import Soap
from agents.networks.feedforward import Policy
from beam_env import Settings
from beam_env.wrappers import Recipe, has_lead

# The dense reward already scores a TTI's beams, and later rewards add mostly noise: gamma is 0.
_PPO: dict[str, Any] = {
    "n_steps": 16,
    "batch_size": 512,
    "n_epochs": 4,
    "max_grad_norm": 1.0,
    "policy_kwargs": {
        "net_arch": {"pi": [128, 128], "vf": [64, 64]},
        "activation_fn": torch.nn.ReLU,
        "log_std_init": -1.5,
    },
}
# A lost user is rare and costly. SOAP learns from such rare inputs sooner than Adam.
_PPO_ON_DRIVES = {
    **_PPO,
    "batch_size": 1024,
    "n_epochs": 3,
    "policy_kwargs": {**_PPO["policy_kwargs"], "optimizer_class": Soap},
}
_OFF_POLICY = {"buffer_size": 200_000, "train_freq": 1, "policy_kwargs": {"net_arch": [128, 128]}}
_SAC = {**_OFF_POLICY, "batch_size": 256, "gradient_steps": 2, "ent_coef": "auto_0.01"}
_DQN = {**_OFF_POLICY, "batch_size": 256, "gradient_steps": 2}
# Class, envs, learning rate, recipe, how the last layer becomes an action, other arguments.
_ALGORITHMS: dict[str, tuple[Any, int, float, Recipe, str, dict[str, Any]]] = {
    "ppo": (PPO, 256, 1e-3, Recipe(), "clip", _PPO),
    "sac": (SAC, 64, 1e-3, Recipe(), "tanh", _SAC),
    "dqn": (DQN, 64, 1e-3, Recipe(action="discrete"), "argmax", _DQN),
}
_STEPS_PER_ENV = 64  # of one `advance`


class ReinforcementLearner(Learner):
    def __init__(
        self, algorithm: str, settings: Settings, total_steps: int, seed: int, reward: str | None
    ) -> None:
        super().__init__(settings, total_steps, seed)
        model, num_envs, rate, self._recipe, self._output, options = _ALGORITHMS[algorithm]
        if has_lead(settings):
            reward, options = reward or "lead", _PPO_ON_DRIVES if model is PPO else options
        env = make_training_env(
            settings, num_envs, wrappers={**vars(self._recipe), "reward": reward}
        )
        self.model = model(
            "MlpPolicy",
            env,
            learning_rate=lambda _: rate * self._remaining(),
            gamma=0.0,
            seed=seed,
            device="cpu",
            **{**options, "policy_kwargs": dict(options["policy_kwargs"])},
        )
        self.model.set_logger(Logger(None, []))  # the default makes a folder for every `learn`
        if algorithm == "dqn":
            self.model.exploration_schedule = lambda _: max(0.1, self._remaining() ** 2)
        env.seed(training_seed(seed))

    def _remaining(self) -> float:
        return max(1 - self.steps / self.total_steps, 0.01) if hasattr(self, "model") else 1.0

    @property
    def steps(self) -> int:
        return int(self.model.num_timesteps)

    def advance(self) -> None:
        steps = min(_STEPS_PER_ENV * self.model.n_envs, self.total_steps - self.steps)
        self.model.learn(steps, reset_num_timesteps=False)

    def policy(self, training: dict[str, Any]) -> Policy:
        network = self.model.policy
        if isinstance(self.model, PPO):
            layers = linear_layers(network.mlp_extractor.policy_net, network.action_net)
        elif isinstance(self.model, SAC):
            layers = linear_layers(network.actor.latent_pi, network.actor.mu)
        else:
            layers = linear_layers(network.q_net)
        ones, described = np.ones(len(layers[0][0]), np.float32), self.settings.describe()
        varying = ("beta", "snr_db") if self.settings.family.simulates_motion else ("snr_db",)
        spans = {name: np.atleast_1d(described[name]).tolist() for name in varying}
        return Policy(
            layers=layers,
            offset=0 * ones,
            scale=ones,
            recipe=self._recipe,
            output=self._output,
            sees_snr=False,
            settings=described,
            trained_range={name: [min(values), max(values)] for name, values in spans.items()},
            training=training,
        )

    def state(self) -> dict[str, Any]:
        entropy = getattr(self.model, "log_ent_coef", None)
        return {"parameters": self.model.get_parameters(), "entropy": entropy, "steps": self.steps}

    def restore(self, state: dict[str, Any]) -> None:
        """A replay buffer is not kept: the restored policy refills it."""
        self.model.set_parameters(state["parameters"])
        self.model.num_timesteps = state["steps"]
        if state["entropy"] is not None:
            self.model.log_ent_coef.data.copy_(state["entropy"].data)
        self.model.env.seed(training_seed(self._seed, self.steps))
