"""Scenes of a few flat faces, for the ray tracer's tests."""

import numpy as np
import pytest

import beam_env
from beam_env.recordings.raytracing import backend

FREQUENCY = 28e9
WAVELENGTH = 299_792_458 / FREQUENCY


def sionna_or_skip():
    try:
        return backend.import_sionna()[0]
    except ImportError as error:
        pytest.skip(str(error))


def sheet(x=(-50, 50), y=(-50, 50), z=0.0, slope=0.0):
    """Return a list of one rectangular face, at the height z + slope × x."""
    corners = [(x[0], y[0]), (x[1], y[0]), (x[1], y[1]), (x[0], y[1])]
    return [[(*corner, z + slope * corner[0]) for corner in corners]]


def block(x, y, z):
    """Return four walls and a roof. Like a building from a map, the block has no floor."""
    (roof,) = sheet(x, y, z[1])
    pairs = zip(roof, roof[1:] + roof[:1], strict=True)
    return [roof, *([b, a, (*a[:2], z[0]), (*b[:2], z[0])] for a, b in pairs)]


def scene_file(*objects, cross_polar=0):
    """Write a scene. Each object is (faces, material), with an optional scattering coefficient."""
    sionna_or_skip()
    parts = []
    for number, (faces, material, *scattering) in enumerate(objects):
        corners, index = np.unique(np.reshape(faces, (-1, 3)), axis=0, return_inverse=True)
        lines = [f"v {x} {y} {z}" for x, y, z in corners]
        lines += [f"f {a} {b} {c}\nf {a} {c} {d}" for a, b, c, d in index.reshape(-1, 4) + 1]
        with open(f"{number}.obj", "w") as file:
            file.write("\n".join(lines) + "\n")
        parts.append(
            f'<bsdf type="itu-radio-material" id="m{number}"><string name="type" '
            f'value="{material}"/><float name="thickness" value="1"/><float '
            f'name="scattering_coefficient" value="{sum(scattering)}"/><float '
            f'name="xpd_coefficient" value="{cross_polar}"/></bsdf>'
            f'<shape type="obj" id="s{number}"><string name="filename" value="{number}.obj"/>'
            f'<boolean name="face_normals" value="true"/><ref id="m{number}" name="bsdf"/></shape>'
        )
    with open("scene.xml", "w") as file:
        file.write(f'<scene version="2.1.0">{"".join(parts)}</scene>')
    return "scene.xml"


def write_tables(site, points):
    """Write CSV files of one site and one route, and return their names.

    The route's points are a second apart. The site and each point are (x, y) or (x, y, z).
    """
    axes = ["x", "y", "z"]
    header = ",".join(["facing_deg", *axes[: len(site)]])
    np.savetxt("sites.csv", [(0, *site)], delimiter=",", header=header, comments="")
    header = ",".join(["sequence", "time_s", *axes[: len(points[0])]])
    rows = [(0, time, *point) for time, point in enumerate(points)]
    np.savetxt("routes.csv", rows, "%.12g", ",", header=header, comments="")
    return {"sites": "sites.csv", "routes": "routes.csv"}


def trace(scene, site, points, **options):
    """Ray-trace one route with few samples and, by default, one bounce. Return the drives."""
    options = {"max_depth": 1, "num_samples": 20_000, "period_s": 1} | options
    return beam_env.raytrace(scene, "drives.npz", **write_tables(site, points), **options)
