"""Cutting thousands of paths down to a few rays, with their power and their directions."""

import numpy as np

from beam_env.common.types import TWO_PI, Array
from beam_env.recordings.raytracing.scattering import DiffusePaths

# A base station's beams are far narrower than a handset's, so its angles count for more.
_DEPARTURE_WEIGHT = 8.0
_MIN_MERGED_SHARE = 0.25  # of the rays
_REFINEMENTS = 4


def unit_vectors(zenith: Array, azimuth: Array) -> Array:
    radius = np.sin(zenith)
    return np.stack([radius * np.cos(azimuth), radius * np.sin(azimuth), np.cos(zenith)], -1)


def _angles(vectors: Array) -> tuple[Array, Array]:
    x, y, z = vectors.T
    return np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)


def _means(values: Array, power: Array, cluster: Array) -> Array:
    """(clusters, columns): the mean of each cluster's rows, weighted by power."""
    sums = [np.bincount(cluster, power * column) for column in values.T]
    return np.transpose(sums / np.bincount(cluster, power))


def _halves(features: Array, power: Array) -> tuple[float, Array]:
    """The spread of paths along their principal axis, and on which side of their mean each lies."""
    centred = features - power @ features / power.sum()
    spreads, axes = np.linalg.eigh(centred.T * power @ centred)
    side = centred @ axes[:, -1] > 0
    return (spreads[-1] if 0 < side.sum() < len(side) else 0.0), side


def _clusters(features: Array, power: Array, count: int) -> Array:
    """Each path's cluster, of up to `count`: k-means weighted by power, from repeated halving."""
    cluster = np.zeros(len(power), np.intp)
    splits = {0: _halves(features, power)}
    for new in range(1, count):
        widest = max(splits, key=lambda number: splits[number][0])
        spread, side = splits[widest]
        if spread <= 0:
            break
        cluster[np.flatnonzero(cluster == widest)[side]] = new
        for number in (widest, new):
            members = np.flatnonzero(cluster == number)
            splits[number] = _halves(features[members], power[members])
    for _ in range(_REFINEMENTS):
        centres = _means(features, power, cluster)
        nearest = (features @ centres.T - (centres**2).sum(1) / 2).argmax(1)
        cluster = (np.cumsum(np.bincount(nearest) > 0) - 1)[nearest]  # without the empty ones
    return cluster


def _num_whole(power: Array, diffuse_power: float, count: int) -> int:
    """How many of the strongest paths stay whole: those that rival what a merged ray would hold."""
    most = min(len(power), int(count * (1 - _MIN_MERGED_SHARE)))
    for kept in range(most):
        if 2 * power[kept] < (power[kept:].sum() + diffuse_power) / (count - kept):
            return kept
    return most


def merged_rays(
    specular: dict[str, Array], diffuse: DiffusePaths, count: int, frequency: float
) -> dict[str, Array]:
    """Up to `count` rays for one position, which hold the power of all its paths.

    specular: per-ray arrays, strongest first. The strong ones stay as they are.
    Each other ray has the summed power of a cluster, its mean delay and mean directions, and the
    phase of its strongest path.
    """
    specular_power = np.abs(specular["gain"]) ** 2
    whole = _num_whole(specular_power, diffuse.power.sum(), count)
    weak = {name: values[whole:] for name, values in specular.items()}
    power = np.append(specular_power[whole:], diffuse.power)
    if not len(power):
        return specular
    phase = np.append(np.angle(weak["gain"]), -TWO_PI * frequency * diffuse.delay.astype(float))
    delay = np.append(weak["delay"], diffuse.delay)
    departure = np.vstack([unit_vectors(weak["zenith_t"], weak["azimuth_t"]), diffuse.departure])
    arrival = np.vstack([unit_vectors(weak["zenith_r"], weak["azimuth_r"]), diffuse.arrival])
    features = np.hstack([_DEPARTURE_WEIGHT * departure, arrival]).astype(float)
    cluster = _clusters(features, power, count - whole)

    centres = _means(features, power, cluster)
    strongest = [np.argmax(power * (cluster == number)) for number in range(len(centres))]
    merged = {
        "gain": np.sqrt(np.bincount(cluster, power)) * np.exp(1j * phase[strongest]),
        "delay": _means(delay[:, None], power, cluster)[:, 0],
    }
    merged["zenith_t"], merged["azimuth_t"] = _angles(centres[:, :3])
    merged["zenith_r"], merged["azimuth_r"] = _angles(centres[:, 3:])
    return {name: np.append(specular[name][:whole], merged[name]) for name in merged}
