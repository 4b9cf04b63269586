"""A differentiable copy of the update of the tracker for drives, for training `neural-loss`.

That tracker is a Bayes filter over the strongest path's power and direction. Its grid of directions
is called the points. It also keeps `recent`, a distribution over the points that were lately
strong. During training, the env's own tracker still supplies every prior. This copy only says how
the posterior, and through it the next prior, would change with the pilots.

From the tracker's `model` come `path_powers` (powers,), the powers that the path may have;
`multipath_powers`, that of the other rays at each; `losses` (points, codewords), each codeword's
loss in dB for a path at each point; and `best_beams` (points,), the best codeword there.
`specular_share` is the fraction of the path's power that does not fade.
"""

import numpy as np
import torch

from beam_env.arrays import AntennaArray
from beam_env.numerics.likelihood import bessel_argument, evidence, penalty, shrinkage
from beam_env.theory import Hypotheses

_STAYING = 0.85  # roughly the probability that the same ray is still the strongest one slot later
_TEMPERATURE_DB = 0.7  # of the softmax that replaces the hard choice of the data beam
_SURPRISE_DB = 1.5  # the cost of each nat of surprise at which beams were good


def _blur(size: int, scale: float) -> torch.Tensor:
    """A transition matrix (size, size) whose entries fall as exp(−distance / scale)."""
    apart = np.abs(np.arange(size)[:, None] - np.arange(size))
    weights = np.exp(-np.minimum(apart / scale, 30))
    return torch.from_numpy(weights / weights.sum(1, keepdims=True)).float()


def _iq(values: torch.Tensor, axis: int) -> torch.Tensor:
    """Real parts, then imaginary parts. The dot product of two such vectors is Re(aᴴb)."""
    return torch.cat([values.real, values.imag], axis)


def _smooth_sqrt(values: torch.Tensor) -> torch.Tensor:
    """A square root whose gradient stays finite at zero."""
    return torch.sqrt(values.clamp(min=0) + 2.5e-4)


def _scaled_bessel(x: torch.Tensor) -> torch.Tensor:
    """Approximately exp(−x) I₀(x), in fewer tensor operations than the env's tracker takes."""
    return torch.rsqrt(1 + x * (2 + 4.3 * x / (2 + x)))


