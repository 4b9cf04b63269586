"""The gross relative rate, which is the relative rate before the pilots' cost.

It says how good the data beams were, whatever a pilot costs. The env reports only the net rate, so
each time slot's charge is undone. standard.py explains the terms and the records.
"""

import numpy as np

from agents.common.metrics.base import Metric, Tally, register
from agents.common.metrics.scores import Scores
from beam_env.common.types import Array


def _before_cost(rates: Array, pilots: Array | int, channel_uses: int | None) -> Array | None:
    """Undo the pilots' cost. None if they ever fill a time slot, whose rate is then lost."""
    if channel_uses is None:  # the env does not charge for pilots
        return rates
    left_for_data = 1 - np.asarray(pilots) / channel_uses
    return rates / left_for_data if (left_for_data > 0).all() else None


def _gross_rate_share(scores: Scores) -> Tally | None:
    """Each unit's total of the gross rate, and of the oracle's rate. None without rates."""
    records, settings = scores.records, scores.settings
    if "rate" not in records or "pilots_per_tti" not in records:
        return None
    rates = _before_cost(records["rate"], records["pilots_per_tti"], settings.channel_uses)
    if rates is None:
        return None
    gross, ideal = scores.totals(rates), scores.totals(records["ideal_rate"])
    if "first_rate" not in records:
        return Tally(gross, ideal)
    # As in the net rate, the time slot of an opening sweep counts too.
    first = _before_cost(records["first_rate"], settings.initial_pilots or 0, settings.channel_uses)
    if first is None:
        return None
    first_ideal = np.bincount(scores.units, records["first_ideal_rate"])
    return Tally(gross + np.bincount(scores.units, first), ideal + first_ideal)


def _by_unit(scores: Scores) -> dict[str, Array]:
    """Each unit's mean gross rate, times its steps, like the totals of other metrics."""
    tally = _gross_rate_share(scores)
    assert tally is not None  # a metric that is unknown is not asked for its totals
    openings = np.bincount(scores.units) if "first_rate" in scores.records else 0
    return {"gross_spectral_efficiency": tally.totals * scores.counts / (scores.counts + openings)}


register(
    Metric(
        name="gross_rate_share",
        heading="Gross relative rate",
        form=".3f",
        measure=_gross_rate_share,
        bounds=(0, 1),
        shown="never",
        applies=lambda settings: settings.family.measures in ("pilots", "powers"),
        by_unit=_by_unit,
        ratio=("gross_spectral_efficiency", "ideal_spectral_efficiency"),
        description="The gross relative rate is the relative rate before paying for the time that "
        "the pilots take. It is unknown if they ever take a whole time slot.",
    )
)
