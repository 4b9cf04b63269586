"""The rate models, which turn the data beam's SNR into bit/s/Hz, before the pilots are paid for.

There are two kinds. One is Shannon's formula, which a practical modem meets only with a gap, a cap
and a floor:

    rate = min(log₂(1 + SNR / snr_gap), max_rate), or 0 if the SNR is under min_snr.

The other is a table of the *goodput*, or rate of correctly received bits, with the best modulation
and coding scheme (MCS) of 5G NR at each SNR. scripts/make_mcs_table.py writes the shipped table.
"""

import functools
import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from beam_env._kernels.jit import portable
from beam_env.common import files
from beam_env.common.types import Array

MIN_SNR_DB = -100.0  # SNRs are reported as at least this, since no signal would be −∞ dB.
_MIN_SNR = 10 ** (MIN_SNR_DB / 10)

MCS_FORMAT, MCS_VERSION = "beam-env-mcs", 1
MCS_FILE = Path(__file__).with_name("mcs.json")


class RateModel(NamedTuple):
    """The parameters of `rate_at`. Make one with `shannon` or `best_mcs`.

    Attributes:
        min_snr: The least linear SNR at which data gets through.
        goodputs: The table, in bit/s/Hz at evenly spaced SNRs in dB. Empty for Shannon's formula.
        first_db: The SNR of the table's first entry.
        step_db: The distance between its entries.
        snr_gap: The linear factor by which the formula falls short of Shannon's capacity.
        max_rate: The formula's highest rate, in bit/s/Hz.
    """

    min_snr: float
    goodputs: Array
    first_db: float = 0.0
    step_db: float = 1.0
    snr_gap: float = 1.0
    max_rate: float = math.inf


def shannon(
    snr_gap: float = 1.0, max_rate: float = math.inf, min_snr_db: float = -math.inf
) -> RateModel:
    """Shannon's capacity, or with these limits the rate of a practical modem."""
    return RateModel(10 ** (min_snr_db / 10), np.zeros(0), snr_gap=snr_gap, max_rate=max_rate)


@functools.cache
def _read_table(file: Path) -> dict[str, Any]:
    """The content of a table of goodputs."""
    table = files.read_json(file)
    files.check_format(table, MCS_FORMAT, MCS_VERSION, file)
    return table


def best_mcs(file: Path = MCS_FILE) -> RateModel:
    """The goodput of the best MCS, from a table whose first entry is 0."""
    table = _read_table(file)
    goodputs = np.array(table["goodput"], float)
    first_db, step_db = float(table["first_snr_db"]), float(table["step_db"])
    # An SNR takes the nearest entry, so data gets through from half a step under the first that
    # has any.
    min_snr_db = first_db + step_db * (int(np.flatnonzero(goodputs)[0]) - 0.5)
    return RateModel(10 ** (min_snr_db / 10), goodputs, first_db, step_db)


@portable
def snr_in_db(snr: Any) -> Any:
    """A linear SNR, or an array of them, in dB. It is never under `MIN_SNR_DB`."""
    return 10 * np.log10(np.fmax(snr, _MIN_SNR))


@portable
def rate_at(model: RateModel, snr: Any) -> Any:
    """The rate in bit/s/Hz at a linear SNR. Kernels pass one number, and other code an array."""
    is_decoded = snr >= model.min_snr
    if len(model.goodputs) == 0:
        return is_decoded * np.minimum(np.log2(1 + snr / model.snr_gap), model.max_rate)
    nearest = np.rint((snr_in_db(snr) - model.first_db) / model.step_db)
    entry = np.int64(np.fmin(np.fmax(nearest, 0), len(model.goodputs) - 1))
    return is_decoded * model.goodputs[entry]
