"""Runs an agent and its tracker on a caller's measurements, with no simulated world."""

from agents.controller.calibration import CalibrationWarning
from agents.controller.controller import Controller

__all__ = ["CalibrationWarning", "Controller"]
