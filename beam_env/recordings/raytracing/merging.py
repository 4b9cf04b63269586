"""Reduces the thousands of paths to one position to the few rays that are stored.

The strongest specular paths stay as they are. The weaker ones and all diffuse paths are clustered
by their directions of departure and arrival, and each cluster becomes one ray with its total power.
"""

import numpy as np

from beam_env.arrays.handset import unit_vectors
from beam_env.common.types import TWO_PI, Array
from beam_env.recordings.raytracing.scattering import DiffusePaths

# A base station's beams are far narrower than a handset's, so its angles count for more.
_DEPARTURE_WEIGHT = 8.0
_MIN_MERGED_SHARE = 0.25  # at least this fraction of the stored rays is left for clusters
_REFINEMENTS = 4  # iterations of k-means


def _angles(vectors: Array) -> tuple[Array, Array]:
    """Return the zenith and azimuth of vectors (count, 3), which need not have unit length."""
    x, y, z = vectors.T
    return np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)


def _means(values: Array, power: Array, cluster: Array) -> Array:
    """Return the power-weighted mean of each cluster's rows, with the shape (clusters, columns)."""
    sums = [np.bincount(cluster, power * column) for column in values.T]
    return np.transpose(sums / np.bincount(cluster, power))


def _halves(features: Array, power: Array) -> tuple[float, Array]:
    """Propose to split paths at their mean, across their principal axis.

    Returns:
        The power-weighted sum of squares along that axis, or 0 if they cannot be split, and the
        side on which each path lies.
    """
    centred = features - power @ features / power.sum()
    spreads, axes = np.linalg.eigh(centred.T * power @ centred)
    side = centred @ axes[:, -1] > 0
    return (spreads[-1] if 0 < side.sum() < len(side) else 0.0), side


def _clusters(features: Array, power: Array, count: int) -> Array:
    """Assign each path to one of up to `count` clusters, by k-means weighted by power.

    The first clusters come from splitting the widest one in two, again and again.
    """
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
        # Minimising |x − c|² over the centres c is the same as maximising x·c − |c|²/2.
        nearest = (features @ centres.T - (centres**2).sum(1) / 2).argmax(1)
        # Renumber the clusters, skipping the empty ones.
        cluster = (np.cumsum(np.bincount(nearest) > 0) - 1)[nearest]
    return cluster


def _num_whole(power: Array, diffuse_power: float, count: int) -> int:
    """Count the strongest specular paths that stay unmerged, given their falling `power`.

    A path stays if it has at least half of the mean power that the remaining rays would hold.
    """
    most = min(len(power), int(count * (1 - _MIN_MERGED_SHARE)))
    for kept in range(most):
        if 2 * power[kept] < (power[kept:].sum() + diffuse_power) / (count - kept):
            return kept
    return most


def merged_rays(
    specular: dict[str, Array], diffuse: DiffusePaths, count: int, frequency: float
) -> dict[str, Array]:
    """Reduce one position's paths to at most `count` rays, with the same total power.

    A merged ray has its cluster's summed power, its power-weighted mean delay and directions, and
    the phase of its strongest path.

    Args:
        specular: The "gain", the "delay", and the angles as `Drives` names them, which end in "_t"
            at the base station and in "_r" at the user. Each has the shape (paths,), with the
            strongest path first.
        diffuse: The diffuse paths.
        count: The most rays to return.
        frequency: The carrier in Hz, which gives each diffuse path a phase from its delay.

    Returns:
        The same names as in `specular`, with arrays of the shape (rays,).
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
    # Each path is a point with six coordinates: its directions of departure and of arrival.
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
