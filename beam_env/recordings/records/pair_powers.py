"""Simulated powers of beam pairs, as `generate` makes them under the assumptions of TR 38.843.

A *pair* is one beam of the base station with one *receive beam* of the handset. The base station's
beams are its codebook, *Set A*, and perhaps a grid of wide beams. A *sample* is the powers of all
pairs at one position of a user. A *track* follows one user over time, and a *drop* is a user who is
seen only once. docs/reference/formats.md describes the file in which the powers are stored.
"""

import dataclasses
import hashlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from beam_env.arrays.panel import Panel, shared_panel
from beam_env.arrays.wideband import best_receive_beams, grid_size
from beam_env.common import checks, files
from beam_env.common.types import Array
from beam_env.recordings.records.powers import MAX_BEAMS, MAX_READINGS, Powers

FORMAT, VERSION = "beam-env-pair-powers", 1
_STEP_DB = 1 / 32  # the resolution of a file
_RANGE_DB = 300  # a file holds the powers from this many dB under 1 to as many above
# The arrays that have an entry for each sample, with the shape of an entry and its type.
_LABELS = {"position": ((2,), np.float32), "los": ((), np.bool_), "indoor": ((), np.bool_)}


def sector_panel() -> Panel:
    """Return a sector's array: 4 rows of 8 antennas, half a wavelength apart, with no tilt."""
    return shared_panel(8, 4, (1, 1))  # (1, 1) sizes its DFT codebook, which is not used


def levels_of(power: Array) -> Array:
    """Round linear powers to the whole steps in dB that a file holds, as 16-bit integers."""
    with np.errstate(divide="ignore"):
        decibels = 10 * np.log10(power, dtype=float)
    return np.rint(np.nan_to_num(decibels).clip(-_RANGE_DB, _RANGE_DB) / _STEP_DB).astype("<i2")


