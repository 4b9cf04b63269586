"""Agents that search for the phases of their pilots."""
