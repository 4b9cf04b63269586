"""The file of a trained network of any kind: a JSON header and arrays, without pickle.

A new kind subclasses `NamedWeights` with a `FORMAT` of its own, and marks its agent with `@runs`.
"""

import json
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self, TypeVar

import numpy as np

from agents.base import Agent
from beam_env.common import checks, files
from beam_env.common.types import Array

UNFINISHED = "unfinished"  # a key of `training`, which only the policy of such a run has
_MAX_MEGABYTES = 256
_USUAL_FORMAT = "beam-env-policy"  # which a file of no known format is said to lack
_AgentClass = TypeVar("_AgentClass", bound=type[Agent])


def training_advice(algorithm: str, env: str) -> str:
    return f"train one with `beam-env train --algo {algorithm} --env {env}` and this env's flags"


@dataclass(frozen=True, eq=False, kw_only=True)
class NetworkFile:
    FORMAT: ClassVar[str]
    VERSION: ClassVar[int] = 1

    settings: dict[str, Any]  # of the training env, from `Settings.describe`
    training: dict[str, Any]  # algorithm, steps, seed, release and command

    def header(self) -> dict[str, Any]:
        return {"settings": self.settings, "training": self.training}

    def arrays(self) -> dict[str, Array]:
        raise NotImplementedError

    @classmethod
    def from_archive(cls, header: dict[str, Any], arrays: dict[str, Array]) -> Self:
        """The reverse of `header` and `arrays`. An error here means that the file is damaged."""
        raise NotImplementedError

    def save(self, path: files.PathLike) -> None:
        header = {"format": self.FORMAT, "version": self.VERSION, **self.header()}
        files.write_archive(path, {"header": np.array(json.dumps(header)), **self.arrays()})


@dataclass(frozen=True, eq=False, kw_only=True)
class NamedWeights(NetworkFile):
    """For a network whose code knows its own structure."""

    weights: dict[str, Array] = field(repr=False)

    def arrays(self) -> dict[str, Array]:
        return self.weights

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


_KINDS: dict[str, tuple[type[NetworkFile], type[Agent]]] = {}  # by format


def runs(kind: type[NetworkFile]) -> Callable[[_AgentClass], _AgentClass]:
    """A decorator for the agent that plays such files, as `agent(env, seed, policy=...)`."""

    def enter(agent: _AgentClass) -> _AgentClass:
        _KINDS[kind.FORMAT] = kind, agent
        return agent

    return enter


def agent_for(policy: NetworkFile) -> Any:
    return _KINDS[policy.FORMAT][1]


def load_policy(path: files.PathLike) -> Any:
    """Read a `NetworkFile` of any kind. It runs no code from it."""
    file = files.existing(path, "policy", _MAX_MEGABYTES)
    content = files.read_archive(file, "policy file", _MAX_MEGABYTES)

    def damaged(error: Exception) -> ValueError:
        return ValueError(
            f"{file} is damaged or is not a policy file ({error}). Copy or train it again"
        )

    try:
        header = json.loads(str(content.pop("header")))
        arrays = {name: values.astype(np.float32) for name, values in content.items()}
    except (KeyError, TypeError, ValueError) as error:
        raise damaged(error) from None
    stated = str(header.get("format")) if isinstance(header, dict) else ""
    kind, _ = _KINDS.get(stated, _KINDS[_USUAL_FORMAT])
    files.check_format(header, kind.FORMAT, kind.VERSION, file)
    try:
        return kind.from_archive(header, arrays)
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise damaged(error) from None
