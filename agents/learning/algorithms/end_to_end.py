"""Trains Stable-Baselines3's PPO, or sb3-contrib's RecurrentPPO, on an end-to-end env.

In such an env no tracker runs: the policy sees the measurements, and chooses both the data beam and
the next pilots. These two learners are the benchmark's baselines for plain reinforcement learning.
Their hyperparameters come from the tuning trials in `tuned.json`.
"""

import dataclasses
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch
from gymnasium.vector import AutoresetMode
from stable_baselines3 import PPO
from stable_baselines3.common.logger import Logger

from agents.learning import validation
from agents.learning.algorithms.learner import Learner, linear_layers, training_seed
from agents.learning.algorithms.quick_categorical import QuickCategorical
from agents.learning.data.vec_env import SB3VecEnv
from agents.networks.end_to_end.policy import EndToEndPolicy
from beam_env import Settings
from beam_env.common import files
from beam_env.common.types import Array
from beam_env.wrappers import DEFAULT_ACTION, end_to_end_batch, end_to_end_settings


@dataclass(frozen=True, kw_only=True)
class Hyperparameters:
    """A learner's hyperparameters. scripts/tune_end_to_end.py tries changes to these defaults.

    The fields that are not explained here are PPO's arguments of the same names.

    Attributes:
        layers: The widths of the actor's hidden layers.
        critic: The widths of the value network's hidden layers.
        lstm: The size of the LSTM of RecurrentPPO. With 0, the algorithm is plain PPO.
        num_envs: The number of envs that are stepped together.
        learning_rate: The rate at the start. It falls linearly to a hundredth of that.
    """

    layers: tuple[int, ...] = (128, 128)
    critic: tuple[int, ...] = (64,)
    lstm: int = 0
    num_envs: int = 256
    n_steps: int = 16
    batch_size: int = 1024
    n_epochs: int = 3
    learning_rate: float = 3e-3
    gamma: float = 0.8
    gae_lambda: float = 0.6
    ent_coef: float = 0.002
    clip_range: float = 0.2


UNTUNED = {
    "end-to-end-ppo": Hyperparameters(),
    "end-to-end-recurrent-ppo": Hyperparameters(lstm=64, layers=()),
}
ALGORITHMS = tuple(UNTUNED)
# Each trial's changes to the hyperparameters in `UNTUNED`, with its score on validation:
# {"trials": {algorithm: {env id: [{"changes": {...}, "rate_share": ...}, ...]}}}
# `rate_share` is the rate relative to that of an oracle which always uses the best beam.
TUNED = Path(__file__).with_name("tuned.json")
TUNED_FORMAT, TUNED_VERSION = "beam-env-tuned-learners", 1


def read_trials(path: Path = TUNED) -> dict[str, dict[str, list[dict[str, Any]]]]:
    """The stored tuning trials, by algorithm and then by env id."""
    content = files.read_json(path)
    files.check_format(content, TUNED_FORMAT, TUNED_VERSION, path)
    return content["trials"]


def tuned(algorithm: str, settings: Settings) -> Hyperparameters:
    """The hyperparameters of the best trial on the `EndToEnd/` id that is most like this env."""

    def distance(env_id: str) -> tuple[bool, bool, bool, int]:
        """Compare what is measured, who counts the pilots, the kind of env, and the codebook."""
        tuned_on: Any = end_to_end_settings(env_id)
        return (
            tuned_on.family.measures != settings.family.measures,
            tuned_on.variable_pilots != settings.variable_pilots,
            tuned_on.kind != settings.kind,
            # `num_angles` is the number of codewords.
            abs(tuned_on.num_angles - settings.num_angles),
        )

    trials = read_trials().get(algorithm)
    if not trials:
        return UNTUNED[algorithm]
    nearest_id = min(trials, key=distance)
    best = max(trials[nearest_id], key=lambda trial: trial["rate_share"])
    return dataclasses.replace(UNTUNED[algorithm], **best["changes"])


class _WithoutBootstrap(SB3VecEnv):
    """Reports the end of an episode as a termination, though it is only a time limit.

    After a time limit, Stable-Baselines3 estimates the value of each last observation in a call of
    its own. With short episodes, that takes as long as the rest of the training.
    """

    def step_wait(self) -> tuple[Array, Array, Array, list[dict[str, Any]]]:
        """Step the envs, and return the observations, the rewards, the ends, and empty infos."""
        observations, rewards, _, truncations, _ = self.env.step(self._actions)
        return observations, rewards.astype(np.float32), truncations, [{}] * self.num_envs


def _recurrent_ppo() -> Any:
    """The class of RecurrentPPO. It is imported only now, because sb3-contrib is optional."""
    from agents.learning.algorithms import quick_recurrent

    return quick_recurrent.quickest()


