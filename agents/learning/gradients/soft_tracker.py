"""The drive tracker's update again, in torch, so that gradients can pass through it.

The env's own tracker supplies every prior. This one only says how the posterior, and through
it the next prior, would change with the pilots.
"""

import numpy as np
import torch

from beam_env.arrays import AntennaArray
from beam_env.numerics.likelihood import bessel_argument, evidence, penalty, shrinkage
from beam_env.theory import Hypotheses

_STAYING = 0.85  # about the share of a prior that comes from the same ray
_TEMPERATURE_DB = 0.7  # of the data beam's choice
_SURPRISE_DB = 1.5  # per nat


def _blur(size: int, scale: float) -> torch.Tensor:
    apart = np.abs(np.arange(size)[:, None] - np.arange(size))
    weights = np.exp(-np.minimum(apart / scale, 30))
    return torch.from_numpy(weights / weights.sum(1, keepdims=True)).float()


def _iq(values: torch.Tensor, axis: int) -> torch.Tensor:
    """Real parts, then imaginary parts. The dot product of two such vectors is Re(aᴴb)."""
    return torch.cat([values.real, values.imag], axis)


def _smooth_sqrt(values: torch.Tensor) -> torch.Tensor:
    """Its slope stays finite at zero."""
    return torch.sqrt(values.clamp(min=0) + 2.5e-4)


def _scaled_bessel(x: torch.Tensor) -> torch.Tensor:
    """exp(−x) I₀(x). This fit takes fewer tensor operations than the kernels' own."""
    return torch.rsqrt(1 + x * (2 + 4.3 * x / (2 + x)))


class SoftTracker:
    def __init__(self, array: AntennaArray, model: Hypotheses, snr: float) -> None:
        self._model = model
        self._shape = array.grid.shape
        self._responses = torch.from_numpy(array.grid.responses.T.astype(np.complex64))
        self._losses = torch.tensor(model.losses)
        self._best_beams = torch.tensor(model.best_beams)
        self._path_powers = torch.from_numpy(model.path_powers / snr).float()
        self._multipath_powers = torch.from_numpy(model.multipath_powers / snr).float()
        self._blurs = [
            _blur(size, lobe / 6) for size, lobe in zip(self._shape, array.lobe, strict=True)
        ]
        self._power_blur = _blur(len(model.path_powers), 0.5)

    def _multipath_covariance(
        self, phasors: torch.Tensor, sensing: torch.Tensor, recent: torch.Tensor
    ) -> torch.Tensor:
        """FᴴRF, (batch, num_beams, num_beams), with R as `Hypotheses` states it."""
        model = self._model
        left = phasors.conj()
        if model.spatial_covariance.size:
            left = left @ torch.tensor(model.spatial_covariance)
        diffuse = model.diffuse_share / phasors.shape[2] * left @ phasors.mT
        return diffuse + model.recent_share * (sensing * recent[:, None]) @ sensing.mH

    def posterior(
        self,
        log_prior: torch.Tensor,
        recent: torch.Tensor,
        phasors: torch.Tensor,
        received: torch.Tensor,
        snrs: torch.Tensor,
    ) -> torch.Tensor:
        """prior × p(y), normalised: (batch, powers, points). See `beam_env.numerics.likelihood`.

        phasors: (batch, num_beams, num_antennas). received: (batch, num_beams), √γ y.
        """
        sensing = phasors.conj() @ self._responses  # s, (batch, num_beams, points)
        multipath = self._multipath_covariance(phasors, sensing, recent)
        multipath_powers = (snrs[:, None] * self._multipath_powers)[..., None, None]
        covariance = multipath_powers * multipath[:, None] + torch.eye(phasors.shape[1])
        precision = torch.linalg.inv(covariance)  # Σ⁻¹, (batch, powers, num_beams, num_beams)
        solved = (precision @ received[:, None, :, None])[..., 0]  # Σ⁻¹y
        distance = (received[:, None].conj() * solved).sum(2).real
        without_path = -torch.linalg.slogdet(covariance)[1] - distance
        # Both quadratic forms in s are real matrix products with s sᴴ.
        outer = _iq((sensing[:, :, None] * sensing[:, None].conj()).flatten(1, 2), 1)
        energy = _iq(precision.flatten(2), 2) @ outer
        match = _iq((solved[..., None] * solved[..., None, :].conj()).flatten(2), 2) @ outer

        path_powers = (snrs[:, None] * self._path_powers)[..., None]
        specular = self._model.specular_share * path_powers
        fading = (1 - self._model.specular_share) * path_powers
        shrink = shrinkage(energy.clamp(min=0), fading)
        argument = bessel_argument(match, shrink, specular, _smooth_sqrt)
        scores = evidence(match, shrink, fading) - penalty(energy, shrink, specular) + argument
        scores = scores + without_path[..., None] + torch.log(shrink * _scaled_bessel(argument))
        return torch.softmax((scores + log_prior).flatten(1), 1).view_as(scores)

    def cost(
        self, posterior: torch.Tensor, recent: torch.Tensor, losses: torch.Tensor
    ) -> torch.Tensor:
        """The data beam's loss, and the surprise at which beams were good, by true `losses`."""
        masses = posterior.sum(1)
        expected = (masses + self._model.recent_weight * recent) @ self._losses
        loss = (torch.softmax(-expected / _TEMPERATURE_DB, 1) * losses).sum(1)
        good = (masses * torch.exp(-losses / 2)[:, self._best_beams]).sum(1)
        return loss - _SURPRISE_DB * torch.log(good + 1e-3)

    def influence(self, posterior: torch.Tensor, next_prior: torch.Tensor) -> torch.Tensor:
        """Zero, with about the gradient of the next log prior by this posterior."""
        masses = posterior.sum(1).unflatten(1, self._shape)
        angles = (self._blurs[0].T @ masses @ self._blurs[1]).flatten(1)
        angles = torch.log(_STAYING * angles + (1 - _STAYING) * next_prior.sum(1) + 1e-6)
        powers = torch.log(posterior.sum(2) @ self._power_blur + 0.01)
        return (angles - angles.detach())[:, None] + (powers - powers.detach())[..., None]
