"""The arguments that set the signal's strength, the rate that it gives, and what pilots cost.

`base.py` explains the methods of a part. `idle` names the arguments that have no effect, and
`idle_if_told` does so for an oracle tracker, which is told the true beam and needs no pilots.
"""

from collections.abc import Mapping
from functools import partial
from typing import Any

from beam_env.channels.rates import MIN_SNR_DB
from beam_env.common import checks
from beam_env.envs.arguments import argument, number, one_of, whole
from beam_env.envs.parts.base import Idle, Part, idle_if_told, is_set
from beam_env.envs.parts.sources import channel_reads
from beam_env.envs.typed import CoreSettings, HandsetSettings, OwnArraySettings

# `argument` takes a default, a description and a check. `topic` is its heading in the command's
# help. Results record a `rare` argument only if it is not at its default.
_link = partial(argument, topic="Link")
USUAL_CHANNEL_USES = 200
_CHANNEL_USES_RANGE = whole(1, 10**9)


class Snr(Part[CoreSettings]):
    """The signal-to-noise ratio, and the length of a time slot in symbols."""

    snr_db: float = _link(
        10.0,
        "The signal-to-noise ratio at one antenna, before beamforming, in dB.",
        number(*checks.SNR_RANGE_DB),
    )
    channel_uses: int = _link(
        USUAL_CHANNEL_USES,
        "The number of symbols in a time slot. Each pilot takes one, and the rest carry data, so "
        "this sets the price of a pilot. `beam_env.nr_channel_uses` gives the number for 5G NR.",
        _CHANNEL_USES_RANGE,
    )

    @classmethod
    def idle(cls, settings: CoreSettings, given: Mapping[str, Any]) -> Idle:
        """Name `channel_uses` as having no effect with measured powers or an oracle tracker."""
        # With `variable_pilots`, it prices the probes in a learner's reward.
        if settings.powers is not None and not is_set(settings, "variable_pilots"):
            yield (
                ["channel_uses"],
                "measured powers give no rate. It only scales the pilot overhead that a "
                "comparison reports",
            )
        yield from idle_if_told(settings, "channel_uses")


class OptionalPrice(Part[HandsetSettings]):
    """The length of a time slot in symbols, for an env whose reports are free without it."""

    channel_uses: int | None = _link(
        None,
        "The number of symbols in a time slot. If it is given, each probe takes one from the data, "
        "and otherwise probes are free. `beam_env.nr_channel_uses` gives the number for 5G NR.",
        _CHANNEL_USES_RANGE,
        rare=True,
    )

    @classmethod
    def idle(cls, settings: HandsetSettings, given: Mapping[str, Any]) -> Idle:
        """Name `channel_uses` as having no effect with an oracle tracker."""
        return idle_if_told(settings, "channel_uses")


class Rates(Part[CoreSettings]):
    """What the data beam's SNR is worth: the rate that it gives, and when it is too low."""

    rate_model: str = _link(
        "shannon",
        'How the data beam\'s SNR becomes a rate. "shannon" is Shannon\'s formula, and "mcs" is '
        "the goodput of the best modulation and coding scheme of 5G NR, up to 256-QAM.",
        one_of(("shannon", "mcs")),
        rare=True,
    )
    outage_snr_db: float | None = _link(
        None,
        "A comparison counts outages and beam failures where the data beam's SNR is under this "
        "many dB. By default it is 0, and in the handset env the least SNR that carries data. It "
        "changes nothing in the env itself.",
        number(MIN_SNR_DB, 100),
        rare=True,
    )

    @classmethod
    def idle(cls, settings: CoreSettings, given: Mapping[str, Any]) -> Idle:
        """Name both arguments as having no effect with measured powers."""
        if settings.powers is not None:
            yield cls.fields(), "measured powers give no SNR, since their noise is unknown"


class ThermalNoise(Part[CoreSettings]):
    """The receiver's noise, for an env whose SNR follows from a link budget."""

    bandwidth_hz: float = _link(
        100e6,
        "The bandwidth that sets the noise of the link budget, in Hz.",
        number(1e3, 1e12),
        rare=True,
    )
    noise_figure_db: float = _link(
        7.0, "The receiver's noise figure in the link budget, in dB.", number(0, 100), rare=True
    )

    @classmethod
    def idle(cls, settings: CoreSettings, given: Mapping[str, Any]) -> Idle:
        """Name the noise's arguments as having no effect if the env replays no rays."""
        # `amplitude` is the factor by which a link budget scales the rays' gains.
        if not channel_reads(settings, "amplitude"):
            reason = "a link budget scales rays, and this env replays none. Use snr_db"
            yield cls.fields(), reason


class TransmitPower(Part[OwnArraySettings]):
    """An optional link budget, in which each drive keeps its true path loss."""

    tx_power_dbm: float | None = _link(
        None,
        "The transmit power in dBm. If it is given, the SNR follows from a link budget with the "
        "rays' true path loss, in place of `snr_db`.",
        number(-100, 100),
        rare=True,
    )

    @classmethod
    def check(cls, settings: OwnArraySettings) -> None:
        """Refuse `snr_db` together with a link budget, and the noise's arguments without one."""
        if settings.tx_power_dbm is not None and is_set(settings, "snr_db"):
            raise ValueError("A link budget sets the SNR. Leave out snr_db")
        if settings.tx_power_dbm is None and is_set(settings, *ThermalNoise.fields()):
            raise ValueError(
                "bandwidth_hz and noise_figure_db belong to a link budget. Pass tx_power_dbm too"
            )
