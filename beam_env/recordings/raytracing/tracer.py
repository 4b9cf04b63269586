"""Computes the rays that are stored for each position of a user's route.

Without scattering, they are the strongest specular paths. With it, the specular and the diffuse
paths are merged into the same number of rays.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from beam_env.common.types import Array
from beam_env.recordings.raytracing.merging import merged_rays
from beam_env.recordings.raytracing.scattering import DiffusePaths, Scatterers
from beam_env.recordings.raytracing.scene import Scene
from beam_env.recordings.raytracing.specular import SpecularSolver
from beam_env.recordings.records.drives import strongest_rays

# The numbers of rays that are launched for diffuse paths, from the base station (site) and from
# each position of the user. They are proportional to `num_samples`, within limits.
_SITE_RAYS_PER_SAMPLE = 4
_USER_RAYS_PER_SAMPLE = 0.04
_SITE_RAYS = (50_000, 8_000_000)  # the fewest and the most
_USER_RAYS = (512, 65_536)


class TraceOptions(NamedTuple):
    """The settings of the ray tracer."""

    num_rays: int  # stored for each position
    max_depth: int  # the most interactions along one path
    num_samples: int  # the rays that are launched to find specular paths
    seed: int
    scattering: float  # the coefficient that the scene was loaded with; 0 traces no diffuse paths


def joined(parts: list[dict[str, Array]]) -> dict[str, Array]:
    """Concatenate the arrays of the same name in several dictionaries."""
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


class Tracer:
    """Traces routes through one scene, with one set of options."""

    def __init__(self, scene: Scene, options: TraceOptions) -> None:
        self._scene = scene
        self._options = options
        self.specular = SpecularSolver(scene, options.max_depth, options.num_samples, options.seed)
        self._latest_site: tuple[bytes, Scatterers] | None = None

    def diffuse_paths(self, origin: Array, points: Array) -> Iterator[DiffusePaths]:
        """Yield the diffuse paths from a base station at `origin` to each of `points` (count, 3).

        `Scatterers` first finds the power that the surfaces scatter from this base station. That is
        kept for the next call, which often has the same base station.
        """
        options = self._options
        if self._latest_site is None or self._latest_site[0] != origin.tobytes():
            count = int(np.clip(_SITE_RAYS_PER_SAMPLE * options.num_samples, *_SITE_RAYS))
            scatterers = Scatterers(self._scene, origin, options.max_depth, count, options.seed)
            self._latest_site = (origin.tobytes(), scatterers)
        count = int(np.clip(_USER_RAYS_PER_SAMPLE * options.num_samples, *_USER_RAYS))
        return self._latest_site[1].paths(points, count)

    def rays(self, origin: Array, points: Array) -> dict[str, Array]:
        """Trace one route.

        Args:
            origin: Shape (3,). The base station's position.
            points: Shape (positions, 3). The user's positions.

        Returns:
            The gain, delay and angles under the names of the fields of `Drives`, the class that
            stores traced rays. Each has the shape (positions, num_rays).
        """
        count = self._options.num_rays
        found = self.specular.paths(origin, points)
        if self._options.scattering and self._options.max_depth and not self._scene.is_empty:
            both = zip(found, self.diffuse_paths(origin, points), strict=True)
            found = (merged_rays(*paths, count, self._scene.frequency) for paths in both)
        # Positions differ in their number of paths, so each is cut or padded by itself.
        rows = ({name: values[None] for name, values in rays.items()} for rays in found)
        return joined([strongest_rays(row, count) for row in rows])
