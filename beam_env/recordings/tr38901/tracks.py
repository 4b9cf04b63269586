"""What makes drives of the model's clusters, wherever those come from."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from beam_env.arrays.handset import unit_vectors
from beam_env.common.types import TWO_PI, Array
from beam_env.recordings.records.drives import LIGHT_SPEED, Drives

RAYS_PER_CLUSTER = 20
ANGLES = ("zenith_t", "azimuth_t", "zenith_r", "azimuth_r")


def _direct_angles(way: Array) -> dict[str, Array]:
    """way: (..., 3), from the site to the user."""
    zenith = np.arccos(way[..., 2] / np.linalg.norm(way, axis=-1))
    return {
        "zenith_t": zenith,
        "azimuth_t": np.arctan2(way[..., 1], way[..., 0]),
        "zenith_r": np.pi - zenith,
        "azimuth_r": np.arctan2(-way[..., 1], -way[..., 0]),
    }


def _phases(rays: Mapping[str, Array], position: Array, wavelength: float, seed: int) -> Array:
    """Each ray starts at a random phase (step 10), and turns as the user moves towards it."""
    moves = np.diff(position, axis=1, prepend=position[:, :1]) * (TWO_PI / wavelength)
    arrivals = unit_vectors(rays["zenith_r"], rays["azimuth_r"])
    turns = (arrivals @ moves[..., None].astype(np.float32))[..., 0]
    tracks, _, count = turns.shape
    turns[:, 0] = TWO_PI * np.random.default_rng(seed).random((tracks, count))
    return turns.cumsum(1)


def drives_of(clusters: Mapping[str, Any], source: str) -> Drives:
    """One drive for each track, at a site of its own that faces along +x.

    A position has the direct ray first, and then each cluster's rays. `clusters` holds
        position: (tracks, steps, 3) metres; direct_power: (tracks, steps), 0 in shadow;
        power, delay: (tracks, steps, clusters), the latter after the direct ray;
        the `ANGLES`: (tracks, steps, clusters, rays);
        site_height, frequency, period, seed, note.
    """
    position, site = clusters["position"], np.array([0, 0, clusters["site_height"]])
    tracks, steps = position.shape[:2]
    distance = np.linalg.norm(position - site, axis=-1)
    wavelength = LIGHT_SPEED / float(clusters["frequency"])

    def joined(direct: Array, scattered: Array) -> Array:
        return np.dstack([direct.astype(np.float32), scattered.astype(np.float32, copy=False)])

    def shared(values: Array) -> Array:
        return values.astype(np.float32).repeat(RAYS_PER_CLUSTER, -1)

    rays = {
        name: joined(direct, clusters[name].reshape(tracks, steps, -1))
        for name, direct in _direct_angles(position - site).items()
    }
    phases = _phases(rays, position, wavelength, int(clusters["seed"]))
    phases[..., 0] = -TWO_PI * (distance / wavelength % 1)
    sizes = np.sqrt(joined(clusters["direct_power"], shared(clusters["power"] / RAYS_PER_CLUSTER)))
    rays["gain"] = np.stack([sizes * np.cos(phases), sizes * np.sin(phases)], -1).view(np.complex64)
    flight = distance / LIGHT_SPEED
    rays["delay"] = joined(flight, shared(flight[..., None] + clusters["delay"]))
    track = np.arange(tracks).repeat(steps)
    arrays = {name: values.reshape(len(track), -1) for name, values in rays.items()} | {
        "sequence": track,
        "site": track,
        "los": clusters["direct_power"].ravel() > 0,
        "position": position.reshape(-1, 3),
        "bs_position": np.tile(site, (len(track), 1)),
        "facing_azimuth": np.zeros(len(track)),
    }
    labels = {name: clusters[name] for name in ("frequency", "period", "note")}
    return Drives.from_arrays(arrays | labels, source)
