"""The metrics of every env. docs/evaluation.md says what each means."""

import math
from functools import partial
from typing import Any

import numpy as np

from agents.common import statistics
from agents.common.metrics.base import Estimate, Metric, Tally, register
from agents.common.metrics.scores import Scores
from beam_env.common.types import Array
from beam_env.envs import NEAR_BEST_DB, found_paths

LOSS_STEPS_DB = (0.5, 1, 2, 3, 4, 6, 8, 10, 13, 16, 20, 25, 30)
RECOVERED_SHARE = 0.9  # of the genie's rate
_detail = partial(Metric, shown="details")
_hidden = partial(Metric, shown="never")


def _recorded(key: str) -> Any:
    return lambda scores: scores.records.get(key)


def _present(scores: Scores) -> Any:
    """(steps, users, paths): the paths that exist."""
    return scores.records["true_index"] >= 0


def _of_paths(scores: Scores, flags: Array) -> Array:
    """Per step and user, the share of the paths that exist. In an outage it is 0."""
    return (flags & _present(scores)).sum(-1) / np.maximum(_present(scores).sum(-1), 1)


def _best_beams(scores: Scores) -> Array:
    """(steps, users, paths). Of beams that tie for the best, the one nearest to the estimate."""
    return scores.records.get("nearest_best_index", scores.records["true_index"])


def _errors(scores: Scores) -> Array:
    found = found_paths(_best_beams(scores), scores.records["estimated_index"])
    return 1 - _of_paths(scores, found)


def _errors_by_unit(scores: Scores) -> dict[str, Array]:
    counted = _errors(scores)
    smooth = scores.records.get("expected_error", counted)
    return {"tep": scores.totals(smooth), "tep_counted": scores.totals(counted)}


def _distance(scores: Scores) -> Array:
    """From each path to the nearest estimate, in bins."""
    truth, estimate = _best_beams(scores), scores.records["estimated_index"]
    return (
        scores.settings.antenna_array().distance(truth[..., None], estimate[..., None, :]).min(-1)
    )


def _in_top_k(scores: Scores) -> Array | None:
    hits = scores.records.get("in_top_k")  # only if a ranking was behind the data beam
    return None if hits is None else _of_paths(scores, hits)


def _within_one_bin(scores: Scores) -> Array:
    return _of_paths(scores, _distance(scores) <= 1)


def _near_best(scores: Scores) -> Array:
    return (scores.records["gain_loss_db"] <= NEAR_BEST_DB) & _present(scores).any(-1)


def _out_of_lock(scores: Scores) -> Array:
    """Lock is lost when a path has no estimate within the array's first null."""
    far = _distance(scores) >= max(scores.settings.antenna_array().beamwidth, 2)
    return (far & _present(scores)).any(-1)


def _spells(scores: Scores) -> tuple[Array, Array]:
    return statistics.lock_spells(_out_of_lock(scores), scores.steps, ~_present(scores).any(-1))


def _ttis_to_lock(scores: Scores) -> float | None:
    return statistics.median_recovery(*_spells(scores))


def _loss_p95(scores: Scores) -> Estimate:
    losses = scores.records["gain_loss_db"]
    percentile = float(np.quantile(losses, 0.95))
    above = scores.totals(losses > percentile)
    return Estimate(percentile, statistics.quantile_interval(losses, 0.95, above, scores.counts))


def _loss_tail(scores: Scores) -> dict[str, float]:
    return {f"{db:g}": float((scores.records["gain_loss_db"] > db).mean()) for db in LOSS_STEPS_DB}


def _sight(scores: Scores) -> float | None:
    sight = scores.records.get("line_of_sight")
    return None if sight is None else float(sight.mean())


def _loss_in(sight: bool, scores: Scores) -> Tally | None:
    if "line_of_sight" not in scores.records:
        return None
    chosen = (scores.records["line_of_sight"] == sight)[:, None]
    return Tally(scores.totals(scores.records["gain_loss_db"] * chosen), scores.totals(chosen))


