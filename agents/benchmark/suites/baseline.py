"""A row that a task lists: a built-in agent with its tracker, options and env arguments."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

from agents.benchmark.running.contestant import Contestant, contestants
from beam_env import DriveModel, Settings

Side = Literal["ours", "rival", "floor", "genie", "reference"]
OUR_TRACKER = "ours"  # stands for the tracker of the task's env, whichever that is


@dataclass(frozen=True, kw_only=True)
class Baseline(Contestant):
    """`evaluate` takes it like any agent."""

    side: Side
    is_extra: bool = False  # it is shown only on request
    note: str = ""  # that every table gives with it, such as a budget of training steps
    # Its number of training seeds, if only the first is shipped. The row then exists as stored by
    # `update_baselines.py --seeds`, and a run that lacks it plays that one seed.
    stored_seeds: int = 0

    def settings(self, shared: Settings) -> Settings:
        if self.scheme.get("estimator") != OUR_TRACKER:
            return super().settings(shared)
        scheme = self.scheme | {"estimator": shared.estimator}
        return Contestant.settings(dataclasses.replace(self, scheme=scheme), shared)

    def tuned(self, values: Mapping[str, Any]) -> "Baseline":
        """The same with other `options` and `scheme`, given as JSON values.

        A `tracker_model` may be a dictionary of the fields of a `DriveModel`.
        """
        scheme = self.scheme | values.get("scheme", {})
        if isinstance(scheme.get("tracker_model"), dict):
            scheme["tracker_model"] = DriveModel(**scheme["tracker_model"])
        options = self.options | values.get("options", {})
        return dataclasses.replace(self, options=options, scheme=scheme)


def _baseline(
    side: Side,
    agent: str | Sequence[str],
    tracker: str | None = None,
    *,
    label: str | None = None,
    options: Mapping[str, Any] | None = None,
    scheme: Mapping[str, Any] | None = None,
    **fields: Any,
) -> Baseline:
    """agent: a list is one agent's training seeds, each written as on the command line.
    tracker: None is the one that the agent brings, or else the task's. Any other joins the
    label, as in 'tabu+ours'. The overall score follows a label from task to task.
    options: the agent's. scheme: env arguments, such as `num_beams` or `tracker_model`.
    fields: those of `Baseline`.
    """
    if not isinstance(agent, str):
        (entry,) = contestants({label: list(agent)})
        agent, fields["seeds"] = entry.source, entry.seeds
    label = label or f"{agent}{f'+{tracker}' if tracker else ''}"
    estimator = {"estimator": tracker} if tracker else {}
    row = Baseline(label, agent, scheme=estimator, side=side, **fields)
    return row.tuned({"options": dict(options or {}), "scheme": dict(scheme or {})})


ours = partial(_baseline, "ours")
rival = partial(_baseline, "rival")
floor = partial(_baseline, "floor")
genie = partial(_baseline, "genie")
reference = partial(_baseline, "reference")  # it takes more pilots, and is not ranked
