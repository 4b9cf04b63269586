"""Motion models from what a user passes: a kind, a file, a dictionary or a matrix."""

import dataclasses
import os
from collections.abc import Mapping
from typing import Any

from beam_env.common import checks, files
from beam_env.motion.models import (
    FORMAT,
    VERSION,
    MatrixMotion,
    MomentumMotion,
    MotionModel,
    PaperMotion,
)

_KINDS = {model.kind: model for model in (PaperMotion, MatrixMotion, MomentumMotion)}


def load_motion_model(path: files.PathLike) -> MotionModel:
    """Read a model that `beam-env fit` or `MotionModel.save` wrote."""
    file = files.existing(path, "motion model", max_megabytes=512)
    content = files.read_json(file)
    files.check_format(content, FORMAT, VERSION, file)
    try:
        return _from_dict(content)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{file}: {error}") from None


def _from_dict(content: Mapping[str, Any]) -> MotionModel:
    model = _KINDS[checks.choice("motion kind", content.get("kind"), _KINDS)]
    values = {k: v for k, v in content.items() if k not in ("format", "version", "kind", "fit")}
    checks.only_known("motion parameter", values, [f.name for f in dataclasses.fields(model)])
    # Some JSON writers spell 64 as 64.0.
    whole: dict[str, Any] = {
        k: int(v) for k, v in values.items() if isinstance(v, float) and v.is_integer()
    }
    return model(**values | whole)


def resolve_motion(name: str, source: Any, num_angles: int) -> MotionModel:
    if isinstance(source, MotionModel):
        model = source
    elif isinstance(source, Mapping):
        model = _from_dict({"num_angles": num_angles, **source})
    elif isinstance(source, str) and source == "momentum":
        model = MomentumMotion(num_angles=num_angles)
    elif isinstance(source, str | os.PathLike):
        if not os.path.splitext(source)[1] and not os.path.exists(source):
            raise ValueError(
                f"Unknown {name} {source!r}. Pass 'paper', 'momentum', a model file or a matrix "
                "(or 'online' for motion_model)"
            )
        model = load_motion_model(source)
    else:
        model = MatrixMotion(matrix=source)
    if model.num_angles != num_angles:
        raise ValueError(
            f"{name} is for a grid of {model.num_angles} angles, but num_angles is {num_angles}. "
            "Set num_angles to match, or fit the model again"
        )
    return model
