"""The built-in agents that play the trained networks in `agents/policies/`.

Each agent has the name of the algorithm that trained it. Several networks ship under one name, for
different envs and arrays, and the agent picks the one whose training env is nearest to the env at
hand. A class's `_misfit` gives an error message if none can run there.

A network's `settings` is a dictionary of the env arguments of its training, and its `training` says
how it was trained. A drive is a ray-traced trajectory of a user, and `DRIVE_TRACKERS` names the
trackers that are made for those.

`built_in` registers an agent under a name. Its `families` are the envs that the agent plays:
"scene" has complex pilots on drives, "selection" has reported powers, and "handset" has pairs of
beams at both ends. `tracker="none"` turns the env's own filter off. `shown_by_default` says where
the agent joins the default comparison, where "on-grid" and "off-grid" are a simulated user whose
angle lies on or between the codebook's directions. `plot_style` picks a colour and a marker. The
tasks `narrow`, `one-pilot` and `panel` belong to the benchmark. The first two have a line of 128
antennas, and the last a planar array of 16 × 16.
"""

import copy
import dataclasses
import functools
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, ClassVar

from agents.catalogue import Role, built_in, entries
from agents.classical.designers.min_loss import tracker_with_hypotheses
from agents.networks import untrained
from agents.networks.container import load_policy, pilots_of_training, training_advice
from agents.networks.end_to_end import agent as end_to_end
from agents.networks.feedforward import Policy
from agents.networks.hybrid import agent as hybrid
from agents.networks.policy import PolicyAgent, misfit
from agents.networks.recurrent import agent as recurrent
from agents.scheme import WholeScheme
from beam_env import Settings
from beam_env.common.types import Array
from beam_env.envs import muted, settings_of
from beam_env.trackers import DRIVE_TRACKERS

FOLDER = Path(__file__).parents[1] / "policies"
# With how many seeds each algorithm was trained for the benchmark. The first seed's policy ships.
END_TO_END_SEEDS = {"end-to-end-ppo": 5, "end-to-end-recurrent-ppo": 3}


def _policies(algorithm: str) -> list[Any]:
    """Copies of an algorithm's shipped networks, so that editing one agent changes no other."""
    return copy.deepcopy(_read_policies(algorithm))


@functools.cache
def _read_policies(algorithm: str) -> list[Any]:
    """Read an algorithm's files, once. The pattern for "neural" also matches "neural-loss"."""
    found = map(load_policy, sorted(FOLDER.glob(f"{algorithm}*.npz")))
    return [policy for policy in found if policy.training["algorithm"] == algorithm]


def _pilots_of_shipped(
    algorithm: str, misfit: Callable[..., str | None], settings: Settings
) -> dict[str, Any]:
    """The `env_changes` with which an algorithm's networks play an env with `variable_pilots`.

    A network that chooses its own number of pilots needs none. Otherwise they fix the number, at
    that of the fitting network with the most. `misfit(policy, settings)` says why one does not fit.
    """
    if not settings.variable_pilots:
        return {}
    fitting = []
    for policy in _read_policies(algorithm):
        changes = pilots_of_training(policy, settings)
        if not misfit(policy, dataclasses.replace(settings, **changes)):
            fitting.append(changes)
    return max(fitting, key=lambda changes: changes.get("num_beams", math.inf), default={})


def shipped_policy(algorithm: str, settings: Settings) -> Policy:
    """The shipped feedforward policy of an algorithm that is nearest to these settings.

    In order of importance, it should fit the env, share its kind of tracker, share its feedback,
    and have a similar mobility β and SNR. If none fits, the nearest is returned all the same.
    """

    def distance(policy: Policy) -> tuple[Any, ...]:
        trained = policy.settings
        return (
            misfit(policy, settings) is not None,
            (trained["estimator"] in DRIVE_TRACKERS) != (settings.estimator in DRIVE_TRACKERS),
            trained.get("feedback", "tti") != settings.feedback,
            # A difference of 1 dB counts as much as one of 0.01 in β.
            abs(trained.get("beta", 0) - settings.beta)
            + abs(trained["snr_db"] - settings.snr_db) / 100,
        )

    return min(_policies(algorithm), key=distance)


def _is_trained(trained: Any) -> bool:
    """The option `trained`, checked to be a boolean."""
    if not isinstance(trained, bool):
        raise ValueError(f"trained must be true or false, got {trained!r}")
    return trained


