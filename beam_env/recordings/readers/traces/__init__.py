"""Readers of traces: recorded sequences of the angle of one propagation path."""
