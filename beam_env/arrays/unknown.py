"""The array behind measured powers, of which only the number of beams is known."""

from dataclasses import dataclass

from beam_env.arrays.base import AntennaArray


@dataclass(frozen=True)
class UnknownArray(AntennaArray):
    num_codewords: int
    num_antennas: int = 1

    @property
    def beamwidth(self) -> float:
        return 4.0  # as in DeepSense 6G, whose 64 beams come from 16 antennas