class _ShippedFeedforward(PolicyAgent):
    """Plays the nearest shipped feedforward policy of the subclass's `algorithm`."""

    algorithm: ClassVar[str]

    def __init__(
        self, env: Any, seed: int | None = None, *, warn: bool = True, trained: bool = True
    ) -> None:
        policy = shipped_policy(self.algorithm, settings_of(env))
        if not _is_trained(trained):
            policy = untrained.feedforward(policy, seed)
        super().__init__(env, seed, policy=policy, warn=warn)

    @classmethod
    def env_changes(cls, settings: Settings) -> dict[str, Any]:
        """In an env with `variable_pilots`, ask for the number of pilots of the training."""
        return _pilots_of_shipped(cls.algorithm, misfit, settings)

    @classmethod
    def _misfit(cls, settings: Settings) -> str | None:
        """Why even the nearest shipped policy does not fit the env, or None if it does."""
        return misfit(shipped_policy(cls.algorithm, settings), settings)


@built_in("neural", shown_by_default={"on-grid": Role.COMPARED}, plot_style=10)
class Neural(_ShippedFeedforward):
    """A network that was trained on the gradient of the tracking error.

    It maps the tracker's prior, centred on its peak, and the SNR to the phases of the pilots,
    through three hidden layers of 256 units. Training descends the tracking error probability (TEP)
    of 1,024 simulated users, with β from 0.1 to 1 and SNRs from 0 to 25 dB. Unless the env names a
    motion model, three eighths of them have broad priors.

    Descent stays in the family of beam patterns in which it starts. Training therefore begins by
    imitating designs that a search has found, or with feedback after each pilot, such plans. It
    looks only one time slot ahead, since charging for the distance of a miss costs as much as it
    gains.

    Args:
        warn: Whether to warn if the env's arguments lie outside those of the training.
        trained: False replaces the weights by random ones, as at the start of training. That shows
            how much the tracker earns by itself.
    """

    algorithm = "neural"


@built_in("ppo", shown_by_default=dict.fromkeys(("on-grid", "scene"), Role.COMPARED), plot_style=11)
class Ppo(_ShippedFeedforward):
    """A policy that was trained by reinforcement alone.

    It was trained with proximal policy optimisation (PPO) on `make_learnable(env)`. It sees the
    tracker's prior, and forms each pilot as a weighted sum of codewords near the prior's peak. The
    env's tracker chooses the data beam. Of the shipped policies, the one whose training env is
    nearest to this env plays.

    Args:
        warn: Whether to warn if the env's arguments lie outside those of the training.
        trained: False replaces the weights by random ones, as at the start of training. That shows
            how much the tracker earns by itself.
    """

    algorithm = "ppo"


@built_in(
    "neural-loss",
    shown_by_default=dict.fromkeys(("off-grid", "scene"), Role.COMPARED),
    plot_style=10,
)
class NeuralLoss(_ShippedFeedforward):
    """A network that was trained on the data beam's loss, for real channels.

    It maps the tracker's belief and the SNR to the phases of the pilots, as `neural` does. It
    brings the same tracker as `min-loss`, the agent that optimises its pilots for the least
    expected loss.

    On drives it is trained on the gain, in dB, that the data beam loses against the best codeword.
    The drives are varied at random, with SNRs within 10 dB of the env's. Training follows the
    objective of `min-loss`, and in its second half also the true loss over four time slots. For a
    simulated user off the grid it trains as `neural` does, but a miss outside the main lobe costs
    2.6 times as much as a near one.

    Args:
        warn: Whether to warn if the env's arguments lie outside those of the training.
        trained: False replaces the weights by random ones, as at the start of training. That shows
            how much the tracker earns by itself.
    """

    algorithm = "neural-loss"

    @classmethod
    def env_changes(cls, settings: Settings) -> dict[str, Any]:
        """Bring the tracker that `min-loss` plays with, since the network was trained with it."""
        tracker = tracker_with_hypotheses(settings)
        if not settings.variable_pilots:
            return tracker
        with muted():  # these settings only serve to find the networks that fit
            return tracker | super().env_changes(settings.replace(**tracker))


def _scheme_policy(algorithm: str, misfit: Callable[..., str | None], settings: Settings) -> Any:
    """The nearest shipped network of an algorithm whose agent also chooses the data beam.

    `misfit(policy, settings)` says why a network cannot run on the env. If none can, the one for
    the most similar env is returned, so that its error message is the most helpful.
    """

    def distance(policy: Any) -> tuple[Any, ...]:
        trained = policy.settings
        return (
            misfit(policy, settings) is not None,
            trained["env"] != settings.family.name,
            abs(trained["num_antennas"] - settings.num_antennas),
        )

    return min(_policies(algorithm), key=distance)


