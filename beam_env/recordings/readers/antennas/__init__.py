"""Readers of what describes an antenna array: its codebook, its patterns and its orientation."""
