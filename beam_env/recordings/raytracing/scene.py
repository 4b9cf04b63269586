"""Wraps a Sionna RT scene at one frequency, and answers geometric questions about it in NumPy.

The other modules use it to cast straight lines, test the line of sight, and look up materials.
Sionna RT is built on the renderer Mitsuba (`mi` here) and its compiler Dr.Jit.
"""

import hashlib
import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from beam_env.common import checks, files
from beam_env.common.types import Array
from beam_env.recordings.raytracing.backend import import_sionna, overridden

UP = np.array([0.0, 0.0, 1.0])
_CREDITS = "Traced with Sionna RT {} (Apache-2.0)."
_MAP_CREDIT = " The scene derives from OpenStreetMap (© OpenStreetMap contributors, ODbL)."
_FROM_MAP = ("munich", "etoile", "florence", "san_francisco")  # these need the map's credit
# Single precision can round a frequency at the end of a material's range to just outside it.
_NUDGES = (1.0, 1 - 2e-7, 1 + 2e-7)
_NUM_COSINES = 1024  # the angles of incidence at which the reflectance is tabulated


class Hits(NamedTuple):
    """Where lines first meet a surface."""

    distance: Array  # (lines,), metres; infinite where they meet none
    normal: Array  # (lines, 3), on the side from which the line comes
    material: Array  # (lines,), the row in `Materials`
    triangle: Array  # (lines,), the row in `Scene.triangles`


class Materials(NamedTuple):
    """The radio material of each object of the scene."""

    scattering: Array  # (objects,), the scattering coefficient
    cross_polar: Array  # (objects,), the share of scattered power that changes polarisation
    # (objects, cosines, 2), the reflected fraction of TE and of TM power. The cosine of the angle
    # of incidence runs evenly from 0 to 1.
    reflectance: Array


