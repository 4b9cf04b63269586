"""Plays one agent on one task of a suite."""

import dataclasses
import hashlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from agents.benchmark.contestant import Contestant
from agents.benchmark.evaluation import Job, Run
from agents.benchmark.genie import Genie
from agents.benchmark.pieces import Piece
from agents.benchmark.suites.task import Task
from beam_env import Settings

_DIGITS = 6


def compact(value: Any) -> Any:
    """JSON values with fewer digits. Every row gets them, so a copy of a shipped one ties."""
    if isinstance(value, dict):
        return {key: compact(each) for key, each in value.items()}
    if isinstance(value, list):
        return [compact(each) for each in value]
    return float(f"{value:.{_DIGITS}g}") if isinstance(value, float) else value


@dataclass(frozen=True, kw_only=True)
class TaskRun(Run):
    """A run whose stored pieces serve the quick and the full version of a task alike."""

    passes: tuple[range, ...] = ()

    def of(self, task: Task, quick: bool) -> "TaskRun":
        passes = task.passes(quick)
        return dataclasses.replace(self, passes=passes, episodes=sum(map(len, passes)))

    def spans(self, settings: Settings) -> list[range]:
        return [span for episodes in self.passes for span in Piece.split(settings, episodes)]

    def _piece_name(self, span: range) -> str:
        return f"{span.start}-{span[-1]}-{span.step}"

    def _stored_config(self, settings: Settings) -> dict[str, Any]:
        return self.config(settings, 0)

    def score(
        self, name: str, entry: Contestant, settings: Settings, job: Job, genie: Genie | None = None
    ) -> dict[str, Any]:
        """An agent's result in the task of this name, without the lists by TTI."""
        run = self
        if self.store is not None:  # a folder per agent, so that others can join or change later
            plan = repr(self._stored_plan([settings], [entry]))
            folder = f"{name}-{hashlib.sha256(plan.encode()).hexdigest()[:12]}"
            run = dataclasses.replace(self, store=Path(self.store) / folder)
        (result,) = run.compare([settings], [entry], job, [genie] if genie else None)[0].results
        kept = {key: value for key, value in result.items() if "_by_tti" not in key}
        return kept | {"by_unit": compact(result["by_unit"])}
