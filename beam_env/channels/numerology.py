"""The price of a pilot in 5G NR, from the numerology of 3GPP TS 38.211, clause 4.3."""

import math
from numbers import Real

from beam_env.common import checks

_SPACINGS_KHZ = (15, 30, 60, 120, 240, 480, 960)
# At 15 kHz, an NR slot lasts 1 ms, and has 14 symbols with the normal cyclic prefix. Doubling the
# spacing halves the slot.
_SYMBOLS_PER_SECOND_AT_15_KHZ = 14_000
_LONGEST_PERIOD_S = 10.0  # a larger number is most likely one of milliseconds
_SLACK = 1e-7  # relative, so that a period in single precision loses no symbol to rounding


def nr_channel_uses(
    period_s: float, users: int = 1, receive_beams: int = 1, subcarrier_spacing_khz: int = 120
) -> int:
    """The value of the env argument `channel_uses` at which a pilot costs one OFDM symbol of 5G NR.

    An analog beam fills the whole band, so a pilot takes a whole symbol from the data. Users take
    turns, which leaves each its part of the period. A user that tries several receive beams needs
    each pilot once for each of them.

    Args:
        period_s: The length of the env's time slot in seconds, at most 10. It is the time from one
            round of pilots to the next, and far longer than what NR calls a slot.
        users: The number of users who share the base station's time equally.
        receive_beams: The number of times that each pilot is repeated. Leave it at 1 for the
            handset env, whose probes already name a receive beam.
        subcarrier_spacing_khz: 15, 30, 60, 120, 240, 480 or 960, with the normal cyclic prefix.

    Returns:
        The OFDM symbols of one period, divided by `users` × `receive_beams`, and rounded down.

    Raises:
        ValueError: If an argument is out of range, or not even one pilot fits.

    Example:
        >>> beam_env.nr_channel_uses(0.16)
        17920
        >>> beam_env.nr_channel_uses(0.16, users=11, receive_beams=8)
        203
    """
    period_s = checks.number("period_s, in seconds,", period_s, 1e-6, _LONGEST_PERIOD_S)
    users = checks.whole("users", users, 1, math.inf)
    receive_beams = checks.whole("receive_beams", receive_beams, 1, math.inf)
    if not isinstance(subcarrier_spacing_khz, Real) or subcarrier_spacing_khz not in _SPACINGS_KHZ:
        raise ValueError(
            f"subcarrier_spacing_khz must be one of {', '.join(map(str, _SPACINGS_KHZ))}, got "
            f"{subcarrier_spacing_khz!r}"
        )
    symbols_per_second = _SYMBOLS_PER_SECOND_AT_15_KHZ * (int(subcarrier_spacing_khz) // 15)
    symbols = math.floor(period_s * symbols_per_second * (1 + _SLACK))
    if symbols < users * receive_beams:
        raise ValueError(
            f"{period_s:g} s hold {symbols:,} symbols, and a pilot for each user and receive "
            f"beam takes {users * receive_beams:,}. Raise period_s, or lower users or receive_beams"
        )
    return symbols // (users * receive_beams)
