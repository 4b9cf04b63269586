"""What sweeps look like along a road, and how a user moves from one look to the next."""

import dataclasses
import functools
import hashlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from beam_env.common import checks, files
from beam_env.common.types import Array

FORMAT = "beam-env-power-model"
VERSION = 1
RANGE_DB = 45.0  # weaker readings count as this far below their sweep's strongest
_MAX_MEGABYTES = 256


def _array() -> Any:
    return field(repr=False)


@dataclass(frozen=True, eq=False, kw_only=True)
class PowerModel:
    """A state is a direction of travel and a place, which is named by its usual best beam.

    A sweep in dB is its state's template, or fingerprint, plus a level that wanders, plus a
    residual that fades.
    """

    templates: Array = _array()  # (states, beams), with states = 2 × beams
    covariances: Array = _array()  # (beams, beams, beams): the residual's, by place
    transitions: Array = _array()  # (states, states), rows indexed by the previous one
    start: Array = _array()  # (states,)
    winners: Array = _array()  # (states, beams), the chance of each beam to be the best
    sweeps: Array = _array()  # (samples, beams), dB: training drives, for the baselines
    bounds: Array = _array()  # (drives + 1,), of those
    persistence: float  # the residual's correlation from one sample to the next
    level_step: float  # dB², the variance of the level's change
    source: str = "fitted"

    def __post_init__(self) -> None:
        beams = self.templates.shape[-1]
        shapes = {
            "templates": (2 * beams, beams),
            "covariances": (beams,) * 3,
            "transitions": (2 * beams,) * 2,
            "start": (2 * beams,),
            "winners": (2 * beams, beams),
            "sweeps": (int(self.bounds[-1]), beams),
        }
        for name, shape in shapes.items():
            values = checks.finite(
                repr(name), checks.shaped(repr(name), getattr(self, name), shape)
            )
            object.__setattr__(self, name, values)
        for name in ("transitions", "start", "winners"):
            checks.distribution(repr(name), getattr(self, name))
        object.__setattr__(
            self, "persistence", checks.number("persistence", float(self.persistence), 0, 1)
        )
        object.__setattr__(
            self, "level_step", checks.number("level_step", float(self.level_step), 0, 1e6)
        )

    @property
    def num_beams(self) -> int:
        return self.templates.shape[1]

    def arrays(self) -> dict[str, Any]:
        return {
            f.name: getattr(self, f.name) for f in dataclasses.fields(self) if f.name != "source"
        }

    def digest(self) -> str:
        return self._digest

    @functools.cached_property
    def _digest(self) -> str:
        return hashlib.sha256(
            b"".join(np.asarray(v).tobytes() for v in self.arrays().values())
        ).hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, PowerModel) and self.digest() == other.digest()

    def __hash__(self) -> int:
        return hash(self.digest())

    def __deepcopy__(self, memo: Any) -> "PowerModel":
        return self

    def save(self, path: files.PathLike) -> None:
        files.write_archive(path, {"format": FORMAT, "version": VERSION, **self.arrays()})


def load_power_model(path: files.PathLike) -> PowerModel:
    """Read a model that `beam-env fit --kind powers` wrote. It runs no code from it."""
    content = files.read_stamped(path, FORMAT, VERSION, "power model", _MAX_MEGABYTES)
    try:
        return PowerModel(**content, source=str(path))
    except (TypeError, ValueError, IndexError) as error:
        raise ValueError(f"{path} is damaged ({error}). Fit it again") from None
