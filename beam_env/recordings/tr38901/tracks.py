"""Expands the clusters of TR 38.901 to the rays of `Drives`.

A track is the straight trajectory of one user, and its positions are called steps. The clusters
come fresh from `generator`, or from a shipped file through `packed`. They hold powers, delays and
angles, and this module adds the direct ray's geometry and the phases of all rays.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from beam_env.arrays.handset import unit_vectors
from beam_env.common.types import TWO_PI, Array
from beam_env.recordings.records.drives import LIGHT_SPEED, Drives

RAYS_PER_CLUSTER = 20
# The suffix _t marks an angle of departure at the base station, and _r one of arrival at the user.
ANGLES = ("zenith_t", "azimuth_t", "zenith_r", "azimuth_r")
SIONNAS_ANGLES = dict(zip(ANGLES, ("zod", "aod", "zoa", "aoa"), strict=True))


def direct_angles(way: Array) -> dict[str, Array]:
    """Return the direct ray's four angles, given the vectors (..., 3) from the site to the user."""
    zenith = np.arccos(way[..., 2] / np.linalg.norm(way, axis=-1))
    return {
        "zenith_t": zenith,
        "azimuth_t": np.arctan2(way[..., 1], way[..., 0]),
        "zenith_r": np.pi - zenith,
        "azimuth_r": np.arctan2(-way[..., 1], -way[..., 0]),
    }


def _phases(rays: Mapping[str, Array], position: Array, wavelength: float, seed: int) -> Array:
    """Return each ray's phase in radians, with the shape (tracks, steps, rays).

    A ray starts at a random phase (step 10 of the report's section 7.5). Each move then adds 2π/λ
    times its component along the ray's direction of arrival, which is the Doppler shift.
    """
    moves = np.diff(position, axis=1, prepend=position[:, :1]) * (TWO_PI / wavelength)
    arrivals = unit_vectors(rays["zenith_r"], rays["azimuth_r"])
    advances = (arrivals @ moves[..., None].astype(np.float32))[..., 0]
    tracks, _, count = advances.shape
    advances[:, 0] = TWO_PI * np.random.default_rng(seed).random((tracks, count))
    return advances.cumsum(1)


def drives_of(clusters: Mapping[str, Any], source: str) -> Drives:
    """Make one drive of each track, with a base station (site) of its own that faces along +x.

    Args:
        clusters: A mapping with these entries.

            - `position`: (tracks, steps, 3), the user's position in metres.
            - `direct_power`: (tracks, steps), the direct ray's linear gain, or 0 in NLOS.
            - `power`: (tracks, steps, clusters), each cluster's linear gain.
            - `delay`: (tracks, steps, clusters), in seconds after the direct ray.
            - Each of `ANGLES`: (tracks, steps, clusters, rays), in radians.
            - The scalars `site_height`, `frequency`, `period`, `seed` and `note`.
        source: What to call the drives in messages.

    Returns:
        The drives. Each position has the direct ray first, and then the rays of each cluster.
    """
    position = clusters["position"]
    site = np.array([0, 0, clusters["site_height"]])
    tracks, steps = position.shape[:2]
    distance = np.linalg.norm(position - site, axis=-1)
    wavelength = LIGHT_SPEED / float(clusters["frequency"])

    def with_direct(direct: Array, scattered: Array) -> Array:
        """Put the direct ray before the clusters' rays, in single precision."""
        return np.dstack([direct.astype(np.float32), scattered.astype(np.float32, copy=False)])

    def per_ray(values: Array) -> Array:
        """Repeat each cluster's value for all of its rays."""
        return values.astype(np.float32).repeat(RAYS_PER_CLUSTER, -1)

    rays = {
        name: with_direct(direct, clusters[name].reshape(tracks, steps, -1))
        for name, direct in direct_angles(position - site).items()
    }
    phases = _phases(rays, position, wavelength, int(clusters["seed"]))
    # The direct ray's phase follows from its length.
    phases[..., 0] = -TWO_PI * (distance / wavelength % 1)
    amplitudes = np.sqrt(
        with_direct(clusters["direct_power"], per_ray(clusters["power"] / RAYS_PER_CLUSTER))
    )
    # This is amplitudes × exp(j phases), with each pair of floats viewed as one complex number.
    rays["gain"] = np.stack([amplitudes * np.cos(phases), amplitudes * np.sin(phases)], -1).view(
        np.complex64
    )
    flight = distance / LIGHT_SPEED
    rays["delay"] = with_direct(flight, per_ray(flight[..., None] + clusters["delay"]))
    track = np.arange(tracks).repeat(steps)
    arrays = {name: values.reshape(len(track), -1) for name, values in rays.items()} | {
        "sequence": track,
        "site": track,
        "los": clusters["direct_power"].ravel() > 0,
        "position": position.reshape(-1, 3),
        "bs_position": np.tile(site, (len(track), 1)),
        "facing_azimuth": np.zeros(len(track)),
    }
    scalars = {name: clusters[name] for name in ("frequency", "period", "note")}
    return Drives.from_arrays(arrays | scalars, source)
