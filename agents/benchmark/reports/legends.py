"""The line under a table that says what its columns mean.

docs/reference/metrics.md defines each metric in full. A reminder here only has to let a table be
read without the manual.
"""

import re
from collections.abc import Iterable

from agents.common.metrics import METRICS

# What the column of a metric holds, by the metric's name. Any other metric is explained by its
# label, if it has one.
_OF_METRICS = {
    "tep": "the tracking error probability, or how often the estimated direction is wrong",
    "gain_loss_db": "how much weaker the chosen beam is than the best one",
    "gain_loss_db_p95": "the 95th percentile of the beamforming loss",
    "gain_loss_db_los": "the beamforming loss with line of sight",
    "gain_loss_db_nlos": "the beamforming loss without line of sight",
    "within_one_bin": "how often the estimate is the best beam or its neighbour",
    "within_1_db": "how often the beamforming loss is at most 1 dB",
    "out_of_lock": "how often the user is outside the main lobe of the chosen beam",
    "median_ttis_to_recover": "the median length of a spell out of lock",
    "outage": "how often the link is too weak to use",
    "spectral_efficiency": "the data rate after paying for the pilots",
    "rate_share": "the net rate divided by that of an oracle, which is told the best beam",
    "pilots_per_tti": "the pilots or probes sent in each time slot",
    "pilot_overhead": "the part of a time slot that the pilots take",
    "probes_saved": "the saving against measuring every beam in every time slot",
    "measurements_saved": "the saving against measuring every beam at every instant",
    "parameters": "the number of the model's parameters",
    "flops": "the floating-point operations of one prediction",
    "power_error_db": "how far the predicted power of the chosen beam is from its true power",
    "seconds_per_decision": "the median computing time of a decision",
}
_OF_OTHER_COLUMNS = {
    "Kind": "whose method it is, where “beam-env” marks this project's own",
    "Gap to best": "the agent's mean minus the best mean",
    "Tracker": "the filter that turns the measurements into a data beam",
    "Runs with": "what the agent does its own way",
    "Interval over": "the independent samples behind the interval",
}
KINDS = (
    "The kind “beam-env” is this project's own method, and “baseline” is a published method, a "
    "stock learner or a simple rule. A “trivial” agent is random or untrained."
)
# Matches the headings of the top-K metrics, in which K has been replaced by its value.
_TOP_K = re.compile(r"Top-(?P<count>\w+)(?P<near>, 1 dB)?( \(%\))?")


def meaning(heading: str) -> str:
    """What the column with this heading holds, or nothing if it needs no explanation."""
    if top := _TOP_K.fullmatch(heading):
        beam = "a beam within 1 dB of the best" if top["near"] else "the best beam"
        place = "ranked first" if top["count"] == "1" else f"among the first {top['count']}"
        return f"how often {beam} is {place}"
    for metric in METRICS.values():
        if metric.heading == heading:
            return _OF_METRICS.get(metric.name, metric.label[:1].lower() + metric.label[1:])
    return _OF_OTHER_COLUMNS.get(heading, "")


def of_columns(headings: Iterable[str]) -> str:
    """Explain each of these headings that needs it, as in 'Outage: how often ...'."""
    meanings = {heading: meaning(heading) for heading in headings}
    return " ".join(f"{heading}: {text}." for heading, text in meanings.items() if text)
