"""Geometry, elements, codebooks and phase shifters."""

from beam_env.arrays.base import AntennaArray
from beam_env.arrays.line import sector_beams, steering, wrap_bins
from beam_env.arrays.panel import Panel
from beam_env.arrays.phases import quantize, wrap_phases
from beam_env.arrays.sounding import Sounding
from beam_env.arrays.wideband import beam_powers

__all__ = [
    "AntennaArray",
    "Panel",
    "Sounding",
    "beam_powers",
    "quantize",
    "sector_beams",
    "steering",
    "wrap_bins",
    "wrap_phases",
]
