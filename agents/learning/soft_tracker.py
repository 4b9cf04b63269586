"""The drive tracker's update again, in torch, so that gradients can pass through it.

The env's own tracker supplies every prior. This one only says how the posterior, and through
it the next prior, would change with the pilots.
"""

import numpy as np
import torch

from beam_env.arrays import AntennaArray
from beam_env.theory import Hypotheses

_STAYING = 0.85  # about the share of a prior that comes from the same ray
_TEMPERATURE_DB = 0.7  # of the data beam's choice
_SURPRISE_DB = 1.5  # per nat


def _blur(size: int, scale: float) -> torch.Tensor:
    apart = np.abs(np.arange(size)[:, None] - np.arange(size))
    weights = np.exp(-np.minimum(apart / scale, 30))
    return torch.from_numpy(weights / weights.sum(1, keepdims=True)).float()


def _planes(values: torch.Tensor, axis: int) -> torch.Tensor:
    return torch.cat([values.real, values.imag], axis)


class SoftTracker:
    def __init__(self, array: AntennaArray, model: Hypotheses, snr: float) -> None:
        self._model, self._shape = model, array.grid.shape
        self._responses = torch.from_numpy(array.grid.responses.T.astype(np.complex64))
        self._losses, self._owners = (
            torch.from_numpy(model.losses),
            torch.from_numpy(model.best_beams),
        )
        self._signal, self._clutter = (
            torch.from_numpy(v / snr).float() for v in (model.path_powers, model.multipath_powers)
        )
        self._blurs = [
            _blur(size, lobe / 6) for size, lobe in zip(self._shape, array.lobe, strict=True)
        ]
        self._level_blur = _blur(len(model.path_powers), 0.5)

    def posterior(
        self,
        log_prior: torch.Tensor,
        recent: torch.Tensor,
        phasors: torch.Tensor,
        heard: torch.Tensor,
        snrs: torch.Tensor,
    ) -> torch.Tensor:
        """(batch, levels, cells). phasors: (batch, num_beams, num_antennas). heard: √γ y."""
        model, (_, num_beams, num_antennas) = self._model, phasors.shape
        sensing = phasors.conj() @ self._responses
        scattered = phasors.conj()
        if model.spatial_covariance.size:
            scattered = scattered @ torch.from_numpy(model.spatial_covariance)
        others = model.diffuse_share / num_antennas * scattered @ phasors.mT
        others = others + model.recent_share * (sensing * recent[:, None]) @ sensing.mH
        covariance = (snrs[:, None] * self._clutter)[..., None, None] * others[:, None] + torch.eye(
            num_beams
        )
        inverse = torch.linalg.inv(covariance)
        white = (inverse @ heard[:, None, :, None])[..., 0]
        base = -torch.linalg.slogdet(covariance)[1] - (heard[:, None].conj() * white).sum(2).real
        outer = _planes((sensing[:, :, None] * sensing[:, None].conj()).flatten(1, 2), 1)
        energy = _planes(inverse.flatten(2), 2) @ outer
        match = _planes((white[..., None] * white[..., None, :].conj()).flatten(2), 2) @ outer
        signal = (snrs[:, None] * self._signal)[..., None]
        steady, fading = model.specular_share * signal, (1 - model.specular_share) * signal
        shrink = 1 / (1 + fading * energy.clamp(min=0))
        argument = shrink * torch.sqrt(4 * steady * match.clamp(min=0) + 1e-3)
        scores = shrink * (fading * match - steady * energy) + argument + base[..., None]
        scores = scores + torch.log(
            shrink * torch.rsqrt(1 + argument * (2 + 4.3 * argument / (2 + argument)))
        )
        return torch.softmax((scores + log_prior).flatten(1), 1).view_as(scores)

    def cost(
        self, posterior: torch.Tensor, recent: torch.Tensor, losses: torch.Tensor
    ) -> torch.Tensor:
        """The data beam's loss, and the surprise at which beams were good, by true `losses`."""
        masses = posterior.sum(1)
        expected = (masses + self._model.recent_weight * recent) @ self._losses
        loss = (torch.softmax(-expected / _TEMPERATURE_DB, 1) * losses).sum(1)
        good = (masses * torch.exp(-losses / 2)[:, self._owners]).sum(1)
        return loss - _SURPRISE_DB * torch.log(good + 1e-3)

    def influence(self, posterior: torch.Tensor, next_prior: torch.Tensor) -> torch.Tensor:
        """Zero, with about the gradient of the next log prior by this posterior."""
        masses = posterior.sum(1).unflatten(1, self._shape)
        angles = (self._blurs[0].T @ masses @ self._blurs[1]).flatten(1)
        angles = torch.log(_STAYING * angles + (1 - _STAYING) * next_prior.sum(1) + 1e-6)
        levels = torch.log(posterior.sum(2) @ self._level_blur + 0.01)
        return (angles - angles.detach())[:, None] + (levels - levels.detach())[..., None]
