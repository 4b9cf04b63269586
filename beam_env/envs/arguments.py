"""How a part declares an argument: its default, its meaning and its limits."""

import dataclasses
import re
from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any

import numpy as np

from beam_env.common import checks

Check = Callable[[str, Any], Any]  # given the name and the value, it returns the value to keep


def whole(low: int, high: int) -> Check:
    return partial(checks.whole, low=low, high=high)


def number(low: float, high: float) -> Check:
    return partial(checks.number, low=low, high=high)


def numbers(low: float, high: float) -> Check:
    """One or more, as a tuple."""

    def check(name: str, values: Any) -> tuple[float, ...]:
        checks.whole(f"The number of values in {name}", np.size(values), 1, 1000)
        return tuple(checks.number(name, v, low, high) for v in np.ravel(values).tolist())

    return check


def one_of(known: Any) -> Check:
    return partial(checks.choice, known=known)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, got {value!r}")
    return bool(value)


def columns_by_rows(name: str, value: Any) -> str:
    match = isinstance(value, str) and re.fullmatch(r"\s*(\d+)\s*[xX×]\s*(\d+)\s*", value)
    if not match:
        raise ValueError(f"{name} must be columns by rows here, such as '16x4', got {value!r}")
    columns, rows = map(int, match.groups())
    checks.whole(f"The size of the {name} {value!r}", columns * rows, 1, checks.MAX_ANTENNAS)
    return f"{columns}x{rows}"


def shape_of(text: str) -> list[int]:
    return [int(part) for part in text.split("x")]


def argument(default: Any, meaning: str, check: Check | None = None, **metadata: Any) -> Any:
    """topic: its heading in the command's help. sets_size: `num_angles` follows from it.

    rare: results and policies name it only when it is set.
    """
    metadata = {"meaning": meaning, "check": check, "rare": False, **metadata}
    return dataclasses.field(default=default, metadata=metadata)


def check_values(
    fields: Mapping[str, dataclasses.Field], values: dict[str, Any], per_user: Collection[str] = ()
) -> None:
    """Check each argument on its own, and fill in the defaults."""
    for name, field in fields.items():
        check = field.metadata["check"]
        value = values.setdefault(name, field.default)
        if check is None or value is field.default:
            continue
        if name in per_user and np.ndim(value) == 1:
            values[name] = tuple(check(name, each) for each in value)
        else:
            values[name] = check(name, value)
