"""Antenna arrays: their geometry, element patterns, codebooks and phase shifters.

Channels, trackers and agents all see an array through `AntennaArray`, in `base`. Its main forms are
the ideal `Panel`, the `MeasuredArray` and the `BeamPairs` of a base station and a handset.
`sounding` and `probing` hold the beams that were sent in one time slot, and what the user measured.
"""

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