def _outage(scores: Scores) -> Array | None:
    if "rate" not in scores.records:  # measured powers have no SNR
        return None
    link = (scores.records[key] for key in ("rate", "ideal_rate", "gain_loss_db"))
    return scores.settings.family.links.in_outage(*link)


def _rate(scores: Scores, key: str = "rate") -> Any:
    """Over the whole frame: TTI 1 counts when it is a real sweep."""
    if key not in scores.records:
        return None
    totals, units = scores.totals(scores.records[key]), scores.units
    if (first := scores.records.get(f"first_{key}")) is None:
        return Tally(totals, scores.counts)
    return Tally(totals + np.bincount(units, first), scores.counts + np.bincount(units))


_ideal_rate = partial(_rate, key="ideal_rate")
_RATES = ("spectral_efficiency", "ideal_spectral_efficiency")


def _rates_by_unit(scores: Scores) -> dict[str, Array]:
    tallies = zip(_RATES, (_rate(scores), _ideal_rate(scores)), strict=True)
    return {name: rates * scores.counts / frames for name, (rates, frames) in tallies}


def _rate_share(scores: Scores) -> Tally | None:
    rates = _rate(scores)
    return rates and Tally(rates.totals, _ideal_rate(scores).totals)


def _waits(scores: Scores) -> Tally:
    """From the start of each blockage, the TTIs until the rate is near the genie's again."""
    rate, ideal = scores.records["rate"][:, 0], scores.records["ideal_rate"][:, 0]
    is_dead = ideal <= 0  # a rate of 0 matches the genie's, to no avail
    episodes, waits = statistics.waits_after_onsets(
        scores.records["blocked"], rate < RECOVERED_SHARE * ideal, scores.steps, is_dead
    )
    return Tally(np.bincount(scores.units[episodes], waits), np.bincount(scores.units[episodes]))


def _in_seconds(name: str, power: int, scores: Scores) -> Estimate | None:
    """Another metric, whose unit is this power of a TTI."""
    period = getattr(scores.settings.recording, "period", None)
    value, limits = scores.estimate(name)
    if not period or value is None:
        return None
    return Estimate(value * period**power, limits and [end * period**power for end in limits])


def _switches(what: str, key: str, shown: Any) -> tuple[Metric, Metric]:
    name, heading = f"{what}_switches_per", f"{what.title()} switches per"
    per_second = partial(_in_seconds, f"{name}_tti", -1)
    return (
        _detail(f"{name}_tti", f"{heading} TTI", ".2f", _recorded(key), "share", needs=key),
        Metric(f"{name}_second", f"{heading} s", ".1f", per_second, "own", needs=key, shown=shown),
    )


def _pilots(scores: Scores) -> int:
    """In a TTI that has any."""
    return 0 if scores.settings.tracker()[0].is_told else scores.settings.num_beams


def _pilots_per_tti(scores: Scores) -> float:
    period = scores.settings.sounding_period
    return _pilots(scores) if period == 1 else _pilots(scores) / period


