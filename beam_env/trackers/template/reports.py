"""How the trackers with a model of the powers read a report."""

import numpy as np

from beam_env.arrays.probing import Probing
from beam_env.common.types import Array
from beam_env.trackers.base import TrackerOptions
from beam_env.trackers.template.model import RANGE_DB

_HALF_STEP_DB = 0.5  # of the strongest report, which is rounded down
_HALF_DIFFERENTIAL_STEP_DB = 1.0  # of the others' distance from it, which is rounded down too


def likely_powers(options: TrackerOptions, probing: Probing) -> Array:
    """The reports. A rounded one stands for the middle of its step."""
    reports = probing.measurement
    if not options.rounds_reports:
        return reports
    top = np.fmax.reduce(reports, axis=1, keepdims=True)
    return reports * 10 ** ((_HALF_STEP_DB - _HALF_DIFFERENTIAL_STEP_DB * (reports < top)) / 10)


def decibels(powers: Array) -> Array:
    """(rows, beams) in dB, at most `RANGE_DB` under each row's strongest. NaN stays NaN."""
    floor = np.nan_to_num(powers).max(1, keepdims=True) * 10 ** (-RANGE_DB / 10) + 1e-300
    return 10 * np.log10(np.maximum(powers, floor))
