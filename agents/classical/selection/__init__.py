"""Agents that choose which beams are probed and reported."""
