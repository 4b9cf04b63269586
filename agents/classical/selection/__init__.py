"""The agents that choose which beams of a codebook to measure, when only powers are reported."""
