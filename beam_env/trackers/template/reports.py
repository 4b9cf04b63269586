"""How the trackers with a model of the powers read a report."""

import numpy as np

from beam_env.arrays.probing import Probing
from beam_env.common.jit import Array
from beam_env.trackers.base import TrackerOptions
from beam_env.trackers.template.model import RANGE_DB

_SAME_STEP = 0.99  # of the strongest report; the next step is 2 dB down
_MEAN_GAP_DB = 0.5


def likely_powers(options: TrackerOptions, probing: Probing) -> Array:
    """The reports. A beam that rounded to the strongest's value lies up to 1 dB under it."""
    reports = probing.measurement
    if not options.rounds_reports:
        return reports
    top = np.fmax.reduce(reports, axis=1, keepdims=True)
    is_runner_up = (reports < top) & (reports > _SAME_STEP * top)
    return np.where(is_runner_up, top * 10 ** (-_MEAN_GAP_DB / 10), reports)


def decibels(powers: Array) -> Array:
    """(rows, beams) in dB, at most `RANGE_DB` under each row's strongest. NaN stays NaN."""
    floor = np.nan_to_num(powers).max(1, keepdims=True) * 10 ** (-RANGE_DB / 10) + 1e-300
    return 10 * np.log10(np.maximum(powers, floor))
