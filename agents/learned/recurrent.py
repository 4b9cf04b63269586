"""A whole learned scheme: one network chooses the pilots or probes, and the data beam."""

import warnings
from typing import Any

import numpy as np

from agents.base import Agent
from agents.learned.network_file import RecurrentPolicy
from agents.learned.recurrent_network import RecurrentNetwork, State, weight_shapes
from beam_env import Settings
from beam_env.common import checks
from beam_env.common.jit import Array

TEMPERATURE = 0.7  # of the draw of probes from the forecast, as in training
# The arguments that shape the codebook, to which the weights belong.
_GEOMETRY = ("env", "num_antennas", "num_angles", "codebook_sha256", "feedback", "sounding_period")


def misfit(policy: RecurrentPolicy, settings: Settings) -> str | None:
    """Why the network cannot run on this env, if it cannot."""
    trained = policy.settings
    described = settings.describe()
    remedy = "Match it, or train one with `beam-env train --algo recurrent`"
    if settings.powers is not None:
        return "The recurrent network reads powers against the noise, which measured ones lack"
    for name in (*_GEOMETRY, *["num_beams"] * (not settings.family.measures_powers)):
        if trained.get(name) != described.get(name):
            return (
                f"The network was trained with {name}={trained.get(name)}, but the env has "
                f"{described.get(name)}. {remedy}"
            )
    shapes = {name: values.shape for name, values in policy.weights.items()}
    if shapes != weight_shapes(settings, len(policy.weights.get("place", ()))):
        return f"The network's weights do not fit this env's array. {remedy}"
    return None


class RecurrentAgent(Agent):
    """Reads only an episode's first observation, and then its own measurements.

    temperature: how far the probes stray from the likeliest beams; 0 never does.
    """

    _own_tracker = "none"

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
        self.reset()

    def reset(self) -> None:
        self._state: State | None = None
        self._sent: Any = None  # this TTI's beams, until it is served

    def _first_shares(self, prior: Array) -> Array:
        """With pilots only the first best beam is known, whichever tracker shows it."""
        is_known = not self.settings.family.measures_powers and prior.max() > 1.5 * prior.mean()
        shares = np.arange(len(prior)) == prior.argmax() if is_known else prior
        return shares[None].astype(np.float32)

    def design(self, priors: Array) -> Array:
        if self._sent is not None:
            warnings.warn(
                'recurrent learns of the user only through serve(info["measurement"]). Call it '
                "after each step",
                stacklevel=2,
            )
        if self._state is None:
            self._state = self._network.begin(self._first_shares(priors[0]))
        logits = self._state.next_logits[0]
        scores = logits + self.temperature * self.rng.gumbel(size=len(logits))
        codewords = np.resize(np.argsort(-scores), self.settings.num_beams)
        if self.settings.family.measures_powers:
            self._sent = codewords
            return codewords
        anchors = codewords[:, None, None] == np.arange(len(logits))
        self._sent = self._network.pilots(self._state, anchors.astype(np.float32))
        return self._sent[0]

    def serve(self, measurement: Array) -> int:
        """The data beam, given the measurement of the last action."""
        if self._state is None or self._sent is None:
            raise ValueError("Call serve() once after each act() and step of the env")
        if self.settings.family.measures_powers:
            probed, reports = np.zeros((2, 1, self.settings.num_angles), np.float32)
            probed[0, self._sent] = 1
            reports[0, self._sent] = np.nan_to_num(measurement)
            self._state = self._network.after_reports(self._state, probed, reports)
        else:
            received = np.asarray(measurement, np.complex64)[None]
            self._state = self._network.after_pilots(self._state, self._sent, received)
        self._sent = None
        return int(self._state.data_logits.argmax())
