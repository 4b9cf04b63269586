"""A whole learned scheme: one network chooses the pilots or probes, and the data beam."""

from typing import Any

import numpy as np

from agents.networks.container import NamedWeights, runs, training_advice
from agents.networks.recurrent.network import RecurrentNetwork, weight_shapes
from agents.scheme import WholeScheme, untimely
from beam_env import Drives, Settings
from beam_env.common import checks
from beam_env.common.types import Array

TEMPERATURE = 0.7  # of the draw of probes from the forecast, as in training
# The arguments that shape the codebook, to which the weights belong.
_GEOMETRY = ("env", "num_antennas", "num_angles", "codebook_sha256")


class RecurrentPolicy(NamedWeights):
    FORMAT = "beam-env-recurrent"


def _unmodelled(settings: Settings) -> str | None:
    """What no weights can make up for in this env, if anything."""
    if settings.powers is not None:
        return (
            "The recurrent network reads powers against the noise, which measured ones lack. "
            "Use adaptive, or train a policy with --algo ppo"
        )
    return untimely("The recurrent network", settings)


def untrainable(settings: Settings) -> str | None:
    """Why `train` cannot make a network for this env, if it cannot."""
    if settings.powers is None and not isinstance(settings.rays, Drives):
        return (
            "recurrent trains on ray-traced drives. Use --env scene, selection or handset, "
            "without --trace or --channel"
        )
    return _unmodelled(settings)


def misfit(policy: RecurrentPolicy, settings: Settings) -> str | None:
    """Why the network cannot run on this env, if it cannot."""
    if reason := _unmodelled(settings):
        return reason
    names = (*_GEOMETRY, *["num_beams"] * (not settings.family.measures_powers))
    reason = policy.differs(settings.describe(), names) or policy.misshapen(
        weight_shapes(settings, len(policy.weights.get("place", ())))
    )
    if reason is None:
        return None
    if untrainable(settings):
        return f"{reason}. Match it"
    return f"{reason}. Match it, or {training_advice('recurrent', settings.kind)}"


@runs(RecurrentPolicy)
class RecurrentAgent(WholeScheme):
    """temperature: how far the probes stray from the likeliest beams; 0 never does."""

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

    def _begin(self, first_shares: Array) -> None:
        self._state = self._network.begin(first_shares)

    def _send(self, prior: Array) -> Array:
        logits = self._state.next_logits[0]
        scores = logits + self.temperature * self.rng.gumbel(size=len(logits))
        codewords = np.resize(np.argsort(-scores), self.settings.num_beams)
        if self.settings.family.measures_powers:
            return codewords
        anchors = codewords[:, None, None] == np.arange(len(logits))
        return self._network.pilots(self._state, anchors.astype(np.float32))[0]

    def _receive(self, sent: Array, measurement: Array) -> int:
        if self.settings.family.measures_powers:
            probed, reports = np.zeros((2, 1, self.settings.num_angles), np.float32)
            probed[0, sent] = 1
            reports[0, sent] = np.nan_to_num(measurement)
            self._state = self._network.after_reports(self._state, probed, reports)
        else:
            received = measurement.astype(np.complex64)[None]
            self._state = self._network.after_pilots(self._state, sent[None], received)
        return int(self._state.data_logits.argmax())
