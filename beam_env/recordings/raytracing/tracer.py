"""The rays that are stored for each position of a drive."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from beam_env.common.types import Array
from beam_env.recordings.raytracing.merging import merged_rays
from beam_env.recordings.raytracing.scattering import DiffusePaths, Scatterers
from beam_env.recordings.raytracing.scene import Scene
from beam_env.recordings.raytracing.specular import SpecularSolver
from beam_env.recordings.records.drives import strongest_rays

# For diffuse paths, per sample of the specular solver.
_SITE_RAYS_PER_SAMPLE = 4
_USER_RAYS_PER_SAMPLE = 0.04
_SITE_RAYS = (50_000, 8_000_000)  # the fewest and the most
_USER_RAYS = (512, 65_536)


class TraceOptions(NamedTuple):
    num_rays: int
    max_depth: int
    num_samples: int
    seed: int
    scattering: float  # the coefficient that the scene was loaded with; 0 traces no diffuse paths


def joined(parts: list[dict[str, Array]]) -> dict[str, Array]:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


class Tracer:
    def __init__(self, scene: Scene, options: TraceOptions) -> None:
        self._scene = scene
        self._options = options
        self.specular = SpecularSolver(scene, options.max_depth, options.num_samples, options.seed)
        self._latest_site: tuple[bytes, Scatterers] | None = None

    def diffuse_paths(self, origin: Array, points: Array) -> Iterator[DiffusePaths]:
        options = self._options
        if self._latest_site is None or self._latest_site[0] != origin.tobytes():
            count = int(np.clip(_SITE_RAYS_PER_SAMPLE * options.num_samples, *_SITE_RAYS))
            scatterers = Scatterers(self._scene, origin, options.max_depth, count, options.seed)
            self._latest_site = (origin.tobytes(), scatterers)
        count = int(np.clip(_USER_RAYS_PER_SAMPLE * options.num_samples, *_USER_RAYS))
        return self._latest_site[1].paths(points, count)

    def rays(self, origin: Array, points: Array) -> dict[str, Array]:
        """The per-ray arrays of a drives file, from a base station at `origin` to each point."""
        count = self._options.num_rays
        found = self.specular.paths(origin, points)
        if self._options.scattering and self._options.max_depth and not self._scene.is_empty:
            both = zip(found, self.diffuse_paths(origin, points), strict=True)
            found = (merged_rays(*paths, count, self._scene.frequency) for paths in both)
        rows = ({name: values[None] for name, values in rays.items()} for rays in found)
        return joined([strongest_rays(row, count) for row in rows])
