"""Ray-traced drives: the rays between a base station and each position of a moving user.

A drive is one trajectory of a user past one base station, which is also called a site. A ray is one
propagation path, with a complex gain and its angles. The rays hold no antenna array, because the
env applies its own. docs/reference/formats.md describes the file in which drives are stored.
"""

import dataclasses
import hashlib
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from beam_env.common import checks, files
from beam_env.common.types import TWO_PI, Array
from beam_env.recordings.records import sequences
from beam_env.recordings.records.base import Recording

FORMAT, VERSION = "beam-env-drives", 1
LIGHT_SPEED = 299_792_458.0  # metres per second
MAX_RAYS = 100_000_000  # the limit on positions × rays
# A value beyond these limits was probably written in GHz or in ms, and brings a warning.
_LOWEST_CARRIER_HZ = 1e6
_LONGEST_PERIOD_S = 5.0
_ANGLE_SLACK = 1e-3  # radians by which a rounded angle may exceed its range
REQUIRED = ("gain", "zenith_t", "azimuth_t", "sequence", "facing_azimuth")
# The arrays of a drives file, grouped by shape: (positions, rays), (positions, 3), (positions,) and
# scalars.
PER_RAY = ("gain", "delay", "zenith_t", "azimuth_t", "zenith_r", "azimuth_r")
_POINTS = ("position", "bs_position")
_PER_POSITION = ("sequence", "site", "los", "facing_azimuth")
_SCALARS = ("frequency", "period")


def _array(default: Any = None) -> Any:
    """Declare an array field, which is left out of the `repr`."""
    return field(default=default, repr=False)


