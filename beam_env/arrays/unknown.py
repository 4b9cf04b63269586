"""A stand-in for the array of an env that replays measured beam powers.

Such data gives a power for each beam, but neither the array's geometry nor the beams' weights.
"""

from dataclasses import dataclass

from beam_env.arrays.base import AntennaArray


@dataclass(frozen=True)
class UnknownArray(AntennaArray):
    """An array with no responses or phases. Its beams count as a row of neighbours.

    Attributes:
        num_codewords: The number of measured beams.
        num_antennas: A placeholder, for code that sizes its buffers by the antennas.
    """

    num_codewords: int
    num_antennas: int = 1

    @property
    def beamwidth(self) -> float:
        """The assumed distance from a beam's peak to its first null, counted in codewords."""
        # We assume the overlap of the DeepSense 6G data set, whose 64 beams come from 16 antennas.
        return 4.0
