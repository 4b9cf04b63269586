"""A Sionna RT scene, as far as drives need it: heights, sight lines and rays."""

import hashlib
import os
from pathlib import Path

import numpy as np

from beam_env.common import checks, files
from beam_env.common.jit import Array
from beam_env.recordings.raytracing.backend import import_sionna
from beam_env.recordings.sionna_paths import rays_of
from beam_env.recordings.streets import Streets

_CREDITS = "Traced with Sionna RT {} (Apache-2.0)."
_MAP_CREDIT = " The scene derives from OpenStreetMap (© OpenStreetMap contributors, ODbL)."
_FROM_MAP = ("munich", "etoile", "florence", "san_francisco")
_MAX_HALF_WIDTH_M = 400.0
_KERB_HEIGHT_M = 0.5


class Scene:
    def __init__(self, source: files.PathLike, frequency: float) -> None:
        self._rt, self._mi = rt, _ = import_sionna()
        built_in = {
            k: v for k, v in vars(rt.scene).items() if str(v).endswith(".xml") and k[0] != "_"
        }
        if os.path.splitext(source)[1] or os.path.exists(source):
            file = files.existing(source, "scene", max_megabytes=1024)
        else:
            file = Path(built_in[checks.choice("scene", os.fspath(source), built_in)])
        self.digest = hashlib.sha256(file.read_bytes()).hexdigest()
        self.credit = _CREDITS.format(rt.__version__) + _MAP_CREDIT * (source in _FROM_MAP)
        try:
            self._scene = rt.load_scene(str(file))
            self._scene.frequency = self._frequency = frequency
        except Exception as error:  # Mitsuba, the XML parser and materials each have their own
            raise ValueError(
                f"Sionna RT cannot load {source} at {frequency / 1e9:g} GHz ({error}). Pass a "
                "Mitsuba XML file with radio materials that cover this frequency"
            ) from None
        lone = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
        self._scene.tx_array = self._scene.rx_array = lone
        self._map_heights()

    def _distances(self, origins: Array, directions: Array) -> Array:
        """How far each line runs before it meets a surface."""
        mi = self._mi
        lines = mi.Ray3f(
            *(mi.Point3f(np.array(v.T, np.float32, order="C")) for v in (origins, directions))
        )
        return np.array(self._scene.mi_scene.ray_intersect(lines).t)

    def _map_heights(self) -> None:
        box = self._scene.mi_scene.bbox()
        low, high = np.array(box.min, float), np.array(box.max, float)
        if not (np.isfinite(low).all() and np.isfinite(high).all()):
            low = high = np.zeros(3)  # free space
        # The rim is left out, since the buildings beyond it are missing.
        half = np.floor(np.minimum(0.42 * (high - low)[:2], _MAX_HALF_WIDTH_M))
        self._corner, top = (low + high)[:2] / 2 - half, high[2] + 1
        cells = np.indices((2 * half + 1).astype(int))
        above = np.column_stack(
            [self._corner + cells.reshape(2, -1).T, np.full(cells[0].size, top)]
        )
        drops = self._distances(above, np.tile([0, 0, -1], (len(above), 1)))
        self._heights = top - drops.reshape(cells[0].shape)
        solid = self._heights[np.isfinite(self._heights)]
        self.ground = float(np.percentile(solid, 10)) if solid.size else 0.0

    def streets(self) -> Streets:
        is_open = np.abs(self._heights - self.ground) < _KERB_HEIGHT_M
        return Streets(is_open, self._corner, np.ones(2))

    def in_sight(self, origin: Array, points: Array) -> Array:
        distances = np.linalg.norm(points - origin, axis=1)
        directions = (points - origin) / distances[:, None]
        return self._distances(np.tile(origin, (len(points), 1)), directions) > distances

    def trace(
        self, origin: Array, points: Array, depth: int, samples: int, seed: int
    ) -> dict[str, Array]:
        """Every ray from `origin` to each point: direct, reflected and diffracted."""
        scene, rt = self._scene, self._rt
        for name in [*scene.transmitters, *scene.receivers]:
            scene.remove(name)
        scene.add(rt.Transmitter("base-station", position=origin.tolist()))
        for number, point in enumerate(points.tolist()):
            scene.add(rt.Receiver(f"user-{number}", position=point))
        paths = rt.PathSolver()(
            scene,
            max_depth=depth,
            samples_per_src=samples,
            refraction=False,
            diffraction=True,
            seed=seed,
        )
        return rays_of(paths, self._frequency)
