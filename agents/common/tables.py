"""Results as CSV."""

import csv
from collections.abc import Mapping, Sequence
from typing import Any

from beam_env.common import files


def _cell(value: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    if isinstance(value, str) and value.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r")):
        return f"'{value}"
    return value


def _flatten(result: Mapping[str, Any]) -> dict[str, Any]:
    """Intervals become `_low` and `_high`; lists by TTI become `_tti_2`, `_tti_3` and so on."""
    flat: dict[str, Any] = {}
    later: dict[str, Any] = {}
    for key, value in result.items():
        name, by_tti, ending = key.partition("_by_tti")
        if by_tti:
            later |= {f"{name}_tti_{tti}{ending}": each for tti, each in enumerate(value or [], 2)}
        elif key == "share_losing_over_db":
            later |= {f"share_losing_over_{step}_db": share for step, share in value.items()}
        elif key.endswith("_changes"):
            flat[key] = "; ".join(f"{argument}={own}" for argument, own in value.items())
        elif key != "by_unit":
            flat[key] = value
    row = {}
    for key, value in (flat | later).items():
        if key.endswith("_ci95"):
            row[f"{key}_low"], row[f"{key}_high"] = value or (None, None)
        else:
            row[key] = _cell(value)
    return row


def write_csv(path: files.PathLike, results: Sequence[Mapping[str, Any]]) -> None:
    rows = [_flatten(result) for result in results]
    with files.atomic(path) as scratch, scratch.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(dict.fromkeys(key for row in rows for key in row)))
        writer.writeheader()
        writer.writerows(rows)