class _ShippedEndToEnd(end_to_end.EndToEndPolicyAgent):
    """Plays the shipped end-to-end policy of the subclass's `algorithm` that fits the env."""

    algorithm: ClassVar[str]

    def __init__(self, env: Any, seed: int | None = None, *, trained: bool = True) -> None:
        policy = _scheme_policy(self.algorithm, end_to_end.misfit, settings_of(env))
        if not _is_trained(trained):
            policy = untrained.end_to_end(policy, seed)
        super().__init__(env, seed, policy=policy)

    @classmethod
    def env_changes(cls, settings: Settings) -> dict[str, Any]:
        """Turn the tracker off, and ask for the number of pilots of the training if it had one."""
        pilots = _pilots_of_shipped(cls.algorithm, end_to_end.misfit, settings)
        return super().env_changes(settings) | pilots

    @classmethod
    def _misfit(cls, settings: Settings) -> str | None:
        """Why the shipped policy that is chosen for the env does not fit it, or None."""
        policy = _scheme_policy(cls.algorithm, end_to_end.misfit, settings)
        return end_to_end.misfit(policy, settings)


@built_in("end-to-end-ppo", families=end_to_end.END_TO_END_FAMILIES, tracker="none", plot_style=8)
class EndToEndPpo(_ShippedEndToEnd):
    """PPO with no filter, which chooses the pilots or probes and the data beam.

    It is a feedforward network that was trained with proximal policy optimisation (PPO) on one of
    the `EndToEnd/` envs. From the latest measurements it decides how far to move the data beam, and
    which pilots or probes to send next.

    It has two hidden layers of 128 units, and was trained for a million steps.

    Args:
        trained: False replaces the weights by random ones, as at the start of training.
    """

    algorithm = "end-to-end-ppo"


@built_in(
    "end-to-end-recurrent-ppo",
    families=end_to_end.END_TO_END_FAMILIES,
    tracker="none",
    plot_style=1,
)
class EndToEndRecurrentPpo(_ShippedEndToEnd):
    """RecurrentPPO with no filter, which makes the same choices with a memory.

    It is an LSTM that was trained with sb3-contrib's RecurrentPPO on one of the `EndToEnd/` envs.
    Like `end-to-end-ppo`, it moves the data beam and chooses the next pilots or probes, but it can
    also use the measurements of earlier time slots.

    The LSTM has 64 units, and was trained for a million steps.

    Args:
        trained: False replaces the weights by random ones, as at the start of training.
    """

    algorithm = "end-to-end-recurrent-ppo"


def _recurrent_policy(settings: Settings) -> Any:
    """The shipped recurrent network that is nearest to these settings."""
    return _scheme_policy("recurrent", recurrent.misfit, settings)


@built_in(
    "recurrent",
    families=("scene", "selection"),
    tracker="none",
    shown_by_default=dict.fromkeys(("scene", "selection"), Role.COMPARED),
    plot_style=5,
)
class Recurrent(recurrent.RecurrentAgent):
    """A recurrent network with no filter, which chooses the pilots or probes and the data beam.

    A gated recurrent unit keeps a small state for each codeword, and updates it from the
    measurements. The network then names the data beam, and forecasts which codewords will be strong
    in the next time slot. Probes are drawn from that forecast. Pilots are codewords that are drawn
    in the same way, and then steered and widened.

    Convolutions along the codebook join the codewords' states. On a large array the pilots stay
    narrow, so they lose the user more often than those of heuristics such as `quantile-beams` do.
    Networks ship for the default sizes of the scene, selection and handset envs, and for the tasks
    `narrow` and `panel`.

    Args:
        temperature: The temperature of the softmax from which the codewords are drawn. At 0 the
            likeliest ones are always sent, and higher values explore more. The network was trained
            at 0.7.
    """

    def __init__(
        self, env: Any, seed: int | None = None, *, temperature: float = recurrent.TEMPERATURE
    ) -> None:
        policy = _recurrent_policy(settings_of(env))
        super().__init__(env, seed, policy=policy, temperature=temperature)

    @classmethod
    def env_changes(cls, settings: Settings) -> dict[str, Any]:
        """Turn the tracker off, and with `variable_pilots`, ask for the training's number."""
        pilots = _pilots_of_shipped("recurrent", recurrent.misfit, settings)
        return super().env_changes(settings) | pilots

    @classmethod
    def _misfit(cls, settings: Settings) -> str | None:
        """Why the shipped network that is chosen for the env does not fit it, or None."""
        return recurrent.misfit(_recurrent_policy(settings), settings)


