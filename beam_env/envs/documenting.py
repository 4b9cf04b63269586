"""Gives each env class the signature and the docstring of its own arguments, for `help()`.

Editors that read the code without running it get the same signatures from `typed/signatures.py`.
A *family* is the record of one kind of env, which lists that env's arguments.
"""

import inspect
from collections.abc import Callable
from inspect import Parameter, Signature
from typing import Any, TypeVar

from gymnasium.vector import AutoresetMode, VectorEnv

from beam_env.envs.arguments import Argument, args_section
from beam_env.envs.families import FAMILIES, Family

_EnvClass = TypeVar("_EnvClass", bound=type)

_RENDER_MODE = Argument(
    "render_mode",
    str | None,
    'How `render` draws: "rgb_array" returns an image, and "human" shows a window.',
)
_OF_A_VECTOR_ENV = [
    Argument("num_envs", int, "The number of envs in the batch.", 1),
    Argument(
        "autoreset_mode",
        AutoresetMode | str,
        'When an ended episode is reset. With "NextStep", the next step only resets that env: its '
        'action is ignored, its reward is 0, and `infos["_measurement"]` is False there. With '
        '"SameStep" it is reset at once, and with "Disabled" you reset it yourself.',
        "NextStep",
    ),
    Argument(
        "render_mode",
        None,
        'This must be None. To render, pass `vectorization_mode="sync"` to `gymnasium.make_vec`.',
    ),
    Argument("max_episode_steps", int | None, "Truncate each episode after this many steps."),
]


def arguments_of(family: Family[Any], is_vector: bool) -> list[Argument]:
    """All that a family's single env, or its vector env, takes."""
    if is_vector:
        return [*_OF_A_VECTOR_ENV, *family.described_arguments]
    return [*family.described_arguments, _RENDER_MODE]


def signature_of(arguments: list[Argument]) -> Signature:
    """The signature of an env's `__init__`. Only `num_envs` may be passed by position."""
    parameters = [Parameter("self", Parameter.POSITIONAL_OR_KEYWORD)]
    for each in arguments:
        kind = (
            Parameter.POSITIONAL_OR_KEYWORD if each.name == "num_envs" else Parameter.KEYWORD_ONLY
        )
        parameters.append(Parameter(each.name, kind, default=each.default, annotation=each.accepts))
    return Signature(parameters, return_annotation=None)


def of_family(kind: str) -> Callable[[_EnvClass], _EnvClass]:
    """A decorator that makes a class the single or vector env of the family of this name."""

    def document(env_class: Any) -> Any:
        arguments = arguments_of(FAMILIES[kind], is_vector=issubclass(env_class, VectorEnv))

        # The defaults in the signature are only shown. What was not passed must not be filled in,
        # because an env treats a given argument differently from one at its default.
        def __init__(self: Any, *positional: Any, **given: Any) -> None:
            super(env_class, self).__init__(*positional, **given)

        __init__.__signature__ = signature_of(arguments)  # type: ignore[attr-defined]
        __init__.__qualname__ = f"{env_class.__qualname__}.__init__"
        __init__.__doc__ = "Make the env. The docstring of its class explains the arguments."
        env_class.__init__ = __init__
        env_class._kind = kind
        description = inspect.cleandoc(env_class.__doc__ or "")
        env_class.__doc__ = f"{description}\n\n{args_section(arguments)}"
        return env_class

    return document