def _array(tensor: torch.Tensor) -> Array:
    """A copy of a tensor, as a contiguous NumPy array."""
    return np.array(tensor.detach().numpy(), order="C")


def named_layers(*modules: torch.nn.Module) -> dict[str, Array]:
    """The linear layers of these modules, under the names that an `EndToEndPolicy` gives them."""
    weights: dict[str, Array] = {}
    for index, (matrix, bias) in enumerate(linear_layers(*modules)):
        weights |= {f"layer_{index}": matrix, f"layer_{index}_bias": bias}
    return weights


class EndToEndLearner(Learner):
    """The learner of `end-to-end-ppo` and of `end-to-end-recurrent-ppo`.

    Args:
        algorithm: One of those two names.
        settings: The settings of the ordinary env, whose end-to-end form is trained on.
        total_steps: The number of env steps in the whole run.
        seed: The seed of the first weights and of the training episodes.
        chosen: The hyperparameters. By default they are the tuned ones.
        action: The form of the action.
    """

    keeps_best = True  # the likeliest action changes abruptly in training, and so does the score

    def __init__(
        self,
        algorithm: str,
        settings: Settings,
        total_steps: int,
        seed: int,
        chosen: Hyperparameters | None = None,
        action: str = DEFAULT_ACTION,
    ) -> None:
        super().__init__(settings, total_steps, seed)
        self._action = action
        chosen = chosen or tuned(algorithm, settings)
        options = dataclasses.asdict(chosen)
        lstm, rate = options.pop("lstm"), options.pop("learning_rate")
        network = {
            "net_arch": {"pi": list(options.pop("layers")), "vf": list(options.pop("critic"))},
            "activation_fn": torch.nn.ReLU,
            "optimizer_kwargs": {"eps": 1e-5, "fused": True},
        }
        if lstm:
            network |= {"lstm_hidden_size": lstm, "shared_lstm": True, "enable_critic_lstm": False}
        batch: Any = end_to_end_batch(
            settings, options.pop("num_envs"), action, autoreset_mode=AutoresetMode.SAME_STEP
        )
        kind: Any = _recurrent_ppo() if lstm else PPO
        self.model = kind(
            "MlpLstmPolicy" if lstm else "MlpPolicy",
            _WithoutBootstrap(batch),
            # The library's own measure of progress is ignored, since `learn` is called in parts.
            learning_rate=lambda _: rate * max(1 - self._steps / total_steps, 0.01),
            policy_kwargs=network,
            seed=seed,
            device="cpu",
            **options,
        )
        if action == DEFAULT_ACTION:
            self.model.policy.action_dist = QuickCategorical(
                batch.single_action_space.nvec.tolist()
            )
        self.model.set_logger(Logger(None, []))  # the default makes a folder for every `learn`
        self.model.env.seed(training_seed(seed))
        # PPO collects whole rollouts, so the budget is rounded down to those, but to at least one.
        self._rollout = chosen.num_envs * chosen.n_steps
        self.total_steps = max(total_steps // self._rollout, 1) * self._rollout

    def advance(self) -> None:
        """Collect one rollout and train on it, with faster and less precise matrix products."""
        precision = torch.get_float32_matmul_precision()
        torch.set_float32_matmul_precision("medium")  # bfloat16, where the processor has it
        try:
            self.model.learn(self._rollout, reset_num_timesteps=False)
        finally:
            torch.set_float32_matmul_precision(precision)
        self._steps = int(self.model.num_timesteps)

    def policy(self, training: dict[str, Any]) -> EndToEndPolicy:
        """Copy the actor's layers, and its LSTM if any, to NumPy, with the record `training`."""
        network = self.model.policy
        weights = named_layers(network.mlp_extractor.policy_net, network.action_net)
        if lstm := getattr(network, "lstm_actor", None):
            weights["lstm"] = _array(torch.hstack([lstm.weight_ih_l0, lstm.weight_hh_l0]).T)
            weights["lstm_bias"] = _array(lstm.bias_ih_l0 + lstm.bias_hh_l0)
        if self._action != DEFAULT_ACTION:
            training = training | {"action": self._action}
        return EndToEndPolicy(weights=weights, settings=self.settings.describe(), training=training)

    def validate(self) -> dict[str, Any]:
        """Score the present policy in the validation env, for the learning curve."""
        # The empty dictionary is the record of the training, which only a stored policy needs.
        return validation.validate_end_to_end(self.policy({}), self.validation_settings)

    def state(self) -> dict[str, Any]:
        """The model's parameters and the count of steps, for a checkpoint."""
        return {"parameters": self.model.get_parameters(), "steps": self.steps}

    def restore(self, state: dict[str, Any]) -> None:
        """Continue from what `state` returned, and reseed the envs for new episodes."""
        self.model.set_parameters(state["parameters"])
        self.model.num_timesteps = self._steps = state["steps"]
        self.model.env.seed(training_seed(self._seed, self.steps))
