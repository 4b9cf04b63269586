"""Packs tracks of TR 38.901 into about a hundredth of their size, so that they can be shipped.

A track is one user's straight trajectory. At each of its positions (steps), the channel has
clusters of 20 rays. The report fixes the rays' offsets from their cluster's centre, so each of the
four angles needs only the centre and the spread. The file holds these arrays:

- `power`, `direct_power`, `delay`, each angle and its `_spread`: values that are rounded to the
  `_STEPS`, and coded as differences along the track by `_differences`.
- `couplings`: how a cluster pairs up the offsets of the four angles (step 8 of section 7.5). An
  entry has the shape (3, 20). With the rays in order of their first angle, it gives the index of
  each ray's offset in the other three.
- `coupling_changes`: one bit for each track, cluster and step, which is set where the next entry of
  `couplings` takes effect.
- `ends`: the first and the last position of each track.
- The scalars that `_KEPT` names, which are stored unchanged.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from beam_env.arrays.phases import wrap_phases
from beam_env.common.types import Array
from beam_env.recordings.tr38901.tracks import ANGLES

FORMAT, VERSION = "beam-env-clusters", 1
# Table 7.5-3: where a cluster's rays lie, in units of its spread.
_HALF = np.array([0.0447, 0.1413, 0.2492, 0.3715, 0.5129, 0.6797, 0.8844, 1.1481, 1.5195, 2.1551])
_OFFSETS = np.concatenate([-_HALF[::-1], _HALF]).astype(np.float32)
_SPREAD_STEP = np.radians(0.01)
# The resolution of each stored quantity. Departures are finer than arrivals, since the base station
# has the narrower beams.
_STEPS = {"direct_power": 0.1, "power": 0.25, "delay": 2e-8}  # dB, dB and seconds
_STEPS |= dict(zip(ANGLES, np.radians([0.125, 0.125, 1, 1]), strict=True))
_POWERS = ("direct_power", "power")
_KEPT = ("site_height", "frequency", "period", "seed", "note")


def _differences(values: Array, step: float, exists: Any = True) -> Array:
    """Round values to multiples of `step`, and code their changes along each track in 16 bits.

    Args:
        values: Shape (tracks, steps, ...).
        step: The resolution. Unlike the steps of a track, it is in the unit of `values`.
        exists: A mask like `values`. The other entries are stored as 0.

    Returns:
        Shape (2, ..., tracks, steps). The low and the high bytes are apart, to compress better.
    """
    whole = np.moveaxis(np.rint(values / step) * exists, (0, 1), (-2, -1)).astype(np.int64)
    moves = np.diff(whole, prepend=0)
    folded = (moves << 1) ^ (moves >> 63)  # zigzag code: 0, -1, 1, -2 become 0, 1, 2, 3
    return np.array([folded & 255, folded >> 8], np.uint8)


def _sums(stored: Array, step: float) -> Array:
    """Decode the result of `_differences`, to the shape (tracks, steps, ...)."""
    folded = stored[0] + 256 * stored[1].astype(np.int32)
    whole = ((folded >> 1) ^ -(folded & 1)).cumsum(-1)
    return np.moveaxis(step * whole, (-2, -1), (0, 1))


def pack(clusters: Mapping[str, Any]) -> dict[str, Any]:
    """Turn clusters, in the form that `tracks.drives_of` takes, into a packed file's arrays."""
    exists = clusters["power"] > 0
    packed = {"format": FORMAT, "version": VERSION, "ends": clusters["position"][:, [0, -1]]}
    packed |= {name: clusters[name] for name in _KEPT}
    packed["delay"] = _differences(clusters["delay"], _STEPS["delay"])
    for name in _POWERS:  # stored as a loss in dB, where 0 stands for no power at all
        loss = -10 * np.log10(np.where(clusters[name] > 0, clusters[name], 1))
        packed[name] = _differences(loss, _STEPS[name])
    ranks = []
    for name in ANGLES:
        # A cluster's centre is the circular mean of its rays' angles.
        centres = np.angle(np.exp(1j * clusters[name]).sum(-1))
        offsets = wrap_phases(clusters[name] - centres[..., None])
        # All clusters of a position have the same spread.
        spreads = np.median(offsets.std(-1), 2) / _OFFSETS.std()
        packed[name] = _differences(centres, _STEPS[name], exists)
        packed[f"{name}_spread"] = _differences(spreads, _SPREAD_STEP)
        # A ray's rank within its cluster is the index of its offset in `_OFFSETS`.
        ranks.append(offsets.argsort(-1).argsort(-1).astype(np.uint8))
    # A cluster keeps its coupling of the four angles for long stretches, so only changes are kept.
    couplings = np.stack(ranks, -2).swapaxes(1, 2)  # (tracks, clusters, steps, angles, rays)
    # The rays are put in the order of the first angle, which then needs no entry.
    couplings = np.take_along_axis(couplings, couplings[..., :1, :].argsort(-1), -1)[..., 1:, :]
    # Go through the clusters that have power, and mark each whose coupling differs from the last.
    changes = np.zeros_like(exists.swapaxes(1, 2))
    existing = np.nonzero(exists.swapaxes(1, 2))
    listed = couplings[existing]
    changes[existing] = np.append(True, (listed[1:] != listed[:-1]).any((1, 2)))
    return packed | {"coupling_changes": np.packbits(changes, -1), "couplings": couplings[changes]}


def unpack(packed: Mapping[str, Any]) -> dict[str, Any]:
    """Restore the clusters, in the form that `tracks.drives_of` takes, from a packed file."""
    clusters = {name: packed[name] for name in _KEPT}
    clusters["delay"] = _sums(packed["delay"], _STEPS["delay"])
    for name in _POWERS:
        loss = _sums(packed[name], _STEPS[name])
        clusters[name] = 10 ** (-loss / 10) * (loss != 0)
    steps = clusters["power"].shape[1]
    first, last = packed["ends"].swapaxes(0, 1)
    clusters["position"] = np.linspace(first, last, steps, axis=1)
    changes = np.unpackbits(packed["coupling_changes"], -1, count=steps)
    # The entry of `couplings` that is in effect, for each track, step and cluster.
    latest = (changes.cumsum(dtype=np.int64) - 1).reshape(changes.shape).swapaxes(1, 2)
    for number, name in enumerate(ANGLES):
        # The rays are in the order of the first angle, so `couplings` has only the other three.
        offsets = _OFFSETS[packed["couplings"][:, number - 1]][latest] if number else _OFFSETS
        spreads = _sums(packed[f"{name}_spread"], _SPREAD_STEP).astype(np.float32)
        centres = _sums(packed[name], _STEPS[name]).astype(np.float32)
        angles = centres[..., None] + spreads[..., None, None] * offsets
        is_zenith = name.startswith("zenith")  # a zenith beyond 0 or π is reflected back
        clusters[name] = np.pi - np.abs(np.pi - np.abs(angles)) if is_zenith else angles
    return clusters