@dataclass(frozen=True, eq=False, kw_only=True)
class Drives(Recording):
    """The rays at each position of several drives. Make them with `load_drives` or `from_arrays`.

    The drives are concatenated along the first axis, and `len` gives their number. Angles are
    radians in the scene's frame. A zenith counts from straight up, and an azimuth from +x towards
    +y. An optional field that the source does not give is None.

    Attributes:
        gain: Shape (positions, rays). Each ray's complex amplitude between isotropic antennas,
            including the carrier's phase. A gain of 0 marks an absent ray.
        zenith_t: Shape (positions, rays). The zenith of departure at the base station.
        azimuth_t: Shape (positions, rays). The azimuth of departure at the base station.
        facing_azimuth: Shape (positions,). The azimuth of the broadside of the base station's
            array.
        bounds: Shape (drives + 1,). Drive i has the positions `bounds[i]:bounds[i + 1]`.
        delay: Shape (positions, rays). The propagation delay in seconds.
        zenith_r: Shape (positions, rays). The zenith of arrival at the user.
        azimuth_r: Shape (positions, rays). The azimuth of arrival at the user.
        site: Shape (positions,). The number of the base station.
        los: Shape (positions,). Whether the user has line of sight to the base station.
        position: Shape (positions, 3). The user's x, y and z in metres.
        bs_position: Shape (positions, 3). The base station's x, y and z in metres.
        frequency: The carrier frequency in Hz.
        period: The time between two positions, in seconds.
        note: How the drives were made, and whom to credit.
        source: The name of the file or the shipped set, for messages.
    """

    gain: Array = _array()
    zenith_t: Array = _array()
    azimuth_t: Array = _array()
    facing_azimuth: Array = _array()
    bounds: Array = _array()
    delay: Array | None = _array()
    zenith_r: Array | None = _array()
    azimuth_r: Array | None = _array()
    site: Array | None = _array()
    los: Array | None = _array()
    position: Array | None = _array()
    bs_position: Array | None = _array()
    frequency: float | None = None
    period: float | None = None
    note: str = ""
    source: str = "arrays"
    # An error message names these arrays when an env needs positions that the drives lack.
    PLACE_ARRAYS: ClassVar[str] = "`position` and `bs_position`"

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any], source: str = "arrays") -> "Drives":
        """Check named arrays, and make drives of them.

        Args:
            arrays: The fields of this class by name, with `sequence` in place of `bounds`. That has
                the shape (positions,), and labels the drive of each position. `gain`, `zenith_t`,
                `azimuth_t`, `sequence` and `facing_azimuth` are required.
            source: What to call the arrays in messages.

        Returns:
            The drives. One that has a single position is left out, with a warning.

        Raises:
            ValueError: If an array is missing, has the wrong shape, or seems to be in another unit.
        """
        if missing := [name for name in REQUIRED if name not in arrays]:
            raise ValueError(
                f"{source} lacks the array {missing[0]!r}. Drives need {', '.join(REQUIRED)}"
            )
        shape = np.shape(arrays["gain"])
        if len(shape) != 2 or shape[0] < 2 or not 0 < shape[0] * shape[1] <= MAX_RAYS:
            raise ValueError(
                f"{source}: 'gain' has shape {shape}. It must be (positions, rays), with 2 or "
                f"more positions and from 1 to {MAX_RAYS:,} rays in all"
            )
        shapes = dict.fromkeys(PER_RAY, shape) | dict.fromkeys(_PER_POSITION, shape[:1])
        shapes |= dict.fromkeys(_POINTS, (shape[0], 3)) | dict.fromkeys(_SCALARS, ())
        values: dict[str, Any] = {}
        for name in [name for name in shapes if name in arrays]:
            # The gain is checked first, and then tells which entries of the others are rays.
            exists = values["gain"] != 0 if name in PER_RAY and name != "gain" else True
            values[name] = _checked(f"{source}: {name!r}", name, arrays[name], shapes[name], exists)
        if not values["gain"].any():
            raise ValueError(f"{source}: 'gain' is zero everywhere, so there is no ray to track")
        labels = values.pop("sequence")
        scalars = {name: values.pop(name, None) for name in _SCALARS}
        kept, bounds = sequences.group(labels, lambda i: f"{source}: 'sequence', position {i}")
        if not kept.all():
            values = {name: array[kept] for name, array in values.items()}
        values |= {name: float(value) for name, value in scalars.items() if value is not None}
        # MATLAB stores a text as an array of lines.
        note = "\n".join(map(str, np.ravel(arrays.get("note", ""))))
        return cls(**values, bounds=bounds, note=note, source=source)

    def select(self, drives: Any) -> "Drives":
        """Keep some of the drives, for example to split training from test data.

        Args:
            drives: A list of drive numbers from 0, a slice, or a boolean mask over the drives.

        Returns:
            A copy that holds the chosen drives, in the given order.
        """
        return self._keep(*self._samples_of(drives))

    def strided(self, stride: int) -> "Drives":
        """Sample the drives less often, as if the users moved faster or were measured more rarely.

        Args:
            stride: Every `stride`-th position of each drive is kept, starting with its first.

        Returns:
            A copy whose `period` is `stride` times as long.

        Raises:
            ValueError: If a drive would be left with a single position.
        """
        stride = checks.whole("ray_stride", stride, 1, np.inf)
        lengths = np.diff(self.bounds)
        if stride >= lengths.min():
            raise ValueError(
                f"ray_stride={stride} leaves drive {lengths.argmin()} of {self.source} with one of "
                f"its {lengths.min()} positions, and so with no move. Use a stride of at most "
                f"{lengths.min() - 1}, or leave out the short drives with Drives.select"
            )
        # Number each position from the start of its own drive.
        steps = np.arange(self.bounds[-1]) - self.bounds[:-1].repeat(lengths)
        samples = np.flatnonzero(steps % stride == 0)
        kept = self._keep(samples, np.searchsorted(samples, self.bounds))
        return dataclasses.replace(kept, period=self.period and self.period * stride)

    def _keep(self, samples: Array, bounds: Array) -> "Drives":
        """Return a copy with only these positions, divided into drives by `bounds`."""
        names = [name for name in (*PER_RAY, *_POINTS, *_PER_POSITION) if name != "sequence"]
        arrays = {name: getattr(self, name) for name in names}
        changes = {name: array[samples] for name, array in arrays.items() if array is not None}
        return dataclasses.replace(self, **changes, bounds=bounds)

    def at_site(self, site: int) -> "Drives":
        """Keep the drives past one base station.

        Args:
            site: The base station's number. Drives without `site` all count as site 0.

        Returns:
            A copy that holds only those drives.

        Raises:
            ValueError: If no drive has this site.
        """
        sites = sequences.site_of_each(self)
        if site not in sites:
            raise ValueError(
                f"{self.source} has no site {site}. It has {np.unique(sites)[:50].tolist()}"
            )
        return self.select(sites == site)

    def departures(self, samples: Any = slice(None)) -> tuple[Array, Array]:
        """Give the angles of departure relative to the base station's array.

        Args:
            samples: An index into the positions. By default, all are taken.

        Returns:
            Each ray's zenith, and its azimuth from the array's broadside. Both are in radians, with
            the shape of `gain[samples]`.
        """
        azimuth = self.azimuth_t[samples].astype(float) - self.facing_azimuth[samples][..., None]
        return self.zenith_t[samples].astype(float), azimuth

    def places(self) -> Array | None:
        """Give the user's positions relative to the base station.

        Returns:
            Shape (positions, 2), in metres ahead of the array and to its left. None if the drives
            lack `position` or `bs_position`.
        """
        if self.position is None or self.bs_position is None:
            return None
        return site_frame(self.position, self.bs_position, self.facing_azimuth)

    def arrays(self) -> dict[str, Any]:
        """Return the data by name, in the form that `from_arrays` takes."""
        given = {f.name: getattr(self, f.name) for f in dataclasses.fields(self)}
        given["sequence"] = np.repeat(np.arange(len(self), dtype=np.int32), np.diff(self.bounds))
        del given["bounds"], given["source"]
        return {name: value for name, value in given.items() if value is not None}

    def _digest(self) -> str:
        """Hash the names and contents of all stored arrays, except the note."""
        digest = hashlib.sha256()
        for name, value in sorted(self.arrays().items()):
            if name != "note":
                digest.update(name.encode() + np.asarray(value).tobytes())
        return digest.hexdigest()

    def save(self, path: files.PathLike) -> None:
        """Write a drives file, which `load_drives` and an env's `rays` read.

        Args:
            path: The .npz file to write.
        """
        files.write_archive(path, {"format": FORMAT, "version": VERSION, **self.arrays()})


