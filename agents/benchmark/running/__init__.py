"""Plays agents on episodes. Start with `evaluation.py`, which runs one comparison."""
