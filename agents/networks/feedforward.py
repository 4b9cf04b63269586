"""A trained network and all that is needed to run it, stored without pickle."""

import dataclasses
import json
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from agents.networks.container import NETWORK_POLICIES
from beam_env.common import checks, files
from beam_env.common.types import Array
from beam_env.wrappers import Recipe

FORMAT, VERSION = "beam-env-policy", 1
_MAX_MEGABYTES = 256
_OUTPUTS = ("linear", "clip", "tanh", "argmax", "by-pilot", "branches")
SIZES = ("env", "num_antennas", "num_angles", "num_beams", "num_paths", "num_users", "array")


@dataclass(frozen=True, eq=False, kw_only=True)
class Policy:
    """A ReLU network on (input − offset) × scale. The input is the recipe's observation,
    followed by the SNR in dB if `sees_snr`."""

    layers: list[tuple[Array, Array]] = field(repr=False)  # weight (inputs, outputs), bias
    offset: Array = field(repr=False)  # (inputs,)
    scale: Array = field(repr=False)  # (inputs,)
    recipe: Recipe
    output: str  # what turns the last layer into an action: one of _OUTPUTS
    sees_snr: bool
    settings: dict[str, Any]  # of the training env, from `Settings.describe`
    trained_range: dict[str, list[float]]  # lowest and highest value of some env arguments
    training: dict[str, Any]  # algorithm, steps, seed, release and command

    def __post_init__(self) -> None:
        checks.choice("output", self.output, _OUTPUTS)
        width = len(self.offset)
        if not self.layers or self.offset.shape != (width,) or self.scale.shape != (width,):
            raise ValueError("it needs a layer, and an offset and a scale for each input")
        for weight, bias in self.layers:
            if bias.ndim != 1 or weight.shape != (width, len(bias)):
                raise ValueError("its layers do not fit together")
            width = len(bias)
        for name, values in self._arrays().items():
            checks.finite(name, values)
        for name in SIZES[1:4]:
            checks.whole(name, self.settings.get(name), 1, np.inf)
        for name, (low, high) in self.trained_range.items():
            checks.number(f"The trained {name}", low, -np.inf, high)

    def _arrays(self) -> dict[str, Array]:
        arrays = {"offset": self.offset, "scale": self.scale}
        for depth, (weight, bias) in enumerate(self.layers):
            arrays |= {f"weight_{depth}": weight, f"bias_{depth}": bias}
        return arrays

    def actions(self, inputs: Array) -> Array:
        """The learner's deterministic actions for inputs (batch, inputs)."""
        values = (inputs - self.offset) * self.scale
        for depth, (weight, bias) in enumerate(self.layers):
            values = (np.maximum(values, 0) if depth else values) @ weight + bias
        if self.output == "argmax":
            return values.argmax(-1)
        if self.output == "tanh":
            return np.tanh(values)
        return np.clip(values, -1, 1) if self.output == "clip" else values

    def save(self, path: files.PathLike) -> None:
        header = {"format": FORMAT, "version": VERSION, "num_layers": len(self.layers)}
        header |= {name: getattr(self, name) for name in _PLAIN_FIELDS}
        header["recipe"] = dataclasses.asdict(self.recipe)
        files.write_archive(path, {"header": np.array(json.dumps(header)), **self._arrays()})


_PLAIN_FIELDS = ("output", "sees_snr", "settings", "trained_range", "training")


def load_policy(path: files.PathLike) -> Any:
    """Read a `Policy` or a `NetworkPolicy`. It runs no code from it."""
    file = files.existing(path, "policy", _MAX_MEGABYTES)
    damaged = f"{file} is damaged or is not a policy file ({{}}). Copy or train it again"
    content = files.read_archive(file, "policy file", _MAX_MEGABYTES)
    try:
        header = json.loads(str(content.pop("header")))
        arrays = {name: values.astype(np.float32) for name, values in content.items()}
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(damaged.replace("{}", str(error))) from None
    network = NETWORK_POLICIES.get(str(header.get("format"))) if isinstance(header, dict) else None
    stamp = (network.FORMAT, network.VERSION) if network else (FORMAT, VERSION)
    files.check_format(header, *stamp, file)
    try:
        if network:
            return network.from_archive(header, arrays)
        depths = range(header["num_layers"])
        return Policy(
            layers=[(arrays[f"weight_{depth}"], arrays[f"bias_{depth}"]) for depth in depths],
            offset=arrays["offset"],
            scale=arrays["scale"],
            recipe=Recipe(**header["recipe"]),
            **{name: header[name] for name in _PLAIN_FIELDS},
        )
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise ValueError(damaged.replace("{}", str(error))) from None