class SoftTracker:
    """The tracker's measurement update and its choice of the data beam, in PyTorch.

    Args:
        array: The antenna array, with its grid of points.
        model: The tracker's model of the channel.
        snr: The linear SNR that `model` was made for. Each call then gives its users' own.
    """

    def __init__(self, array: AntennaArray, model: Hypotheses, snr: float) -> None:
        self._model = model
        self._shape = array.grid.shape
        self._responses = torch.from_numpy(array.grid.responses.T.astype(np.complex64))
        self._losses = torch.tensor(model.losses)
        self._best_beams = torch.tensor(model.best_beams)
        self._path_powers = torch.from_numpy(model.path_powers / snr).float()
        self._multipath_powers = torch.from_numpy(model.multipath_powers / snr).float()
        # One for each axis of the grid. `lobe` counts the points from a beam's peak to its null.
        self._blurs = [
            _blur(size, lobe / 6) for size, lobe in zip(self._shape, array.lobe, strict=True)
        ]
        self._power_blur = _blur(len(model.path_powers), 0.5)

    def _multipath_covariance(
        self, phasors: torch.Tensor, sensing: torch.Tensor, recent: torch.Tensor
    ) -> torch.Tensor:
        """The other rays' covariance FᴴRF, (batch, num_beams, num_beams); see `Hypotheses`.

        `num_beams` is the number of pilots per time slot.
        """
        model = self._model
        left = phasors.conj()
        if model.spatial_covariance.size:
            left = left @ torch.tensor(model.spatial_covariance)
        # R is a weighted sum of multipath from all directions, and from the `recent` ones.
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
        """Apply Bayes' rule, with the likelihood that `beam_env.numerics.likelihood` derives.

        Args:
            log_prior: Shape (batch, powers, points).
            recent: Shape (batch, points), the recently strong directions.
            phasors: Shape (batch, num_beams, num_antennas), the pilots' weights exp(j phase).
            received: Shape (batch, num_beams), the samples y, scaled to noise of power 1.
            snrs: Shape (batch,), the linear SNRs.

        Returns:
            The posterior, (batch, powers, points).
        """
        sensing = phasors.conj() @ self._responses  # s, (batch, num_beams, points)
        # The covariance Σ of the noise and the other rays, for each power of the path.
        multipath = self._multipath_covariance(phasors, sensing, recent)
        multipath_powers = (snrs[:, None] * self._multipath_powers)[..., None, None]
        covariance = multipath_powers * multipath[:, None] + torch.eye(phasors.shape[1])
        precision = torch.linalg.inv(covariance)  # Σ⁻¹, (batch, powers, num_beams, num_beams)
        solved = (precision @ received[:, None, :, None])[..., 0]  # Σ⁻¹y
        distance = (received[:, None].conj() * solved).sum(2).real
        # The log-likelihood of y if there were no path, up to a constant.
        without_path = -torch.linalg.slogdet(covariance)[1] - distance
        # energy = sᴴΣ⁻¹s and match = |sᴴΣ⁻¹y|² are both linear in s sᴴ, so each is one real matrix
        # product over all points.
        outer = _iq((sensing[:, :, None] * sensing[:, None].conj()).flatten(1, 2), 1)
        energy = _iq(precision.flatten(2), 2) @ outer
        match = _iq((solved[..., None] * solved[..., None, :].conj()).flatten(2), 2) @ outer

        path_powers = (snrs[:, None] * self._path_powers)[..., None]
        specular = self._model.specular_share * path_powers
        fading = (1 - self._model.specular_share) * path_powers
        # The Rician likelihood of the path. `shrink` is 1 / (1 + fading × energy), and `argument`
        # is that of the Bessel function I₀. `evidence` is what the fading part gains by explaining
        # y, and `penalty` what the steady part loses if it was not received.
        shrink = shrinkage(energy.clamp(min=0), fading)
        argument = bessel_argument(match, shrink, specular, _smooth_sqrt)
        scores = evidence(match, shrink, fading) - penalty(energy, shrink, specular) + argument
        scores = scores + without_path[..., None] + torch.log(shrink * _scaled_bessel(argument))
        return torch.softmax((scores + log_prior).flatten(1), 1).view_as(scores)

    def cost(
        self, posterior: torch.Tensor, recent: torch.Tensor, losses: torch.Tensor
    ) -> torch.Tensor:
        """The cost in dB, (batch,), that training minimises.

        It is the true loss of the data beam that the posterior leads to, plus a term for the
        surprise: minus the log of the posterior mass on directions whose beams were truly good.

        Args:
            posterior: Shape (batch, powers, points).
            recent: Shape (batch, points), the recently strong directions.
            losses: Shape (batch, codewords), each codeword's true loss in dB.
        """
        masses = posterior.sum(1)
        # The loss that the tracker expects of each codeword, (batch, codewords).
        expected = (masses + self._model.recent_weight * recent) @ self._losses
        loss = (torch.softmax(-expected / _TEMPERATURE_DB, 1) * losses).sum(1)
        good = (masses * torch.exp(-losses / 2)[:, self._best_beams]).sum(1)
        return loss - _SURPRISE_DB * torch.log(good + 1e-3)

    def influence(self, posterior: torch.Tensor, next_prior: torch.Tensor) -> torch.Tensor:
        """A term to add to the next log prior, so that gradients flow back to this posterior.

        Its value is zero. Its gradient is that of a rough model of the tracker's prediction, which
        blurs the posterior over the directions and over the powers.

        Args:
            posterior: Shape (batch, powers, points).
            next_prior: The env's own prior of the next time slot, of the same shape.
        """
        masses = posterior.sum(1).unflatten(1, self._shape)
        angles = (self._blurs[0].T @ masses @ self._blurs[1]).flatten(1)
        angles = torch.log(_STAYING * angles + (1 - _STAYING) * next_prior.sum(1) + 1e-6)
        powers = torch.log(posterior.sum(2) @ self._power_blur + 0.01)
        return (angles - angles.detach())[:, None] + (powers - powers.detach())[..., None]
