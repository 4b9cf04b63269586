"""Windows of drives as a PyTorch data set."""

import dataclasses
from typing import Any

import numpy as np
import torch

from agents.learning.feed import varied
from agents.learning.vec_env import training_default
from beam_env import Drives
from beam_env.common import checks
from beam_env.envs import truth_arrays, warn_if_held_out

MAX_GIGABYTES = 16
_TYPES = {"channel": np.complex64, "power": np.float32, "best": np.int64}


class DriveWindows(torch.utils.data.Dataset):
    """Every run of `length` successive positions of an env's drives.

    An item holds, as `beam_env.export` gives them, `channel` (length, antennas), `power`
    (length, codewords) and `best` (length,). Measured powers and handsets have no `channel`.

    env: an env, its settings or its id, which stands for the shipped training drives.
    augment: whether to use `copies` versions of each ray-traced drive, each mirrored, reversed,
    sped up, turned and moved to another carrier at random, in place of the drive as it is.
    """

    def __init__(
        self, env: Any, length: int = 16, *, augment: bool = True, copies: int = 8, seed: int = 0
    ) -> None:
        settings = training_default(env, "train")
        warn_if_held_out(settings.recording)
        self.length = checks.whole("length", length, 1, 10**6)
        rng = np.random.default_rng(checks.whole("seed", seed, 0, np.inf))
        versions = [settings]
        # Recorded orientations belong to the positions as they are.
        is_varied = augment and getattr(settings, "orientations", None) is None
        if is_varied and isinstance(settings.rays, Drives):
            entries = len(settings.rays.gain) * (settings.num_angles + 2 * settings.num_antennas)
            checks.whole("copies", copies, 1, max(MAX_GIGABYTES * 2**28 // entries, 1))
            versions = [
                dataclasses.replace(settings, rays=varied(settings.rays, rng))
                for _ in range(copies)
            ]
        parts: list[dict[str, Any]] = []
        for version in versions:
            arrays = truth_arrays(version, int(rng.integers(2**31)) if augment else seed)
            parts.append({key: values.astype(_TYPES[key]) for key, values in arrays.items()})
        self._arrays = {
            key: torch.from_numpy(np.concatenate([part[key] for part in parts])) for key in parts[0]
        }
        lengths = np.concatenate([np.diff(version.recording.bounds) for version in versions])
        positions = np.arange(lengths.sum())
        self._starts = positions[positions + length <= np.cumsum(lengths).repeat(lengths)]
        if not len(self._starts):
            raise ValueError(
                f"No drive has {length} positions. Pass a length of at most {lengths.max()}"
            )

    def __len__(self) -> int:
        return len(self._starts)

    def __getitem__(self, index: Any) -> dict[str, torch.Tensor]:
        """One window, or a batch of them for an array of indices."""
        starts = np.asarray(self._starts[index])
        positions = torch.from_numpy(starts[..., None] + np.arange(self.length))
        return {key: values[positions] for key, values in self._arrays.items()}
