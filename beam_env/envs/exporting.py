"""`export`: the true channels and beam powers of an env's drives, as plain arrays.

They let a user train or check a method outside the env, in Python or in MATLAB. A *drive* is one
passage of a user past a base station, which is called a *site*.

`num_angles` is the number of codewords.
"""

import json
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium.utils import seeding

from beam_env.arrays.unknown import UnknownArray
from beam_env.common import files
from beam_env.common.types import Array
from beam_env.envs import notices
from beam_env.envs.held_out import SPLITS, held_out_name, warn_if_scoring
from beam_env.envs.making import settings_of
from beam_env.envs.observations.base import shown
from beam_env.envs.parts.sources import channel_class_of
from beam_env.envs.settings import Settings
from beam_env.envs.windows import prediction_data
from beam_env.numerics.draws import assign_keys

FORMAT, VERSION = "beam-env-export", 1
EXPORT_SUFFIXES = (".npz", ".mat")
MAX_GIGABYTES = 16
_MAX_MAT_BYTES = 2**31  # of one variable in MATLAB's version 5 files
# The arrays that are copied from the recording if it has them: their key, and their name there.
_LABELS = {
    "line_of_sight": "los",
    "position": "position",
    "bs_position": "bs_position",
    "facing_azimuth": "facing_azimuth",
    "period": "period",
}
# What each array holds. An export carries this text with it, under the key "units".
_UNITS = {
    "channel": "complex amplitude per antenna; a pilot is exp(-j phases) . channel / "
    "sqrt(antennas), plus noise of variance 10^(-snr_db/10)",
    "power": "linear power of each codeword, without noise; times 10^(snr_db/10) it is the SNR",
    "best": "the strongest codeword, counted from 0; -1 where there is no signal",
    "sequence": "the drive, counted from 0",
    "codebook": "radians, antennas by codewords",
    "position": "metres",
    "bs_position": "metres",
    "facing_azimuth": "radians from +x towards +y, where the array faces",
    "fix": "the observed position, with its error: metres ahead of the site and to its left",
    "period": "seconds between positions",
}
_WINDOW_UNITS = {
    "window": "an id, to copy unchanged into a file of predictions",
    "inputs": "windows by history by Set B, dB, the oldest first. If the env shows several "
    "observations, flat rows of them all, in the order of their names",
    "reports": "windows by history by Set B, dB, the oldest first",
    "position": "the latest fix, in metres",
    "targets": "windows by instants by Set A, the true powers in dB",
    "sequence": _UNITS["sequence"],
    "set_b": "the measured beams of Set A, counted from 0; or radians, antennas by beams",
    "codebook": "Set A: radians, antennas by beams",
}


def _episode_key(seed: int) -> np.uint64:
    """The key, from which all random draws follow, of the episode of `env.reset(seed=seed)`."""
    drawn = np.array([seeding.np_random(seed)[0].bit_generator.random_raw()], np.uint64)
    keys = np.zeros(1, np.uint64)
    # As an env does, derive the key of user 0 from the drawn number, into `keys`.
    assign_keys(np.zeros(1, np.int64), drawn, keys)
    return keys[0]


def truth_arrays(settings: Settings, seed: int = 0) -> dict[str, Array]:
    """The truth at every position of an env's recording.

    Args:
        settings: Those of an env that replays drives.
        seed: The seed of the blockers, the handset's turning and the errors of the positions.

    Returns:
        Each codeword's linear `power`, the `best` codeword, and whatever else the env's channel and
        observations record, all with a leading axis of positions.
    """
    recording = settings.recording
    if recording is None:
        raise ValueError(
            "This env simulates its user, so it has no drives to export. Use the scene, selection "
            "or handset env"
        )
    # An agent that reads the test drives' truth while it is being scored draws a warning.
    warn_if_scoring(recording)
    # Each position takes a power for each codeword, and a complex number for each antenna. The last
    # of `bounds` is the number of positions, and a number takes 8 bytes.
    entries = int(recording.bounds[-1]) * (settings.num_angles + 2 * settings.num_antennas)
    if 8 * entries > MAX_GIGABYTES * 2**30:
        raise ValueError(f"These drives need over {MAX_GIGABYTES} GB on this array. Select fewer")
    channel, key = channel_class_of(settings), _episode_key(seed)
    arrays = channel.recorded(settings.channel_options(), settings.data_beams, key)
    for observation in shown(settings).values():
        arrays |= observation.recorded(settings, key)
    power = np.nan_to_num(arrays["power"])
    return arrays | {"best": np.where(power.any(1), power.argmax(1), -1)}


def _split(recording: Any) -> str:
    """Whether a recording is meant for training, validation or testing."""
    if held_out_name(recording):
        return "test"
    return SPLITS.get(recording.source, "none: the user's own data")


