"""What an env measures, for batches of tensors."""

import math
from typing import Any

import numpy as np
import torch

from beam_env.envs import settings_of


def measure_pilots(
    env: Any, phases: torch.Tensor, channel: torch.Tensor, noise: torch.Tensor | None = None
) -> torch.Tensor:
    """The env's `info["measurement"]`, differentiable in the phases and the channel.

    y = Fᴴ h + n / √SNR, with F = exp(j phases) / √num_antennas.
    phases: (..., num_antennas, pilots), radians. channel: h, (..., num_antennas), complex.
    noise: n, (..., pilots), of unit variance per complex entry; drawn by torch if None.
    With `phase_bits` the phases are rounded, and the gradient passes as if they were not.
    """
    settings = settings_of(env)
    if not (torch.is_tensor(phases) and torch.is_tensor(channel)):
        raise TypeError("phases and channel must be tensors. Convert them with torch.as_tensor")
    if phases.is_complex():
        raise TypeError("phases must be real, in radians. Pass torch.angle(beams)")
    count = settings.num_antennas
    if phases.shape[-2:-1] != (count,) or channel.shape[-1] != count:
        raise ValueError(
            f"Expected phases (..., {count}, pilots) and a channel (..., {count}), got "
            f"{tuple(phases.shape)} and {tuple(channel.shape)}"
        )
    if settings.phase_bits is not None:
        step = 2 * math.pi / 2**settings.phase_bits
        phases = phases + (step * torch.round(phases / step) - phases).detach()
    conjugate = torch.complex(torch.cos(phases), -torch.sin(phases))
    signal = (conjugate * channel[..., None]).sum(-2) / math.sqrt(count)
    if noise is None:
        noise = torch.randn_like(signal)
    return signal + noise * 10 ** (-settings.snr_db / 20)


def measure_powers(env: Any, probes: torch.Tensor, power: torch.Tensor) -> torch.Tensor:
    """The linear powers that are reported of the probed beams, with the env's noise.

    probes: (..., num_beams), indices. power: (..., codewords), the true ones.
    Their leading axes broadcast, and each row gets noise of its own.
    It has no gradient, and leaves `delay` and `rsrp_rounding` to the caller.
    """
    settings = settings_of(env)
    if not settings.family.measures_powers:
        raise ValueError("This env measures complex pilots. Use measure_pilots")
    if not (torch.is_tensor(probes) and torch.is_tensor(power)):
        raise TypeError("probes and power must be tensors. Convert them with torch.as_tensor")
    shapes = f"got {tuple(probes.shape)} and {tuple(power.shape)}"
    if not probes.ndim or power.shape[-1:] != (settings.num_angles,):
        raise ValueError(
            f"Expected probes (..., num_beams) and power (..., {settings.num_angles}), {shapes}"
        )
    try:
        batch = np.broadcast_shapes(probes.shape[:-1], power.shape[:-1])
    except ValueError:
        raise ValueError(
            f"Give one row of probes, or one for each row of power: {shapes}"
        ) from None
    true = power.detach().expand(*batch, -1).gather(-1, probes.expand(*batch, -1))
    if settings.powers is not None:  # they were measured, with their noise
        return true
    rng = np.random.default_rng(int(torch.randint(2**62, ())))  # so that torch's seed holds
    reports = settings.family.links.reports(settings.link_options(), true.cpu().numpy(), rng)
    return torch.from_numpy(reports).to(true)
