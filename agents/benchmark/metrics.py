"""From an agent's records to its entry in the results."""

from typing import Any

import numpy as np

from agents.common import statistics
from beam_env import Settings
from beam_env.common.jit import Array
from beam_env.toolkit import found_paths, wrap_bins

MAX_LISTED_TTIS = 10_000


class Scores:
    """One agent's records, and the means that can be taken of them."""

    def __init__(self, pieces: list[dict[str, Array]], settings: Settings) -> None:
        self._records = {key: np.concatenate([p[key] for p in pieces]) for key in pieces[0]}
        self._settings, self.steps = settings, self._records["steps"]
        self._starts = np.cumsum(self.steps) - self.steps
        truth, estimate = self._records["true_index"], self._records["estimated_index"]
        self._present = truth >= 0
        self._errors = 1 - self._share(found_paths(truth, estimate))
        offsets = wrap_bins(truth[..., None] - estimate[..., None, :], settings.num_angles)
        self._distance = np.abs(offsets).min(-1)
        self.episode_errors = self._totals(self._errors)

    def _share(self, flags: Array) -> Array:
        """Per step and user, the share of the paths that exist. In an outage it is 0."""
        return (flags & self._present).sum(-1) / np.maximum(self._present.sum(-1), 1)

    def _totals(self, values: Array) -> Array:
        return np.add.reduceat(values.mean(1), self._starts)

    def _overall(self, name: str, values: Array, interval: Any) -> dict[str, Any]:
        mean, limits = interval(self._totals(values), self.steps)
        return {name: mean, f"{name}_ci95": limits}

    def _by_tti(self, name: str, values: Array, interval: Any) -> dict[str, Any]:
        means, entries = values.mean(1), []
        for step in range(min(self.steps.max(), MAX_LISTED_TTIS)):
            column = means[self._starts[self.steps > step] + step]
            entries.append(interval(column, np.ones(len(column))))
        return {
            f"{name}_by_tti": [mean for mean, _ in entries],
            f"{name}_by_tti_ci95": [limits for _, limits in entries],
        }

    def _expectation(self, name: str, key: str) -> dict[str, Any]:
        if key not in self._records:
            return {name + ending: None for ending in ("", "_ci95", "_by_tti", "_by_tti_ci95")}
        arguments = name, self._records[key], statistics.mean_interval
        return self._overall(*arguments) | self._by_tti(*arguments)

    def _rate(self, name: str, key: str) -> dict[str, Any]:
        """Over the whole frame: TTI 1 counts when it is a real sweep."""
        totals, first = self._totals(self._records[key]), self._records.get(f"first_{key}")
        mean, limits = statistics.mean_interval(
            totals if first is None else totals + first, self.steps + (first is not None)
        )
        return {name: mean, f"{name}_ci95": limits}

    def _lock(self) -> dict[str, Any]:
        """Lock is lost when a path has no estimate within the array's first null."""
        beamwidth = self._settings.num_angles / self._settings.num_antennas
        far = ((self._distance >= max(beamwidth, 2)) & self._present).any(-1)
        lengths, recovered = statistics.lock_spells(far, self.steps)
        return self._overall("out_of_lock", far, statistics.share_interval) | {
            "lock_losses": len(lengths),
            "median_ttis_to_recover": statistics.median_recovery(lengths, recovered),
        }

    def summary(self) -> dict[str, Any]:
        settings, records, share = self._settings, self._records, statistics.share_interval
        pilots = float(settings.num_beams)
        if settings.initial_pilots:
            pilots += (settings.initial_pilots - pilots) / (1 + float(self.steps.mean()))
        near_best = (records["gain_loss_db"] <= 1) & self._present.any(-1)
        # Each piece's first decision can include compilation, which the median ignores.
        return {
            **self._overall("tep", self._errors, share),
            **self._by_tti("tep", self._errors, share),
            **self._expectation("tep_low_variance", "expected_error"),
            **self._expectation("tep_bound", "bound"),
            **self._overall("gain_loss_db", records["gain_loss_db"], statistics.mean_interval),
            **self._overall("within_one_bin", self._share(self._distance <= 1), share),
            **self._overall("top_k_accuracy", self._share(records["in_top_k"]), share),
            **self._overall("within_1_db", near_best, share),
            **self._lock(),
            **self._rate("spectral_efficiency", "rate"),
            **self._rate("ideal_spectral_efficiency", "ideal_rate"),
            "estimator": settings.estimator,
            "pilots_per_tti": settings.num_beams,
            "pilot_overhead": min(pilots / settings.channel_uses, 1.0),
            "seconds_per_decision": float(np.median(records["seconds"])),
        }


def summarize(scores: dict[str, Scores]) -> list[dict[str, Any]]:
    """Each agent's entry, with its paired difference to the agent with the lowest TEP."""
    best = min(scores, key=lambda label: scores[label].episode_errors.sum())
    results = []
    for label, own in scores.items():
        differences = own.episode_errors - scores[best].episode_errors
        gap, limits = statistics.mean_interval(differences, own.steps)
        versus = {"best_agent": best, "tep_minus_best": gap, "tep_minus_best_ci95": limits}
        results.append({"agent": label, **own.summary(), **versus})
    return results
