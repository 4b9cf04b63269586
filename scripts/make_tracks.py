"""Make the shipped sets of TR 38.901 tracks. Needs the tr38901 extra.

    python scripts/make_tracks.py [SET ...]

The validation and test sets are what `beam_env.generate` gives for their plans. The training set,
on which the shipped networks were trained, is seeded in another way: see `seed_by_batch_alone`.
The script prints how far the packed form moves the powers of each position's strong beams.
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np

import beam_env
from beam_env.arrays.handset import site_beams
from beam_env.arrays.panel import shared_panel
from beam_env.arrays.wideband import beam_powers
from beam_env.common import files
from beam_env.recordings.tr38901 import generator, packed, tracks
from beam_env.recordings.tr38901.seeding import seed_sionna

SHIPPED = Path(beam_env.__file__).parent / "recordings" / "shipped"
PLANS = {
    "uma-validation": generator.Plan("uma", tracks=128, seed=2),
    "uma-test": generator.Plan("uma", tracks=256, seed=3),
    "uma-train": generator.Plan("uma", tracks=768, seed=1),
}


def seed_by_batch_alone(config: Any, seed: int, first_track: int) -> None:
    """The seeding of the training set. Its plan's seed decides only the routes and the phases.

    The batches are independent of each other. A second set that was seeded like this would repeat
    their clusters, so no other set may use it.
    """
    config.seed = first_track


def clusters_of(name: str) -> dict[str, Any]:
    seeding = seed_by_batch_alone if name == "uma-train" else seed_sionna
    return generator.joined(PLANS[name], list(generator.batches(PLANS[name], seeding)))


def decibels(clusters: dict) -> np.ndarray:
    drives = tracks.drives_of(clusters, "uma").select(slice(64))
    panel = shared_panel(16, 8, (1, 1))
    phases = site_beams(panel, 4, 16)
    return 10 * np.log10(beam_powers(panel, phases, abs(drives.gain) ** 2, *drives.departures()))


if __name__ == "__main__":
    for name in sys.argv[1:] or PLANS:
        clusters = clusters_of(name)
        arrays = packed.pack(clusters)
        files.write_archive(SHIPPED / f"{name}.npz", arrays)
        exact, rounded = decibels(clusters), decibels(packed.unpack(arrays))
        errors = np.abs(rounded - exact)[exact > exact.max(1, keepdims=True) - 10]
        print(f"{name}: mean {errors.mean():.3f} dB, largest {errors.max():.3f} dB")
