"""Trained networks, which run without torch."""
