"""Agents for the prediction env."""
