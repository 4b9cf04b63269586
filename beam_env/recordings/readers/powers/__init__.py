"""Readers of measured beam sweeps: the received power of each beam at each instant."""
