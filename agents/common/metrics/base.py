"""What a metric is: how it is measured, how it is printed, and how it ranks agents.

Intervals are computed over units, which are the independent groups of steps in a comparison:
base-station sites, recorded trajectories or simulated episodes. A TTI is a time slot, which is one
step of an env. The genie is an oracle that always uses the best beam and sends no pilots.

Records are the named arrays in which an evaluation stores what happened at each step, such as
"rate" or "blocked". A `Scores` holds one agent's records, and its result is the dictionary of the
metrics that are computed from them.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal, NamedTuple

from beam_env import Settings
from beam_env.common.types import Array

# An interval is printed as ± if its longer side is at most this many times its shorter side.
_NEARLY_EVEN = 1.35
_MAX_DECIMALS = 6
_ROUNDING = 1e-9  # an interval with shorter arms belongs to a quantity that never varied


class Tally(NamedTuple):
    """A metric as a ratio of sums, Σ totals / Σ counts.

    Attributes:
        totals: Each unit's part of the numerator. Shape (units,).
        counts: Each unit's part of the denominator, such as its number of steps. Shape (units,).
    """

    totals: Array
    counts: Array


class Estimate(NamedTuple):
    """A value with its 95% confidence interval.

    Attributes:
        value: The estimate, or None if it is unknown.
        limits: The lower and upper end of the interval, or None if there is no interval.
    """

    value: Any = None
    limits: list[float] | None = None

    def mapped(self, function: Callable[[float], float]) -> "Estimate":
        """The estimate of a monotonic function of this quantity, whose value must be known."""
        return Estimate(function(self.value), self.limits and sorted(map(function, self.limits)))

    def text(self, form: str, ends: str = "") -> str:
        """Write the estimate as in '0.812 [0.790, 0.833]'. An unknown value gives ''.

        Args:
            form: The format of the value, such as ".3f".
            ends: The format of the interval's ends, if it differs from `form`.
        """
        if self.value is None:
            return ""
        text = format(self.value, form)
        if not self.limits:
            return text
        both = ", ".join(format(end, ends or form) for end in self.limits)
        return f"{text} [{both}]"


@dataclass(frozen=True)
class Metric:
    """All that comparisons, rankings, tables and plots know about one metric.

    Attributes:
        name: Its key in a result.
        heading: The heading of its column in tables.
        form: How a value is printed: a format such as ".2f", or a function that returns text.
        measure: Computes it from an agent's `Scores`, or returns None where it is unknown. By
            default, the values that `from_info` recorded are used.
        interval: How its confidence interval is found, which decides what `measure` returns. For
            "share" (a proportion), "positive" (never negative) and "mean" (anything else), that is
            an array of shape (steps, users) or a `Tally`. For "own", it is a finished `Estimate`.
            For "none", it is a plain value that gets no interval.
        description: What it means, in full sentences, for the manual's page of metrics.
        label: Its full name, for the axis of a plot. By default, the heading is used.
        unit: Its physical unit, such as "dB".
        from_info: Reads each user's value from the `info` of one step, to be recorded.
        applies: Says from an env's settings whether results in that env have this metric.
        needs: The name of a record that the metric depends on, such as "blocked". If an evaluation
            did not store that array, its results leave the metric out.
        bounds: The range to which its interval is cut. By default, a "share" lies from 0 to 1, a
            "mean" may be anything, and the other kinds are never negative.
        by_tti: Whether results also list it for each TTI of an episode.
        shown: Whether a comparison prints it among its further metrics "always", only with the
            "details", or "never".
        tie_margin: Set this to let the metric rank agents. An agent is tied with the best one if it
            is shown to be within this fraction of the best result. The fields below are for metrics
            that can rank.
        higher_is_better: Whether larger values rank first.
        can_be_tiny: Whether values span decades, so that tables add digits and plots take a
            logarithmic axis.
        beside: The metrics that the main table shows beside this one when it ranks.
        by_unit: Computes from `Scores` the named totals of each unit that a result keeps for paired
            comparisons. By default, a metric that can rank keeps its sum over the unit's steps, and
            any other keeps nothing.
        ratio: The names of the two kept totals whose ratio is this metric. By default, its own
            total is divided by the number of steps.
        of_genie: Converts a mean to a fraction of the genie's result, for a benchmark's overall
            score.
        scored_as: The name of another metric that replaces this one in the overall score.
    """

    name: str
    heading: str
    form: str | Callable[[Any], str]
    measure: Callable[[Any], Any] | None = None
    interval: Literal["share", "positive", "mean", "own", "none"] = "mean"
    _: KW_ONLY
    description: str = ""
    label: str = ""
    unit: str = ""
    from_info: Callable[[Mapping[str, Any]], Any] | None = None
    applies: Callable[[Settings], bool] = lambda settings: True
    needs: str | None = None
    bounds: tuple[float, float] | None = None
    by_tti: bool = False
    shown: Literal["always", "details", "never"] = "always"

    tie_margin: float | None = None
    higher_is_better: bool = False
    can_be_tiny: bool = False
    beside: tuple[str, ...] = ()
    by_unit: Callable[[Any], dict[str, Array]] | None = None
    ratio: tuple[str, str] | None = None
    of_genie: Callable[[Array], Array] = lambda mean: mean
    scored_as: str | None = None

    @property
    def sign(self) -> int:
        """The factor, 1 or -1, that turns the metric into a cost, for which lower is better."""
        return -1 if self.higher_is_better else 1

    @property
    def axis_label(self) -> str:
        """The full name, with the physical unit in brackets if there is one."""
        name = self.label or self.heading
        return f"{name} ({self.unit})" if self.unit else name

    def text(self, value: Any) -> str:
        """Format one value for a table. An unknown value gives a dash."""
        if value is None:
            return "-"
        return self.form(value) if callable(self.form) else format(value, self.form)

    def parts(self, estimate: Estimate) -> tuple[str, ...]:
        """Format a value and the arms of its interval, which are the distances to its ends.

        Returns:
            The value alone if it has no interval, (value, longer arm) if the interval is nearly
            symmetric, and otherwise (value, upper arm, lower arm).
        """
        value, limits = estimate
        arms = [limits[1] - value, value - limits[0]] if limits else []
        if callable(self.form) and arms:
            if max(arms) < _ROUNDING:
                arms = []
            elif max(arms) <= _NEARLY_EVEN * min(arms):
                arms = [max(arms)]
        form = str(self.form)
        if not arms or not form.endswith("f"):
            return tuple(map(self.text, (value, *arms)))
        digits = int(form[1:-1])  # the number in a format such as ".2f"
        would_read_as_zero = 10**-_MAX_DECIMALS <= max(arms) <= 10**-digits / 2
        if would_read_as_zero or (any(arms) and self.can_be_tiny):
            first_digit_of_arm = -math.floor(math.log10(max(arms)))
            digits = max(digits, min(first_digit_of_arm, _MAX_DECIMALS))
        if max(arms) <= _NEARLY_EVEN * min(arms) + 10**-digits / 2:
            arms = [max(arms)]
        return tuple(f"{number:.{digits}f}" for number in (value, *arms))


METRICS: dict[str, Metric] = {}  # every registered metric, by name


def register(*metrics: Metric) -> None:
    """Add metrics to all results and tables.

    Raises:
        ValueError: If another metric already has one of their names.
    """
    for metric in metrics:
        if METRICS.setdefault(metric.name, metric) is not metric:
            raise ValueError(f"There already is a metric {metric.name!r}. Choose another name")


def from_info(info: Mapping[str, Any], settings: Settings) -> dict[str, Any]:
    """Read every metric that can be read from the `info` of one step.

    Args:
        info: The `info` of a single env or of a vector env.
        settings: That env's settings, which decide the metrics that apply.

    Returns:
        The values of each metric, by its name.
    """
    return {
        name: metric.from_info(info)
        for name, metric in METRICS.items()
        if metric.from_info and metric.applies(settings)
    }
