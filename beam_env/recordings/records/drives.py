"""Ray-traced drives: the rays between a base station and each position of a moving user."""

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
LIGHT_SPEED = 299_792_458.0
MAX_RAYS = 100_000_000  # positions × rays
_LOWEST_CARRIER_HZ, _LONGEST_PERIOD_S = 1e6, 5.0  # beyond these, the unit is likely wrong
_ANGLE_SLACK = 1e-3
REQUIRED = ("gain", "zenith_t", "azimuth_t", "sequence", "facing_azimuth")
PER_RAY = ("gain", "delay", "zenith_t", "azimuth_t", "zenith_r", "azimuth_r")
_POINTS = ("position", "bs_position")
_PER_POSITION = ("sequence", "site", "los", "facing_azimuth")
_SCALARS = ("frequency", "period")


def _array(default: Any = None) -> Any:
    return field(default=default, repr=False)


@dataclass(frozen=True, eq=False, kw_only=True)
class Drives(Recording):
    """Drives, end to end. Make them with `load_drives` or `from_arrays`.

    Angles are radians in the scene's frame, at the base station (`_t`) and at the user (`_r`).
    What a source does not give is None.
    """

    gain: Array = _array()  # (positions, rays), complex, with the carrier's phase; 0 is no ray
    zenith_t: Array = _array()  # (positions, rays)
    azimuth_t: Array = _array()  # (positions, rays)
    facing_azimuth: Array = _array()  # (positions,), where the array faces
    bounds: Array = _array()  # (drives + 1,), where each drive starts
    delay: Array | None = _array()  # (positions, rays), seconds
    zenith_r: Array | None = _array()  # (positions, rays)
    azimuth_r: Array | None = _array()  # (positions, rays)
    site: Array | None = _array()  # (positions,), the base station
    los: Array | None = _array()  # (positions,), whether a ray is direct
    position: Array | None = _array()  # (positions, 3), metres
    bs_position: Array | None = _array()  # (positions, 3)
    frequency: float | None = None  # Hz
    period: float | None = None  # seconds between positions
    note: str = ""  # how the drives were made, and whom to credit
    source: str = "arrays"
    PLACE_ARRAYS: ClassVar[str] = "`position` and `bs_position`"

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any], source: str = "arrays") -> "Drives":
        """Check the arrays of a drives file; docs/formats.md lists them."""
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
            exists = values["gain"] != 0 if name in PER_RAY[1:] else True
            values[name] = _checked(f"{source}: {name!r}", name, arrays[name], shapes[name], exists)
        if not values["gain"].any():
            raise ValueError(f"{source}: 'gain' is zero everywhere, so there is no ray to track")
        labels, scalars = values.pop("sequence"), {k: values.pop(k, None) for k in _SCALARS}
        kept, bounds = sequences.group(labels, lambda i: f"{source}: 'sequence', position {i}")
        if not kept.all():
            values = {name: array[kept] for name, array in values.items()}
        values |= {name: float(value) for name, value in scalars.items() if value is not None}
        note = "\n".join(map(str, np.ravel(arrays.get("note", ""))))  # MATLAB's text has rows
        return cls(**values, bounds=bounds, note=note, source=source)

    def select(self, drives: Any) -> "Drives":
        """Some of the drives, by a list of their numbers, a slice or a mask."""
        return self._keep(*self._samples_of(drives))

    def strided(self, stride: int) -> "Drives":
        """Every `stride`-th position of each drive, from its first. The period grows to match."""
        stride = checks.whole("ray_stride", stride, 1, np.inf)
        lengths = np.diff(self.bounds)
        if stride >= lengths.min():
            raise ValueError(
                f"ray_stride={stride} leaves drive {lengths.argmin()} of {self.source} with one of "
                f"its {lengths.min()} positions, and so with no move. Use a stride of at most "
                f"{lengths.min() - 1}, or leave out the short drives with Drives.select"
            )
        steps = np.arange(self.bounds[-1]) - self.bounds[:-1].repeat(lengths)
        samples = np.flatnonzero(steps % stride == 0)
        kept = self._keep(samples, np.searchsorted(samples, self.bounds))
        return dataclasses.replace(kept, period=self.period and self.period * stride)

    def _keep(self, samples: Array, bounds: Array) -> "Drives":
        names = (*PER_RAY, *_POINTS, *_PER_POSITION[1:])
        changes = {n: getattr(self, n)[samples] for n in names if getattr(self, n) is not None}
        return dataclasses.replace(self, **changes, bounds=bounds)

    def at_site(self, site: int) -> "Drives":
        """The drives past one base station."""
        sites = sequences.site_of_each(self)
        if site not in sites:
            raise ValueError(
                f"{self.source} has no site {site}. It has {np.unique(sites)[:50].tolist()}"
            )
        return self.select(sites == site)

    def departures(self, samples: Any = slice(None)) -> tuple[Array, Array]:
        """Zenith of each ray, and its azimuth from the facing direction."""
        azimuth = self.azimuth_t[samples].astype(float) - self.facing_azimuth[samples][..., None]
        return self.zenith_t[samples].astype(float), azimuth

    def places(self) -> Array | None:
        """(positions, 2): metres ahead of the site and to its left, if the drives say where."""
        if self.position is None or self.bs_position is None:
            return None
        return site_frame(self.position, self.bs_position, self.facing_azimuth)

    def arrays(self) -> dict[str, Any]:
        """What `from_arrays` takes."""
        given = {f.name: getattr(self, f.name) for f in dataclasses.fields(self)}
        given["sequence"] = np.repeat(np.arange(len(self), dtype=np.int32), np.diff(self.bounds))
        return {k: v for k, v in given.items() if v is not None and k not in ("bounds", "source")}

    def _digest(self) -> str:
        digest = hashlib.sha256()
        for name, value in sorted(self.arrays().items()):
            if name != "note":
                digest.update(name.encode() + np.asarray(value).tobytes())
        return digest.hexdigest()

    def save(self, path: files.PathLike) -> None:
        files.write_archive(path, {"format": FORMAT, "version": VERSION, **self.arrays()})


def site_frame(position: Array, bs_position: Array, facing_azimuth: Array) -> Array:
    """Positions in the scene as (positions, 2): metres ahead of the site and to its left."""
    east, north = (position.astype(float) - bs_position)[:, :2].T
    cosine, sine = np.cos(facing_azimuth), np.sin(facing_azimuth)
    return np.stack([east * cosine + north * sine, north * cosine - east * sine], 1)


def _checked(place: str, name: str, value: Any, shape: tuple[int, ...], exists: Any) -> Array:
    """One array in its standard type. Entries of rays that do not exist may hold anything."""
    array = np.asarray(value)
    if len(shape) < 2 and array.size == np.prod(shape) and array.squeeze().ndim <= len(shape):
        array = array.reshape(shape)  # MATLAB has only matrices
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
    """The `count` strongest rays of each position, in single precision, padded with zeros."""
    exists = rays["gain"] != 0
    padding = [(0, 0), (0, max(count - exists.shape[1], 0))]
    order = np.argsort(-np.pad(np.abs(rays["gain"]), padding), 1, kind="stable")[:, :count]
    return {
        name: np.take_along_axis(np.pad(np.where(exists, values, 0), padding), order, 1).astype(
            np.complex64 if name == "gain" else np.float32
        )
        for name, values in rays.items()
    }
