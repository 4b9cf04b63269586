"""Lays out predictors' results under the names that 3GPP TR 38.843 gives to its measures.

The L1-RSRP is the received power of a beam's reference signal (RS), which is what a user reports.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from agents.benchmark.reports import views, wording
from agents.benchmark.results.result import Result
from agents.common.tables import Columns, Page, Table

_MEANINGS = (
    "Top-{k}/1 is how often the best beam is among the first {k}, and Top-1 with a margin "
    "is how often the first beam is within 1 dB of the best. The L1-RSRP difference is the "
    "beamforming loss. The predicted L1-RSRP difference is the mean absolute error of the power "
    "that a model expects of its first beam. The RS overhead reduction is the saving against "
    "measuring every beam at every instant. FLOPs are those of one prediction. A dash marks what "
    "a model does not give."
)


def measures(results: Sequence[Result], config: Mapping[str, Any]) -> Page:
    """The table of the report's measures, and the paragraph that explains them."""
    top_1, top_k = views.accuracies(results, config).values()
    count = config["top_k"]
    columns: Columns = {
        "Top-1 (%)": top_1,
        f"Top-{count}/1 (%)": top_k,
        "Top-1, 1 dB margin": partial(wording.plain, metric="within_1_db"),
        "L1-RSRP difference (dB)": partial(wording.with_interval, metric="gain_loss_db"),
        "Its 95th percentile (dB)": partial(wording.plain, metric="gain_loss_db_p95"),
        "Predicted L1-RSRP difference (dB)": partial(wording.plain, metric="power_error_db"),
        "RS overhead reduction": partial(wording.plain, metric="measurements_saved"),
        "Parameters": partial(wording.plain, metric="parameters"),
        "FLOPs": partial(wording.plain, metric="flops"),
    }
    return Page([Table(results, views.AGENT, columns, views.style), _MEANINGS.format(k=count)])
