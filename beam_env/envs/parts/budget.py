"""How strong the signal is against the noise, and what pilots cost."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from beam_env.common import checks
from beam_env.envs.arguments import argument, number, whole
from beam_env.envs.parts.base import AnySettings, Idle, Part, idle_if_told, is_set
from beam_env.envs.parts.sources import channel_reads

_link = partial(argument, topic="Link")


class Snr(Part):
    snr_db: Any = _link(10.0, "SNR before beamforming, in dB", number(*checks.SNR_RANGE_DB))
    channel_uses: int = _link(200, "Channel uses per TTI, pilots and data", whole(1, 10**9))

    @classmethod
    def idle(cls, settings: AnySettings, given: Mapping[str, Any]) -> Idle:
        if settings.powers is not None:
            yield (
                ["channel_uses"],
                "measured powers give no rate. It only scales the pilot overhead that a "
                "comparison reports",
            )
        yield from idle_if_told(settings, "channel_uses")


class ThermalNoise(Part):
    bandwidth_hz: float = _link(100e6, "Of the link budget", number(1e3, 1e12), rare=True)
    noise_figure_db: float = _link(7.0, "Of the link budget", number(0, 100), rare=True)

    @classmethod
    def idle(cls, settings: AnySettings, given: Mapping[str, Any]) -> Idle:
        if not channel_reads(settings, "amplitude"):
            reason = "a link budget scales rays, and this env replays none. Use snr_db"
            yield ThermalNoise.fields(), reason


class LinkBudget(ThermalNoise):
    tx_power_dbm: float | None = _link(
        None, "Transmit power, for a link budget in place of snr_db", number(-100, 100), rare=True
    )

    @classmethod
    def check(cls, settings: AnySettings) -> None:
        if settings.tx_power_dbm is not None and is_set(settings, "snr_db"):
            raise ValueError("A link budget sets the SNR. Leave out snr_db")
        if settings.tx_power_dbm is None and is_set(settings, *ThermalNoise.fields()):
            raise ValueError(
                "bandwidth_hz and noise_figure_db belong to a link budget. Pass tx_power_dbm too"
            )
