"""Drives from whatever a user passes as `rays`."""

import functools
import inspect
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from beam_env.arrays.phases import wrap_phases
from beam_env.common import checks, files
from beam_env.recordings import matrices
from beam_env.recordings.deepmimo import load_deepmimo
from beam_env.recordings.drives import FORMAT, VERSION, Drives
from beam_env.recordings.qd_file import CARRIER_HZ, read_link
from beam_env.recordings.sionna_paths import drives_from_sionna, is_paths

TRAINING_DRIVES, TEST_DRIVES = SHIPPED = ("munich", "etoile")


def load_drives(source: Any = TEST_DRIVES, *, site: int | None = None, **options: Any) -> Drives:
    """Drives from 'munich' (shipped, to train on), 'etoile' (to test on), a drives file, a Q-D
    file, a DeepMIMO folder or Sionna RT's paths.

    site: keep only the drives past this base station.
    options: those of `load_deepmimo` or `drives_from_sionna`; for Q-D, `link`, `carrier_hz` and
    `facing_deg`.
    """
    read = _reader(source)
    checks.only_known(
        "option for these rays", options, list(inspect.signature(read).parameters)[1:]
    )
    drives = read(source, **options)
    return drives if site is None else drives.at_site(site)


def _reader(source: Any) -> Callable[..., Drives]:
    if is_paths(source):
        return drives_from_sionna
    if not isinstance(source, str | os.PathLike):
        raise TypeError(f"rays must be a name, a path or Drives, got {type(source).__name__}")
    if isinstance(source, str) and source in SHIPPED:
        return _shipped
    path = Path(source).expanduser()
    if path.is_dir():
        return load_deepmimo
    if not path.suffix and not path.exists():
        raise ValueError(
            f"Unknown drives {str(source)!r}. {checks.suggestion(source, SHIPPED)}; or pass a file"
        )
    with files.existing(path, "drives file", matrices.MAX_MEGABYTES).open("rb") as file:
        is_archive = file.read(2) == b"PK"
    return _from_file if is_archive or path.suffix.lower() in matrices.SUFFIXES else _from_qd


@functools.cache
def _shipped(name: str) -> Drives:
    return _checked(
        files.read_archive(Path(__file__).parent / "shipped" / f"{name}.npz", "drives file", 100),
        name,
    )


def _from_file(path: files.PathLike) -> Drives:
    file = Path(path).expanduser()
    if file.suffix.lower() == ".mat":
        return _checked(matrices.read_matrices(file), str(path))
    return _checked(files.read_archive(file, "drives file", matrices.MAX_MEGABYTES), str(path))


def _checked(arrays: dict[str, Any], source: str) -> Drives:
    # Arrays that someone saved with NumPy carry no stamp.
    stamp = {"format": FORMAT, "version": VERSION}
    stamp |= {key: arrays[key].squeeze().tolist() for key in stamp if key in arrays}
    files.check_format(stamp, FORMAT, VERSION, source)
    return Drives.from_arrays(arrays, source)


def _from_qd(
    path: files.PathLike,
    link: Sequence[int] | None = None,
    carrier_hz: float = CARRIER_HZ,
    facing_deg: float = 0.0,
) -> Drives:
    """One link as one drive. The array faces along the node's x axis, turned by `facing_deg`."""
    gain, zenith, azimuth = read_link(path, link, carrier_hz)
    facing = np.radians(checks.number("ray_facing_deg", facing_deg, -360, 360))
    arrays = {
        "gain": gain,
        "zenith_t": zenith,
        "azimuth_t": wrap_phases(azimuth),
        "sequence": np.zeros(len(gain)),
    }
    return Drives.from_arrays(arrays | {"facing_azimuth": np.full(len(gain), facing)}, str(path))
