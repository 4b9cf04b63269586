"""Loads ray-traced drives from whatever a user passes as `rays`.

A drive is the rays along one trajectory of a user. This module recognises the source's format and
calls its reader. It reads our own drives files, and the sets that ship with the package, itself.
"""

import functools
import inspect
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from beam_env.arrays.phases import wrap_phases
from beam_env.common import checks, files
from beam_env.common.frozen import editable_copy
from beam_env.recordings.readers.powers.shipped_powers import SHIPPED_POWERS
from beam_env.recordings.readers.rays import insite_file, qd_file
from beam_env.recordings.readers.rays.deepmimo import load_deepmimo
from beam_env.recordings.readers.rays.deepmimo_sources import is_dataset
from beam_env.recordings.readers.rays.insite import load_insite
from beam_env.recordings.readers.rays.insite_folders import study_folders
from beam_env.recordings.readers.rays.sionna_paths import drives_from_sionna, is_paths
from beam_env.recordings.readers.tables import file_kinds, matrix_files
from beam_env.recordings.records import pair_powers
from beam_env.recordings.records.drives import FORMAT, VERSION, Drives
from beam_env.recordings.tr38901 import packed, tracks

# The name of each shipped set, and whether it is meant for training, validation or testing.
# The "sites-" sets have many drives past each base station. The "uma-" sets come from the urban
# macrocell model of TR 38.901, and all others are ray-traced in cities.
SHIPPED = {
    "train": "train",
    "validation": "validation",
    "test": "test",
    "sites-train": "train",
    "sites-validation": "validation",
    "sites-test": "test",
    "uma-train": "train",
    "uma-validation": "validation",
    "uma-test": "test",
    "munich": "train",
    "etoile": "test",
}
# The default sets of the envs that replay rays: `SceneBeamTracking-v0` and `BeamSelection-v0`.
TRAINING_DRIVES = "munich"
TEST_DRIVES = "etoile"


def load_drives(source: Any = TEST_DRIVES, *, site: int | None = None, **options: Any) -> Drives:
    """Load ray-traced drives: the rays between a base station and each position of a moving user.

    A drive is one trajectory of a user past a base station. docs/how-to/import-rays.md shows how to
    load each format. Every source may hold up to 10⁸ rays, and these further limits apply:

    - A drives file, or one matrix of DeepMIMO, may have 4 GB.
    - Wireless InSite's file may have 2 GB and 10⁷ receivers.
    - A Q-D file may have 1 GB and 2 × 10⁷ rays.
    - A MATLAB 7.3 file may unpack to 4 GB, and may not link to other files.

    Wireless InSite does not say how its receivers relate, so these rules make drives of them:

    - The receivers of a route are a drive. A jump of five times their spacing starts another drive,
      and so does a second lane.
    - Receivers that are listed in three or more rows are a grid. Routes are laid over it as in
      `load_deepmimo`. The option `sequence` replaces this rule and the one before.
    - Folders whose names differ only in their numbers are time steps, in that order, and each
      receiver is a drive. Every folder needs the same number of receivers.
    - A receiver that no path reaches has no position in the paths file. We take it from the
      `power`, `pl` or `pg` output, if one lies in the same folder. Otherwise the position is
      interpolated along its drive, or is a hole in a grid. Such a receiver between two drives is
      left out, with a warning.

    Args:
        source: The name of a shipped set, a drives file (.npz or .mat), a NIST Q-D file, Wireless
            InSite's paths.p2m or its folder, a DeepMIMO folder or dataset, or Sionna RT's paths.
            The shipped sets are "train", "validation", "test", "sites-train", "sites-validation",
            "sites-test", "uma-train", "uma-validation", "uma-test", "munich" and "etoile".
        site: The number of the one base station whose drives to keep. By default all are kept.
        **options: For DeepMIMO, those of `load_deepmimo`, and for Sionna RT, those of
            `drives_from_sionna`. Q-D takes `link`, `carrier_hz` and `facing_deg`. Its link is
            (TX, RX), or (TX, RX, PAA_TX, PAA_RX) to choose each node's phased antenna array too.
            InSite takes DeepMIMO's options except `has_carrier_phase`, and also `sequence`, the
            drive of each receiver.

    Returns:
        The drives, which are yours to edit. An env takes them as `rays`.

    Raises:
        ValueError: If the source is unknown or faulty, or an option does not apply to it.

    Example:
        >>> import beam_env
        >>> drives = beam_env.load_drives("validation")
        >>> len(drives), drives.gain.shape  # the shape is (positions, rays)
        (48, (4285, 12))
    """
    read = _reader(source)
    # A reader's options are its parameters after the first, which is the source.
    checks.only_known(
        "option for these rays", options, list(inspect.signature(read).parameters)[1:]
    )
    drives = read(source, **options)
    return drives if site is None else drives.at_site(site)


