"""The model behind the trackers of reported powers, and the file in which it is stored.

The model says what a sweep, which is the power of every beam, looks like at each place along a
road, and how a user moves between those places. `estimation.py` fits it, and `filter.py` tracks
with it.
"""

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
RANGE_DB = 45.0  # a reading counts as at most this far below the strongest of its sweep
_MAX_MEGABYTES = 256  # a larger archive is refused


def _array() -> Any:
    """Declare a field that is too large to show in the model's `repr`."""
    return field(repr=False)


@dataclass(frozen=True, eq=False, kw_only=True)
class PowerModel:
    """What the beams' powers look like along a road, for the env argument `power_model`.

    `fit_powers` makes one from data, and `load_power_model` reads one from a file.

    A *sweep* is the power of every beam at one instant, and a *drive* is one user's series of
    sweeps. A *place* is a stretch of road that is named by its usual best beam, so there are as
    many places as beams. A *state* is a place and a direction of travel. Its index is direction ×
    beams + place, where the direction is 1 towards higher beams and 0 otherwise. In dB,

        sweep = the state's template + level + residual.

    The template is the state's mean sweep, or fingerprint. The level is common to all beams, and
    follows a random walk. The residual has an entry for each beam, and is correlated in time.

    Attributes:
        templates: Each state's template in dB, with the shape (states, beams).
        covariances: The residual's covariance at each place in dB², (places, beams, beams).
        transitions: The probability of each next state, (states, states). Rows are indexed by the
            previous state.
        start: The probability of each state at the start of a drive, (states,).
        winners: The probability that each beam is the best in each state, (states, beams).
        sweeps: Up to 4,000 training sweeps in dB, (samples, beams). The baselines learn from them.
        bounds: The index in `sweeps` at which each drive starts, and at the end the number of
            sweeps, (drives + 1,).
        persistence: The residual's correlation from one sweep to the next, between 0 and 1.
        level_step: The variance of the level's change from one sweep to the next, in dB².
        source: The file that the model was read from, for messages. Comparisons ignore it.

    Raises:
        ValueError: If the shapes do not agree, or a value is out of range.
    """

    templates: Array = _array()
    covariances: Array = _array()
    transitions: Array = _array()
    start: Array = _array()
    winners: Array = _array()
    sweeps: Array = _array()
    bounds: Array = _array()
    persistence: float
    level_step: float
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
            values = checks.shaped(repr(name), getattr(self, name), shape)
            object.__setattr__(self, name, checks.finite(repr(name), values))
        for name in ("transitions", "start", "winners"):
            checks.distribution(repr(name), getattr(self, name))
        for name, highest in (("persistence", 1), ("level_step", 1e6)):
            value = checks.number(name, float(getattr(self, name)), 0, highest)
            object.__setattr__(self, name, value)

    @property
    def num_beams(self) -> int:
        """The number of beams in a sweep, which is the size of the codebook."""
        return self.templates.shape[1]

    def arrays(self) -> dict[str, Any]:
        """Return the values that `save` stores, by name."""
        return {
            f.name: getattr(self, f.name) for f in dataclasses.fields(self) if f.name != "source"
        }

    def digest(self) -> str:
        """Return a SHA-256 digest of the values, by which results identify the model."""
        return self._digest

    @functools.cached_property
    def _digest(self) -> str:
        """A SHA-256 hash of the model's stored values."""
        return hashlib.sha256(
            b"".join(np.asarray(v).tobytes() for v in self.arrays().values())
        ).hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, PowerModel) and self.digest() == other.digest()

    def __hash__(self) -> int:
        return hash(self.digest())

    def __deepcopy__(self, memo: Any) -> "PowerModel":
        return self  # it never changes, and its arrays are large

    def save(self, path: files.PathLike) -> None:
        """Write the model to a file that `load_power_model` and `power_model` accept.

        Args:
            path: The name of the file, which is a NumPy .npz archive.
        """
        files.write_archive(path, {"format": FORMAT, "version": VERSION, **self.arrays()})


def load_power_model(path: files.PathLike) -> PowerModel:
    """Read a model for the trackers of reported powers. No code from the file is run.

    Args:
        path: A file from `PowerModel.save`, or from `beam-env fit --kind powers`.

    Returns:
        The model, to pass to an env as `power_model`.

    Raises:
        ValueError: If the file is of another kind, or is damaged.
    """
    content = files.read_stamped(path, FORMAT, VERSION, "power model", _MAX_MEGABYTES)
    try:
        return PowerModel(**content, source=str(path))
    except (TypeError, ValueError, IndexError) as error:
        raise ValueError(f"{path} is damaged ({error}). Fit it again") from None
