"""A tracker's model in the one form that designers of pilots read."""

from typing import NamedTuple

import numpy as np

from beam_env.common.jit import Array


class Hypotheses(NamedTuple):
    """The strongest ray lies in one cell, at one level. In units of the noise, the pilots are

        y = α Fᴴa + other rays + CN(0, I),

    where α has the power `signal` and other rays have the covariance
    `clutter` × (`diffuse` FᴴF + `echo` Σ recent × Fᴴa aᴴF), with ‖a‖² = num_antennas.
    """

    responses: Array  # (cells, num_antennas), complex: a / √num_antennas
    owners: Array  # (cells,), the best codeword
    losses: Array  # (cells, num_codewords), dB, float32
    signal: Array  # (levels,)
    clutter: Array  # (levels,)
    stakes: Array  # (levels,), how much a loss counts
    steadiness: float  # the share of α's power that has a fixed amplitude
    diffuse: float
    echo: float
    picks_likeliest: bool  # the data beam is the MAP bin, not the one of least expected loss

    def unpack(self, belief: Array) -> tuple[Array, Array]:
        """A belief as the prior (..., levels, cells) and the recent rays (..., cells)."""
        if belief.shape[-2] > 1:
            return belief[..., :-1, :], belief[..., -1, :]
        joint = belief[..., self.owners] * (belief.shape[-1] / len(self.owners))
        return joint, np.zeros_like(joint[..., 0, :])
