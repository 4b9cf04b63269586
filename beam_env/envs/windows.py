"""The prediction env's windows as arrays, for the env itself, for scoring and for fitting models.

A *window* is one sample: the user's latest reports of the measured beams (Set B), with the true
powers of the whole codebook (Set A) at the *instants* that are to be predicted. A *drive* is one
passage of a user past a base station, and gives one window for nearly every position.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from beam_env.channels.windows import (
    decibels,
    drive_windows,
    true_powers,
    window_ends,
)
from beam_env.common.types import Array
from beam_env.envs.held_out import warn_if_scoring
from beam_env.envs.making import settings_of
from beam_env.envs.observations.base import shown
from beam_env.envs.settings import Settings
from beam_env.envs.window_ids import first_window_id
from beam_env.recordings.records.sequences import site_of_each

MAX_GIGABYTES = 8


def window_bounds(settings: Settings) -> Array:
    """Where each drive's windows start among all, followed by the total. Shape (drives + 1,)."""
    recording, history, horizon = settings.recording, settings.history, settings.horizon
    ends = (window_ends(recording, drive, history, horizon) for drive in range(len(recording)))
    return np.cumsum([0, *map(len, ends)])


def flat_rows(observed: Mapping[str, Array]) -> Array:
    """One row for each window: its observations side by side, in the order of their names."""
    return np.hstack([values.reshape(len(values), -1) for _, values in sorted(observed.items())])


def as_inputs(observed: Mapping[str, Array]) -> Array:
    """A batch of windows as a model gets it: one observation in its own shape, and several flat."""
    return flat_rows(observed) if len(observed) > 1 else next(iter(observed.values()))


def windows_of(settings: Settings, drives: Iterable[int]) -> dict[str, Array]:
    """The windows of some drives. The env, its data, its export and scoring all take them here.

    Returns:
        Arrays with a leading axis of windows. Each observation that the env shows stands under
        its name. `targets` holds the true powers in dB, (windows, instants, Set A). `sequence` is
        each window's drive, `step` its number within that drive, and `sample` the place of its
        latest report in the recording. `latest_report` holds that report, even if it is not shown.
    """
    options, observations = settings.channel_options(), shown(settings)
    parts = []
    for drive in drives:
        windows = drive_windows(options, drive)
        count = len(windows.samples)
        part = {name: each.of_windows(settings, windows) for name, each in observations.items()}
        part["targets"] = windows.targets
        part["latest_report"] = windows.reports[:, -1]
        part["sequence"] = np.full(count, drive)
        part["step"] = np.arange(count)
        part["sample"] = windows.samples
        parts.append(part)
    if len(parts) == 1:
        return parts[0]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def noiseless(settings: Settings) -> tuple[Array, Array]:
    """The true dB of Set A and of Set B, (positions, beams), to draw fresh windows from."""
    options = settings.channel_options()
    drives = [true_powers(options, drive) for drive in range(len(settings.recording))]
    set_a, set_b = (decibels(np.concatenate(each)) for each in zip(*drives, strict=True))
    return set_a, set_b


def prediction_data(env: Any) -> dict[str, Array]:
    """Every window of a prediction env, in order, just as the env shows and scores it.

    Args:
        env: A prediction env, its id or its settings.

    Returns:
        A dictionary of arrays with a leading axis of windows. `inputs` holds the reports in dB, of
        the shape (windows, history, Set B). `targets` holds the true powers in dB, (windows,
        instants, Set A). `sequence` and `site` give each window's drive and base station, and
        `window` is its id for a file of predictions. If the env shows several observations, such
        as `position` and `reports`, each has its own key too, and `inputs` holds them side by side
        in flat rows, in the order of their names.

    Raises:
        ValueError: If the env is of another kind, or its windows would take over 8 GB.

    Example:
        >>> import gymnasium
        >>> env = gymnasium.make("beam_env:BeamPrediction-v0", rays="uma-validation")
        >>> data = beam_env.prediction_data(env)
        >>> data["inputs"].shape[1:], data["targets"].shape[1:]
        ((1, 16), (1, 64))
    """
    settings = settings_of(env)
    if settings.family.measures != "windows":
        raise ValueError(
            "This env has no windows. Make one with gymnasium.make('beam_env:BeamPrediction-v0')"
        )
    recording, count = settings.recording, int(window_bounds(settings)[-1])
    # An agent that reads the test drives' truth while it is being scored draws a warning.
    warn_if_scoring(recording)
    if (gigabytes := count * settings.own.window_bytes(settings) / 2**30) > MAX_GIGABYTES:
        raise ValueError(
            f"These windows take {gigabytes:.0f} GB, over the limit of {MAX_GIGABYTES}. Select "
            "fewer drives, or lower history or horizon"
        )
    data = windows_of(settings, range(len(recording)))
    observed = {name: data[name] for name in shown(settings)}
    return {
        "inputs": as_inputs(observed),
        "targets": data["targets"],
        "sequence": data["sequence"],
        "site": site_of_each(recording)[data["sequence"]],
        "window": first_window_id(settings) + np.arange(count),
        **(observed if len(observed) > 1 else {}),
    }
