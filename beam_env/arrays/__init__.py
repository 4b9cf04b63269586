"""Geometry, elements, codebooks and phase shifters."""
