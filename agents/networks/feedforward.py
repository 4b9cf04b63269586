"""The layers of a feedforward policy, with all that is needed to run them."""

import dataclasses
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from agents.networks.container import NetworkFile
from beam_env.common import checks
from beam_env.common.types import Array
from beam_env.wrappers import Recipe

_OUTPUTS = ("linear", "clip", "tanh", "argmax", "by-pilot", "branches")
_PLAIN_FIELDS = ("output", "sees_snr", "settings", "trained_range", "training")
SIZES = ("env", "num_antennas", "num_angles", "num_beams", "num_paths", "num_users", "array")


@dataclass(frozen=True, eq=False, kw_only=True)
class Policy(NetworkFile):
    """A ReLU network on (input − offset) × scale. The input is the recipe's observation,
    followed by the SNR in dB if `sees_snr`."""

    FORMAT = "beam-env-policy"

    layers: list[tuple[Array, Array]] = field(repr=False)  # weight (inputs, outputs), bias
    offset: Array = field(repr=False)  # (inputs,)
    scale: Array = field(repr=False)  # (inputs,)
    recipe: Recipe
    output: str  # what turns the last layer into an action: one of _OUTPUTS
    sees_snr: bool
    trained_range: dict[str, list[float]]  # lowest and highest value of some env arguments

    def __post_init__(self) -> None:
        checks.choice("output", self.output, _OUTPUTS)
        width = len(self.offset)
        if not self.layers or self.offset.shape != (width,) or self.scale.shape != (width,):
            raise ValueError("it needs a layer, and an offset and a scale for each input")
        for weight, bias in self.layers:
            if bias.ndim != 1 or weight.shape != (width, len(bias)):
                raise ValueError("its layers do not fit together")
            width = len(bias)
        for name, values in self.arrays().items():
            checks.finite(name, values)
        for name in SIZES[1:4]:
            checks.whole(name, self.settings.get(name), 1, np.inf)
        for name, (low, high) in self.trained_range.items():
            checks.number(f"The trained {name}", low, -np.inf, high)

    def arrays(self) -> dict[str, Array]:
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

    def header(self) -> dict[str, Any]:
        plain = {name: getattr(self, name) for name in _PLAIN_FIELDS}
        return {"num_layers": len(self.layers), **plain, "recipe": dataclasses.asdict(self.recipe)}

    @classmethod
    def from_archive(cls, header: dict[str, Any], arrays: dict[str, Array]) -> Self:
        depths = range(header["num_layers"])
        return cls(
            layers=[(arrays[f"weight_{depth}"], arrays[f"bias_{depth}"]) for depth in depths],
            offset=arrays["offset"],
            scale=arrays["scale"],
            recipe=Recipe(**header["recipe"]),
            **{name: header[name] for name in _PLAIN_FIELDS},
        )
