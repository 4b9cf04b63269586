"""An env's measurements for batches of PyTorch tensors, for training without stepping the env.

The true channels and powers that these functions take come from `DriveWindows`.
"""

import math
from typing import Any

import numpy as np
import torch

from beam_env.envs import settings_of


def measure_pilots(
    env: Any, phases: torch.Tensor, channel: torch.Tensor, noise: torch.Tensor | None = None
) -> torch.Tensor:
    """Simulate the env's `info["measurement"]`, differentiably in the phases and the channel.

    The result is y = Fᴴh + n / √SNR, with F = exp(j phases) / √num_antennas. If the env has
    `phase_bits`, the phases are rounded, and the gradient passes as if they were not.

    Args:
        env: The env, its id or its settings, which give the SNR and the number of antennas.
        phases: Shape (..., num_antennas, pilots), in radians.
        channel: The complex channel h, of the shape (..., num_antennas).
        noise: The noise n, of the shape (..., pilots), with unit variance per complex entry. By
            default it is drawn from PyTorch's generator.

    Returns:
        The complex samples, of the shape (..., pilots).

    Raises:
        TypeError: If an input is no tensor, or the phases are complex.
        ValueError: If the shapes do not fit the env's array.

    Example:
        >>> import torch
        >>> from agents.learning import measure_pilots
        >>> phases = torch.zeros(32, 2, requires_grad=True)
        >>> channel = torch.ones(32, dtype=torch.complex64)
        >>> measure_pilots("BeamTracking-v0", phases, channel).shape
        torch.Size([2])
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
    """Simulate the powers that a user reports of the probed beams, with the env's noise.

    The result has no gradient. The env's `delay` and `rsrp_rounding` are not applied. The leading
    axes of `probes` and `power` broadcast, and every report gets noise of its own, which follows
    PyTorch's seed.

    `num_beams` counts the probes per time slot, and `num_angles` the codewords.

    Args:
        env: An env that reports powers, its id or its settings.
        probes: Shape (..., num_beams), the indices of the probed codewords.
        power: Shape (..., codewords), the true linear power of every codeword.

    Returns:
        The reported linear powers, of the shape (..., num_beams).

    Raises:
        TypeError: If an input is no tensor.
        ValueError: If the env does not report powers, or the shapes do not fit it.
    """
    settings = settings_of(env)
    if settings.family.measures != "powers":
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
    if settings.powers is not None:  # powers from real measurements hold their noise already
        return true
    rng = np.random.default_rng(int(torch.randint(2**62, ())))  # so that torch's seed holds
    reports = settings.family.links.reports(settings.link_options(), true.cpu().numpy(), rng)
    return torch.from_numpy(reports).to(true)
