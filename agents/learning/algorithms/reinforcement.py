"""Trains Stable-Baselines3's PPO, SAC or DQN to choose the pilots, with tuned hyperparameters.

The learner plays `make_learnable(env)`: it sees the tracker's belief, and the tracker chooses the
data beam. The trained actor is exported as a feedforward `Policy`, which runs without PyTorch.
"""

from typing import Any, NamedTuple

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

# The reward of a time slot already scores its pilots, and later rewards would add mostly noise.
_DISCOUNT = 0.0
# A learner that chooses how many pilots to send must see that they also help in later time slots.
_DISCOUNT_WITH_COUNT = 0.8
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
# A lost user is rare and costly. The optimiser SOAP learns from such rare inputs sooner than Adam.
_PPO_ON_DRIVES = {
    **_PPO,
    "batch_size": 1024,
    "n_epochs": 3,
    "policy_kwargs": {**_PPO["policy_kwargs"], "optimizer_class": Soap},
}
_OFF_POLICY = {"buffer_size": 200_000, "train_freq": 1, "policy_kwargs": {"net_arch": [128, 128]}}
_SAC = {**_OFF_POLICY, "batch_size": 256, "gradient_steps": 2, "ent_coef": "auto_0.01"}
_DQN = {**_OFF_POLICY, "batch_size": 256, "gradient_steps": 2}
_LEARNING_RATE = 1e-3  # at the start of a run
_STEPS_PER_ENV = 64  # in one call of `advance`


class _Setup(NamedTuple):
    """How one algorithm is trained."""

    model_class: Any
    num_envs: int
    recipe: Recipe  # the options of `make_learnable`
    output: str  # how the last layer becomes an action, as in `Policy`
    options: dict[str, Any]  # further arguments of the model's class


_ALGORITHMS = {
    "ppo": _Setup(PPO, 256, Recipe(), "clip", _PPO),
    "sac": _Setup(SAC, 64, Recipe(), "tanh", _SAC),
    "dqn": _Setup(DQN, 64, Recipe(action="discrete"), "argmax", _DQN),
}


class ModelLearner(Learner):
    """A learner that trains a Stable-Baselines3 `model` in short calls of its `learn`."""

    model: Any

    def _remaining(self) -> float:
        """The fraction of the run that is left, but at least 0.01."""
        if not hasattr(self, "model"):  # the model asks for its learning rate while it is made
            return 1.0
        return max(1 - self.steps / self.total_steps, 0.01)

    @property
    def steps(self) -> int:
        """The number of env steps so far, as the Stable-Baselines3 model counts them."""
        return int(self.model.num_timesteps)

    def advance(self) -> None:
        """Train for `_STEPS_PER_ENV` more steps in each env, or for what is left of the run."""
        steps = min(_STEPS_PER_ENV * self.model.n_envs, self.total_steps - self.steps)
        self.model.learn(steps, reset_num_timesteps=False)

    def state(self) -> dict[str, Any]:
        """The parameters and the count of steps for a checkpoint, without any replay buffer."""
        entropy = getattr(self.model, "log_ent_coef", None)  # SAC learns its entropy's weight
        return {"parameters": self.model.get_parameters(), "entropy": entropy, "steps": self.steps}

    def restore(self, state: dict[str, Any]) -> None:
        """Continue from a checkpoint. It holds no replay buffer, so the policy fills a new one."""
        self.model.set_parameters(state["parameters"])
        self.model.num_timesteps = state["steps"]
        if state["entropy"] is not None:
            self.model.log_ent_coef.data.copy_(state["entropy"].data)
        self.model.env.seed(training_seed(self._seed, self.steps))


class ReinforcementLearner(ModelLearner):
    """The learner of `ppo`, `sac` and `dqn`.

    Args:
        algorithm: One of those three names.
        settings: The settings of the env to train on.
        total_steps: The number of env steps in the whole run.
        seed: The seed of the first weights and of the training episodes.
        reward: The name of a reward of `make_learnable`, or None for the one that suits the env.
    """

    def __init__(
        self, algorithm: str, settings: Settings, total_steps: int, seed: int, reward: str | None
    ) -> None:
        super().__init__(settings, total_steps, seed)
        setup = _ALGORITHMS[algorithm]
        self._recipe = setup.recipe
        self._output = setup.output
        options = setup.options
        if has_lead(settings):
            # The reward "lead" grows with the dB by which the pilots' expected loss is below that
            # of sending the likeliest codewords. That cancels the luck of the channel. It needs a
            # tracker for drives, which are ray-traced trajectories.
            reward = reward or "lead"
            if algorithm == "ppo":
                options = _PPO_ON_DRIVES
        wrappers = {**vars(setup.recipe), "reward": reward}
        env = make_training_env(settings, setup.num_envs, wrappers=wrappers)
        self.model = setup.model_class(
            "MlpPolicy",
            env,
            # The library's own measure of progress is ignored, since `learn` is called in parts.
            learning_rate=lambda _: _LEARNING_RATE * self._remaining(),
            gamma=_DISCOUNT_WITH_COUNT if settings.variable_pilots else _DISCOUNT,
            seed=seed,
            device="cpu",
            # The library writes into `policy_kwargs`, so it gets a copy.
            **{**options, "policy_kwargs": dict(options["policy_kwargs"])},
        )
        self.model.set_logger(Logger(None, []))  # the default makes a folder for every `learn`
        if algorithm == "dqn":
            self.model.exploration_schedule = lambda _: max(0.1, self._remaining() ** 2)
        env.seed(training_seed(seed))

    def policy(self, training: dict[str, Any]) -> Policy:
        """Copy the actor, or DQN's Q-network, to a NumPy `Policy` with the record `training`."""
        network = self.model.policy
        if isinstance(self.model, PPO):
            layers = linear_layers(network.mlp_extractor.policy_net, network.action_net)
        elif isinstance(self.model, SAC):
            layers = linear_layers(network.actor.latent_pi, network.actor.mu)
        else:
            layers = linear_layers(network.q_net)
        first_weight, _ = layers[0]
        num_inputs = len(first_weight)
        described = self.settings.describe()
        varying = ("beta", "snr_db") if self.settings.family.simulates_motion else ("snr_db",)
        spans = {name: np.atleast_1d(described[name]).tolist() for name in varying}
        return Policy(
            layers=layers,
            offset=np.zeros(num_inputs, np.float32),
            scale=np.ones(num_inputs, np.float32),
            recipe=self._recipe,
            output=self._output,
            sees_snr=False,
            settings=described,
            trained_range={name: [min(values), max(values)] for name, values in spans.items()},
            training=training,
        )
