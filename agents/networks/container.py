"""The file in which a trained network of any kind is stored, and the agent that runs each kind.

The file is a NumPy archive without pickle. It holds the weights, and a JSON string, `header`, which
names the file's format and says how the network was trained. A trained network is also called a
policy.

To add a kind of network, subclass `NamedWeights` with a `FORMAT` of its own, and decorate the agent
that plays it with `@runs`. `load_policy` then reads such files.
"""

import json
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self, TypeVar

import numpy as np

from agents.base import Agent
from agents.common.fixed_pilots import fixed_pilots
from beam_env import Settings
from beam_env.common import checks, files
from beam_env.common.types import Array

# A key of `NetworkFile.training`, which is present only if the training has not run to its end.
UNFINISHED = "unfinished"
_MAX_MEGABYTES = 256
# The error for a file of an unknown format names this one as the format that was expected.
_USUAL_FORMAT = "beam-env-policy"
_AgentClass = TypeVar("_AgentClass", bound=type[Agent])


def training_advice(algorithm: str, env: str) -> str:
    """The end of an error message: the command that trains a network for the env of this name."""
    return f"train one with `beam-env train --algo {algorithm} --env {env}` and this env's flags"


@dataclass(frozen=True, eq=False, kw_only=True)
class NetworkFile:
    """A trained network, with the record of its training. Subclasses add the weights.

    Attributes:
        FORMAT: The name of the file format, which is different for each subclass.
        VERSION: The version of that format.
        settings: The arguments of the env that it was trained on, from `Settings.describe`.
        training: The algorithm, the number of steps, the seed, the release and the command.
    """

    FORMAT: ClassVar[str]
    VERSION: ClassVar[int] = 1

    settings: dict[str, Any]
    training: dict[str, Any]

    def header(self) -> dict[str, Any]:
        """The plain values that are stored as JSON."""
        return {"settings": self.settings, "training": self.training}

    def arrays(self) -> dict[str, Array]:
        """The arrays that are stored, by name."""
        raise NotImplementedError

    @classmethod
    def from_archive(cls, header: dict[str, Any], arrays: dict[str, Array]) -> Self:
        """Rebuild a network from its `header` and `arrays`. An error means a damaged file."""
        raise NotImplementedError

    def save(self, path: files.PathLike) -> None:
        """Write the network to a `.npz` file, atomically."""
        header = {"format": self.FORMAT, "version": self.VERSION, **self.header()}
        files.write_archive(path, {"header": np.array(json.dumps(header)), **self.arrays()})


@dataclass(frozen=True, eq=False, kw_only=True)
class NamedWeights(NetworkFile):
    """A network that is stored as a dictionary of arrays, whose structure only its code knows.

    Attributes:
        weights: Each array of weights, by name.
    """

    weights: dict[str, Array] = field(repr=False)

    def arrays(self) -> dict[str, Array]:
        """The arrays to store in the file, which are the weights under their own names."""
        return self.weights

    @classmethod
    def from_archive(cls, header: dict[str, Any], arrays: dict[str, Array]) -> Self:
        """Rebuild the network from a file's header and arrays. All weights must be finite."""
        weights = {name: checks.finite(name, values) for name, values in arrays.items()}
        return cls(
            weights=weights, settings={**header["settings"]}, training={**header["training"]}
        )

    def differs(self, described: dict[str, Any], names: tuple[str, ...]) -> str | None:
        """Compare an env's arguments with those of the training.

        Args:
            described: The env's arguments, from `Settings.describe`. An argument that is a file,
                such as a codebook, is compared by its digest, whose name ends in `_sha256`.
            names: The arguments that must be equal.

        Returns:
            A sentence about the first argument that differs, or None if none does.
        """
        for name in names:
            trained, given = self.settings.get(name), described.get(name)
            if trained == given:
                continue
            if name.endswith("_sha256"):
                return f"The network was trained with another {name.removesuffix('_sha256')}"
            return f"The network was trained with {name}={trained}, but the env has {given}"
        return None

    def misshapen(self, shapes: dict[str, tuple[int, ...]]) -> str | None:
        """An error message if the weights lack exactly these names and shapes, or else None."""
        if {name: values.shape for name, values in self.weights.items()} == shapes:
            return None
        return "The network's weights do not fit this env's array"


def pilots_of_training(policy: NetworkFile, settings: Settings) -> dict[str, Any]:
    """The `env_changes` that give a network its own number of pilots, if the env leaves it open.

    The number never exceeds the env's most, so a network that needs more is still refused.
    """
    if not settings.variable_pilots or policy.settings.get("variable_pilots"):
        return {}
    trained = policy.settings.get("num_beams", settings.num_beams)
    return fixed_pilots(settings, min(trained, settings.num_beams))


# For each format's name, the class that reads such a file and the agent that plays it.
_KINDS: dict[str, tuple[type[NetworkFile], type[Agent]]] = {}


def runs(kind: type[NetworkFile]) -> Callable[[_AgentClass], _AgentClass]:
    """A class decorator that registers an agent as the one that plays a kind of network.

    The agent must be callable as `agent(env, seed, policy=network)`.
    """

    def enter(agent: _AgentClass) -> _AgentClass:
        _KINDS[kind.FORMAT] = kind, agent
        return agent

    return enter


def agent_for(policy: NetworkFile) -> Any:
    """The class of the agent that plays this network."""
    return _KINDS[policy.FORMAT][1]


def load_policy(path: files.PathLike) -> Any:
    """Read a trained network of any kind, without running any code from the file.

    Args:
        path: A file that `NetworkFile.save` wrote.

    Returns:
        An instance of the subclass of `NetworkFile` whose format the file names.

    Raises:
        ValueError: If the file is damaged, or has an unknown format or version.
    """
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