@dataclass(frozen=True, eq=False, kw_only=True)
class PairPowers(Powers):
    """The powers of beam pairs, from `generate` with a `case`, or from `load_powers`.

    An env takes them as `powers`. Unlike measured ones, they come from a known array. Each track is
    one drive. Drops are grouped, so that a drive is a batch of independent users.

    Attributes:
        power: Shape (samples, Set A). The linear gain of each beam of Set A on the sample's best
            receive beam, which is that of the strongest pair with a beam of Set A.
        bounds: Shape (drives + 1,). Drive i has the samples `bounds[i]:bounds[i + 1]`.
        source: The name of the file or the shipped set, for messages.
        position: Shape (samples, 2). The user's position, in metres ahead of the serving sector's
            array and to its left.
        pairs: Shape (samples, receive beams, Set A + wide beams). The linear gain of each pair,
            with the path loss and both antenna gains. The shipped sets keep one receive beam, the
            best of each sample.
        los: Shape (samples,). Whether the user has line of sight to the serving sector.
        indoor: Shape (samples,). Whether the user is indoors.
        site_beams: The grid of Set A, as columns by rows, such as "8x4".
        wide_beams: The grid of wide beams in the same form, or None.
        period: The seconds between the samples of a track, or None for drops.
        note: How the powers were made.
    """

    pairs: Array = field(repr=False)
    los: Array = field(repr=False)
    indoor: Array = field(repr=False)
    site_beams: str
    wide_beams: str | None = None
    period: float | None = None
    note: str = field(default="", repr=False)

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any], source: str = "arrays") -> "PairPowers":
        """Check named arrays, and make pair powers of them.

        Args:
            arrays: What the method `arrays` returns.
            source: What to call the arrays in messages.

        Returns:
            The pair powers.

        Raises:
            ValueError: If an array is missing, or does not fit the others.
        """
        _require(arrays, ("pairs", "bounds", "site_beams", *_LABELS), source)
        site_beams = str(arrays["site_beams"])
        wide_beams = str(arrays["wide_beams"]) if "wide_beams" in arrays else None
        size_of_set_a = math.prod(grid_size(f"{source}: 'site_beams'", site_beams))
        checks.whole(f"{source}: the number of beams", size_of_set_a, 2, MAX_BEAMS)
        num_beams = size_of_set_a
        if wide_beams is not None:
            num_beams += math.prod(grid_size(f"{source}: 'wide_beams'", wide_beams))
        pairs = np.asarray(arrays["pairs"], np.float32)
        if pairs.ndim != 3 or pairs.shape[2] != num_beams:
            raise ValueError(
                f"{source} has powers of the shape {pairs.shape}, but its grids of beams imply "
                f"(samples, receive beams, {num_beams}). Generate it again"
            )
        checks.whole(f"{source}: the number of powers", pairs.size, 1, MAX_READINGS)
        if not 0 <= pairs.min() <= pairs.max() < np.inf:
            raise ValueError(f"{source}: 'pairs' must hold finite linear powers, and not dB")
        labels = {
            name: _label(f"{source}: {name!r}", arrays[name], (len(pairs), *shape), dtype)
            for name, (shape, dtype) in _LABELS.items()
        }
        period = None
        if "period" in arrays:
            period = checks.number(f"{source}: 'period'", np.asarray(arrays["period"])[()], 1e-4, 4)
        set_a = pairs[..., :size_of_set_a]
        return cls(
            power=set_a[np.arange(len(pairs)), best_receive_beams(set_a)].astype(float),
            bounds=_checked_bounds(arrays["bounds"], len(pairs), source),
            source=source,
            pairs=pairs,
            site_beams=site_beams,
            wide_beams=wide_beams,
            period=period,
            note=str(arrays.get("note", "")),
            **labels,
        )

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any], source: str) -> "PairPowers":
        """Decode the arrays of a file that `save` wrote.

        Args:
            stored: The file's arrays by name.
            source: What to call the file in messages.

        Returns:
            The pair powers.

        Raises:
            ValueError: If the file has another version, or is faulty.
        """
        stamp = {key: stored[key].tolist() for key in ("format", "version") if key in stored}
        files.check_format(stamp, FORMAT, VERSION, source)
        _require(stored, ("changes",), source)
        changes = stored["changes"]
        if changes.dtype != np.uint8 or changes.ndim != 4 or len(changes) != 2:
            raise ValueError(f"{source}: 'changes' is not as `save` writes it. Generate it again")
        checks.whole(f"{source}: the number of powers", changes[0].size, 1, MAX_READINGS)
        shifted = changes[0].astype(np.int32) + 256 * changes[1].view(np.int8).astype(np.int32)
        levels = (shifted - 128).cumsum(_axis_of_changes(stored), np.int32)
        if np.abs(levels).max() > _RANGE_DB / _STEP_DB:
            raise ValueError(f"{source} has powers beyond ±{_RANGE_DB} dB. Generate it again")
        return cls.from_arrays({**stored, "pairs": 10 ** (levels * (_STEP_DB / 10))}, source)

    @classmethod
    def joined(cls, parts: Sequence["PairPowers"]) -> "PairPowers":
        """Concatenate several sets, for example to train on a mixture of conditions.

        Args:
            parts: Sets with the same beams and the same period.

        Returns:
            One set with all their drives, in order.

        Raises:
            ValueError: If the sets differ in their beams or their period.
        """
        kinds = {(each.site_beams, each.wide_beams, each.period) for each in parts}
        if len(kinds) != 1 or len({each.pairs.shape[1] for each in parts}) != 1:
            raise ValueError(
                "Only sets with the same site_beams, wide_beams, period and number of receive "
                "beams can be joined. The shipped sets have one receive beam, and "
                "on_best_receive_beam() leaves any set with one"
            )
        arrays = parts[0].arrays()
        for name in ("pairs", *_LABELS):
            arrays[name] = np.concatenate([getattr(each, name) for each in parts])
        lengths = np.concatenate([np.diff(each.bounds) for each in parts])
        arrays["bounds"] = np.append(0, lengths.cumsum())
        arrays["note"] = "\n".join(dict.fromkeys(each.note for each in parts))
        return cls.from_arrays(arrays, " + ".join(dict.fromkeys(each.source for each in parts)))

    def select(self, drives: Any) -> "PairPowers":
        """Keep some of the drives, for example to split training from test data.

        Args:
            drives: A list of drive numbers from 0, a slice, or a boolean mask over the drives.

        Returns:
            A copy that holds the chosen drives, in the given order.
        """
        samples, bounds = self._samples_of(drives)
        kept = {name: getattr(self, name)[samples] for name in ("power", "pairs", *_LABELS)}
        return dataclasses.replace(self, **kept, bounds=bounds)

    def on_best_receive_beam(self) -> "PairPowers":
        """Return a copy that keeps only each sample's best receive beam, as the shipped sets do."""
        best = best_receive_beams(self.pairs[..., : self.power.shape[1]])
        return dataclasses.replace(self, pairs=self.pairs[np.arange(len(best)), best, None])

    def mirrored(self) -> "PairPowers":
        """Return the same users with left and right exchanged, which are as likely to occur."""
        order: list[int] = []
        for grid in filter(None, (self.site_beams, self.wide_beams)):
            columns, rows = grid_size("The grid", grid)
            beams = len(order) + np.arange(rows * columns).reshape(rows, columns)
            order += beams[:, ::-1].ravel().tolist()
        arrays = self.arrays()
        # A mirror reverses the order of the handset's beams too, which run all around it.
        arrays["pairs"] = self.pairs[:, ::-1, order]
        arrays["position"] = arrays["position"] * [1, -1]
        return self.from_arrays(arrays, self.source)

    def _digest(self) -> str:
        """Hash the powers as a file holds them, so that saving does not change the hash."""
        layout = f"{self.pairs.shape} {self.site_beams} {self.wide_beams} {self.period}".encode()
        content = levels_of(self.pairs).tobytes() + self.bounds.tobytes()
        return hashlib.sha256(layout + content).hexdigest()

    def arrays(self) -> dict[str, Any]:
        """Return the data by name, in the form that `from_arrays` takes."""
        names = ("pairs", "bounds", *_LABELS, "site_beams", "wide_beams", "period", "note")
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}

    def save(self, path: files.PathLike) -> None:
        """Write a file that `load_powers` and an env's `powers` read, in steps of 1/32 dB.

        Args:
            path: The .npz file to write.
        """
        arrays = self.arrays()
        changes = np.diff(levels_of(arrays.pop("pairs")), axis=_axis_of_changes(arrays), prepend=0)
        # The offset gives small changes of either sign the same high byte. With the low and the
        # high bytes apart, the high ones then compress to little.
        shifted = changes + 128
        arrays["changes"] = np.array([shifted & 255, (shifted >> 8) & 255], np.uint8)
        files.write_archive(path, {"format": FORMAT, "version": VERSION, **arrays})


