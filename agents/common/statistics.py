"""Means and 95% intervals over independent units: sites, drives or episodes.

Every function takes each unit's total of a quantity, and its count of steps. An agent that was
trained several times enters with its mean over the seeds, and its interval is then `widened`.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from beam_env.common.types import Array

_RARE = 0.2
_MAX_SKEW_ERRORS = 2.0  # the standard errors that skew may add to an arm


def _quantile(degrees_of_freedom: float, comparisons: float) -> float:
    """Two-sided, and by Bonferroni's inequality valid for that many comparisons at once."""
    from scipy.special import stdtrit

    return float(stdtrit(degrees_of_freedom, 1 - 0.025 / comparisons))


def _seed_error(means: Sequence[float] | Array) -> float:
    return float(np.std(means, ddof=1)) / math.sqrt(len(means))


def seed_arm(means: Sequence[float] | Array, comparisons: float = 1) -> float:
    """Half of Student's interval over training seeds, from each one's mean. 0 without several."""
    return _quantile(len(means) - 1, comparisons) * _seed_error(means) if len(means) > 1 else 0.0


def widened(mean: float, limits: list[float], *arms: float) -> list[float]:
    """An interval over units, with the arms of independent sets of seeds added in quadrature.

    Each arm keeps its own quantile, as in Banerjee's interval, which holds with few seeds.
    """
    if not any(arms):
        return limits
    return [mean - math.hypot(mean - limits[0], *arms), mean + math.hypot(limits[1] - mean, *arms)]


class SampleMean(NamedTuple):
    """A mean over units, with all that its interval needs."""

    mean: float
    error: float  # the standard error
    skew: float  # of the mean's own distribution
    degrees_of_freedom: float

    def quantile(self, comparisons: float = 1) -> float:
        return _quantile(self.degrees_of_freedom, comparisons)

    def limits(self, comparisons: float = 1) -> list[float]:
        """Student's interval, lengthened on the side of the skew by Hall's transformation."""
        alone = self.quantile()
        skew = max(abs(self.skew), 1e-6)
        transformed = 3 / skew * (1 - math.cbrt(1 - skew * (alone + skew / 6)))
        quantile = self.quantile(comparisons)
        # The transformation is an expansion in the skew, and runs away once that is large.
        skewed = quantile + min(max(transformed - alone, 0.0), _MAX_SKEW_ERRORS)
        below, above = (quantile, skewed) if self.skew > 0 else (skewed, quantile)
        return [self.mean - below * self.error, self.mean + above * self.error]

    def arm_of_seeds(self, sets: Sequence[Array], comparisons: float) -> float:
        """What the spread of training seeds adds to each side of this estimate's interval.

        The quantile is Welch's, at Satterthwaite's degrees of freedom. That is too small when a
        few seeds agree by chance, so the arm is never shorter than Student's over the seeds alone:
        at 95% for one comparison, and at 97.5% for several. A stricter floor would hide clear
        gaps, and scripts/measure_coverage.py shows that this one keeps false verdicts near 5%.

        Args:
            sets: For each agent in the estimate, the mean of each of its training seeds.
            comparisons: The number of intervals that share the risk of 5%.
        """
        parts = [(_seed_error(each) ** 2, len(each) - 1.0) for each in sets if len(each) > 1]
        if not (variance := sum(part for part, _ in parts)):
            return 0.0
        parts.append((self.error**2, self.degrees_of_freedom))
        freedom = (variance + self.error**2) ** 2 / sum(part**2 / n for part, n in parts)
        floor = math.hypot(*(seed_arm(each, min(comparisons, 2)) for each in sets))
        return max(_quantile(freedom, comparisons) * math.sqrt(variance), floor)

    def ceiling(self) -> float:
        """An upper end for a mean that is never negative.

        A few units can miss its long upper tail, and then show neither skew nor the full spread.
        So the error is taken to grow with the mean, which gives mean / (1 − reach). That has a
        pole, so its logarithm is cut to two terms.
        """
        if self.mean <= 0:
            return self.mean
        reach = min(self.quantile() * self.error / self.mean, 1.0)
        return max(self.limits()[1], self.mean * math.exp(reach + reach**2 / 2))


def sample_mean(totals: Array, counts: Array) -> SampleMean:
    """Σ totals / Σ counts, with the jackknife's error, which holds up when units are unequal."""
    size = len(totals)
    mean = float(totals.sum() / counts.sum())
    # How far the mean falls when a unit is left out.
    influence = (totals - mean * counts) / np.maximum(counts.sum() - counts, 1e-300)
    square = float(np.sum(influence**2)) if size > 1 else 0.0
    skew = float(np.sum((influence / math.sqrt(square)) ** 3)) if square else 0.0
    effective_size = float(counts.sum() ** 2 / np.sum(counts**2))  # Kish's
    return SampleMean(mean, math.sqrt(square * (size - 1) / size), skew, max(effective_size - 1, 1))


def mean_interval(totals: Array, counts: Array) -> tuple[float, list[float] | None]:
    """The mean per step and its interval, which one unit cannot give."""
    estimate = sample_mean(totals, counts)
    return estimate.mean, estimate.limits() if np.count_nonzero(counts) > 1 else None


