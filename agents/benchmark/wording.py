"""Results as short text, for the console and for reports."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from agents.benchmark import ranking
from beam_env.toolkit import PAPER_KINDS

Result = Mapping[str, Any]
SHORT_NAMES = {"tep": "TEP", "gain_loss_db": "Loss (dB)", "spectral_efficiency": "Net bit/s/Hz"}
_DIGITS = {"tep": 4, "gain_loss_db": 2, "spectral_efficiency": 2}


def with_interval(result: Result, metric: str) -> str:
    """The best estimate ± half its 95% interval, as text."""
    if result[metric] is None:
        return "-"
    (value, limits), digits = ranking.value(result, metric), _DIGITS[metric]
    if not limits:
        return f"{value:.{digits}f}"
    half = (limits[1] - limits[0]) / 2
    if half and metric == "tep":  # which can be tiny
        digits = max(digits, min(-math.floor(math.log10(half)), 6))
    return f"{value:.{digits}f} ±{half:.{digits}f}"


def standing(result: Result) -> str:
    """'best', 'tied', 'told', or the gap to the best."""
    if result["standing"] == "behind":
        metric = result["ranked_by"]
        return f"{result[f'{metric}_minus_best']:+.{_DIGITS[metric]}f}"
    return "told" if result["standing"] == "reference" else result["standing"]


def pilots(result: Result) -> str:
    return (
        f"{result['pilots_per_tti']:.4g}"
        if result["pilots_per_tti"] % 1 == 0
        else f"{result['pilots_per_tti']:.1f}"
    )


def duration(seconds: float) -> str:
    return f"{seconds * 1e6:.0f} µs" if seconds < 1e-3 else f"{seconds * 1e3:.1f} ms"


def conditions(config: Result, varied: Sequence[str] = ()) -> str:
    recorded = {name: config[name] for name in ("trace", "rays", "powers") if config.get(name)}
    parts = {name: Path(source).name for name, source in recorded.items()}
    if config["env"] in PAPER_KINDS:
        parts["beta"] = f"β = {config['beta']}"
    if not config.keys() & {"powers", "tx_power_dbm"}:
        parts["snr_db"] = f"{config['snr_db']} dB"
    shown = [text for name, text in parts.items() if name not in varied]
    return ", ".join([*shown, f"{config['episodes']} episodes"])


def by_agent(tasks: Mapping[str, Any]) -> dict[str, list[Any]]:
    """Each agent's result in each task, or None. Yours come first, and references last."""
    results = [result for task in tasks.values() for result in task["results"]]
    results.sort(key=lambda result: (result["is_baseline"], result["standing"] == "reference"))
    found = [{result["agent"]: result for result in task["results"]} for task in tasks.values()]
    return {result["agent"]: [own.get(result["agent"]) for own in found] for result in results}
