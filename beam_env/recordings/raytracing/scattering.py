"""Traces diffusely scattered paths by photon mapping, a two-pass method from computer graphics.

A rough surface scatters the fraction S² of the power that it reflects, where S is its scattering
coefficient. The scattered power leaves by Lambert's cosine law. The two passes are:

1. Rays from the base station bounce through the scene. Each hit, called a landing, adds to the
   exitance of a small patch of surface, which is the power that it scatters per square metre. This
   pass is shared by all positions of the user.
2. Rays from the user gather the exitance that they meet, directly or after specular reflections. A
   ray of solid angle Ω that meets the exitance M receives the power M Ω A / π, where A = λ² / 4π is
   the aperture of an isotropic antenna.

Power that comes straight from the base station is not sampled in the first pass, because the second
can compute it exactly.

Only power is followed, with the tilt of its polarisation from the vertical. Scattering turns the
polarisation as in Sionna RT, by the angle whose squared sine is the material's `xpd_coefficient`.
Reflection is taken to leave it as it is.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from beam_env.common.types import TWO_PI, Array
from beam_env.recordings.raytracing.patches import Cells, Patches
from beam_env.recordings.raytracing.scene import Hits, Materials, Scene
from beam_env.recordings.records.drives import LIGHT_SPEED

_LIFT_M = 2e-3  # a ray leaves from this far above its surface
# A ray goes on diffusely with this probability, and else specularly. Its weight is divided by the
# probability of its choice, so the mean power is unbiased.
_DIFFUSE_CHANCE = 0.25
_GOLDEN = (5**0.5 - 1) / 2  # the multiples of the golden ratio spread evenly, modulo 1
_RAYS_PER_CALL = 2**16
_PROBES = 16  # the points of a patch that are tested, to find how much of it a landing can see


class DiffusePaths(NamedTuple):
    """The diffuse paths from the base station to one position."""

    power: Array  # (paths,), the linear power gain between isotropic antennas
    delay: Array  # (paths,), seconds
    departure: Array  # (paths, 3), unit vectors pointing away from the base station
    arrival: Array  # (paths, 3), unit vectors pointing away from the user


class _Rays(NamedTuple):
    """Rays in flight, or where they land."""

    number: Array  # (rays,), the index with which each was launched
    point: Array  # (rays, 3), metres
    direction: Array  # (rays, 3), unit vectors
    weight: Array  # (rays,), the power carried; for a user's ray, the power received per exitance
    length: Array  # (rays,), metres so far
    tilt: Array  # (rays,), radians of the polarisation from the vertical


class _Landings(NamedTuple):
    """Where rays from the base station are scattered."""

    patch: Array  # (landings,), the number of the patch
    point: Array  # (landings, 3), metres
    exitance: Array  # (landings,), its vertically polarised power per square metre
    number: Array  # (landings,), the index with which the ray was launched
    length: Array  # (landings,), the metres that the ray has travelled


def _dot(first: Array, second: Array) -> Array:
    return np.einsum("ij,ij->i", first, second)


def _lattice(count: int) -> tuple[Array, Array]:
    """Spread directions (count, 3) over the sphere, and return them with the solid angle of each.

    They form a Fibonacci lattice, warped to be denser near the horizon, where most paths in a
    street run. The height is z = 0.3 t + 0.7 t³ for evenly spaced t, so a solid angle is 4π / count
    × dz/dt.
    """
    even = (2 * np.arange(count) + 1) / count - 1
    height = 0.3 * even + 0.7 * even**3
    azimuth = TWO_PI * _GOLDEN * np.arange(count)
    radius = np.sqrt(1 - height**2)
    directions = np.column_stack([radius * np.cos(azimuth), radius * np.sin(azimuth), height])
    solid_angle = 4 * np.pi / count * (0.3 + 2.1 * even**2)
    return directions.astype(np.float32), solid_angle.astype(np.float32)


def _reflectance(materials: Materials, hits: Hits, direction: Array, tilt: Array) -> Array:
    """Return the fraction of each ray's power that its surface reflects, specularly or diffusely.

    It mixes the material's TE and TM reflectances at the angle of incidence, by the ray's
    polarisation, which is `tilt` radians from the vertical.
    """
    normal = hits.normal
    cosine = np.minimum(np.abs(_dot(direction, normal)), 1)
    # The table has the shape (materials, cosines, 2), for cosines of incidence from 0 to 1.
    te, tm = materials.reflectance[
        hits.material, np.rint(cosine * (materials.reflectance.shape[1] - 1)).astype(np.intp)
    ].T
    # The TE field lies along direction × normal, whose upward part gives its angle to the vertical.
    upward = direction[:, 0] * normal[:, 1] - direction[:, 1] * normal[:, 0]
    te_share = upward**2 / np.maximum((1 - cosine**2) * (1 - direction[:, 2] ** 2), 1e-9)
    te_share = np.minimum(te_share, 1)
    # That is the TE fraction of a vertical polarisation. A horizontal one has the complement.
    te_share += (1 - 2 * te_share) * np.sin(tilt) ** 2
    return tm + (te - tm) * te_share


def _mirrored(direction: Array, normal: Array) -> Array:
    """Reflect each direction specularly."""
    return direction - 2 * _dot(direction, normal)[:, None] * normal


def _lambertian(normal: Array, rng: np.random.Generator) -> Array:
    """Draw directions by Lambert's cosine law, as each normal plus a random unit vector.

    The random vector is slightly shortened, so that the sum is never zero.
    """
    offset = rng.standard_normal(normal.shape, np.float32)
    direction = normal + 0.999 * offset / np.sqrt(_dot(offset, offset))[:, None]
    return direction / np.sqrt(_dot(direction, direction))[:, None]


class Scatterers:
    """The power that a scene's surfaces scatter from one base station.

    Making it runs the first pass.

    Args:
        scene: The scene.
        origin: Shape (3,). The base station's position.
        max_depth: The most interactions of a path up to its last scattering. One fewer specular
            reflections may follow that.
        num_samples: The number of rays that are launched from the base station.
        seed: The seed of the rays' random bounces.
    """

    def __init__(
        self, scene: Scene, origin: Array, max_depth: int, num_samples: int, seed: int
    ) -> None:
        self._scene = scene
        self._materials = scene.materials()
        self._origin = origin.astype(np.float32)
        self._max_depth = max_depth
        self._departures, solid_angle = _lattice(num_samples)
        # The angle by which each material turns the polarisation that it scatters. `cross_polar`
        # is its `xpd_coefficient`, the fraction of that power which changes polarisation.
        self._turns = np.arcsin(np.sqrt(self._materials.cross_polar))
        self._patches = Patches(scene.triangles())
        # An isotropic antenna gives each ray its solid angle's fraction of a unit power.
        parts = self._land(solid_angle / (4 * np.pi), np.random.default_rng(seed))
        landings = _Landings(*map(np.concatenate, zip(*parts, strict=True)))
        # Sort the landings by patch. `_lit` lists the patches that have any, `_exitance` has the
        # total of each, and `_bounds` says where each one's landings start.
        order = np.argsort(landings.patch)
        self._landings = landings = _Landings(*(values[order] for values in landings))
        self._lit, starts, row = np.unique(landings.patch, return_index=True, return_inverse=True)
        self._exitance = np.bincount(row, landings.exitance)
        self._bounds = np.append(starts, len(order))
        # Within patch n this rises from n to n + 1, by each landing's share of its exitance.
        self._cumulative = np.cumsum(landings.exitance / self._exitance[row])

    def _advance(self, rays: _Rays) -> tuple[_Rays, Hits]:
        """Move the rays to just above the next surface, and drop those that miss or are spent."""
        hits = self._scene.hits(rays.point, rays.direction)
        landed = np.flatnonzero(np.isfinite(hits.distance) & (rays.weight > 0))
        rays = _Rays(*(values[landed] for values in rays))
        hits = Hits(*(values[landed] for values in hits))
        point = rays.point + hits.distance[:, None] * rays.direction + _LIFT_M * hits.normal
        return rays._replace(point=point, length=rays.length + hits.distance), hits

    def _land(self, power: Array, rng: np.random.Generator) -> Iterator[_Landings]:
        """Run the first pass: launch rays with these powers, and yield the landings of each bounce.

        A ray's first hit is left out, because `_lit_directly` computes that power exactly.
        """
        for start in range(0, len(power), _RAYS_PER_CALL):
            number = np.arange(start, min(start + _RAYS_PER_CALL, len(power)))
            points = np.tile(self._origin, (len(number), 1))
            zero = np.zeros(len(number), np.float32)
            # The rays start with no length and no tilt.
            rays = _Rays(number, points, self._departures[number], power[number], zero, zero)
            for depth in range(self._max_depth):
                rays, hits = self._advance(rays)
                share = _reflectance(self._materials, hits, rays.direction, rays.tilt)
                reflected = rays.weight * share
                scattered = reflected * self._materials.scattering[hits.material] ** 2
                turned = rays.tilt + self._turns[hits.material]
                # The user's antenna receives only the vertically polarised part.
                vertical = scattered * np.cos(turned) ** 2
                yield self._spread(rays, hits, vertical if depth > 0 else np.zeros_like(vertical))
                is_diffuse = rng.random(len(reflected)) < _DIFFUSE_CHANCE
                direction = _mirrored(rays.direction, hits.normal)
                direction[is_diffuse] = _lambertian(hits.normal[is_diffuse], rng)
                specular = (reflected - scattered) / (1 - _DIFFUSE_CHANCE)
                rays = rays._replace(
                    direction=direction,
                    weight=np.where(is_diffuse, scattered / _DIFFUSE_CHANCE, specular),
                    tilt=np.where(is_diffuse, turned, rays.tilt),
                )

    def _spread(self, rays: _Rays, hits: Hits, power: Array) -> _Landings:
        """Turn each ray's scattered power into an exitance, over the visible part of its patch.

        A wall may stand across a patch, and the power must not leak to its other side.
        """
        kept = np.flatnonzero(power > 0)
        cells = self._patches.cells(hits.triangle[kept], rays.point[kept], hits.normal[kept])
        area = self._patches.areas(cells)
        area *= self._share_in_sight(cells, rays.point[kept], hits.normal[kept])
        exitance = power[kept] / np.maximum(area, 1e-12)
        landings = cells.number, rays.point[kept], exitance, rays.number[kept], rays.length[kept]
        # Rounding can put a point on a triangle's edge into a patch that lies outside it.
        return _Landings(*(values[area > 1e-12] for values in landings))

    def _share_in_sight(self, cells: Cells, points: Array, normal: Array) -> Array:
        """Estimate the fraction of its patch that each point can see.

        The result is never 0, since a point sees its own surroundings.
        """
        probes = np.zeros(len(points))
        seen = np.zeros(len(points))
        for probe in range(_PROBES):
            fraction = np.array([(probe + 0.5) / _PROBES, (probe * _GOLDEN + 0.2) % 1])
            targets, is_inside = self._patches.points(cells, fraction)
            targets = targets[is_inside] + _LIFT_M * normal[is_inside]
            probes += is_inside
            seen[is_inside] += self._scene.in_sight(points[is_inside], targets)
        return np.maximum(seen, 0.5) / np.maximum(probes, 0.5)

    def paths(self, points: Array, num_samples: int) -> Iterator[DiffusePaths]:
        """Run the second pass.

        Args:
            points: Shape (positions, 3). The user's positions.
            num_samples: The number of rays that are launched from each position.

        Yields:
            The diffuse paths to each position, in order.
        """
        step = max(_RAYS_PER_CALL // num_samples, 1)
        for start in range(0, len(points), step):
            yield from self._gather(points[start : start + step], num_samples)

    def _gather(self, points: Array, num_samples: int) -> Iterator[DiffusePaths]:
        """Launch the rays of a batch of positions together, and yield each position's paths."""
        arrivals, solid_angle = _lattice(num_samples)
        aperture = (LIGHT_SPEED / self._scene.frequency) ** 2 / (4 * np.pi)
        # A ray's number is its position's index × num_samples + its direction's index.
        number = np.arange(len(points) * num_samples)
        weight = np.tile(solid_angle * aperture / np.pi, len(points))  # per unit of exitance
        starts = np.repeat(points.astype(np.float32), num_samples, axis=0)
        zero = np.zeros_like(weight)
        rays = _Rays(number, starts, np.tile(arrivals, (len(points), 1)), weight, zero, zero)
        seen = []
        for _ in range(self._max_depth):
            rays, hits = self._advance(rays)
            seen.append(self._lit_directly(rays, hits))
            seen.append(self._lit_indirectly(rays, hits, num_samples))
            smooth = 1 - self._materials.scattering[hits.material] ** 2
            share = _reflectance(self._materials, hits, rays.direction, rays.tilt)
            weight = rays.weight * smooth * share
            rays = rays._replace(direction=_mirrored(rays.direction, hits.normal), weight=weight)
        number, power, length, departure = map(np.concatenate, zip(*seen, strict=True))
        for row in range(len(points)):
            own = np.flatnonzero((number // num_samples == row) & (power > 0))
            arrival = arrivals[number[own] % num_samples]
            yield DiffusePaths(power[own], length[own] / LIGHT_SPEED, departure[own], arrival)

    def _lit_directly(self, rays: _Rays, hits: Hits) -> tuple[Array, ...]:
        """Find the paths that go straight from the base station to where the user's rays landed.

        Returns:
            For each path, the number of the user's ray, the power, the length in metres, and the
            direction of departure.
        """
        offset = rays.point - self._origin
        # The normal is on the side from which the user's ray came. The base station must lie on
        # that side too, and be in sight.
        lit = np.flatnonzero(_dot(offset, hits.normal) < 0)
        lit = lit[self._scene.in_sight(self._origin, rays.point[lit])]
        hits = Hits(*(values[lit] for values in hits))
        distance = np.linalg.norm(offset[lit], axis=1)
        departure = offset[lit] / distance[:, None]
        # The power per square metre, from a unit power: cos(incidence) / 4πd².
        irradiance = -_dot(departure, hits.normal) / (4 * np.pi * distance**2)
        # The fraction of it that is reflected, then scattered, and keeps its polarisation.
        share = _reflectance(self._materials, hits, departure, rays.tilt[lit])
        share *= self._materials.scattering[hits.material] ** 2
        share *= 1 - self._materials.cross_polar[hits.material]
        power = rays.weight[lit].astype(float) * irradiance * share
        return rays.number[lit], power, rays.length[lit] + distance, departure

    def _lit_indirectly(self, rays: _Rays, hits: Hits, num_samples: int) -> tuple[Array, ...]:
        """Find the paths that reach the same points after earlier bounces, as `_lit_directly` does.

        A ray receives its patch's whole exitance. One of the patch's landings, picked in proportion
        to its exitance, gives the path its length and its departure. The path counts only if that
        landing is in sight, since a wall may stand across the patch.
        """
        landings = self._landings
        patch = self._patches.cells(hits.triangle, rays.point, hits.normal).number
        # Look each patch up in `_lit`, and keep the rays whose patch is there.
        row = np.searchsorted(self._lit, patch)
        lit = np.flatnonzero(row < len(self._lit))
        lit = lit[self._lit[row[lit]] == patch[lit]]
        row = row[lit]
        # Multiples of √2 stand in for random numbers, so no position's result depends on another.
        draw = (rays.number[lit] % num_samples * 2**0.5 + 0.5) % 1
        drawn = np.searchsorted(self._cumulative, row + draw)
        drawn = drawn.clip(self._bounds[row], self._bounds[row + 1] - 1)
        in_sight = self._scene.in_sight(rays.point[lit], landings.point[drawn])
        power = rays.weight[lit] * self._exitance[row] * in_sight
        length = rays.length[lit] + landings.length[drawn]
        return rays.number[lit], power, length, self._departures[landings.number[drawn]]