class Scene:
    """A loaded scene, with one isotropic and vertically polarised antenna at each end of a link.

    Args:
        source: The name of one of Sionna RT's scenes, or a Mitsuba XML file.
        frequency: The carrier in Hz.
        scattering: The scattering coefficient of the materials that state none.

    Attributes:
        rt: The module `sionna.rt`.
        sionna: Sionna's own scene object.
        digest: A SHA-256 hash of the XML file.
        credit: The attribution to store with the rays that are traced in this scene.
        is_empty: Whether the scene has no objects.
        low: Shape (3,). The lowest corner of the scene's bounding box, in metres.
        high: Shape (3,). Its highest corner.
    """

    def __init__(self, source: files.PathLike, frequency: float, scattering: float = 0.0) -> None:
        self.rt, self._mi = import_sionna()
        self.frequency = frequency
        file = self._file(source)
        self.digest = hashlib.sha256(file.read_bytes()).hexdigest()
        self.credit = _CREDITS.format(self.rt.__version__)
        if source in _FROM_MAP:
            self.credit += _MAP_CREDIT
        try:
            self.sionna = self._load(file)
        except Exception as error:  # Mitsuba, the XML parser and materials raise different types
            raise ValueError(
                f"Sionna RT cannot load {source} at {frequency / 1e9:g} GHz ({error}). Pass a "
                "Mitsuba XML file with radio materials that cover this frequency"
            ) from None
        antenna = self.rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
        self.sionna.tx_array = self.sionna.rx_array = antenna
        for material in self.sionna.radio_materials.values():
            if scattering and not material.scattering_coefficient[0]:
                material.scattering_coefficient = scattering
        box = self.sionna.mi_scene.bbox()
        self.is_empty = not box.valid()
        self.low = np.zeros(3) if self.is_empty else np.array(box.min, float)
        self.high = np.zeros(3) if self.is_empty else np.array(box.max, float)
        # Mitsuba names a hit by its object's id and a face of that object. These tables turn those
        # into rows of `materials` and of `triangles`.
        self._objects = list(self.sionna.objects.values())
        numbers = [each.object_id for each in self._objects]
        self._row_of_object = np.zeros(max(numbers, default=0) + 1, np.intp)
        self._row_of_object[numbers] = np.arange(len(numbers))
        counts = [each.mi_mesh.face_count() for each in self._objects]
        self._first_triangle = np.cumsum([0, *counts])

    def _file(self, source: files.PathLike) -> Path:
        """Return the scene's XML file, given its path or the name of one of Sionna RT's scenes."""
        if os.path.splitext(source)[1] or os.path.exists(source):
            return files.existing(source, "scene", max_megabytes=1024)
        names = vars(self.rt.scene).items()
        built_in = {
            name: path for name, path in names if str(path).endswith(".xml") and name[0] != "_"
        }
        return Path(built_in[checks.choice("scene", os.fspath(source), built_in)])

    def _load(self, file: Path) -> Any:
        """Load Sionna's scene, and fix each material's properties at our frequency."""
        # Mitsuba would take a mesh of the same name from the working folder first.
        usual = self._mi.file_resolver()
        beside = self._mi.FileResolver(usual)
        beside.prepend(str(file.absolute().parent))
        self._mi.set_file_resolver(beside)
        try:
            # Sionna loads at 3.5 GHz, where some materials are not defined. So their update is
            # switched off here, and is done below.
            with overridden(self.rt.RadioMaterial, "frequency_update", lambda _: None):
                scene = self.rt.load_scene(str(file))
                scene.frequency = self.frequency
        finally:
            self._mi.set_file_resolver(usual)
        for material in scene.radio_materials.values():
            if (properties := material.frequency_update_callback) is not None:
                permittivity, conductivity = self._at_frequency(properties)
                material.frequency_update_callback = None
                material.relative_permittivity = permittivity
                material.conductivity = conductivity
        return scene

    def _at_frequency(self, properties: Any) -> Any:
        """Call a material's function of frequency, for its permittivity and its conductivity."""
        for nudge in _NUDGES:
            try:
                return properties(self._mi.Float(self.frequency * nudge))
            except ValueError as error:
                refusal = error
        raise refusal

    def materials(self) -> Materials:
        """Tabulate each object's material, with the reflectance of ITU's single-layer slab."""
        utils = self.rt.utils
        cosines = self._mi.Float(np.linspace(1e-6, 1, _NUM_COSINES))
        scattering = np.zeros(len(self._objects), np.float32)
        cross_polar = np.zeros_like(scattering)
        reflectance = np.zeros((len(self._objects), _NUM_COSINES, 2), np.float32)
        for row, each in enumerate(self._objects):
            material = each.radio_material
            permittivity = utils.complex_relative_permittivity(
                material.relative_permittivity, material.conductivity, self.sionna.angular_frequency
            )
            te, tm, _, _ = utils.itu_coefficients_single_layer_slab(
                cosines, permittivity, material.thickness, self.sionna.wavelength
            )
            scattering[row] = material.scattering_coefficient[0]
            cross_polar[row] = material.xpd_coefficient[0]
            reflectance[row] = np.transpose([r.real**2 + r.imag**2 for r in (te, tm)])
        return Materials(scattering, cross_polar, reflectance)

    def triangles(self) -> Array:
        """Return all triangles as (count, 3, 3): the x, y and z of each one's three corners."""
        parts = []
        for each in self._objects:
            vertices = np.array(each.mi_mesh.vertex_positions_buffer()).reshape(-1, 3)
            parts.append(vertices[np.array(each.mi_mesh.faces_buffer()).reshape(-1, 3)])
        return np.concatenate(parts)

    def _lines(self, origins: Array, directions: Array) -> Any:
        """Convert origins and directions to Mitsuba's rays."""
        origins, directions = np.broadcast_arrays(np.atleast_2d(origins), directions)
        mi = self._mi
        # Convert one axis at a time, here and in `hits`. Given a whole matrix, Dr.Jit would compile
        # a kernel for each new shape.
        origin_axes = [mi.Float(np.array(axis, np.float32)) for axis in origins.T]
        direction_axes = [mi.Float(np.array(axis, np.float32)) for axis in directions.T]
        return mi.Ray3f(mi.Point3f(*origin_axes), mi.Point3f(*direction_axes))

    def hits(self, origins: Array, directions: Array) -> Hits:
        """Find where straight lines first meet a surface.

        Args:
            origins: Shape (lines, 3), or (3,) for all lines, in metres.
            directions: Unit vectors of the shape (lines, 3), or (3,) for all lines.
        """
        import drjit

        mi = self._mi
        lines = self._lines(origins, directions)
        if not drjit.width(lines.o):
            return Hits(np.zeros(0), np.zeros((0, 3)), *np.zeros((2, 0), np.intp))
        # `False` is Mitsuba's `coherent`: the lines need not run alike. In the result, `t` is the
        # distance to the hit, and `n` is the surface's normal there.
        found = self.sionna.mi_scene.ray_intersect(lines, mi.RayFlags.Minimal, False)
        distance = found.t
        # Flip each normal that points along the line, so that it faces the line's origin.
        normal = drjit.mulsign(found.n, -drjit.dot(found.n, lines.d))
        # Read as an integer, the reference to the shape that was hit is its `object_id`.
        number = drjit.reinterpret_array(mi.UInt, found.shape)
        face = found.prim_index
        drjit.eval(distance, normal, number, face)
        rows = self._row_of_object[np.array(number)]
        triangles = self._first_triangle[rows] + np.array(face)
        return Hits(
            np.array(distance),
            np.column_stack([np.array(axis) for axis in normal]),
            rows,
            triangles,
        )

    def in_sight(self, origin: Array, points: Array) -> Array:
        """Tell whether each of `points` (count, 3) has line of sight to `origin`.

        `origin` is one point (3,), or one for each of the points.
        """
        distances = np.linalg.norm(points - origin, axis=1)
        directions = (points - origin) / np.maximum(distances, 1e-9)[:, None]
        return self.hits(origin, directions).distance > distances
