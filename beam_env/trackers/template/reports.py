"""Prepares the powers that a user reports for the trackers in this folder.

An env may round the reports as 5G NR rounds RSRP. The strongest is rounded down to a whole dB, and
each other one's distance below it is rounded down to a multiple of 2 dB.
"""

import numpy as np

from beam_env.arrays.probing import Probing
from beam_env.common.types import Array
from beam_env.trackers.base import TrackerOptions
from beam_env.trackers.template.model import RANGE_DB

_HALF_STEP_DB = 0.5  # the mean amount by which rounding lowers the strongest report
_HALF_DIFFERENTIAL_STEP_DB = 1.0  # the mean amount by which it shortens the others' distance


def likely_powers(options: TrackerOptions, probing: Probing) -> Array:
    """Undo the bias of rounding, by moving each report to the middle of its step.

    Args:
        options: The tracker's options, which say whether the env rounds its reports.
        probing: The probed codewords and their reports, for a batch of users.

    Returns:
        Linear powers with the shape (users, probes), and NaN where a report is missing.
    """
    reports = probing.measurement
    if not options.rounds_reports:
        return reports
    # `fmax` skips NaN. Every report rises with the strongest, and the others then fall by what
    # rounding took off their distance.
    top = np.fmax.reduce(reports, axis=1, keepdims=True, initial=0.0)
    correction_db = _HALF_STEP_DB - np.where(reports < top, _HALF_DIFFERENTIAL_STEP_DB, 0.0)
    return reports * 10 ** (correction_db / 10)


def decibels(powers: Array) -> Array:
    """Convert linear powers (users, beams) to dB, at most `RANGE_DB` below a user's strongest.

    A missing report stays NaN.
    """
    floor = np.nan_to_num(powers).max(1, keepdims=True) * 10 ** (-RANGE_DB / 10) + 1e-300
    return 10 * np.log10(np.maximum(powers, floor))
