"""A trained feedforward network that chooses pilots from a tracker's belief, and its file.

The algorithms `ppo`, `sac`, `dqn`, `neural` and `neural-loss` all produce such a network.
`policy.py` has the agent that plays it.
"""

import dataclasses
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from agents.networks.container import NetworkFile
from beam_env.common import checks
from beam_env.common.types import Array
from beam_env.wrappers import Recipe

_OUTPUTS = ("linear", "clip", "tanh", "argmax", "by-pilot", "branches")
# The fields that go into the file's JSON header as they are.
_PLAIN_FIELDS = ("output", "sees_snr", "settings", "trained_range", "training")
# The env arguments that must be the same as in training.
# `num_beams` counts the pilots or probes per time slot, and `num_angles` the codewords.
SIZES = ("env", "num_antennas", "num_angles", "num_beams", "num_paths", "num_users", "array")


@dataclass(frozen=True, eq=False, kw_only=True)
class Policy(NetworkFile):
    """Fully connected layers with a ReLU between them, applied to (input − offset) × scale.

    Attributes:
        layers: Each layer's weight (inputs, outputs) and bias (outputs,).
        offset: Shape (inputs,). It is subtracted from the input.
        scale: Shape (inputs,). It then multiplies the input.
        recipe: The options of `make_learnable`, which say how a belief becomes the network's input,
            and how its output becomes beams.
        output: How the last layer becomes the action. "linear" leaves it as it is, "clip" and
            "tanh" limit it to ±1, and "argmax" takes the index of its largest entry. The other two
            are linear, for envs with feedback after each pilot. With "by-pilot" the input also
            describes the earlier pilots, and only the output's beam for the next pilot is used.
            With "branches" the output holds the first beam and five versions of each later one.
            The strength with which the first pilot arrived picks among those: up to 3, 12, 48 or
            192 times the noise's power, or more.
        sees_snr: Whether the input ends with the SNR in dB.
        trained_range: For some env arguments, such as `snr_db`, the lowest and the highest value
            that occurred in training.
    """

    FORMAT = "beam-env-policy"

    layers: list[tuple[Array, Array]] = field(repr=False)
    offset: Array = field(repr=False)
    scale: Array = field(repr=False)
    recipe: Recipe
    output: str
    sees_snr: bool
    trained_range: dict[str, list[float]]

    def __post_init__(self) -> None:
        """Refuse a damaged file. `load_policy` adds the file's name to these messages."""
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
        for name in ("num_antennas", "num_angles", "num_beams"):
            checks.whole(name, self.settings.get(name), 1, np.inf)
        for name, (low, high) in self.trained_range.items():
            checks.number(f"The trained {name}", low, -np.inf, high)

    def arrays(self) -> dict[str, Array]:
        """The arrays to store in the file: `offset`, `scale`, `weight_0`, `bias_0` and so on."""
        arrays = {"offset": self.offset, "scale": self.scale}
        for depth, (weight, bias) in enumerate(self.layers):
            arrays |= {f"weight_{depth}": weight, f"bias_{depth}": bias}
        return arrays

    def actions(self, inputs: Array) -> Array:
        """Run the network.

        Args:
            inputs: Shape (batch, inputs).

        Returns:
            Actions in the form of the recipe, (batch, outputs), or (batch,) with "argmax".
        """
        values = (inputs - self.offset) * self.scale
        for depth, (weight, bias) in enumerate(self.layers):
            if depth > 0:
                values = np.maximum(values, 0)
            values = values @ weight + bias
        if self.output == "argmax":
            return values.argmax(-1)
        if self.output == "tanh":
            return np.tanh(values)
        if self.output == "clip":
            return np.clip(values, -1, 1)
        return values

    def header(self) -> dict[str, Any]:
        """The file's header: the number of layers, the recipe and the plain fields."""
        plain = {name: getattr(self, name) for name in _PLAIN_FIELDS}
        return {"num_layers": len(self.layers), **plain, "recipe": dataclasses.asdict(self.recipe)}

    @classmethod
    def from_archive(cls, header: dict[str, Any], arrays: dict[str, Array]) -> Self:
        """Rebuild a policy from what the methods `header` and `arrays` gave to its file."""
        depths = range(header["num_layers"])
        return cls(
            layers=[(arrays[f"weight_{depth}"], arrays[f"bias_{depth}"]) for depth in depths],
            offset=arrays["offset"],
            scale=arrays["scale"],
            recipe=Recipe(**header["recipe"]),
            **{name: header[name] for name in _PLAIN_FIELDS},
        )
