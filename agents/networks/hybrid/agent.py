"""The learned filter and its pilots, as an agent for the scene env."""

import math
import warnings
from typing import Any

import numpy as np

from agents.networks.container import NamedWeights, runs, training_advice
from agents.networks.hybrid.filter import Filter
from agents.networks.hybrid.grid import BeliefGrid, belief_grid
from agents.networks.hybrid.pilots import design
from agents.networks.hybrid.weights import initial_weights
from agents.networks.policy import OutsideTrainingWarning
from agents.scheme import WholeScheme, untimely
from beam_env import Drives, Settings
from beam_env.arrays import Panel, quantize
from beam_env.common.types import Array

_USUAL_PERIOD_S = 0.08  # for drives that state none
_PERIOD_TOLERANCE = 0.25  # relative
_FIXED = ("env", "array", "num_antennas", "num_beams")


class HybridPolicy(NamedWeights):
    FORMAT = "beam-env-hybrid"


def period_of(settings: Settings) -> float:
    return getattr(settings.rays, "period", None) or _USUAL_PERIOD_S


def grid_of(settings: Settings, period_s: float) -> BeliefGrid:
    array: Any = settings.antenna_array()
    return belief_grid(array, period_s)


def unmodelled(settings: Settings) -> str | None:
    """What the filter's model leaves out of this env, if anything."""
    if settings.family.measures_powers or not isinstance(settings.rays, Drives):
        return "The learned filter reads pilots on drives. Use --env scene, without --channel"
    if not isinstance(settings.antenna_array(), Panel):
        return "The learned filter needs a line or a panel. Use min-loss, or train --algo ppo"
    if reason := untimely("The learned filter", settings):
        return reason
    if settings.tx_power_dbm is not None:
        return "The learned filter counts powers from snr_db. Leave out tx_power_dbm"
    return None


def misfit(policy: HybridPolicy, settings: Settings) -> str | None:
    """Why these weights cannot run on this env, if they cannot."""
    if reason := unmodelled(settings):
        return reason
    if reason := policy.differs(settings.describe(), _FIXED) or _misshapen(policy, settings):
        return f"{reason}. Match it, or {training_advice('hybrid', settings.kind)}"
    return None


def _misshapen(policy: HybridPolicy, settings: Settings) -> str | None:
    grid = grid_of(settings, policy.settings.get("period_s", _USUAL_PERIOD_S))
    weights = initial_weights(grid, settings.num_beams)
    return policy.misshapen({name: values.shape for name, values in weights.items()})


@runs(HybridPolicy)
class HybridAgent(WholeScheme):
    """The filter takes the SNR and the codebook from the env, and its speeds from its training."""

    def __init__(self, env: Any, seed: int | None = None, *, policy: HybridPolicy) -> None:
        super().__init__(env, seed)
        if reason := misfit(policy, self.settings):
            raise ValueError(reason)
        trained_s = policy.settings.get("period_s", _USUAL_PERIOD_S)
        if not math.isclose(period_of(self.settings), trained_s, rel_tol=_PERIOD_TOLERANCE):
            warnings.warn(
                f"The learned filter expects TTIs of {trained_s:g} s, but these last "
                f"{period_of(self.settings):g} s, so its speeds are off. Match it, or "
                + training_advice("hybrid", self.settings.kind),
                OutsideTrainingWarning,
                stacklevel=2,
            )
        grid = grid_of(self.settings, trained_s)
        self._filter = Filter(grid, float(self.settings.snrs[0]), policy.weights)

    def _begin(self, first_shares: Array) -> None:
        self._belief = self._filter.begin(first_shares)
        self._side = np.ones(1, np.float32)

    def _send(self, prior: Array) -> Array:
        self._side = -self._side
        beams = design(self._filter, self._belief, self._side)
        return quantize(np.angle(beams[0].T), self.settings.phase_bits)

    def _receive(self, sent: Array, measurement: Array) -> int:
        beams = np.exp(1j * sent.T).astype(np.complex64)
        received = measurement.astype(np.complex64)
        self._belief, _, logits = self._filter.update(self._belief, beams[None], received[None])
        return int(logits.argmax())
