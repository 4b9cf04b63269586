"""Every window of the prediction env as arrays, for models that are fitted outside it."""

import hashlib
import json
from collections.abc import Iterable
from typing import Any

import numpy as np

from beam_env.channels.windows import (
    decibels,
    drive_key,
    drive_windows,
    true_powers,
    window_ends,
)
from beam_env.common.types import Array
from beam_env.envs.held_out import warn_if_scoring
from beam_env.envs.making import settings_of
from beam_env.envs.observations.position import fix_errors
from beam_env.envs.observations.reports import Reports
from beam_env.envs.settings import Settings
from beam_env.recordings.records.sequences import site_of_each

MAX_GIGABYTES = 8
_IDS_PER_SET, _NUM_SETS = 10**6, 2000  # so that an id fits a 32-bit integer


def window_bounds(settings: Settings) -> Array:
    """(drives + 1,): where each drive's windows start among all."""
    recording, own = settings.recording, settings.own
    ends = (window_ends(recording, d, own.history, own.horizon) for d in range(len(recording)))
    return np.cumsum([0, *map(len, ends)])


def first_window_id(settings: Settings) -> int:
    """Ids run on from one that depends on the env, so that predictions show what they are for.

    Digests and file names are left out, since they can differ from machine to machine.
    """
    described = settings.describe()
    kept = {
        name: value
        for name, value in described.items()
        if not (name.endswith("_sha256") or f"{name}_sha256" in described or name == "estimator")
    }
    text = json.dumps([kept, settings.recording.bounds.tolist()], sort_keys=True)
    return (int(hashlib.sha256(text.encode()).hexdigest(), 16) % _NUM_SETS + 1) * _IDS_PER_SET


def as_inputs(observed: dict[str, Array]) -> Array:
    """A batch of one kind of observation as it is. Of two, flat, with the position first."""
    parts = [observed[name] for name in ("position", "reports") if name in observed]
    return np.hstack([part.reshape(len(part), -1) for part in parts]) if parts[1:] else parts[0]


def windows_of(settings: Settings, drives: Iterable[int]) -> dict[str, Array]:
    """`targets`, and whichever of `reports` and `position` the env shows.

    `sequence` is each window's drive, `step` its number there, and `sample` its latest position.
    """
    options, bounds = settings.channel_options(), settings.recording.bounds
    places = None if settings.position_error_m is None else settings.recording.places()
    parts = []
    for drive in drives:
        reports, targets, samples = drive_windows(options, drive)
        part = {"targets": targets, "sequence": np.full(len(samples), drive), "sample": samples}
        part["step"] = np.arange(len(samples))
        if Reports.is_shown(settings):
            part["reports"] = reports
        if places is not None:
            steps = samples - bounds[drive]
            errors = fix_errors(settings, drive_key(settings.own, drive), steps[-1] + 1)
            part["position"] = (places[samples] + errors[steps]).astype(np.float32)
        parts.append(part)
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def noiseless(settings: Settings) -> tuple[Array, Array]:
    """The true dB of Set A and of Set B, (positions, beams), to draw fresh windows from."""
    options = settings.channel_options()
    drives = [true_powers(options, drive) for drive in range(len(settings.recording))]
    set_a, set_b = (decibels(np.concatenate(each)) for each in zip(*drives, strict=True))
    return set_a, set_b


def prediction_data(env: Any) -> dict[str, Array]:
    """Every window of a prediction env, in order, just as the env shows and scores it.

    inputs: (windows, history, Set B) reports in dB, or (windows, 2) positions. With both, they are
    flat, with the position first, and `reports` and `position` hold them apart.
    targets: (windows, instants, Set A), the true powers in dB.
    sequence, site, window: (windows,), the drive, its site, and an id for a file of predictions.
    """
    settings = settings_of(env)
    if not settings.family.forecasts:
        raise ValueError(
            "This env has no windows. Make one with gymnasium.make('beam_env:BeamPrediction-v0')"
        )
    recording, count = settings.recording, int(window_bounds(settings)[-1])
    warn_if_scoring(recording)
    entries = np.prod(settings.action_shape) + settings.own.history * settings.num_beams
    if (gigabytes := 4 * count * int(entries) / 2**30) > MAX_GIGABYTES:
        raise ValueError(
            f"These windows take {gigabytes:.0f} GB, over the limit of {MAX_GIGABYTES}. Select "
            "fewer drives, or lower history or horizon"
        )
    data = windows_of(settings, range(len(recording)))
    apart: dict[str, Array] = {name: data[name] for name in ("reports", "position") if name in data}
    return {
        "inputs": as_inputs(data),
        "targets": data["targets"],
        "sequence": data["sequence"],
        "site": site_of_each(recording)[data["sequence"]],
        "window": first_window_id(settings) + np.arange(count),
        **(apart if len(apart) > 1 else {}),
    }