def are_drops(recording: Any) -> bool:
    """Tell whether a recording's drives are batches of independent users."""
    return isinstance(recording, PairPowers) and recording.period is None


def _axis_of_changes(arrays: Mapping[str, Any]) -> int:
    """The axis along which the powers change least: time for tracks, and the beams for drops."""
    return 0 if "period" in arrays else 2


def _require(arrays: Mapping[str, Any], names: Sequence[str], source: str) -> None:
    if missing := [name for name in names if name not in arrays]:
        raise ValueError(f"{source} lacks the array {missing[0]!r}. Generate it again")


def _label(place: str, value: Any, shape: tuple[int, ...], dtype: Any) -> Array:
    """Check an array that has an entry for each sample, and return it in its standard type."""
    array = np.asarray(value)
    if array.shape != shape or array.dtype.kind not in "fiub":
        raise ValueError(f"{place} must hold numbers of the shape {shape}. Generate it again")
    return checks.finite(place, array).astype(dtype)


def _checked_bounds(value: Any, num_samples: int, source: str) -> Array:
    bounds = np.asarray(value)
    if bounds.ndim == 1 and bounds.dtype.kind in "iu" and len(bounds) > 1:
        bounds = bounds.astype(np.int64)
        if bounds[0] == 0 and bounds[-1] == num_samples and (np.diff(bounds) > 0).all():
            return bounds
    raise ValueError(
        f"{source}: 'bounds' must be whole numbers that rise from 0 to the {num_samples:,} "
        "samples. Generate it again"
    )
