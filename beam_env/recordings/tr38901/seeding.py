"""Seeds Sionna, so that each batch of generated tracks gets independent random numbers.

Tracks, the users' trajectories, are generated in batches. No two batches may share a random stream,
within a run or across runs, or else test tracks could repeat training tracks.
"""

from typing import Any

import numpy as np

# PyTorch's CPU generator is a Mersenne Twister. Its saved state starts with the seed and three
# counters, and then holds each of the twister's 32-bit words in 8 bytes.
_TWISTER_WORDS = 624
_TWISTER_BYTES = slice(24, 24 + 8 * _TWISTER_WORDS)


def seed_sionna(config: Any, seed: int, first_track: int) -> None:
    """Seed Sionna's global generators for one batch of tracks.

    On a CPU, PyTorch reads only the low 32 bits of a seed, which are too few to tell all pairs of
    a seed and a batch apart. So the whole state of that generator is filled from the pair.

    Args:
        config: `sionna.phy.config`.
        seed: The seed of the whole run.
        first_track: The number of the batch's first track in that run.
    """
    entropy = np.random.SeedSequence(seed, spawn_key=(first_track,))
    config.seed = int(entropy.generate_state(1, np.uint64)[0])  # a GPU reads all 64 bits
    generator = config.torch_rng("cpu")
    state = generator.get_state()
    state.numpy()[_TWISTER_BYTES].view(np.uint64)[:] = entropy.generate_state(_TWISTER_WORDS)
    generator.set_state(state)
