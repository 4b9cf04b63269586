"""The ids that tie a file of predictions to the windows that it was made for.

An env's windows have consecutive ids. The first follows from the env's arguments and its data, so
predictions for another env, or for other drives, do not pass as this env's. All ids fit a 32-bit
integer.

A *window* is one sample of the prediction env. It holds the user's latest reports of the measured
beams, with the true powers of all beams at the instants that are to be predicted. A *drive* is one
recorded trajectory of a user.
"""

import hashlib
import json
from typing import Any

import numpy as np

from beam_env.arrays.codebooks import Codebook
from beam_env.common.types import Array
from beam_env.envs.settings import Settings

_LOWEST_ID, _NUM_FIRST_IDS = 10**6, 2 * 10**9
# The decimal places that are kept of each summary of the data. The later ones depend on how a
# processor rounds, and would give the same data another id on another machine.
_DIGITS = 5


def first_window_id(settings: Settings) -> int:
    """The id of the first window of the first drive."""
    summaries = [_summary(values) for values in _data_of(settings)]
    return _LOWEST_ID + _hashed([*_layout_of(settings), summaries]) % _NUM_FIRST_IDS


def first_window_id_of_release_0_3(settings: Settings) -> int:
    """The same id as release 0.3 gave it, from the arguments and the drives' lengths alone."""
    # That release started at one of the first 2,000 multiples of a million.
    return (_hashed(_layout_of(settings)) % 2000 + 1) * 10**6


def _hashed(content: Any) -> int:
    return int(hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest(), 16)


def _layout_of(settings: Settings) -> list[Any]:
    """The arguments and the drives' bounds, without the files' names and exact digests.

    Those can differ between the machine that predicts and the one that scores. `estimator` is left
    out too, because it only chooses the oracle, and does not change the windows.
    """
    described = settings.describe()
    kept = {
        name: value
        for name, value in described.items()
        if not (name.endswith("_sha256") or f"{name}_sha256" in described or name == "estimator")
    }
    return [kept, settings.recording.bounds.tolist()]


def _data_of(settings: Settings) -> list[Array]:
    """The arrays from which the windows are made, each on a scale of about 1 or more."""
    recording = settings.recording
    if settings.powers is not None:
        data = [_logarithm(recording.power)]
    else:
        # Describe each position by its total power, and by its rays' mean direction of departure.
        # The mean is weighted by power, so neither the rays' order nor the weakest ones matter.
        power = np.abs(recording.gain).astype(float) ** 2
        total = power.sum(1)
        shares = power / np.maximum(total, 1e-300)[:, None]
        zenith, azimuth = recording.departures()
        directions = [np.cos(zenith), np.sin(azimuth), np.cos(azimuth)]
        data = [_logarithm(total), *((shares * each).sum(1) for each in directions)]
    # `set_b` is the measured beams. Both count as data only if the user gave their phases.
    for beams in (settings.codebook, settings.set_b):
        if isinstance(beams, Codebook):
            data += [np.cos(beams.phases), np.sin(beams.phases)]
    if settings.position_error_m is not None:  # None means that the env shows no position at all
        # These are the positions in metres. The arcsinh keeps far ones from dominating.
        data.append(np.arcsinh(recording.places()))
    return data


def _logarithm(power: Array) -> Array:
    """Return log₁₀ of linear powers. Both 0 and a missing reading, which is NaN, give -40."""
    return np.log10(np.fmax(power, 1e-40, dtype=float))


def _summary(values: Array) -> int:
    """A weighted mean, rounded. The weights are irregular, so the values' order matters too."""
    golden_ratio = (1 + 5**0.5) / 2
    weights = np.arange(1, values.size + 1) * golden_ratio % 1
    return round(float(weights @ values.ravel() / values.size) * 10**_DIGITS)