def export(env: Any, seed: int = 0) -> dict[str, Array]:
    """The true channel and beam powers at every position of an env's drives, in order.

    Args:
        env: An env that replays drives, its id or its settings.
        seed: Each drive gets the blockers, the turning and the position estimates that
            `env.reset(seed=seed)` gives it.

    Returns:
        A dictionary of arrays. For the prediction env, they are its windows, as `prediction_data`
        gives them. Otherwise they are those below, which down to `fix` have a leading axis of
        positions. An env does not score a drive's first position.

        - `channel`: the complex channel h at each antenna, scaled as in the env, but without the
          antennas' errors. A beam with the phases φ receives Σ exp(−jφ) h / √antennas, plus noise
          of variance 1 / SNR.
        - `power`: each codeword's linear power without noise. Times the linear `snr_db`, it is that
          beam's SNR. With a handset it is the SNR itself, and measured powers are as measured.
        - `best`: the strongest codeword, or −1 where there is no signal. It counts from 0, in a
          file for MATLAB too.
        - `sequence` and `site`: the drive and its base station, which is 0 if the data names none.
        - `line_of_sight`, `position`, `bs_position` and `facing_azimuth`, if the drives have them.
        - `fix`, with `position_error_m`: the position estimate, in metres ahead of the base station
          and to its left. For measured powers it is east and north of the base station.
        - `codebook`: the data beams' phases in radians, (antennas, codewords). Measured powers and
          handsets have neither this nor `channel`.
        - `period`: the seconds between positions.
        - `split`: whether the drives are for training, validation or testing.
        - `units`, `credits` and `settings`: a description of the arrays, whom to credit for the
          data, and the env's arguments as JSON.

    Raises:
        ValueError: If the env simulates its user, or the arrays would take over 16 GB.

    Example:
        >>> import gymnasium
        >>> env = gymnasium.make("beam_env:SceneBeamTracking-v0", rays="validation", ray_site=96)
        >>> arrays = beam_env.export(env)
        >>> arrays["channel"].shape[1], arrays["power"].shape[1]
        (32, 64)
    """
    settings = settings_of(env)
    arrays, units = _ARRAYS_OF_KIND[settings.family.measures](settings, seed)
    recording = settings.recording
    arrays |= {
        "format": FORMAT,
        "version": VERSION,
        "split": _split(recording),
        "units": "\n".join(f"{key}: {text}" for key, text in units.items() if key in arrays),
        "credits": getattr(recording, "note", "") or f"From {recording.source}",
        "settings": json.dumps(settings.describe() | {"seed": seed}),
    }
    return {key: np.asarray(values) for key, values in arrays.items()}


def _windows(settings: Settings, seed: int) -> tuple[dict[str, Any], dict[str, str]]:
    """The prediction env's arrays and their units. Its `report_seed` takes the seed's place."""
    arrays = prediction_data(settings)
    # Set A is the codebook, and Set B the beams that are reported. `own` holds the prediction env's
    # own arguments.
    arrays["set_b"] = settings.own.measured_beams(settings.antenna_array()).copy()
    if not isinstance(settings.antenna_array(), UnknownArray):
        arrays["codebook"] = settings.antenna_array().codebook.copy()
    further = dict.fromkeys(shown(settings), "an observation, as the env shows it")
    return arrays, further | _WINDOW_UNITS


def _positions(settings: Settings, seed: int) -> tuple[dict[str, Any], dict[str, str]]:
    """The arrays of an env that tracks a user, and their units."""
    arrays: dict[str, Any] = truth_arrays(settings, seed)
    recording = settings.recording
    # A recording's length counts its drives, and `bounds` says where each of them starts.
    arrays["sequence"] = np.arange(len(recording)).repeat(np.diff(recording.bounds))
    site = getattr(recording, "site", None)
    arrays["site"] = np.zeros_like(arrays["sequence"]) if site is None else site.copy()
    for key, name in _LABELS.items():
        if (values := getattr(recording, name, None)) is not None:
            arrays[key] = np.array(values)
    units = dict(_UNITS)
    if settings.powers is None:
        arrays["snr_db"] = settings.snr_db
    else:
        units["power"] = "linear power of each beam, as measured; NaN is a missing reading"
        units["position"] = units["fix"] = "metres east and north of the site"
    if "channel" in arrays:
        arrays["codebook"] = settings.data_beams().copy()
    return arrays, units


# By what the env's agents work from: complex pilots, reported powers, or prediction windows.
_ARRAYS_OF_KIND = {"pilots": _positions, "powers": _positions, "windows": _windows}


def survey(settings: Settings, site: int) -> dict[str, Array]:
    """The drives that are set aside at a site, as `export` gives them but without `channel`."""
    with notices.muted():  # no warning about test drives, since a survey is there to learn from
        arrays = export(settings.of_survey(site))
    arrays.pop("channel", None)
    return arrays


def _save_table(arrays: dict[str, Array], path: files.PathLike) -> None:
    """Write a CSV row for each window. `input_2_5` is the entry [2, 5] of its inputs."""
    header = ["window", "sequence", "site"]
    columns = [arrays[name][:, None] for name in header]
    for name in ("inputs", "targets"):
        places = np.ndindex(arrays[name].shape[1:])
        header += ["_".join([name.removesuffix("s"), *map(str, place)]) for place in places]
        columns.append(arrays[name].reshape(len(arrays[name]), -1))
    with files.atomic(path) as scratch:
        np.savetxt(scratch, np.hstack(columns), "%.10g", ",", header=",".join(header), comments="")


def save_export(arrays: dict[str, Array], path: files.PathLike) -> None:
    """Write an export as .npz or .mat, or windows as .csv too, by the file's ending."""
    if Path(path).suffix.lower() == ".csv" and "window" in arrays:
        _save_table(arrays, path)
        return
    if Path(path).suffix.lower() != ".mat":
        files.write_archive(path, arrays)
        return
    from scipy.io import savemat

    if max(values.nbytes for values in arrays.values()) >= _MAX_MAT_BYTES:
        raise ValueError("An array is over the 2 GB that a .mat file takes. Write a .npz file")
    with files.atomic(path) as scratch, scratch.open("wb") as file:
        savemat(file, arrays, do_compression=True, oned_as="column")
