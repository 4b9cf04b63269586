"""The footprints of the buildings in the shipped cities, which the envs' pictures show.

A footprint is the outline of a block of buildings, or of a courtyard, as seen from above. Nothing
is simulated with them. scripts/make_footprints.py writes their file, which has three arrays for
each city, such as `munich/corners`:

- `corners`, of shape (corners, 2), holds the x and y of all outlines in turn, in units of `STEP_M`.
- `bounds`, of shape (outlines + 1,), says where each outline starts.
- `stations`, of shape (base stations, 4), is `station_keys` of the shipped drives in that city.
"""

import functools
from pathlib import Path

import numpy as np

from beam_env.common import files
from beam_env.common.types import Array
from beam_env.recordings.records.drives import Drives

FORMAT, VERSION = "beam-env-footprints", 1
FILE = Path(__file__).with_name("footprints.npz")
CITIES = ("munich", "etoile", "san_francisco")
CREDIT = "Buildings: © OpenStreetMap contributors, ODbL"
STEP_M = 0.25


def station_keys(drives: Drives) -> Array | None:
    """Identify the base station at each position, by its x, y, z and the azimuth that it faces.

    A base station in another scene may well stand at the same round coordinates. The azimuths of
    ours have arbitrary digits, so it would not also face in exactly the same direction.

    Returns:
        Shape (positions, 4), float32. None if the drives do not say where their base stations are.
    """
    if drives.bs_position is None:
        return None
    return np.column_stack([drives.bs_position, drives.facing_azimuth]).astype(np.float32)


@functools.cache
def _stored() -> dict[str, Array]:
    return files.read_stamped(FILE, FORMAT, VERSION, "file of footprints", max_megabytes=8)


def city_of(station_key: Array) -> str | None:
    """Return the city of a shipped base station, given its key (4,), or None for any other."""
    for city in CITIES:
        if (_stored()[f"{city}/stations"] == station_key).all(1).any():
            return city
    return None


def outlines_of(city: str) -> list[Array]:
    """Return the footprints of one of `CITIES`.

    Returns:
        The x and y in metres of each outline's corners, of shape (corners, 2). The last corner
        repeats the first. Blocks run anticlockwise, and courtyards clockwise.
    """
    stored = _stored()
    return np.split(stored[f"{city}/corners"] * STEP_M, stored[f"{city}/bounds"][1:-1])
