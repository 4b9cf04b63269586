"""An env's arguments as JSON values, for results and policies to say what they ran on."""

import contextlib
import hashlib
import inspect
import json
from typing import Any

import numpy as np

from beam_env.common.registry import import_factory
from beam_env.motion.models import MotionModel


def described(name: str, value: Any) -> dict[str, Any]:
    """One argument as JSON values. Recordings, matrices and users' code appear with a digest."""
    if hasattr(value, "digest"):
        return {f"{name}_sha256": value.digest(), name: value.source}
    if isinstance(value, MotionModel):
        value = value.to_dict()
        # A transition matrix is large, so its digest replaces it. Rounding it first hides
        # differences in the last bits.
        if "matrix" in value:
            value["sha256"] = _sha256(json.dumps(np.round(value.pop("matrix"), 12).tolist()))
    # `estimator` names the tracker. A string with a colon is a user's "module:factory".
    elif callable(value) or (name in ("estimator", "channel") and ":" in str(value)):
        return _described_code(name, value)
    return {name: list(value) if isinstance(value, tuple) else value}


def _described_code(name: str, source: Any) -> dict[str, Any]:
    """A user's tracker or channel: its name, and a digest of its source if that can be read."""
    code = import_factory(name, source) if isinstance(source, str) else source
    code = getattr(code, "func", code)  # the function inside a `functools.partial`
    label = f"{code.__module__}:{getattr(code, '__qualname__', type(code).__name__)}"
    result = {name: source if isinstance(source, str) else label}
    with contextlib.suppress(OSError, TypeError):
        result[f"{name}_sha256"] = _sha256(inspect.getsource(code))
    return result


def _sha256(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()
