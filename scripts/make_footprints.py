"""Extract the footprints of the shipped cities' buildings, which the envs' pictures show.

Usage: python scripts/make_footprints.py

The script paints every building of a Sionna RT scene onto a fine grid, as seen from above, and
traces the outlines of what was painted. It needs the `raytrace` extra, and overwrites
beam_env/recordings/footprints.npz. Run it again after scripts/make_cities.py.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import contourpy
import numpy as np
from make_cities import PARTS, first_site
from PIL import Image, ImageDraw

import beam_env
from beam_env.common import files
from beam_env.common.types import Array
from beam_env.recordings import footprints
from beam_env.recordings.footprints import STEP_M
from beam_env.recordings.raytracing.backend import import_sionna

GROUND_MESHES = ("ground", "Plane", "Terrain")  # every other mesh is part of a building
SMALL_SETS = ("munich", "etoile")  # each of these sets lies in the city of the same name
REACH_M = 300.0  # a picture shows no building that is farther than this from its base station
TOLERANCE_M = 0.4  # by how much a simplified outline may differ from the traced one
NOTE = (
    "Derived from the scenes of Sionna RT (Apache-2.0), which derive from OpenStreetMap "
    "(© OpenStreetMap contributors, ODbL). python scripts/make_footprints.py"
)


def stations_in(city: str) -> Array:
    """Return the keys of the shipped base stations in a city, of shape (base stations, 4)."""
    keys: list[Any] = []
    for part in (part for part in PARTS if part.scene == city):
        drives: Any = beam_env.load_drives(part.set_name)
        site = drives.site - first_site(part)
        in_part = ((site >= 0) & (site < part.sites))[drives.bounds[:-1]]  # for each drive
        keys.append(footprints.station_keys(drives.select(in_part)))
    if city in SMALL_SETS:
        keys.append(footprints.station_keys(beam_env.load_drives(city)))
    return np.unique(np.concatenate(keys), axis=0)


def triangles_of(city: str) -> Iterator[Array]:
    """Yield the triangles of each building's meshes from above, as (triangles, 3, 2) in metres."""
    sionna, mitsuba = import_sionna()
    for file in sorted(Path(getattr(sionna.scene, city)).parent.glob("meshes/*.ply")):
        if file.stem not in GROUND_MESHES:
            mesh = mitsuba.load_dict({"type": "ply", "filename": str(file), "face_normals": True})
            vertices = np.array(mesh.vertex_positions_buffer()).reshape(-1, 3)
            yield vertices[np.array(mesh.faces_buffer()).reshape(-1, 3), :2]


def traced_outlines(triangles: Array) -> list[Array]:
    """Return the closed outlines of the area that the triangles cover, in metres."""
    origin = np.floor(triangles.min((0, 1))) - 1  # the empty margin closes every outline
    pixels = np.rint((triangles - origin) / STEP_M).astype(int)
    image = Image.new("1", (pixels.max((0, 1)) + 2).tolist())
    pen = ImageDraw.Draw(image)
    for corners in pixels.reshape(-1, 6).tolist():
        pen.polygon(corners, fill=1)
    lines = contourpy.contour_generator(z=np.asarray(image), line_type="Separate").lines(0.5)
    return [origin + STEP_M * np.asarray(line) for line in lines]


def simplified(line: Array) -> Array:
    """Drop the corners that a line can do without, by the method of Douglas and Peucker."""
    offsets = line - line[0]
    chord = offsets[-1]
    along = (offsets @ chord / max(chord @ chord, 1e-12)).clip(0, 1)
    distances = np.linalg.norm(offsets - along[:, None] * chord, axis=1)
    farthest = distances.argmax()
    if distances[farthest] <= TOLERANCE_M:
        return line[[0, -1]]
    return np.vstack([simplified(line[: farthest + 1])[:-1], simplified(line[farthest:])])


def arrays_of(city: str) -> dict[str, Array]:
    """Return a city's arrays, which beam_env/recordings/footprints.py describes."""
    stations = stations_in(city)
    outlines = []
    for line in traced_outlines(np.concatenate(list(triangles_of(city)))):
        outline = simplified(line)
        distances = np.linalg.norm(outline[:, None] - stations[:, :2], axis=2)
        has_area = len(outline) > 3  # its last corner repeats the first
        if has_area and distances.min() < REACH_M:
            outlines.append(outline)
    print(f"{city}: {len(stations)} base stations and {len(outlines)} outlines")
    return {
        f"{city}/corners": np.rint(np.concatenate(outlines) / STEP_M).astype(np.int16),
        f"{city}/bounds": np.cumsum([0, *map(len, outlines)], dtype=np.int32),
        f"{city}/stations": stations,
    }


def main() -> None:
    arrays = {"format": footprints.FORMAT, "version": footprints.VERSION, "note": NOTE}
    for city in footprints.CITIES:
        arrays |= arrays_of(city)
    files.write_archive(footprints.FILE, arrays)


if __name__ == "__main__":
    main()
