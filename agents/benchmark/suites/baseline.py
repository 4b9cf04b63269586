"""The baselines of a task: built-in agents, each with its tracker, options and env arguments.

Every baseline has a side, which says what kind of method it is:

- "ours" is a method of this project.
- "rival" is a published method, a stock learner or a simple heuristic.
- "floor" sends random beams or is untrained, and shows the result of doing nothing clever.
- "genie" is an oracle that is told the truth. It is not ranked.
- "reference" takes more pilots than the task allows. It is not ranked either.

The suites list their baselines with the functions of these names at the end of this file.
"""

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
    """One baseline of a task. `evaluate` accepts it like any other agent.

    Attributes:
        side: What kind of method it is.
        is_extra: Whether it is shown only on request, as with `--all-rows`.
        note: A remark that every table prints with it, such as its number of training steps.
        stored_seeds: The number of training seeds behind its stored result, if the package ships
            the weights of only the first. `scripts/update_baselines.py --seeds` stores such a
            result. A run that finds none stored plays that one seed.
    """

    side: Side
    is_extra: bool = False
    note: str = ""
    stored_seeds: int = 0

    def settings(self, shared: Settings) -> Settings:
        """The settings that it plays in, with `OUR_TRACKER` replaced by the task's tracker."""
        if self.scheme.get("estimator") != OUR_TRACKER:
            return super().settings(shared)
        scheme = self.scheme | {"estimator": shared.estimator}
        return Contestant.settings(dataclasses.replace(self, scheme=scheme), shared)

    def tuned(self, values: Mapping[str, Any]) -> "Baseline":
        """A copy with tuned values.

        Args:
            values: JSON values that override the agent's `options`, and the env arguments in its
                `scheme`. A `tracker_model` may be a dictionary of the fields of a `DriveModel`.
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
    """Describe one baseline.

    Args:
        side: What kind of method it is.
        agent: The name of a built-in agent. A list gives the training seeds of one agent, each
            written as on the command line.
        tracker: The tracker to run it with, whose name then joins the label, as in 'tabu+ours'. By
            default, it is the agent's own tracker, or else the task's.
        label: Its name in results, if not the agent's. The overall score treats all results with
            the same label as one agent.
        options: Keyword arguments for making the agent.
        scheme: Env arguments that it runs with, such as `num_beams` or `tracker_model`.
        **fields: Further fields of `Baseline`.
    """
    if not isinstance(agent, str):
        (entry,) = contestants({label: list(agent)})
        agent = entry.source
        fields["seeds"] = entry.seeds
    if not label:
        label = f"{agent}+{tracker}" if tracker else agent
    estimator = {"estimator": tracker} if tracker else {}
    row = Baseline(label, agent, scheme=estimator, side=side, **fields)
    return row.tuned({"options": dict(options or {}), "scheme": dict(scheme or {})})


ours = partial(_baseline, "ours")
rival = partial(_baseline, "rival")
floor = partial(_baseline, "floor")
genie = partial(_baseline, "genie")
reference = partial(_baseline, "reference")
