"""Lets `env.spec.to_json()` work, although an env's arguments may hold loaded arrays.

Libraries such as Minari store an env's spec as JSON, and make the env again from it. A recording or
a model is therefore packed as a NumPy archive in Base64, which every env takes in its place.
"""

import base64
import dataclasses
import io
import os
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec

from beam_env.arrays.codebooks import Codebook
from beam_env.arrays.measured import Pattern
from beam_env.common import checks, files
from beam_env.motion.models import MotionModel
from beam_env.recordings.records.drives import Drives
from beam_env.recordings.records.orientations import Orientations
from beam_env.recordings.records.pair_powers import PairPowers
from beam_env.recordings.records.powers import Powers
from beam_env.recordings.records.rays import Rays
from beam_env.recordings.records.trace import Trace
from beam_env.trackers.drive.model import DriveModel
from beam_env.trackers.drive.model_file import tracker_model_of
from beam_env.trackers.template.model import PowerModel

FORMAT, VERSION = "beam-env-argument", 1
_MAX_MEGABYTES = 4096
# How each kind is rebuilt from its arrays and its source's name. `kind=kind` binds each lambda to
# its own class. A subclass stands before its base.
_KINDS: dict[type, Any] = {
    PairPowers: PairPowers.from_arrays,
    **{
        kind: lambda arrays, source, kind=kind: kind(**arrays, source=source)
        for kind in (Trace, Rays, Powers, PowerModel, Codebook, Pattern, Orientations)
    },
    Drives: Drives.from_arrays,
    DriveModel: tracker_model_of,
}


def _arrays(value: Any) -> dict[str, Any]:
    """The arrays from which a recording or a model can be rebuilt."""
    if isinstance(value, Drives | DriveModel | PairPowers | PowerModel):
        return value.arrays()
    given = {name: each for name, each in vars(value).items() if each is not None}
    return {name: each for name, each in given.items() if name[0] != "_" and name != "source"}


def to_plain(value: Any) -> Any:
    """An argument as JSON values that the env takes in its place."""
    for kind in _KINDS:
        if isinstance(value, kind):
            np.savez_compressed(content := io.BytesIO(), **_arrays(value))
            packed = {
                "kind": kind.__name__,
                "source": vars(value)["source"],
                "npz": base64.b64encode(content.getvalue()).decode(),
            }
            return {"format": FORMAT, "version": VERSION, **packed}
    if isinstance(value, EnvSpec):
        return value.to_json()
    if isinstance(value, MotionModel):
        return value.to_dict()
    if isinstance(value, Mapping):
        return {key: to_plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [to_plain(each) for each in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    # A lambda or a local function has "<" in its qualified name, and cannot be imported by it.
    if callable(value) and "<" not in getattr(value, "__qualname__", "<"):
        return f"{value.__module__}:{value.__qualname__}"
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def from_plain(value: Any) -> Any:
    """Rebuild a recording or a model that `to_plain` has packed. Other values pass unchanged."""
    if not (isinstance(value, dict) and value.get("format") == FORMAT):
        return value
    files.check_format(value, FORMAT, VERSION, "The env's spec")
    kinds = {kind.__name__: rebuild for kind, rebuild in _KINDS.items()}
    arrays = files.read_archive(
        io.BytesIO(base64.b64decode(value["npz"])), "stored argument", _MAX_MEGABYTES
    )
    return kinds[checks.choice("stored argument", value["kind"], kinds)](arrays, value["source"])


def _plain_scalars(options: dict[str, Any] | None) -> dict[str, Any] | None:
    """A wrapper's options with Python's numbers in place of NumPy's, which JSON cannot hold."""
    return options and {
        name: value.item() if isinstance(value, np.generic) else value
        for name, value in options.items()
    }


class _PortableSpec(EnvSpec):
    """A spec that packs its arguments only when JSON is asked for, since recordings are large."""

    def to_json(self) -> str:
        """Return the spec as JSON, with the env's and the wrappers' arguments as plain values."""
        wrappers = tuple(
            dataclasses.replace(wrapper, kwargs=_plain_scalars(wrapper.kwargs))
            for wrapper in self.additional_wrappers
        )
        return EnvSpec.to_json(
            dataclasses.replace(self, kwargs=to_plain(self.kwargs), additional_wrappers=wrappers)
        )

    def __eq__(self, other: object) -> bool:
        # A dataclass equals only its own class, but this must equal the plain spec that it copies.
        return isinstance(other, EnvSpec) and vars(self) == vars(other)


class KeepsPortableSpec:
    """A base of our envs, which turns the spec that Gymnasium gives them into a portable one."""

    _spec: Any = None

    @property
    def spec(self) -> Any:
        """Gymnasium's record of how the env was made. `spec.to_json()` includes its data."""
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        """Keep a copy of Gymnasium's spec whose `to_json` can write our arguments."""
        self._spec = spec and _PortableSpec(
            **{f.name: getattr(spec, f.name) for f in dataclasses.fields(spec) if f.init}
        )
