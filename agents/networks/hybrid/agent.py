"""The agent that plays the `hybrid` filter in the scene env, and the checks of whether it fits.

In each time slot (TTI) the agent designs pilots from the filter's belief, updates the belief with
their measurement, and names the data beam. It does not use the env's own tracker.

The scene env replays drives, which are ray-traced trajectories of a user. The data beam is the
codeword, or beam of the codebook, that serves the user.
"""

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

_USUAL_PERIOD_S = 0.08  # the length of a TTI, for recordings that state none
_PERIOD_TOLERANCE = 0.25  # a TTI that differs from the training's by a larger fraction warns
# `num_beams` is the number of pilots per time slot.
_MUST_MATCH = ("env", "array", "num_antennas", "num_beams")  # these must be as in training


class HybridPolicy(NamedWeights):
    """The stored weights of the filter. Its `settings` also hold the TTI's length, `period_s`."""

    FORMAT = "beam-env-hybrid"


def period_of(settings: Settings) -> float:
    """The length of a TTI in seconds, which is the time between a drive's recorded positions."""
    return getattr(settings.rays, "period", None) or _USUAL_PERIOD_S


def grid_of(settings: Settings, period_s: float) -> BeliefGrid:
    """The filter's grid for an env's array, with speeds for TTIs of `period_s` seconds."""
    array: Any = settings.antenna_array()
    return belief_grid(array, period_s)


def unmodelled(settings: Settings) -> str | None:
    """An error message if the filter's model cannot describe this env, or else None."""
    if settings.family.measures != "pilots" or not isinstance(settings.rays, Drives):
        return "The learned filter reads pilots on drives. Use --env scene, without --channel"
    if not isinstance(settings.antenna_array(), Panel):
        return "The learned filter needs a line or a panel. Use min-loss, or train --algo ppo"
    # The filter needs all pilots of every TTI at once, and without delay.
    if reason := untimely("The learned filter", settings):
        return reason
    if settings.tx_power_dbm is not None:
        return "The learned filter counts powers from snr_db. Leave out tx_power_dbm"
    return None


def misfit(policy: HybridPolicy, settings: Settings) -> str | None:
    """An error message if these weights cannot run on an env with these settings, or else None."""
    if reason := unmodelled(settings):
        return reason
    if reason := policy.differs(settings.describe(), _MUST_MATCH) or _misshapen(policy, settings):
        return f"{reason}. Match it, or {training_advice('hybrid', settings.kind)}"
    return None


def _misshapen(policy: HybridPolicy, settings: Settings) -> str | None:
    """An error message if the weights have other shapes than this env needs, or else None."""
    grid = grid_of(settings, policy.settings.get("period_s", _USUAL_PERIOD_S))
    weights = initial_weights(grid, settings.num_beams)
    return policy.misshapen({name: values.shape for name, values in weights.items()})


@runs(HybridPolicy)
class HybridAgent(WholeScheme):
    """An agent that chooses the pilots and the data beam with the learned filter.

    The filter takes the SNR and the codebook from the env. Its grid of speeds stays that of its
    training, so it warns if the env's TTIs have another length.

    Args:
        env: The env to play, its id or its settings.
        seed: It has no effect, since the decisions are deterministic.
        policy: The trained weights.
    """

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
        # `snrs` holds each user's linear SNR at one antenna.
        self._filter = Filter(grid, float(self.settings.snrs[0]), policy.weights)

    def _begin(self, first_shares: Array) -> None:
        """Start the belief from `first_shares`, (1, codewords), which is 1 at the best codeword."""
        self._belief = self._filter.begin(first_shares)
        self._side = np.ones(1, np.float32)  # ±1 in turn, so that pilots look left and right

    def _send(self, prior: Array) -> Array:
        """The pilots' phases, (num_antennas, pilots). The env's `prior` is not used."""
        self._side = -self._side
        beams = design(self._filter, self._belief, self._side)
        return quantize(np.angle(beams[0].T), self.settings.phase_bits)

    def _receive(self, sent: Array, measurement: Array) -> int:
        """Update the belief, and return the data beam.

        `sent` holds the phases from `_send`, and `measurement` a complex sample for each pilot.
        """
        beams = np.exp(1j * sent.T).astype(np.complex64)
        received = measurement.astype(np.complex64)
        # `[None]` makes a batch of one. The `logits` score each codeword as the data beam.
        self._belief, _, logits = self._filter.update(self._belief, beams[None], received[None])
        return int(logits.argmax())
