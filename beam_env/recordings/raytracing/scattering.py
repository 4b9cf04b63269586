"""Diffuse scattering, by photon mapping.

A rough surface scatters the share S² of the power that it reflects by Lambert's law, where S is
its scattering coefficient. Rays from the base station record how much each patch of surface
scatters. Rays from the user then gather what they see of it, directly and by reflection. The
first step is shared by a site's positions, and no position depends on another.

Only power is followed, and the polarisation is taken to stay vertical.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from beam_env.common.jit import TWO_PI, Array
from beam_env.recordings.drives import LIGHT_SPEED
from beam_env.recordings.raytracing.scene import Hits, Materials, Scene

_PATCH_M = 3.0
_LIFT_M = 2e-3  # a ray leaves from this far above its surface
_DIFFUSE_CHANCE = 0.25  # of a bounce; the weights make up for it
_GOLDEN = (5**0.5 - 1) / 2
_RAYS_PER_CALL = 2**16


class DiffusePaths(NamedTuple):
    power: Array  # (paths,), the gain between isotropic antennas
    delay: Array  # (paths,), seconds
    departure: Array  # (paths, 3), unit vectors from the base station
    arrival: Array  # (paths, 3), and from the user


class _Rays(NamedTuple):
    """Rays in flight, or where they land."""

    number: Array  # (rays,), as launched
    point: Array  # (rays, 3)
    direction: Array  # (rays, 3)
    weight: Array  # (rays,)
    length: Array  # (rays,), metres so far


def _dot(first: Array, second: Array) -> Array:
    return np.einsum("ij,ij->i", first, second)


def _lattice(count: int) -> tuple[Array, Array]:
    """Directions, and the solid angle of each. They crowd near the horizon, as streets do."""
    even = (2 * np.arange(count) + 1) / count - 1
    height = 0.3 * even + 0.7 * even**3
    azimuth = TWO_PI * _GOLDEN * np.arange(count)
    radius = np.sqrt(1 - height**2)
    directions = np.column_stack([radius * np.cos(azimuth), radius * np.sin(azimuth), height])
    solid_angle = 4 * np.pi / count * (0.3 + 2.1 * even**2)
    return directions.astype(np.float32), solid_angle.astype(np.float32)


def _reflectance(materials: Materials, hits: Hits, direction: Array) -> Array:
    """The share of vertically polarised power that is reflected, in whatever way."""
    normal = hits.normal
    cosine = np.minimum(np.abs(_dot(direction, normal)), 1)
    te, tm = materials.reflectance[
        hits.material, np.rint(cosine * (materials.reflectance.shape[1] - 1)).astype(np.intp)
    ].T
    # The TE field lies along direction × normal, whose upward part gives its angle to the vertical.
    upward = direction[:, 0] * normal[:, 1] - direction[:, 1] * normal[:, 0]
    te_share = upward**2 / np.maximum((1 - cosine**2) * (1 - direction[:, 2] ** 2), 1e-9)
    return tm + (te - tm) * np.minimum(te_share, 1)


def _mirrored(direction: Array, normal: Array) -> Array:
    return direction - 2 * _dot(direction, normal)[:, None] * normal


def _lambertian(normal: Array, rng: np.random.Generator) -> Array:
    offset = rng.standard_normal(normal.shape, np.float32)
    direction = normal + 0.999 * offset / np.sqrt(_dot(offset, offset))[:, None]
    return direction / np.sqrt(_dot(direction, direction))[:, None]


def _patches(points: Array, normal: Array) -> Array:
    """A number for each square of surface. The squares lie in a grid that turns with the normal."""
    facing = np.rint(4 * normal).astype(np.int64)
    x, y, z = facing.T.astype(np.float32)
    azimuth = np.arctan2(y, x)
    elevation = np.arctan2(z, np.hypot(x, y))
    outward = points[:, 0] * np.cos(azimuth) + points[:, 1] * np.sin(azimuth)
    across = points[:, 1] * np.cos(azimuth) - points[:, 0] * np.sin(azimuth)
    upward = points[:, 2] * np.cos(elevation) - outward * np.sin(elevation)
    depth = points[:, 2] * np.sin(elevation) + outward * np.cos(elevation)
    number = (facing + 4) @ [81, 9, 1]
    # The shift in depth keeps surfaces at round coordinates off the borders between squares.
    for along in (across / _PATCH_M, upward / _PATCH_M, depth / _PATCH_M + 0.37):
        number = (number << 17) | (np.floor(along).astype(np.int64) & (2**17 - 1))
    return number


class Scatterers:
    """What the surfaces of a scene scatter, when lit from `origin`.

    A path has up to `max_depth` interactions until it is last scattered, and one fewer after.
    num_samples: the rays from the base station.
    """

    def __init__(
        self, scene: Scene, origin: Array, max_depth: int, num_samples: int, seed: int
    ) -> None:
        self._scene = scene
        self._materials = scene.materials()
        self._origin = origin.astype(np.float32)
        self._max_depth = max_depth
        self._departures, solid_angle = _lattice(num_samples)
        landings = list(self._landings(solid_angle / (4 * np.pi), np.random.default_rng(seed)))
        patch, power, number, length = map(np.concatenate, zip(*landings, strict=True))
        order = np.argsort(patch)
        self._patches, starts, row = np.unique(patch[order], return_index=True, return_inverse=True)
        patch_power = np.bincount(row, power[order])
        self._exitance = patch_power / _PATCH_M**2
        self._ends = np.append(starts[1:], len(order))
        # Within patch n this rises from n to n + 1, by each landing's share of its power.
        self._cumulative = np.cumsum(power[order] / patch_power[row])
        self._number = number[order]
        self._length = length[order]

    def _advance(self, rays: _Rays) -> tuple[_Rays, Hits]:
        """The rays that meet a surface, just above it."""
        hits = self._scene.hits(rays.point, rays.direction)
        landed = np.flatnonzero(np.isfinite(hits.distance) & (rays.weight > 0))
        rays = _Rays(*(values[landed] for values in rays))
        hits = Hits(*(values[landed] for values in hits))
        point = rays.point + hits.distance[:, None] * rays.direction + _LIFT_M * hits.normal
        return rays._replace(point=point, length=rays.length + hits.distance), hits

    def _landings(self, power: Array, rng: np.random.Generator) -> Iterator[tuple[Array, ...]]:
        """Patch, scattered power, ray and length of each landing but the first, which is exact."""
        for start in range(0, len(power), _RAYS_PER_CALL):
            number = np.arange(start, min(start + _RAYS_PER_CALL, len(power)))
            points = np.tile(self._origin, (len(number), 1))
            rays = _Rays(number, points, self._departures[number], power[number], 0 * power[number])
            for depth in range(self._max_depth):
                rays, hits = self._advance(rays)
                reflected = rays.weight * _reflectance(self._materials, hits, rays.direction)
                scattered = reflected * self._materials.scattering[hits.material] ** 2
                kept = np.flatnonzero((scattered > 0) & (depth > 0))
                patch = _patches(rays.point[kept], hits.normal[kept])
                yield patch, scattered[kept], rays.number[kept], rays.length[kept]
                is_diffuse = rng.random(len(reflected)) < _DIFFUSE_CHANCE
                direction = _mirrored(rays.direction, hits.normal)
                direction[is_diffuse] = _lambertian(hits.normal[is_diffuse], rng)
                specular = (reflected - scattered) / (1 - _DIFFUSE_CHANCE)
                weight = np.where(is_diffuse, scattered / _DIFFUSE_CHANCE, specular)
                rays = rays._replace(direction=direction, weight=weight)

    def paths(self, points: Array, num_samples: int) -> Iterator[DiffusePaths]:
        """The paths to each point. num_samples: the rays from each."""
        step = max(_RAYS_PER_CALL // num_samples, 1)
        for start in range(0, len(points), step):
            yield from self._gather(points[start : start + step], num_samples)

    def _gather(self, points: Array, num_samples: int) -> Iterator[DiffusePaths]:
        arrivals, solid_angle = _lattice(num_samples)
        aperture = (LIGHT_SPEED / self._scene.frequency) ** 2 / (4 * np.pi)
        number = np.arange(len(points) * num_samples)
        weight = np.tile(solid_angle * aperture / np.pi, len(points))  # per unit of exitance
        starts = np.repeat(points.astype(np.float32), num_samples, axis=0)
        rays = _Rays(number, starts, np.tile(arrivals, (len(points), 1)), weight, 0 * weight)
        seen = []
        for _ in range(self._max_depth):
            rays, hits = self._advance(rays)
            seen.append(self._lit_directly(rays, hits))
            seen.append(self._lit_indirectly(rays, hits, num_samples))
            smooth = 1 - self._materials.scattering[hits.material] ** 2
            weight = rays.weight * smooth * _reflectance(self._materials, hits, rays.direction)
            rays = rays._replace(direction=_mirrored(rays.direction, hits.normal), weight=weight)
        number, power, length, departure = map(np.concatenate, zip(*seen, strict=True))
        for row in range(len(points)):
            own = np.flatnonzero((number // num_samples == row) & (power > 0))
            arrival = arrivals[number[own] % num_samples]
            yield DiffusePaths(power[own], length[own] / LIGHT_SPEED, departure[own], arrival)

    def _lit_directly(self, rays: _Rays, hits: Hits) -> tuple[Array, ...]:
        """Ray, power, length and departure of the paths that are scattered at their first hit."""
        offset = rays.point - self._origin
        lit = np.flatnonzero(_dot(offset, hits.normal) < 0)
        lit = lit[self._scene.in_sight(self._origin, rays.point[lit])]
        hits = Hits(*(values[lit] for values in hits))
        distance = np.linalg.norm(offset[lit], axis=1)
        departure = offset[lit] / distance[:, None]
        irradiance = -_dot(departure, hits.normal) / (4 * np.pi * distance**2)
        share = _reflectance(self._materials, hits, departure)
        share *= self._materials.scattering[hits.material] ** 2
        power = rays.weight[lit].astype(float) * irradiance * share
        return rays.number[lit], power, rays.length[lit] + distance, departure

    def _lit_indirectly(self, rays: _Rays, hits: Hits, num_samples: int) -> tuple[Array, ...]:
        """The same for the others. One landing, drawn by its power, stands for its whole patch."""
        patch = _patches(rays.point, hits.normal)
        row = np.searchsorted(self._patches, patch)
        lit = np.flatnonzero(row < len(self._patches))
        lit = lit[self._patches[row[lit]] == patch[lit]]
        row = row[lit]
        draw = (rays.number[lit] % num_samples * 2**0.5 + 0.5) % 1
        landing = np.minimum(np.searchsorted(self._cumulative, row + draw), self._ends[row] - 1)
        power = rays.weight[lit] * self._exitance[row]
        length = rays.length[lit] + self._length[landing]
        return rays.number[lit], power, length, self._departures[self._number[landing]]
