"""Means and 95% intervals with the episode as the independent unit."""

import math

import numpy as np

from beam_env.common.jit import Array


def _quantile(num_episodes: int) -> float:
    from scipy.special import stdtrit

    return float(stdtrit(max(num_episodes - 1, 1), 0.975))


def _ratio(totals: Array, counts: Array) -> tuple[float, float]:
    """Σ totals / Σ counts and its variance, by the delta method. Entries are episodes."""
    mean, size = float(totals.sum() / counts.sum()), len(totals)
    spread = np.sum((totals - mean * counts) ** 2) * size / max(size - 1, 1)
    return mean, float(spread / counts.sum() ** 2)


def mean_interval(totals: Array, counts: Array) -> tuple[float, list[float] | None]:
    """The mean per step and Student's interval, which one episode cannot give."""
    mean, variance = _ratio(totals, counts)
    half = _quantile(len(totals)) * math.sqrt(variance)
    return mean, [mean - half, mean + half] if len(totals) > 1 else None


def share_interval(totals: Array, counts: Array) -> tuple[float, list[float]]:
    """A share and Wilson's interval, at the sample size that the spread of episodes implies.

    Unlike a normal interval it stays honest with few errors. With none, each episode counts once.
    """
    share, variance = _ratio(totals, counts)
    size = share * (1 - share) / variance if variance > 1e-30 else len(totals)
    weight = _quantile(len(totals)) ** 2 / size
    center = (share + weight / 2) / (1 + weight)
    half = math.sqrt(weight * share * (1 - share) + weight**2 / 4) / (1 + weight)
    return share, [max(min(center - half, share), 0.0), min(max(center + half, share), 1.0)]


def lock_spells(far: Array, steps: Array) -> tuple[Array, Array]:
    """Length of each run of TTIs out of lock, and whether lock came back before the episode ended.

    far: (all steps, users). steps: (episodes,), their lengths.
    """
    ends = np.cumsum(steps)
    # A spacer after each episode keeps runs apart.
    marks = np.insert(far.astype(np.int8), ends, 0, axis=0).T.ravel()
    is_spacer = np.tile(np.insert(np.zeros(len(far), bool), ends, True), far.shape[1])
    change = np.diff(marks, prepend=0)
    starts, stops = np.flatnonzero(change == 1), np.flatnonzero(change == -1)
    return stops - starts, ~is_spacer[stops]


def median_recovery(lengths: Array, recovered: Array) -> float | None:
    """The Kaplan-Meier median: spells that an episode cut short count as at least that long."""
    still_out = 1.0
    for length in np.unique(lengths[recovered]):
        # A spell cut at this length never had the TTI in which it might have ended.
        ending = np.sum(recovered & (lengths == length))
        still_out *= 1 - ending / (ending + np.sum(lengths > length))
        if still_out <= 0.5:
            return float(length)
    return None