_READABLE = (
    f"a drives file (.npz or .mat), {qd_file.READABLE}, {insite_file.READABLE}, "
    "a DeepMIMO 4 folder or Dataset, or Sionna RT's Paths"
)
_HOLDS_POWERS = "holds the powers of beams, and no rays. Pass it as powers (--powers)"


def _reader(source: Any) -> Callable[..., Drives]:
    """Choose the function that reads this source, by its type or its content."""
    if is_dataset(source):
        return load_deepmimo
    if is_paths(source):
        return drives_from_sionna
    if not isinstance(source, str | os.PathLike):
        raise TypeError(f"rays must be a name, a path or Drives, got {type(source).__name__}")
    if isinstance(source, str) and source in SHIPPED:
        return _shipped
    if source in SHIPPED_POWERS:
        raise ValueError(f"{source} {_HOLDS_POWERS}")
    path = Path(source).expanduser()
    if path.is_dir():
        return load_insite if study_folders(path) else load_deepmimo
    if not path.suffix and not path.exists():
        raise ValueError(
            f"Unknown drives {str(source)!r}. {checks.suggestion(source, SHIPPED)}; or pass a file"
        )
    file = files.existing(path, "drives file", matrix_files.MAX_MEGABYTES)
    kind = file_kinds.kind_of(file)
    if matrix_files.holds_matrices(file) and kind != file_kinds.NPY:
        return _from_file
    if insite_file.is_p2m(file):
        return load_insite
    if qd_file.is_qd(file):
        return _from_qd
    if kind == file_kinds.XML:
        raise ValueError(
            f"{file} is {kind}, which is not supported. If it is SUMO's output, trace along "
            "its routes first: give it to `beam-env raytrace` as --routes, with a table of "
            f"--sites. The formats of rays are: {_READABLE}"
        )
    raise file_kinds.no_reader(file, kind, _READABLE)


def _shipped(name: str) -> Drives:
    """Return a copy of a shipped set, so that the caller's edits cannot reach the cached one."""
    return editable_copy(_read_shipped(name))


@functools.cache
def _read_shipped(name: str) -> Drives:
    """Read a shipped set. Those of TR 38.901 are stored as clusters, and are expanded to rays."""
    file = Path(__file__).parents[2] / "shipped" / f"{name}.npz"
    arrays = files.read_archive(file, "drives file", 100)  # the limit is in megabytes
    if arrays["format"] == packed.FORMAT:
        return tracks.drives_of(packed.unpack(arrays), name)
    return _checked(arrays, name)


def _from_file(path: files.PathLike) -> Drives:
    return _checked(matrix_files.read_matrices(Path(path).expanduser(), _READABLE), str(path))


def _checked(arrays: dict[str, Any], source: str) -> Drives:
    """Make drives of the arrays of a drives file, after a check of its format and version."""
    # Arrays that someone saved by hand state no format or version, and count as the current ones.
    stamp = {"format": FORMAT, "version": VERSION}
    stamp |= {key: arrays[key].squeeze().tolist() for key in stamp if key in arrays}
    if stamp["format"] == pair_powers.FORMAT:
        raise ValueError(f"{source} {_HOLDS_POWERS}")
    files.check_format(stamp, FORMAT, VERSION, source)
    return Drives.from_arrays(arrays, source)


def _from_qd(
    path: files.PathLike,
    link: Sequence[int] | None = None,
    carrier_hz: float = qd_file.CARRIER_HZ,
    facing_deg: float = 0.0,
) -> Drives:
    """Read one link of a NIST Q-D file as one drive.

    The array faces along the transmitting node's x axis, turned by `facing_deg`.
    """
    rays = qd_file.read_link(path, link, carrier_hz)
    facing = np.radians(checks.number("ray_facing_deg", facing_deg, -360, 360))
    arrays = {
        "gain": rays.gain,
        "zenith_t": rays.zenith,
        "azimuth_t": wrap_phases(rays.azimuth),
        "sequence": np.zeros(len(rays.gain)),
        "facing_azimuth": np.full(len(rays.gain), facing),
    }
    if rays.delay is not None:
        arrays["delay"] = rays.delay
    # `arrival` is the zenith and the azimuth at the receiver.
    if rays.arrival is not None:
        arrays["zenith_r"] = rays.arrival[0]
        arrays["azimuth_r"] = wrap_phases(rays.arrival[1])
    return Drives.from_arrays(arrays, str(path))
