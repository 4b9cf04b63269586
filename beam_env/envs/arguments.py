"""How an env argument is declared: its default, its meaning and its limits.

Each argument is declared once, with `argument`, as a field of a part (see `parts/base.py`). The
env's docstring and signature, the command's flag and the typed settings are all made from that.
"""

import dataclasses
import textwrap
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from beam_env.arrays.wideband import grid_size
from beam_env.common import checks

# A check gets an argument's name and value. It returns the value to keep, or raises a ValueError.
Check = Callable[[str, Any], Any]

_MAX_LISTED_NUMBERS = 1000
_DOCSTRING_WIDTH = 96


@dataclasses.dataclass(frozen=True)
class Range:
    """A check that also knows its limits, so that the argument's description can state them."""

    check: Check
    low: float
    high: float

    def __call__(self, name: str, value: Any) -> Any:
        return self.check(name, value)

    def __str__(self) -> str:
        return f"From {_in_words(self.low)} to {_in_words(self.high)}."


def _in_words(limit: float) -> str:
    """A limit as people write it: 4,096, but 1e+09."""
    return f"{limit:,g}" if abs(limit) < 1e6 else f"{limit:.2g}"


def whole(low: int, high: int) -> Range:
    """The check for a whole number from `low` to `high`."""
    return Range(partial(checks.whole, low=low, high=high), low, high)


def number(low: float, high: float) -> Range:
    """The check for a real number from `low` to `high`."""
    return Range(partial(checks.number, low=low, high=high), low, high)


def numbers(low: float, high: float) -> Range:
    """The check for one or more real numbers from `low` to `high`. They are kept as a tuple."""

    def check(name: str, values: Any) -> tuple[float, ...]:
        checks.whole(f"The number of values in {name}", np.size(values), 1, _MAX_LISTED_NUMBERS)
        return tuple(checks.number(name, value, low, high) for value in np.ravel(values).tolist())

    return Range(check, low, high)


def one_of(known: Collection[str]) -> Check:
    """The check for one of some names."""
    return partial(checks.choice, known=known)


def flag(name: str, value: Any) -> bool:
    """Check that a value is True or False."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, got {value!r}")
    return bool(value)


def columns_by_rows(name: str, value: Any) -> str:
    """Check the size of a grid, such as "16 × 4", and return it in the form "16x4"."""
    columns, rows = grid_size(name, value)
    checks.whole(f"The size of the {name} {value!r}", columns * rows, 1, checks.MAX_ANTENNAS)
    return f"{columns}x{rows}"


def shape_of(text: str) -> list[int]:
    """The numbers of columns and rows in a size that `columns_by_rows` has checked."""
    return [int(part) for part in text.split("x")]


def argument(
    default: Any,
    meaning: str,
    check: Check | None = None,
    *,
    topic: str = "Env",
    accepts: Any = None,
    rare: bool = False,
    sets_size: bool = False,
) -> Any:
    """Declare an env argument, as a field of a part.

    Args:
        default: Its value if it is not given. A family may set another.
        meaning: Full sentences for the user, with the unit.
        check: What checks a given value. A `Range` adds its limits to the meaning.
        topic: The heading under which the command's help lists its flag.
        accepts: The type that a user may pass, if that differs from the field's own type, which
            is that of the checked and loaded value.
        rare: Whether results and policy files record it only when it is not at its default. This
            lets a new argument leave the files of earlier releases as they are.
        sets_size: Whether the number of codewords, `num_angles`, follows from it.

    Returns:
        The dataclass field.
    """
    if isinstance(check, Range):
        meaning = f"{meaning} {check}"
    metadata = {
        "meaning": meaning,
        "check": check,
        "topic": topic,
        "accepts": accepts,
        "rare": rare,
        "sets_size": sets_size,
    }
    return dataclasses.field(default=default, metadata=metadata)


class Argument(NamedTuple):
    """An argument as a user sees it: in a signature, a docstring or the command's help."""

    name: str
    accepts: Any  # the type that a user may pass
    meaning: str
    default: Any = None
    # Its heading in the command's help. The default suits the arguments that say how to read a
    # file, which are made directly and not by `argument`.
    topic: str = "Reading rays and powers"

    @classmethod
    def of_field(cls, field: dataclasses.Field) -> "Argument":
        """The user's view of a field that `argument` has made."""
        declared = field.metadata
        accepts = declared["accepts"] or field.type
        return cls(field.name, accepts, declared["meaning"], field.default, declared["topic"])


def args_section(arguments: Iterable[Argument]) -> str:
    """The `Args:` section of a docstring in Google's style."""
    entries = [
        textwrap.fill(
            f"{each.name}: {each.meaning}",
            _DOCSTRING_WIDTH,
            initial_indent=" " * 4,
            subsequent_indent=" " * 8,
            break_on_hyphens=False,
        )
        for each in arguments
    ]
    return "\n".join(["Args:", *entries])


def check_values(
    fields: Mapping[str, dataclasses.Field], values: dict[str, Any], per_user: Collection[str] = ()
) -> None:
    """Check each argument on its own, and fill in the defaults.

    Args:
        fields: The declared arguments, by name.
        values: The given values, which are replaced by the checked ones.
        per_user: The arguments that may list one value for each user.
    """
    for name, field in fields.items():
        check = field.metadata["check"]
        value = values.setdefault(name, field.default)
        if check is None or value is field.default:
            continue
        if name in per_user and np.ndim(value) == 1:
            values[name] = tuple(check(name, each) for each in value)
        else:
            values[name] = check(name, value)
