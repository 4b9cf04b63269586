"""The weights of a whole learned scheme and how they were trained, stored without pickle."""

import json
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import numpy as np

from beam_env.common import checks, files
from beam_env.common.types import Array


def training_advice(algorithm: str, env: str) -> str:
    return f"train one with `beam-env train --algo {algorithm} --env {env}` and this env's flags"


@dataclass(frozen=True, eq=False, kw_only=True)
class NetworkPolicy:
    FORMAT: ClassVar[str]
    VERSION: ClassVar[int] = 1

    weights: dict[str, Array] = field(repr=False)
    settings: dict[str, Any]  # of the training env, from `Settings.describe`
    training: dict[str, Any]  # algorithm, steps, seed, release and command

    def save(self, path: files.PathLike) -> None:
        header = {"format": self.FORMAT, "version": self.VERSION}
        header |= {"settings": self.settings, "training": self.training}
        files.write_archive(path, {"header": np.array(json.dumps(header)), **self.weights})

    @classmethod
    def from_archive(cls, header: dict[str, Any], arrays: dict[str, Array]) -> Self:
        weights = {name: checks.finite(name, values) for name, values in arrays.items()}
        return cls(
            weights=weights, settings={**header["settings"]}, training={**header["training"]}
        )

    def differs(self, described: dict[str, Any], names: tuple[str, ...]) -> str | None:
        """The first of these env arguments that is not as in training, as a sentence."""
        for name in names:
            if (trained := self.settings.get(name)) == described.get(name):
                continue
            if name.endswith("_sha256"):
                return f"The network was trained with another {name.removesuffix('_sha256')}"
            return (
                f"The network was trained with {name}={trained}, but the env has "
                f"{described.get(name)}"
            )
        return None

    def misshapen(self, shapes: dict[str, tuple[int, ...]]) -> str | None:
        if {name: values.shape for name, values in self.weights.items()} == shapes:
            return None
        return "The network's weights do not fit this env's array"


class RecurrentPolicy(NetworkPolicy):
    FORMAT = "beam-env-recurrent"


class HybridPolicy(NetworkPolicy):
    FORMAT = "beam-env-hybrid"


NETWORK_POLICIES = {kind.FORMAT: kind for kind in (RecurrentPolicy, HybridPolicy)}
