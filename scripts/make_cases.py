"""Generate the shipped beam powers for the two cases of TR 38.843.

Usage: python scripts/make_cases.py [SET ...]

It needs the `tr38901` extra, takes about two minutes, and overwrites the files in
beam_env/recordings/shipped. Each set is what `beam_env.generate` gives for its entry in `OPTIONS`.
To save space, it keeps only each sample's best receive beam, and its positions are rounded.
"""

import dataclasses
import sys
from pathlib import Path
from typing import Any

import numpy as np

import beam_env

SHIPPED = Path(beam_env.__file__).parent / "recordings" / "shipped"
# The seeds are large, so that a user's own sets are unlikely to repeat these. The test sizes
# follow from the paired intervals on the validation sets, which are widest for a quarter of Set A.
OPTIONS: dict[str, dict[str, Any]] = {
    "case1-validation": {"case": 1, "drops": 8192, "seed": 3884312},
    "case1-train": {"case": 1, "drops": 51_200, "seed": 3884311},
    "case1-test": {"case": 1, "drops": 32_768, "seed": 3884313},
    "case2-validation": {"case": 2, "tracks": 512, "wide_beams": None, "seed": 3884322},
    "case2-train": {"case": 2, "tracks": 2560, "wide_beams": None, "seed": 3884321},
    "case2-test": {"case": 2, "tracks": 512, "wide_beams": None, "seed": 3884323},
}
POSITION_STEP_M = 0.125

if __name__ == "__main__":
    for name in sys.argv[1:] or OPTIONS:
        powers = beam_env.generate("uma", **OPTIONS[name]).on_best_receive_beam()
        position = np.rint(powers.position / POSITION_STEP_M) * POSITION_STEP_M
        file = SHIPPED / f"{name}.npz"
        dataclasses.replace(powers, position=position).save(file)
        print(f"{name}: {len(powers.power):,} samples, {file.stat().st_size / 1e6:.2f} MB")