def _mean_pilots(scores: Scores) -> float:
    """Over the whole frame."""
    settings, steps = scores.settings, scores.steps
    sent = float((steps // settings.sounding_period).sum() * _pilots(scores))
    sweeps = len(steps) * bool(settings.initial_pilots)
    return (sent + sweeps * (settings.initial_pilots or 0)) / float(steps.sum() + sweeps)


def _overhead(scores: Scores) -> float:
    return min(_mean_pilots(scores) / scores.settings.channel_uses, 1.0)


def _saved(scores: Scores) -> float:
    return 1 - _mean_pilots(scores) / scores.settings.num_angles


def _median_seconds(scores: Scores) -> float | None:
    """Each piece's first decision can include compilation, which the median ignores."""
    median = float(np.median(scores.records["seconds"]))
    return None if math.isnan(median) else median  # a file of predictions takes no time of ours


def _count(value: float) -> str:
    return format(value, ".1f" if value % 1 else ".4g")


def _duration(seconds: float) -> str:
    return f"{seconds * 1e6:.0f} µs" if seconds < 1e-3 else f"{seconds * 1e3:.1f} ms"


_of_tracking = partial(_detail, applies=lambda settings: not settings.family.forecasts)
_expectation = partial(_hidden, interval="positive", by_tti=True)
_blockage = partial(Metric, needs="blocked")
_recovery_seconds = partial(_in_seconds, "blockage_recovery_ttis", 1)
_ranked_rate = partial(
    _hidden, tie_margin=0.01, higher_is_better=True, by_unit=_rates_by_unit, scored_as="rate_share"
)
register(
    _hidden(
        name="tep",
        heading="TEP",
        form=".4f",
        measure=_errors,
        interval="share",
        label="Tracking error probability",
        by_tti=True,
        tie_margin=0.05,
        can_be_tiny=True,
        beside=("gain_loss_db", "spectral_efficiency", "seconds_per_decision"),
        by_unit=_errors_by_unit,
        of_genie=lambda tep: 1 - tep,
    ),
    _expectation("tep_low_variance", "Low-variance TEP", ".4f", _recorded("expected_error")),
    _expectation("tep_bound", "Bound", ".4f", _recorded("bound")),
    _detail(
        name="gain_loss_db",
        heading="Loss (dB)",
        form=".2f",
        interval="positive",
        label="Mean gain loss",
        unit="dB",
        from_info=lambda info: info["gain_loss_db"],
        tie_margin=0.05,
        beside=("top_1", "top_k_accuracy", "within_1_db", "rate_share"),
        of_genie=lambda loss: 10 ** (-loss / 10),
    ),
    _detail("gain_loss_db_p95", "95% loss", ".1f", _loss_p95, "own"),
    _hidden("share_losing_over_db", "Share losing more", "", _loss_tail, "none"),
    _hidden("line_of_sight", "In sight", ".0%", _sight, "none"),
    _detail("gain_loss_db_los", "Loss in sight", ".2f", partial(_loss_in, True), "positive"),
    _detail("gain_loss_db_nlos", "Loss out of sight", ".2f", partial(_loss_in, False), "positive"),
    _detail("within_one_bin", "Within 1 bin", ".1%", _within_one_bin, "share"),
    _detail("top_k_accuracy", "Top-K", ".1%", _in_top_k, "share"),
    _detail("within_1_db", "Within 1 dB", ".1%", _near_best, "share"),
    _of_tracking("out_of_lock", "Out of lock", ".1%", _out_of_lock, "share"),
    _hidden("lock_losses", "Losses of lock", "d", lambda scores: len(_spells(scores)[0]), "none"),
    _of_tracking("median_ttis_to_recover", "TTIs to recover", "g", _ttis_to_lock, "none"),
    _hidden("outage", "Outage", ".0%", _outage, "share"),
    _ranked_rate(
        name="spectral_efficiency",
        heading="Net bit/s/Hz",
        form=".2f",
        measure=_rate,
        label="Net spectral efficiency",
        unit="bit/s/Hz",
        bounds=(0, math.inf),
        beside=("rate_share", "outage", "seconds_per_decision"),
    ),
    _hidden("ideal_spectral_efficiency", "Genie's rate", ".2f", _ideal_rate, bounds=(0, math.inf)),
    _ranked_rate(
        name="rate_share",
        heading="Share",
        form=".3f",
        measure=_rate_share,
        label="Share of the genie's rate",
        bounds=(0, 1),
        ratio=_RATES,
        beside=("spectral_efficiency", "outage", "seconds_per_decision"),
    ),
    *_switches("beam", "switched", "details"),
    *_switches("panel", "switched_panel", "always"),
    _blockage("blockages", "Blockages", "d", lambda each: int(_waits(each).counts.sum()), "none"),
    _blockage("blockage_recovery_ttis", "Recovery", ".1f", _waits, "positive", shown="never"),
    _blockage("blockage_recovery_seconds", "Seconds to recover", ".2f", _recovery_seconds, "own"),
    _hidden("pilots_per_tti", "Pilots", _count, _pilots_per_tti, "none"),
    _of_tracking("pilot_overhead", "Pilot overhead", ".1%", _overhead, "none"),
    _of_tracking("probes_saved", "Probes saved", ".0%", _saved, "none"),
    _hidden("seconds_per_decision", "Time", _duration, _median_seconds, "none"),
)
