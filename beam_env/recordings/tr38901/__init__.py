"""Tracks on the channel of 3GPP's TR 38.901: making them, and packing the shipped ones."""
