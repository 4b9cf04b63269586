"""The record of a metric: all that comparisons, rankings, tables and plots know of it."""

import math
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal, NamedTuple

from beam_env import Settings
from beam_env.common.types import Array

_NEARLY_EVEN = 1.35


class Tally(NamedTuple):
    """Each unit's total, and what it is divided by."""

    totals: Array
    counts: Array


class Estimate(NamedTuple):
    value: Any = None
    limits: list[float] | None = None  # of its 95% interval

    def text(self, form: str, ends: str = "") -> str:
        """Such as '0.812 [0.790, 0.833]'."""
        both = ", ".join(format(end, ends or form) for end in self.limits or ())
        return "" if self.value is None else format(self.value, form) + f" [{both}]" * bool(both)


@dataclass(frozen=True)
class Metric:
    """`measure` takes an agent's `Scores`, and gives None where the metric is unknown.

    By `interval`, it otherwise gives
        "share", "positive", "mean": a value for each step and user, or a `Tally`;
        "own": an `Estimate`;
        "none": a plain value.
    """

    name: str  # its key in a result
    heading: str  # of its column
    form: str | Callable[[Any], str]  # a format such as ".2f"
    measure: Callable[[Any], Any] | None = None  # by default, what `from_info` has recorded
    interval: Literal["share", "positive", "mean", "own", "none"] = "mean"
    _: KW_ONLY
    label: str = ""  # in full, for an axis; by default the heading
    unit: str = ""
    from_info: Callable[[Mapping[str, Any]], Any] | None = None  # a step's value for each user
    applies: Callable[[Settings], bool] = lambda settings: True  # elsewhere results lack its key
    needs: str | None = None  # the same, for a record that not every run has
    bounds: tuple[float, float] = (-math.inf, math.inf)  # of its interval
    by_tti: bool = False  # whether it also comes as a list over the TTIs
    shown: Literal["always", "details", "never"] = "always"  # in the tables of a comparison

    # For a metric that can rank agents. As good as the best is within this share of its result.
    tie_margin: float | None = None
    higher_is_better: bool = False
    can_be_tiny: bool = False  # then tables add digits, and plots take a log axis
    beside: tuple[str, ...] = ()  # the metrics in the table that it ranks
    by_unit: Callable[[Any], dict[str, Array]] | None = None  # totals to pair, if not its steps'
    ratio: tuple[str, str] | None = None  # the two of those that give it; by default over steps
    of_genie: Callable[[Array], Array] = lambda mean: mean  # as a fraction, for the overall score
    scored_as: str | None = None  # the metric that stands for it in that score

    @property
    def sign(self) -> int:
        """What makes lower better."""
        return -1 if self.higher_is_better else 1

    @property
    def axis_label(self) -> str:
        return (self.label or self.heading) + f" ({self.unit})" * bool(self.unit)

    def text(self, value: Any) -> str:
        if value is None:
            return "-"
        return self.form(value) if callable(self.form) else format(value, self.form)

    def parts(self, estimate: Estimate) -> tuple[str, ...]:
        """The value; then the longer arm of its interval, or the upper and the lower if unlike."""
        value, limits = estimate
        arms = [limits[1] - value, value - limits[0]] if limits else []
        form = str(self.form)
        if not arms or not form.endswith("f"):
            return tuple(map(self.text, (value, *arms)))
        digits = int(form[1:-1])
        would_read_as_zero = 1e-6 <= max(arms) <= 10**-digits / 2
        if would_read_as_zero or (any(arms) and self.can_be_tiny):
            digits = max(digits, min(-math.floor(math.log10(max(arms))), 6))
        if max(arms) <= _NEARLY_EVEN * min(arms) + 10**-digits / 2:
            arms = [max(arms)]
        return tuple(f"{number:.{digits}f}" for number in (value, *arms))


METRICS: dict[str, Metric] = {}


def register(*metrics: Metric) -> None:
    for metric in metrics:
        if METRICS.setdefault(metric.name, metric) is not metric:
            raise ValueError(f"There already is a metric {metric.name!r}. Choose another name")


def from_info(info: Mapping[str, Any], settings: Settings) -> dict[str, Any]:
    """The metrics that this step's `info` gives, of one env or of a vector env."""
    return {
        name: metric.from_info(info)
        for name, metric in METRICS.items()
        if metric.from_info and metric.applies(settings)
    }
