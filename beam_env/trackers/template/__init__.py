"""Trackers of reported powers: their model, its estimation, and the filter."""

from beam_env.trackers.template.history import HistoryTracker
from beam_env.trackers.template.rotation import RotatingHistoryTracker
from beam_env.trackers.template.tracker import TemplateTracker

__all__ = ["HistoryTracker", "RotatingHistoryTracker", "TemplateTracker"]
