"""What a comparison reports. Every file here is imported, so a new one only has to register."""

import importlib
import pkgutil

from agents.common.metrics.base import METRICS, Estimate, Metric, from_info, register
from agents.common.metrics.scores import Scores

# The standard metrics lead in results and tables.
for _name in ("standard", *(module.name for module in pkgutil.iter_modules(__path__))):
    importlib.import_module(f"{__name__}.{_name}")

__all__ = ["METRICS", "Estimate", "Metric", "Scores", "from_info", "register"]