def positive_interval(totals: Array, counts: Array) -> tuple[float, list[float] | None]:
    """The same for a quantity that is never negative, such as a loss."""
    mean, limits = mean_interval(totals, counts)
    return mean, limits and [max(limits[0], 0.0), sample_mean(totals, counts).ceiling()]


def share_interval(totals: Array, counts: Array, trials: int = 1) -> tuple[float, list[float]]:
    """A share and Wilson's interval, at the sample size that the spread of units implies.

    Unlike a normal interval it stays honest with few errors. With none, each unit counts once.
    A rare outcome can crowd into a few units, so its long tail is allowed for as a loss's is.
    trials: how many outcomes a step averages, which bounds the sample size.
    """
    estimate = sample_mean(totals, counts)
    share = estimate.mean
    size = share * (1 - share) / estimate.error**2 if estimate.error > 1e-15 else len(totals)
    weight = estimate.quantile() ** 2 / min(size, trials * float(counts.sum()))
    center = (share + weight / 2) / (1 + weight)
    half = math.sqrt(weight * share * (1 - share) + weight**2 / 4) / (1 + weight)
    low = min(center - half, share)
    high = max(center + half, share)
    if share < _RARE:
        high = max(high, estimate.ceiling())
    if share > 1 - _RARE:
        low = min(low, 1 - sample_mean(counts - totals, counts).ceiling())
    return share, [max(low, 0.0), min(high, 1.0)]


def has_spread(totals: Array, counts: Array) -> bool:
    """Whether the units' means differ by more than rounding."""
    means = totals[counts > 0] / counts[counts > 0]
    return not np.allclose(means, means[:1], rtol=1e-6, atol=1e-9)


def quantile_interval(values: Array, level: float, above: Array, counts: Array) -> list[float]:
    """Woodruff's interval of a quantile: that of the share above it, mapped back.

    above: each unit's count of values above the quantile.
    """
    share, (low, high) = share_interval(above, counts, values.size // round(counts.sum()))
    # If the true share above is k times the seen one, the true quantile leaves a k-th of it.
    tails = (1 - level) * (share or 1 - level) / np.maximum([low, high], 1e-12)
    low, high = np.quantile(values, [min(1 - min(tails[0], 1), level), max(1 - tails[1], level)])
    return [float(low), float(high)]


def lock_spells(far: Array, steps: Array, absent: Array) -> tuple[Array, Array]:
    """Length of each run of TTIs out of lock, and whether lock came back before the episode ended.

    far: (all steps, users). steps: (episodes,), their lengths.
    absent: like `far`, the TTIs with nothing to find. They neither end a spell nor start one.
    """
    ends = np.cumsum(steps)
    counted = ~absent
    counted[ends - steps] = True
    latest = np.maximum.accumulate(counted * np.arange(len(far))[:, None])
    far = np.take_along_axis(far, latest, 0)
    # A spacer after each episode keeps runs apart.
    marks = np.insert(far.astype(np.int8), ends, 0, axis=0).T.ravel()
    is_spacer = np.tile(np.insert(np.zeros(len(far), bool), ends, True), far.shape[1])
    change = np.diff(marks, prepend=0)
    starts, stops = np.flatnonzero(change == 1), np.flatnonzero(change == -1)
    return stops - starts, ~is_spacer[stops]


def median_recovery(lengths: Array, recovered: Array) -> float | None:
    """The Kaplan-Meier median: spells that an episode cut short count as at least that long."""
    still_out, at_half = 1.0, None
    for length in np.unique(lengths[recovered]):
        # A spell cut at this length never had the TTI in which it might have ended.
        ending = np.sum(recovered & (lengths == length))
        still_out *= 1 - ending / (ending + np.sum(lengths > length))
        if math.isclose(still_out, 0.5):  # then the median lies midway to the next recovery
            at_half = float(length)
        elif still_out < 0.5:
            return (float(length) + (at_half or float(length))) / 2
    return at_half


def waits_after_onsets(
    events: Array, waiting: Array, steps: Array, absent: Array
) -> tuple[Array, Array]:
    """For each start of an event: its episode, and the steps from there for which `waiting` holds.

    events, waiting: (all steps,). steps: (episodes,), their lengths. An episode's end ends a wait.
    absent: the steps with nothing to wait for. They neither end a wait nor count towards it, and
    an event with only such steps left in its episode has no wait.
    """
    episode = np.arange(len(steps)).repeat(steps)
    ends = np.cumsum(steps)
    was_on = np.roll(events, 1)
    was_on[ends - steps] = False
    onsets = np.flatnonzero(events & ~was_on)
    free = np.append(np.flatnonzero(~waiting & ~absent), ends[-1])
    stops = np.minimum(free[np.searchsorted(free, onsets)], ends[episode[onsets]])
    present_before = np.append(0, np.cumsum(~absent))
    has_wait = present_before[ends[episode[onsets]]] > present_before[onsets]
    return episode[onsets][has_wait], (present_before[stops] - present_before[onsets])[has_wait]
