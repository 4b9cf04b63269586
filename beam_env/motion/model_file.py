"""Turns what a user passes as a motion model into a `MotionModel`.

The env's arguments `motion_model` and `true_motion` take a model, a name, a dictionary, a
transition matrix or the path of a model file. Such a file is a JSON object with the model's `kind`
and parameters, as `MotionModel.to_dict` gives them.
"""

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

# "paper" is a random walk, "matrix" any transition matrix, and "momentum" a user with a velocity.
_KINDS = {model.kind: model for model in (PaperMotion, MatrixMotion, MomentumMotion)}
# The entries of a file that are no parameters. `beam-env fit` records its report under "fit".
_METADATA = ("format", "version", "kind", "fit")


def load_motion_model(path: files.PathLike) -> MotionModel:
    """Read a motion model that `beam-env fit` or `MotionModel.save` wrote.

    Args:
        path: The model's JSON file.

    Returns:
        A `PaperMotion`, `MatrixMotion` or `MomentumMotion`, as the file says.

    Raises:
        ValueError: If the file holds no valid motion model.

    Example:
        >>> import beam_env
        >>> beam_env.PaperMotion(beta=0.6).save("motion.json")
        >>> beam_env.load_motion_model("motion.json").beta
        0.6
    """
    file = files.existing(path, "motion model", max_megabytes=512)
    content = files.read_json(file)
    files.check_format(content, FORMAT, VERSION, file)
    try:
        return _from_dict(content)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{file}: {error}") from None


def _from_dict(content: Mapping[str, Any]) -> MotionModel:
    """Make the model that the content of a file describes."""
    model_class = _KINDS[checks.choice("motion kind", content.get("kind"), _KINDS)]
    values = {name: value for name, value in content.items() if name not in _METADATA}
    parameters = [field.name for field in dataclasses.fields(model_class)]
    checks.only_known("motion parameter", values, parameters)
    for name, value in values.items():
        if isinstance(value, float) and value.is_integer():  # Some JSON writers spell 64 as 64.0.
            values[name] = int(value)
    return model_class(**values)


def resolve_motion(name: str, source: Any, num_angles: int) -> MotionModel:
    """Make the motion model that an env's argument asks for.

    The caller handles the names "paper" and "online", which depend on the env's other arguments.

    Args:
        name: The argument's name, for error messages.
        source: A model, a dictionary, the name "momentum", a file's path or a transition matrix.
        num_angles: The number of bins in the env's grid of angles.

    Returns:
        A model for that grid.

    Raises:
        ValueError: If `source` describes no model, or one for another grid.
    """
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