@built_in(
    "recurrent", families=("handset",), tracker="none", shown_by_default={"handset": Role.COMPARED}
)
class HandsetRecurrent(Recurrent):
    """The same recurrent network for the handset env, where it probes pairs of beams.

    Its default temperature is lower. There are so many pairs that a probe far from the likeliest
    ones would seldom receive anything.

    Args:
        temperature: The temperature of the softmax from which the pairs are drawn. At 0 the
            likeliest ones are always probed, and higher values explore more.
    """

    def __init__(self, env: Any, seed: int | None = None, *, temperature: float = 0.35) -> None:
        super().__init__(env, seed, temperature=temperature)


def _filter_policy(settings: Settings) -> Any:
    """The shipped weights of the `hybrid` filter that fit these settings, or None."""
    return next((each for each in _policies("hybrid") if not hybrid.misfit(each, settings)), None)


@built_in("hybrid", families=("scene", "selection", "handset"), tracker="none", plot_style=0)
class Hybrid(WholeScheme):
    """For large arrays, a Bayes filter with a network's corrections. Otherwise, `recurrent`.

    The filter follows the direction, the angular speed and the power of one path. It spreads the
    pilots over the likeliest directions, and serves with the codeword of the highest expected gain.
    Small networks correct each of those steps. Filters ship for the arrays of the tasks `narrow`,
    `one-pilot` and `panel`. In any other env this name plays the agent `recurrent`, since such a
    filter gains nothing at the envs' default sizes.

    The belief has three directions per beamwidth on a uniform linear array, and two along each axis
    of a planar array. Each direction has speeds of up to 56°/s, and 8 levels of power. The path's
    gain is Rician, with a new phase in each time slot, and other rays count as noise. Between
    slots, the path either moves on and changes its power, or a new path takes over. The pilots'
    phases come from the method of stationary phase. When the path seems lost, part of their power
    searches where no pilot has looked lately.

    Training changes the numbers of that model, and fits the networks. They correct each direction's
    posterior, its speeds and its weight in the choice of the data beam. They also correct how
    likely a new path is and where it appears, and the pilots' width, sharpness, pattern and
    searching power. A gated recurrent unit of 32 numbers remembers how the last slots went. The
    networks' last layers start at zero, so an untrained filter already tracks. In the task `narrow`
    it does as well as the trained one.

    A filter fits one ideal linear or planar array and one number of pilots, and warns if the time
    slots have another length than in its training. It takes the SNR and the codebook from the env,
    and refuses `tx_power_dbm`.

    Args:
        trained: False gives the filter its weights from before training, with which the networks
            correct nothing. It is refused where this name plays `recurrent`.
    """

    def __init__(self, env: Any, seed: int | None = None, *, trained: bool = True) -> None:
        super().__init__(env, seed)
        if reason := self._misfit(self.settings):
            raise ValueError(reason)
        self._scheme: Any  # the agent to which every decision is passed on
        if policy := _filter_policy(self.settings):
            if not _is_trained(trained):
                policy = untrained.hybrid(policy, self.settings, seed)
            self._scheme = hybrid.HybridAgent(env, seed, policy=policy)
        elif not _is_trained(trained):
            raise ValueError(
                "In this env hybrid is recurrent, and has no filter. Leave out trained"
            )
        else:
            # Look up the class that plays `recurrent` in this kind of env, and make one.
            self._scheme = entries()["recurrent"].agent(self.settings)(env, seed)

    @classmethod
    def env_changes(cls, settings: Settings) -> dict[str, Any]:
        """Turn the tracker off, and with `variable_pilots`, ask for the training's number."""
        pilots = _pilots_of_shipped("hybrid", hybrid.misfit, settings)
        return super().env_changes(settings) | (pilots or Recurrent.env_changes(settings))

    @classmethod
    def _misfit(cls, settings: Settings) -> str | None:
        """Why neither a shipped filter nor a recurrent network fits the env, or None."""
        if _filter_policy(settings):
            return None
        reason = Recurrent._misfit(settings)
        if reason is None:
            return None
        if settings.family.measures != "pilots":  # no filter could be trained for this env
            return reason
        return hybrid.unmodelled(settings) or (
            "hybrid ships for a line of 128 with 1 or 2 pilots, a 16x16 panel with 2, and the "
            f"default line of 32. Match one, or {training_advice('hybrid', settings.kind)}"
        )

    def _begin(self, first_shares: Array) -> None:
        """Start the chosen scheme. `first_shares` (1, codewords) says where the user starts."""
        self._scheme._begin(first_shares)

    def _send(self, prior: Array) -> Array:
        """Let the chosen scheme, the filter or `recurrent`, pick the training beams."""
        return self._scheme._send(prior)

    def _receive(self, sent: Array, measurement: Array) -> int:
        """Tell the chosen scheme what the beams `sent` measured, and return its data beam."""
        return self._scheme._receive(sent, measurement)