def site_frame(position: Array, bs_position: Array, facing_azimuth: Array) -> Array:
    """Express positions in the scene relative to a base station.

    Args:
        position: Shape (positions, 3). The user's x, y and z in metres.
        bs_position: The same for the base station.
        facing_azimuth: Shape (positions,). The azimuth of the array's broadside, in radians.

    Returns:
        Shape (positions, 2), in metres ahead of the array and to its left.
    """
    east, north = (position.astype(float) - bs_position)[:, :2].T
    cosine, sine = np.cos(facing_azimuth), np.sin(facing_azimuth)
    return np.stack([east * cosine + north * sine, north * cosine - east * sine], 1)


def _checked(place: str, name: str, value: Any, shape: tuple[int, ...], exists: Any) -> Array:
    """Check one array of a drives file, and return it in its standard shape and type.

    Args:
        place: The start of an error message, which names the source and the array.
        name: The array's name, which decides the range of its values.
        value: The array as it was given.
        shape: The shape that it must have.
        exists: A mask of the entries to check, or True for all. The others are set to 0.
    """
    array = np.asarray(value)
    if len(shape) < 2 and array.size == np.prod(shape) and array.squeeze().ndim <= len(shape):
        array = array.reshape(shape)  # MATLAB saves vectors and scalars as matrices
    if array.shape != shape:
        raise ValueError(f"{place} has shape {array.shape}, but 'gain' implies {shape}. Match them")
    if name in ("sequence", "site") and array.dtype.kind in "US":
        return np.unique(array, return_inverse=True)[1]
    if array.dtype.kind not in ("fc" if name == "gain" else "fiub"):
        kind = "complex" if name == "gain" else "real"
        raise ValueError(f"{place} must hold {kind} numbers, got dtype {array.dtype}")
    array = array if exists is True else np.where(exists, array, 0)

    def require(valid: Any, problem: str) -> None:
        if not np.all(valid):
            first = np.unravel_index(np.argmin(valid), shape)
            where = f" at position {first[0]}" if first else ""
            raise ValueError(f"{place} holds {array[first]:g}{where}, {problem}")

    require(np.isfinite(array), "which is not finite. For a missing ray, write a gain of 0")
    if name == "gain":
        if array.dtype.kind == "f":
            require(array >= 0, "which looks like dB. Write complex amplitudes")
        return array if array.dtype.kind == "c" else array.astype(complex)
    if name.startswith("zenith"):
        inside = np.abs(array - np.pi / 2) <= np.pi / 2 + _ANGLE_SLACK
        require(inside, "outside 0 to π. Write radians from the zenith, not degrees or elevation")
    elif "azimuth" in name:
        require(np.abs(array) <= TWO_PI + _ANGLE_SLACK, "outside ±2π. Write radians, not degrees")
    elif name in ("sequence", "site"):
        require(array % 1 == 0, "which is no whole number. Number them")
    elif name == "los":
        require((array == 0) | (array == 1), "which is neither true nor false")
        return array.astype(bool)
    elif name == "delay":
        require(array >= 0, "which is negative. Write seconds")
    elif name in _SCALARS:
        require(array > 0, "which is not positive. Write Hz and seconds")
        if name == "frequency" and array < _LOWEST_CARRIER_HZ:
            warnings.warn(f"{place} is read as {array:g} Hz. Write Hz, not GHz", stacklevel=2)
        if name == "period" and array >= _LONGEST_PERIOD_S:
            warnings.warn(f"{place} is read as {array:g} s. Write seconds, not ms", stacklevel=2)
    return array


def strongest_rays(rays: Mapping[str, Array], count: int) -> dict[str, Array]:
    """Keep the strongest rays of each position, in order of falling power.

    Args:
        rays: Arrays of the shape (positions, rays) by name, including `gain`.
        count: The number of rays to keep. A position with fewer is padded with zeros.

    Returns:
        The same names, with arrays of the shape (positions, count) in single precision.
    """
    exists = rays["gain"] != 0
    padding = [(0, 0), (0, max(count - exists.shape[1], 0))]
    order = np.argsort(-np.pad(np.abs(rays["gain"]), padding), 1, kind="stable")[:, :count]
    strongest: dict[str, Array] = {}
    for name, values in rays.items():
        padded = np.pad(np.where(exists, values, 0), padding)
        dtype = np.complex64 if name == "gain" else np.float32
        strongest[name] = np.take_along_axis(padded, order, 1).astype(dtype)
    return strongest
