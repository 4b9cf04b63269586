"""Fit a `PowerModel` to full sweeps, and check it on drives that are held back."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from beam_env.arrays.phases import quantize
from beam_env.channels.drives import drive_vectors
from beam_env.common import checks
from beam_env.envs.held_out import warn_if_held_out
from beam_env.envs.making import settings_of
from beam_env.envs.settings import Settings
from beam_env.recordings.records.powers import MAX_BEAMS, Powers
from beam_env.trackers.template.estimation import estimate
from beam_env.trackers.template.model import PowerModel

_MAX_CHECKED_SAMPLES = 3000


class PowerFit(NamedTuple):
    model: PowerModel  # fitted to everything
    held_back: Powers  # every fourth drive, or a lone drive's last quarter
    trial: PowerModel  # fitted to the rest, to be tried on those


def _sweeps_on_rays(settings: Settings) -> Powers:
    """Every codeword's power at every position, with the env's noise."""
    checks.whole("The number of codewords", settings.num_angles, 2, MAX_BEAMS)
    channel, drives, rng = settings.channel_options(), settings.rays, np.random.default_rng(0)
    words = np.exp(-1j * quantize(settings.antenna_array().codebook, settings.phase_bits))
    heard = np.concatenate([drive_vectors(channel, drive) @ words for drive in range(len(drives))])
    noise = rng.normal(0, (2 * settings.snrs[0]) ** -0.5, (*heard.shape, 2)).view(complex)[..., 0]
    return Powers(np.abs(heard / len(words) ** 0.5 + noise) ** 2, drives.bounds, drives.source)


def fit_powers(source: Any) -> PowerFit:
    """source: `Powers`, or a selection env or its settings, whose powers or rays are used."""
    if not isinstance(powers := source, Powers):
        settings = settings_of(source)
        if "power_model" not in settings.family.arguments or settings.recording is None:
            raise ValueError("fit_powers needs Powers, or a selection env with powers or rays")
        warn_if_held_out(settings.recording)
        powers = settings.powers or _sweeps_on_rays(settings)
    else:
        warn_if_held_out(powers)
    split = powers
    if len(powers) == 1:
        count = len(powers.power)
        checks.whole("The number of samples in a lone drive", count, 8, np.inf)
        split = dataclasses.replace(powers, bounds=np.array([0, 3 * count // 4, count]))
    is_held = np.arange(len(split)) % 4 == min(3, len(split) - 1)
    rest, held = split.select(~is_held), split.select(is_held)
    held = held.select(held.bounds[:-1] < _MAX_CHECKED_SAMPLES)
    return PowerFit(estimate(powers.power, powers.bounds), held, estimate(rest.power, rest.bounds))
