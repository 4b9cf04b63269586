"""Geometry, elements, codebooks and phase shifters."""

from beam_env.arrays.base import AntennaArray
from beam_env.arrays.line import sector_beams, steering, wrap_bins
from beam_env.arrays.phases import quantize, wrap_phases

__all__ = ["AntennaArray", "quantize", "sector_beams", "steering", "wrap_bins", "wrap_phases"]
