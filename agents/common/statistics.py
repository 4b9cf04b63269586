"""Means and 95% intervals over independent units: episodes, or drives."""

import math

import numpy as np

from beam_env.common.jit import Array


def _quantile(num_units: int, comparisons: int = 1) -> float:
    """Two-sided, and by Šidák's inequality valid for that many comparisons at once."""
    from scipy.special import stdtrit

    return float(stdtrit(max(num_units - 1, 1), (1 + 0.95 ** (1 / comparisons)) / 2))


def _ratio(totals: Array, counts: Array) -> tuple[float, float]:
    """Σ totals / Σ counts and its variance, by the delta method. Entries are units."""
    mean, size = float(totals.sum() / counts.sum()), len(totals)
    spread = np.sum((totals - mean * counts) ** 2) * size / max(size - 1, 1)
    return mean, float(spread / counts.sum() ** 2)


def mean_interval(totals: Array, counts: Array) -> tuple[float, list[float] | None]:
    """The mean per step and Student's interval, which one unit cannot give."""
    mean, variance = _ratio(totals, counts)
    half = _quantile(len(totals)) * math.sqrt(variance)
    return mean, [mean - half, mean + half] if len(totals) > 1 else None


def share_interval(totals: Array, counts: Array, trials: int = 1) -> tuple[float, list[float]]:
    """A share and Wilson's interval, at the sample size that the spread of units implies.

    Unlike a normal interval it stays honest with few errors. With none, each unit counts once.
    trials: how many outcomes a step averages, which bounds the sample size.
    """
    share, variance = _ratio(totals, counts)
    size = share * (1 - share) / variance if variance > 1e-30 else len(totals)
    weight = _quantile(len(totals)) ** 2 / min(size, trials * float(counts.sum()))
    center = (share + weight / 2) / (1 + weight)
    half = math.sqrt(weight * share * (1 - share) + weight**2 / 4) / (1 + weight)
    return share, [max(min(center - half, share), 0.0), min(max(center + half, share), 1.0)]


def gaps_to_best(totals: Array, counts: Array) -> tuple[Array, Array | None]:
    """Each mean less the lowest, with intervals that hold for all of them at once.

    These are Edwards and Hsu's comparisons with the best: any entry that no other clearly beats
    might be the best, so an interval spans the comparisons with all such entries. One noisy entry
    would then tie everyone, so a lower end also rises to what comparing all pairs shows.
    totals: (entries, units), paired by unit. counts: (units,).
    """
    means = totals.sum(1) / counts.sum()
    if len(counts) < 2:
        return means - means.min(), None
    spread = np.sqrt([[_ratio(own - other, counts)[1] for other in totals] for own in totals])
    gaps, rivals = means[:, None] - means, max(len(means) - 1, 1)
    shares = 1 + (rivals > 1)  # of the 5% risk, which the two statements split
    slack = _quantile(len(counts), shares * rivals) * spread
    maybe_best = (gaps <= slack + 1e-12).all(1)
    low, high = (gaps - slack)[:, maybe_best].min(1), (gaps + slack)[:, maybe_best].max(1)
    beaten_by = (gaps - _quantile(len(counts), shares * rivals * (rivals + 1) // 2) * spread).max(1)
    return means - means.min(), np.maximum([np.maximum(low, beaten_by), high], 0).T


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
