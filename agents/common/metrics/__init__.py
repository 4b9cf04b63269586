"""The metrics that a comparison of agents reports.

`base.py` defines what a metric is, and `scores.py` computes all metrics from the recorded steps of
one agent. Every file in this folder is imported, so a new metric is one file that calls `register`.
"""

import importlib
import pkgutil

from agents.common.metrics.base import METRICS, Estimate, Metric, from_info, register
from agents.common.metrics.scores import Scores

# Results and tables list metrics in the order of registration, so the standard ones come first.
for _name in ("standard", *(module.name for module in pkgutil.iter_modules(__path__))):
    importlib.import_module(f"{__name__}.{_name}")

__all__ = ["METRICS", "Estimate", "Metric", "Scores", "from_info", "register"]
