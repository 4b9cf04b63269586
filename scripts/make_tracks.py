"""Generate the shipped sets of user trajectories (tracks) in TR 38.901's urban macro model.

Usage: python scripts/make_tracks.py [SET ...]

It needs the `tr38901` extra, and overwrites the files in beam_env/recordings/shipped. The
validation and test sets are what `beam_env.generate` gives for their entries in `PLANS`. The
training set, on which the shipped networks were trained, is seeded in another way: see
`seed_by_batch_alone`.

The files hold the model's clusters, rounded to save space. For each set, the script prints how much
that rounding changes the powers of the beams that are within 10 dB of a position's best beam. A
cluster is a bundle of 20 rays around one mean direction.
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
STRONG_BEAMS_DB = 10


def seed_by_batch_alone(config: Any, seed: int, first_track: int) -> None:
    """Seed Sionna for one batch of the training set, by the number of the batch's first track.

    `seed` is ignored here, so the plan's seed decides only the routes and the phases. The batches
    are independent of each other. A second set that was seeded like this would repeat their
    clusters, so no other set may use it.
    """
    config.seed = first_track


def clusters_of(name: str) -> dict[str, Any]:
    """Generate one set, and return the unrounded arrays of its clusters."""
    seeding = seed_by_batch_alone if name == "uma-train" else seed_sionna
    return generator.joined(PLANS[name], list(generator.batches(PLANS[name], seeding)))


def beam_powers_db(clusters: dict) -> np.ndarray:
    """Return the power in dB of each beam of a 16 × 8 panel, along the first 64 tracks."""
    drives = tracks.drives_of(clusters, "uma").select(slice(64))
    panel = shared_panel(16, 8, (1, 1))  # (1, 1) sizes its DFT codebook, which is not used here
    # The base station's codebook, with 4 rows of 16 beams.
    phases = site_beams(panel, 4, 16)
    return 10 * np.log10(beam_powers(panel, phases, abs(drives.gain) ** 2, *drives.departures()))


if __name__ == "__main__":
    for name in sys.argv[1:] or PLANS:
        clusters = clusters_of(name)
        arrays = packed.pack(clusters)
        files.write_archive(SHIPPED / f"{name}.npz", arrays)
        exact = beam_powers_db(clusters)
        rounded = beam_powers_db(packed.unpack(arrays))
        is_strong = exact > exact.max(1, keepdims=True) - STRONG_BEAMS_DB
        errors = np.abs(rounded - exact)[is_strong]
        print(f"{name}: mean {errors.mean():.3f} dB, largest {errors.max():.3f} dB")
