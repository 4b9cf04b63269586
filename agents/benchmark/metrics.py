"""From an agent's records to its entry in the results."""

from functools import partial
from typing import Any

import numpy as np

from agents.common import statistics
from beam_env import Settings
from beam_env.common.types import Array
from beam_env.envs import NEAR_BEST_DB, found_paths

MAX_LISTED_TTIS = 10_000
LOSS_STEPS_DB = (0.5, 1, 2, 3, 4, 6, 8, 10, 13, 16, 20, 25, 30)
RECOVERED_SHARE = 0.9  # of the genie's rate


def independent_units(drives: Array, recording: Any) -> tuple[str, Array]:
    """The kind of unit, and the unit of each episode, given the drive that each one replayed."""
    groupings = {"drive": drives}
    if getattr(recording, "site", None) is not None:
        groupings = {"site": recording.site[recording.bounds[drives]], **groupings}
    for kind, labels in groupings.items():
        names, units = np.unique(labels, return_inverse=True)
        if len(names) > 1:
            return kind, units
    return "episode", np.arange(len(drives))


class Scores:
    """One agent's records, and the means that can be taken of them.

    Intervals treat as independent the largest units of which several were played: sites, drives
    or episodes.
    """

    def __init__(self, pieces: list[dict[str, Array]], settings: Settings) -> None:
        self._records = {key: np.concatenate([p[key] for p in pieces]) for key in pieces[0]}
        self._settings, self._steps = settings, self._records["steps"]
        self._starts = np.cumsum(self._steps) - self._steps
        self._unit, self._units = independent_units(self._records["sequence"], settings.recording)
        self.counts = np.bincount(self._units, self._steps)
        truth, estimate = self._records["true_index"], self._records["estimated_index"]
        self._present: Any = truth >= 0
        self._errors = 1 - self._share(found_paths(truth, estimate))
        array = settings.antenna_array()
        self._distance = array.distance(truth[..., None], estimate[..., None, :]).min(-1)
        self._shares = partial(statistics.share_interval, trials=truth[0].size)

    def _share(self, flags: Array) -> Array:
        """Per step and user, the share of the paths that exist. In an outage it is 0."""
        return (flags & self._present).sum(-1) / np.maximum(self._present.sum(-1), 1)

    def _totals(self, values: Array) -> Array:
        return np.bincount(self._units, np.add.reduceat(values.mean(1), self._starts))

    def _overall(self, name: str, values: Array, interval: Any) -> dict[str, Any]:
        mean, limits = interval(self._totals(values), self.counts)
        return {name: mean, f"{name}_ci95": limits}

    def _by_tti(self, name: str, values: Array, interval: Any) -> dict[str, Any]:
        means, entries = values.mean(1), []
        for step in range(min(self._steps.max(), MAX_LISTED_TTIS)):
            units, column = (
                self._units[self._steps > step],
                means[self._starts[self._steps > step] + step],
            )
            counts = np.bincount(units)
            entries.append(interval(np.bincount(units, column)[counts > 0], counts[counts > 0]))
        return {
            f"{name}_by_tti": [mean for mean, _ in entries],
            f"{name}_by_tti_ci95": [limits for _, limits in entries],
        }

    def _expectation(self, name: str, key: str) -> dict[str, Any]:
        if key not in self._records:
            return {name + ending: None for ending in ("", "_ci95", "_by_tti", "_by_tti_ci95")}
        arguments = name, self._records[key], statistics.positive_interval
        return self._overall(*arguments) | self._by_tti(*arguments)

    def _frame(self, key: str) -> tuple[Array, Array]:
        """Totals and counts over the whole frame: TTI 1 counts when it is a real sweep."""
        totals, first = self._totals(self._records[key]), self._records.get(f"first_{key}")
        if first is None:
            return totals, self.counts
        return totals + np.bincount(self._units, first), self.counts + np.bincount(self._units)

    def _rate(self, name: str, key: str) -> dict[str, Any]:
        mean, limits = statistics.mean_interval(*self._frame(key))
        return {name: mean, f"{name}_ci95": limits and [max(end, 0.0) for end in limits]}

    def _top_k(self) -> dict[str, Any]:
        if "in_top_k" not in self._records:  # no ranking was behind the data beam
            return {"top_k_accuracy": None, "top_k_accuracy_ci95": None}
        return self._overall("top_k_accuracy", self._share(self._records["in_top_k"]), self._shares)

    def _lock(self) -> dict[str, Any]:
        """Lock is lost when a path has no estimate within the array's first null."""
        far = (
            (self._distance >= max(self._settings.antenna_array().beamwidth, 2)) & self._present
        ).any(-1)
        lengths, recovered = statistics.lock_spells(far, self._steps, ~self._present.any(-1))
        return self._overall("out_of_lock", far, self._shares) | {
            "lock_losses": len(lengths),
            "median_ttis_to_recover": statistics.median_recovery(lengths, recovered),
        }

    def _loss(self) -> dict[str, Any]:
        losses = self._records["gain_loss_db"]
        percentile = float(np.quantile(losses, 0.95))
        above = self._totals(losses > percentile)
        result = self._overall("gain_loss_db", losses, statistics.positive_interval) | {
            "gain_loss_db_p95": percentile,
            "gain_loss_db_p95_ci95": statistics.quantile_interval(losses, 0.95, above, self.counts),
            "share_losing_over_db": {
                f"{step:g}": float((losses > step).mean()) for step in LOSS_STEPS_DB
            },
        }
        sight = self._records.get("line_of_sight")
        result["line_of_sight"] = None if sight is None else float(sight.mean())
        for name, wanted in (("gain_loss_db_los", True), ("gain_loss_db_nlos", False)):
            chosen = np.zeros(losses.shape, bool) if sight is None else (sight == wanted)[:, None]
            totals, counts = self._totals(losses * chosen), self._totals(chosen)
            parts = totals[counts > 0], counts[counts > 0]
            result[name], result[f"{name}_ci95"] = (
                statistics.positive_interval(*parts) if counts.any() else (None, None)
            )
        return result

    def _rates(self) -> dict[str, Any]:
        records = self._records
        if "rate" not in records:  # measured powers have no SNR
            names = "outage", "spectral_efficiency", "ideal_spectral_efficiency", "rate_share"
            return {name + ending: None for name in names for ending in ("", "_ci95")}
        links = self._settings.family.links
        outage = links.in_outage(records["rate"], records["ideal_rate"], records["gain_loss_db"])
        return {
            **self._overall("outage", outage, self._shares),
            **self._rate("spectral_efficiency", "rate"),
            **self._rate("ideal_spectral_efficiency", "ideal_rate"),
            **self._rate_share(),
        }

    def _rate_share(self) -> dict[str, Any]:
        rates, ideal = self._frame("rate")[0], self._frame("ideal_rate")[0]
        share, limits = statistics.mean_interval(rates, ideal) if ideal.any() else (None, None)
        return {"rate_share": share, "rate_share_ci95": limits and np.clip(limits, 0, 1).tolist()}

    def _also_in_seconds(self, result: dict[str, Any], key: str, new_key: str, power: int) -> None:
        period = getattr(self._settings.recording, "period", None) or 0
        for ending in ("", "_ci95"):
            value = result[key + ending]
            is_known = period and value is not None
            result[new_key + ending] = (
                np.multiply(value, period**power).tolist() if is_known else None
            )

    def _switches(self) -> dict[str, Any]:
        result: dict[str, Any] = {}
        for name, key in (("beam_switches", "switched"), ("panel_switches", "switched_panel")):
            if key in self._records:
                result |= self._overall(f"{name}_per_tti", self._records[key], self._shares)
                self._also_in_seconds(result, f"{name}_per_tti", f"{name}_per_second", -1)
        return result

    def _blockages(self) -> dict[str, Any]:
        """From the start of each blockage, the TTIs until the rate is near the genie's again."""
        if "blocked" not in self._records:
            return {}
        records = self._records
        is_poor = records["rate"][:, 0] < RECOVERED_SHARE * records["ideal_rate"][:, 0]
        is_dead = records["ideal_rate"][:, 0] <= 0  # a rate of 0 matches the genie's, to no avail
        episodes, waits = statistics.waits_after_onsets(
            records["blocked"], is_poor, self._steps, is_dead
        )
        counts = np.bincount(self._units[episodes])
        totals = np.bincount(self._units[episodes], waits)
        parts = totals[counts > 0], counts[counts > 0]
        mean, limits = statistics.positive_interval(*parts) if len(waits) else (None, None)
        result = {
            "blockages": len(waits),
            "blockage_recovery_ttis": mean,
            "blockage_recovery_ttis_ci95": limits,
        }
        self._also_in_seconds(result, "blockage_recovery_ttis", "blockage_recovery_seconds", 1)
        return result

    def _pilots(self) -> dict[str, Any]:
        settings = self._settings
        is_told = settings.tracker()[0].is_told
        pilots = 0 if is_told else settings.num_beams
        mean = float((self._steps // settings.sounding_period).sum() * pilots)
        first = len(self._steps) * bool(settings.initial_pilots)
        mean = (mean + first * (settings.initial_pilots or 0)) / float(self._steps.sum() + first)
        return {
            "estimator": settings.describe()["estimator"],
            "told_the_truth": is_told,
            "names_data_beam": bool(np.any(self._records.get("serves", False))),
            "pilots_per_tti": pilots
            if settings.sounding_period == 1
            else pilots / settings.sounding_period,
            "pilot_overhead": min(mean / settings.channel_uses, 1.0),
            "probes_saved": 1 - mean / settings.num_angles,
        }

    def summary(self) -> dict[str, Any]:
        records, share = self._records, self._shares
        near_best = (records["gain_loss_db"] <= NEAR_BEST_DB) & self._present.any(-1)
        # Each piece's first decision can include compilation, which the median ignores.
        return {
            **self._overall("tep", self._errors, share),
            **self._by_tti("tep", self._errors, share),
            **self._expectation("tep_low_variance", "expected_error"),
            **self._expectation("tep_bound", "bound"),
            **self._loss(),
            **self._overall("within_one_bin", self._share(self._distance <= 1), share),
            **self._top_k(),
            **self._overall("within_1_db", near_best, share),
            **self._lock(),
            **self._rates(),
            **self._switches(),
            **self._blockages(),
            **self._pilots(),
            "seconds_per_decision": float(np.median(records["seconds"])),
            "interval_unit": self._unit,
            "num_units": len(self.counts),
        }

    def paired(self) -> dict[str, list[float]]:
        """Each unit's steps, its totals of what agents are ranked by, and its site."""
        totals = {
            "steps": self.counts,
            "tep": self._totals(self._records.get("expected_error", self._errors)),
            "tep_counted": self._totals(self._errors),
            "gain_loss_db": self._totals(self._records["gain_loss_db"]),
        }
        if "rate" in self._records:
            for name, key in (("", "rate"), ("ideal_", "ideal_rate")):
                rates, frames = self._frame(key)
                totals[f"{name}spectral_efficiency"] = rates * self.counts / frames
        recording = self._settings.recording
        if getattr(recording, "site", None) is not None:
            first_episodes = np.unique(self._units, return_index=True)[1]
            drives = self._records["sequence"][first_episodes]
            totals["site"] = recording.site[recording.bounds[drives]]
        return {name: values.tolist() for name, values in totals.items()}
