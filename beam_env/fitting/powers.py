"""Fits a `PowerModel` to a user's data, and sets some drives aside on which to check such a fit.

The data are sweeps, each of which is the power of every beam at one instant. A drive is one user's
series of sweeps. They are either measured, or simulated from an env's ray-traced drives.
`trackers/template/estimation.py` does the fit itself.
"""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from beam_env.arrays.phases import quantize
from beam_env.channels.drives import drive_vectors
from beam_env.common import checks
from beam_env.envs.held_out import warn_if_held_out
from beam_env.envs.making import settings_of
from beam_env.envs.settings import Settings
from beam_env.recordings.records.pair_powers import are_drops
from beam_env.recordings.records.powers import MAX_BEAMS, Powers
from beam_env.trackers.template.estimation import estimate
from beam_env.trackers.template.model import PowerModel

_HELD_BACK_EVERY = 4  # one drive in this many is held back
_MAX_CHECKED_SAMPLES = 3000  # to keep a check quick, no held-back drive starts after this many


class PowerFit(NamedTuple):
    """The result of `fit_powers`.

    Attributes:
        model: The model that is fitted to all the drives.
        held_back: Every fourth drive, or the last quarter if there is only one drive.
        trial: A model that is fitted to the other drives, to be tested on `held_back`.
    """

    model: PowerModel
    held_back: Powers
    trial: PowerModel


def _sweeps_on_rays(settings: Settings) -> Powers:
    """Simulate every codeword's power at every position of the env's drives, with its noise."""
    checks.whole("The number of codewords", settings.num_angles, 2, MAX_BEAMS)
    channel = settings.channel_options()
    drives = settings.rays
    # The codewords' conjugate weights, (antennas, codewords). `drive_vectors` gives a drive's
    # channel, (positions, antennas).
    codewords = np.exp(-1j * quantize(settings.antenna_array().codebook, settings.phase_bits))
    num_antennas = len(codewords)
    signal = np.concatenate(
        [drive_vectors(channel, drive) @ codewords for drive in range(len(drives))]
    )
    # The noise is CN(0, 1 / SNR), drawn as pairs of real numbers.
    rng = np.random.default_rng(0)
    noise = rng.normal(0, (2 * settings.snrs[0]) ** -0.5, (*signal.shape, 2)).view(complex)[..., 0]
    return Powers(np.abs(signal / num_antennas**0.5 + noise) ** 2, drives.bounds, drives.source)


def fit_powers(source: Any) -> PowerFit:
    """Fit a model of the beams' powers, for the trackers of the selection env.

    Args:
        source: Measured powers from `load_powers`, or a selection env or its settings. An env
            gives its measured powers, or else powers that are simulated from its ray-traced drives.

    Returns:
        A named tuple. `model` is the `PowerModel` that is fitted to all the drives, to pass to an
        env as `power_model`. To check the fit, `held_back` has every fourth drive, or the last
        quarter of a lone drive, and `trial` is a model that is fitted to the rest.

    Raises:
        ValueError: If the source has neither powers nor rays, or has too few samples.
    """
    if isinstance(source, Powers):
        powers = source
        # This warns if the data are the benchmark's test drives.
        warn_if_held_out(powers)
    else:
        settings = settings_of(source)
        # Only the selection env, whose agent probes the powers of a few beams, has this argument.
        if "power_model" not in settings.family.arguments or settings.recording is None:
            raise ValueError("fit_powers needs Powers, or a selection env with powers or rays")
        warn_if_held_out(settings.recording)
        powers = settings.powers or _sweeps_on_rays(settings)

    if are_drops(powers):
        raise ValueError(
            f"{powers.source} holds drops, which are independent users, so there is no move to "
            "fit. Use tracks, such as 'case2-train'"
        )
    # The length of `Powers` counts its drives. Its `power` has a row for each sweep, and `bounds`
    # says at which row each drive starts.
    drives = powers
    if len(powers) == 1:  # cut the lone drive in two
        count = len(powers.power)
        checks.whole("The number of samples in a lone drive", count, 8, np.inf)
        drives = dataclasses.replace(powers, bounds=np.array([0, 3 * count // 4, count]))
    first_held = min(_HELD_BACK_EVERY, len(drives)) - 1  # with few drives, that is the last one
    is_held = np.arange(len(drives)) % _HELD_BACK_EVERY == first_held
    rest = drives.select(~is_held)
    held = drives.select(is_held)
    return PowerFit(
        model=estimate(powers.power, powers.bounds),
        held_back=held.select(held.bounds[:-1] < _MAX_CHECKED_SAMPLES),
        trial=estimate(rest.power, rest.bounds),
    )
