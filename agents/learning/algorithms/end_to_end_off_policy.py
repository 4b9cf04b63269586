"""Trains Stable-Baselines3's SAC or DQN on an end-to-end env, with `Box` or `Discrete` actions.

In such an env no tracker runs: the policy sees the measurements, and chooses both the data beam and
the next pilots. The hyperparameters were set by hand for `EndToEnd/Drives-v0`, and are not tuned.
"""

from typing import Any

from gymnasium.vector import AutoresetMode
from stable_baselines3 import DQN, SAC
from stable_baselines3.common.logger import Logger

from agents.learning import validation
from agents.learning.algorithms.end_to_end import named_layers
from agents.learning.algorithms.learner import training_seed
from agents.learning.algorithms.reinforcement import ModelLearner
from agents.learning.data.vec_env import SB3VecEnv
from agents.networks.end_to_end.policy import EndToEndPolicy
from beam_env import Settings
from beam_env.wrappers import end_to_end_batch

ACTIONS = {"end-to-end-sac": "box", "end-to-end-dqn": "discrete"}  # the form that each one needs
_MODELS: dict[str, tuple[Any, dict[str, Any]]] = {
    # The rewards differ by about 0.1, so the entropy's usual first weight, 1, would drown them.
    "end-to-end-sac": (SAC, {"ent_coef": "auto_0.01"}),
    "end-to-end-dqn": (DQN, {"target_update_interval": 2000}),
}
_SHARED = {"gamma": 0.8, "train_freq": 1, "batch_size": 256, "buffer_size": 200_000}
_LAYERS = (128, 128)
_NUM_ENVS = 16  # so there is one gradient step for every 16 env steps
_LEARNING_RATE = 1e-3  # at the start of a run
_LEAST_EXPLORATION = 0.05  # DQN's probability of a random action, in the last part of a run


class OffPolicyLearner(ModelLearner):
    """The learner of `end-to-end-sac` and of `end-to-end-dqn`.

    Args:
        algorithm: One of those two names.
        settings: The settings of the ordinary env, whose end-to-end form is trained on.
        total_steps: The number of env steps in the whole run.
        seed: The seed of the first weights and of the training episodes.
    """

    keeps_best = True  # the best action changes abruptly in training, and so does the score

    def __init__(self, algorithm: str, settings: Settings, total_steps: int, seed: int) -> None:
        super().__init__(settings, total_steps, seed)
        self._action = ACTIONS[algorithm]
        model_class, options = _MODELS[algorithm]
        batch = end_to_end_batch(
            settings, _NUM_ENVS, self._action, autoreset_mode=AutoresetMode.SAME_STEP
        )
        self.model = model_class(
            "MlpPolicy",
            SB3VecEnv(batch, full_infos=False),
            # The library's own measure of progress is ignored, since `learn` is called in parts.
            learning_rate=lambda _: _LEARNING_RATE * self._remaining(),
            policy_kwargs={"net_arch": list(_LAYERS)},
            seed=seed,
            device="cpu",
            **_SHARED,
            **options,
        )
        self.model.set_logger(Logger(None, []))  # the default makes a folder for every `learn`
        if model_class is DQN:
            self.model.exploration_schedule = self._exploration
        self.model.env.seed(training_seed(seed))

    def _exploration(self, progress_of_call: float) -> float:
        """DQN's probability of a random action. It falls early, as those lose the user."""
        return max(self._remaining() ** 8, _LEAST_EXPLORATION)

    def policy(self, training: dict[str, Any]) -> EndToEndPolicy:
        """Copy SAC's actor or DQN's Q-network to NumPy, with the record `training`."""
        network = self.model.policy
        training = training | {"action": self._action}
        if isinstance(self.model, SAC):
            weights = named_layers(network.actor.latent_pi, network.actor.mu)
            training["squashed"] = True
        else:
            weights = named_layers(network.q_net)
        return EndToEndPolicy(weights=weights, settings=self.settings.describe(), training=training)

    def validate(self) -> dict[str, Any]:
        """Score the present policy in the validation env, for the learning curve."""
        return validation.validate_end_to_end(self.policy({}), self.validation_settings)
