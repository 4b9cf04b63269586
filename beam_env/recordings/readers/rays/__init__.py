"""Readers of the propagation paths (rays) that ray tracers write."""
