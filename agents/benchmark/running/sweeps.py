"""Comparisons over a grid of env arguments."""

import hashlib
import itertools
import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from agents.benchmark.reports import views
from agents.benchmark.results.result import Result
from agents.benchmark.running.contestant import contestants
from agents.benchmark.running.evaluation import Comparison, Run
from agents.common import tables
from beam_env import Settings
from beam_env.common import checks, files
from beam_env.envs import settings_of

FORMAT, VERSION = "beam-env-sweep", 1
MAX_POINTS = 10_000


def _label(value: Any) -> Any:
    """A motion model appears as its kind, with a digest that tells two of one kind apart."""
    if not isinstance(value, dict):
        return value
    digest = hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()
    return f"{value['kind']} {digest[:6]}"


@dataclass(frozen=True)
class Sweep(tables.Shown):
    """A comparison at each point of the grid; the last name in `varied` changes fastest."""

    varied: list[str]
    comparisons: list[Comparison]

    def __repr__(self) -> str:
        return f"<Sweep over {', '.join(self.varied)}: {len(self.comparisons)} points>"

    def _page(self) -> tables.Page:
        return views.ranked(self.rows(), self.varied)

    def points(self) -> list[dict[str, Any]]:
        """The varied values of each comparison."""
        return [{x: _label(each.config.get(x)) for x in self.varied} for each in self.comparisons]

    def rows(self) -> list[Result]:
        """Each agent's result at each point, led by the point's values."""
        return [
            Result(point) | result
            for point, comparison in zip(self.points(), self.comparisons, strict=True)
            for result in comparison.results
        ]

    def to_dict(self) -> dict[str, Any]:
        points = [comparison.to_dict() for comparison in self.comparisons]
        return {"format": FORMAT, "version": VERSION, "varied": self.varied, "points": points}

    def save(self, stem: files.PathLike) -> None:
        """Write `stem.json` and `stem.csv`."""
        files.write_json(f"{Path(stem)}.json", self.to_dict())
        tables.write_csv(f"{Path(stem)}.csv", self.rows())

    @classmethod
    def load(cls, path: files.PathLike) -> "Sweep":
        content = files.read_json(files.existing(path, "sweep file", max_megabytes=1024))
        files.check_format(content, FORMAT, VERSION, path)
        return cls(content["varied"], [Comparison(**point) for point in content["points"]])


def grid_points(base: Settings, over: Mapping[str, Sequence[Any]]) -> list[Settings]:
    checks.whole("The number of points", math.prod(map(len, over.values())), 1, MAX_POINTS)
    combinations = itertools.product(*over.values())
    return [base.replace(**dict(zip(over, values, strict=True))) for values in combinations]


def sweep(
    agents: Any, over: Mapping[str, Sequence[Any]], env: Any = "BeamTracking-v0", **run: Any
) -> Sweep:
    """`evaluate` at every combination of the values in `over`, such as {"beta": [0.2, 0.6]}.

    With `store=folder`, finished pieces are kept there and a later call resumes from them.
    """
    checks.only_known("evaluation option", run, list(vars(Run())))
    points = grid_points(settings_of(env), over)
    runner = Run(**run)
    comparisons = runner.compare(points, contestants(agents, runner.trust_zip, env))
    for settings, comparison in zip(points, comparisons, strict=True):
        # A config leaves out a rare argument at its default, but a varied one labels the point.
        for name, value in settings.arguments().items():
            if name in over:
                comparison.config.setdefault(name, value)
    return Sweep(list(over), comparisons)
