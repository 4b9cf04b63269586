"""The agent that plays a trained recurrent network, and the checks of whether one fits an env.

In each time slot (TTI) the agent draws codewords from the network's forecast of the strong beams.
In an env that reports powers, it probes those codewords. In an env with complex pilots, the network
first reshapes them. The measurement then updates the network, which names the data beam.

A codeword is a beam of the codebook, and a drive is a ray-traced trajectory of a user. The network
works on batches, here of one. Its state's `next_logits` are the forecast, and its `data_logits`
score the data beam. Both are (1, codewords).
"""

from typing import Any

import numpy as np

from agents.networks.container import NamedWeights, runs, training_advice
from agents.networks.recurrent.network import RecurrentNetwork, RecurrentState, weight_shapes
from agents.scheme import WholeScheme, untimely
from beam_env import Drives, Settings
from beam_env.common import checks
from beam_env.common.types import Array

TEMPERATURE = 0.7  # of the softmax from which codewords are drawn, in training and by default
# The env arguments that determine the codebook. The weights hold for one codebook only.
# `num_beams` counts the pilots or probes per time slot, and `num_angles` the codewords.
_GEOMETRY = ("env", "num_antennas", "num_angles", "codebook_sha256")


class RecurrentPolicy(NamedWeights):
    """The stored weights of a `RecurrentNetwork`."""

    FORMAT = "beam-env-recurrent"


class _PilotSounder:
    """Connects the network to an env that takes phases and returns complex samples."""

    must_match = (*_GEOMETRY, "num_beams")  # the network has outputs for each pilot

    @staticmethod
    def action(network: RecurrentNetwork, state: RecurrentState, codewords: Array) -> Array:
        """The phases, (num_antennas, pilots), of the drawn codewords as the network shapes them."""
        # This is (pilots, 1, codewords), where axis 1 is the batch of one.
        one_hot = codewords[:, None, None] == np.arange(state.next_logits.shape[1])
        return network.pilots(state, one_hot.astype(np.float32))[0]

    @staticmethod
    def update(
        network: RecurrentNetwork, state: RecurrentState, sent: Array, measurement: Array
    ) -> RecurrentState:
        """The next state, from the phases `sent` and their complex samples, (pilots,)."""
        return network.after_pilots(state, sent[None], measurement.astype(np.complex64)[None])


class _ProbeSounder:
    """Connects the network to an env that takes codewords and returns their powers."""

    must_match = _GEOMETRY

    @staticmethod
    def action(network: RecurrentNetwork, state: RecurrentState, codewords: Array) -> Array:
        """The drawn codewords' indices, (probes,), which are this env's action as they are."""
        return codewords

    @staticmethod
    def update(
        network: RecurrentNetwork, state: RecurrentState, sent: Array, measurement: Array
    ) -> RecurrentState:
        """The next state, from the codewords `sent` and their linear powers, both (probes,)."""
        probed, reports = np.zeros((2, *state.next_logits.shape), np.float32)
        probed[0, sent] = 1
        reports[0, sent] = np.nan_to_num(measurement)
        return network.after_reports(state, probed, reports)


# By what the env measures.
_SOUNDERS: dict[str, type[_PilotSounder] | type[_ProbeSounder]] = {
    "pilots": _PilotSounder,
    "powers": _ProbeSounder,
}


def _unmodelled(settings: Settings) -> str | None:
    """An error message if no recurrent network can play this env, or else None."""
    if settings.family.measures not in _SOUNDERS:
        return "The recurrent network sends pilots or probes. Use --env scene, selection or handset"
    # `powers` is a recording of measured powers, which an env may replay in place of rays.
    if settings.powers is not None:
        return (
            "The recurrent network reads powers against the noise, and measured powers have no "
            "known noise level. Use adaptive, or train a policy with --algo ppo"
        )
    # The network needs all measurements of every TTI at once, and without delay.
    return untimely("The recurrent network", settings)


def untrainable(settings: Settings) -> str | None:
    """An error message if no recurrent network can be trained for this env, or else None."""
    if settings.powers is None and not isinstance(settings.rays, Drives):
        return (
            "recurrent trains on ray-traced drives. Use --env scene, selection or handset, "
            "without --trace or --channel"
        )
    return _unmodelled(settings)


def misfit(policy: RecurrentPolicy, settings: Settings) -> str | None:
    """An error message if this network cannot run on an env with these settings, or else None."""
    if reason := _unmodelled(settings):
        return reason
    reason = policy.differs(settings.describe(), _SOUNDERS[settings.family.measures].must_match)
    if reason is None:
        # `place` holds biases whose first axis is the network's hidden channels.
        num_channels = len(policy.weights.get("place", ()))
        reason = policy.misshapen(weight_shapes(settings, num_channels))
    if reason is None:
        return None
    if untrainable(settings):
        return f"{reason}. Match it"
    return f"{reason}. Match it, or {training_advice('recurrent', settings.kind)}"


@runs(RecurrentPolicy)
class RecurrentAgent(WholeScheme):
    """An agent that chooses the pilots or probes and the data beam with a recurrent network.

    Args:
        env: The env to play, its id or its settings.
        seed: The seed of the draws of codewords.
        policy: The trained weights.
        temperature: The temperature of the softmax from which the codewords are drawn. At 0 the
            likeliest ones are always sent.
    """

    def __init__(
        self,
        env: Any,
        seed: int | None = None,
        *,
        policy: RecurrentPolicy,
        temperature: float = TEMPERATURE,
    ) -> None:
        super().__init__(env, seed)
        if reason := misfit(policy, self.settings):
            raise ValueError(reason)
        self.temperature = checks.number("temperature", temperature, 0, 100)
        self._network = RecurrentNetwork(self.settings, policy.weights)
        self._sounder = _SOUNDERS[self.settings.family.measures]

    def _begin(self, first_shares: Array) -> None:
        """Start the network from a distribution (1, codewords) that shows the strong codewords."""
        self._state = self._network.begin(first_shares)

    def _send(self, prior: Array) -> Array:
        """This TTI's pilots or probes. The env's `prior` is not used."""
        logits = self._state.next_logits[0]
        # The top scores after adding Gumbel noise are a draw from the softmax, without replacement.
        scores = logits + self.temperature * self.rng.gumbel(size=len(logits))
        # `resize` takes the first of them, and repeats them if there are more beams than codewords.
        codewords = np.resize(np.argsort(-scores), self.settings.num_beams)
        return self._sounder.action(self._network, self._state, codewords)

    def _receive(self, sent: Array, measurement: Array) -> int:
        """Update the network with the measurement, and return its data beam."""
        self._state = self._sounder.update(self._network, self._state, sent, measurement)
        return int(self._state.data_logits.argmax())
