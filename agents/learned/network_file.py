"""The weights of a `recurrent` network and how they were trained, stored without pickle."""

import json
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from beam_env.common import checks, files
from beam_env.common.jit import Array

FORMAT, VERSION = "beam-env-recurrent", 1


@dataclass(frozen=True, eq=False, kw_only=True)
class RecurrentPolicy:
    weights: dict[str, Array] = field(repr=False)  # as `weight_shapes` lists them
    settings: dict[str, Any]  # of the training env, from `Settings.describe`
    training: dict[str, Any]  # algorithm, steps, seed, release and command

    def save(self, path: files.PathLike) -> None:
        header = {"format": FORMAT, "version": VERSION}
        header |= {"settings": self.settings, "training": self.training}
        files.write_archive(path, {"header": np.array(json.dumps(header)), **self.weights})

    @classmethod
    def from_archive(cls, header: dict[str, Any], arrays: dict[str, Array]) -> "RecurrentPolicy":
        weights = {name: checks.finite(name, values) for name, values in arrays.items()}
        return cls(
            weights=weights, settings={**header["settings"]}, training={**header["training"]}
        )
