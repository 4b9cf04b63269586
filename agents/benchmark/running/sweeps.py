"""Repeats a comparison of agents at every point of a grid of env arguments.

A sweep here is a parameter sweep, and has nothing to do with sweeping beams.
"""

import hashlib
import itertools
import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from agents.benchmark.reports import views, wording
from agents.benchmark.results.result import Result
from agents.benchmark.running.contestant import contestants
from agents.benchmark.running.evaluation import Comparison, Run
from agents.common import tables
from beam_env import Settings
from beam_env.common import checks, files
from beam_env.envs import settings_of

FORMAT, VERSION = "beam-env-sweep", 1  # these identify the JSON file of a sweep
MAX_POINTS = 10_000
_KMH_PER_METRE_PER_SECOND = 3.6


def _label(value: Any) -> Any:
    """A value as tables show it. A motion model becomes its kind and a digest of its numbers."""
    if not isinstance(value, dict):
        return value
    digest = hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()
    return f"{value['kind']} {digest[:6]}"


@dataclass(frozen=True)
class Sweep(tables.Shown):
    """The results of `sweep`: one comparison for each point of a grid. Print it for a table.

    Attributes:
        varied: The names of the env arguments that were varied.
        comparisons: The comparison at each point. The last name in `varied` changes fastest.
    """

    varied: list[str]
    comparisons: list[Comparison]

    def __repr__(self) -> str:
        return f"<Sweep over {', '.join(self.varied)}: {len(self.comparisons)} points>"

    def _page(self) -> tables.Page:
        """The table of the results at all points of the grid, which `print` and notebooks show."""
        return views.ranked(self.rows(), self.comparisons[0].config, self.varied)

    def points(self) -> list[dict[str, Any]]:
        """For each comparison, the values of the varied arguments by name."""
        return [
            {name: _label(comparison.config.get(name)) for name in self.varied}
            for comparison in self.comparisons
        ]

    def rows(self) -> list[Result]:
        """Each agent's result at each point, with the point's values as further keys.

        If the sweep shows the users' speed, a result also has that as `speed_kmh`.
        """
        return [
            Result(point) | result | wording.speed(comparison.config)
            for point, comparison in zip(self.points(), self.comparisons, strict=True)
            for result in comparison.results
        ]

    def to_dict(self) -> dict[str, Any]:
        """The sweep as plain dictionaries and lists, in the layout of its JSON file."""
        points = [comparison.to_dict() for comparison in self.comparisons]
        return {"format": FORMAT, "version": VERSION, "varied": self.varied, "points": points}

    def save(self, stem: files.PathLike) -> None:
        """Write the sweep as JSON, which `load` reads, and as a CSV table.

        Args:
            stem: The path of both files, without the suffix .json or .csv.
        """
        files.write_json(f"{Path(stem)}.json", self.to_dict())
        tables.write_csv(f"{Path(stem)}.csv", self.rows())

    @classmethod
    def load(cls, path: files.PathLike) -> "Sweep":
        """Read a sweep that `save` or `beam-env sweep` wrote.

        Args:
            path: The JSON file to read.

        Returns:
            The stored sweep.

        Raises:
            ValueError: If the file holds no sweep in a format that this release can read.
        """
        content = files.read_json(files.existing(path, "sweep file", max_megabytes=1024))
        files.check_format(content, FORMAT, VERSION, path)
        return cls(content["varied"], [Comparison(**point) for point in content["points"]])


def grid_points(base: Settings, over: Mapping[str, Sequence[Any]]) -> list[Settings]:
    """The settings at every combination of the values in `over`, with the rest as in `base`."""
    checks.whole("The number of points", math.prod(map(len, over.values())), 1, MAX_POINTS)
    combinations = itertools.product(*over.values())
    return [base.replace(**dict(zip(over, values, strict=True))) for values in combinations]


def _speeds(base: Settings, points: Sequence[Settings]) -> list[dict[str, float]]:
    """For each point of a sweep over `ray_stride`, the entries of its config that give its speed.

    A longer stride moves a user further in each time slot. That is the motion of a faster user, if
    the slot is taken to last as long as it does at the stride of `base`. The list is empty unless
    the drives of every point have positions, and give one length of a slot.
    """
    speeds = []
    for settings in points:
        drives = settings.rays
        if drives is None or drives.position is None or not drives.period:
            return []
        slot_s = round(drives.period / settings.ray_stride * base.ray_stride, 9)
        moves_m = np.linalg.norm(np.diff(drives.position, axis=0), axis=1)
        # The step from the end of one drive to the start of the next is no move.
        mean_m = float(np.delete(moves_m, drives.bounds[1:-1] - 1).mean())
        speed_kmh = round(_KMH_PER_METRE_PER_SECOND * mean_m / slot_s, 3)
        speeds.append({"speed_kmh": speed_kmh, "speed_slot_s": slot_s})
    return speeds if len({each["speed_slot_s"] for each in speeds}) == 1 else []


def sweep(
    agents: Any, over: Mapping[str, Sequence[Any]], env: Any = "BeamTracking-v0", **run: Any
) -> Sweep:
    """Compare agents at every combination of some env arguments.

    A sweep over `ray_stride` also shows the users' speed in km/h, if the drives have positions and
    a period. That is the mean distance between the positions played, divided by the length that a
    time slot has in `env`.

    Args:
        agents: The agents, in any form that `evaluate` accepts.
        over: The values of each argument to vary, such as {"beta": [0.2, 0.6]}. There may be up to
            10,000 combinations.
        env: An env, an env id or a `Settings`, which gives all other arguments.
        **run: The options of `evaluate`, such as `episodes` and `jobs`. With `store=folder`,
            finished work is kept there, and a later call resumes from it.

    Returns:
        The sweep, with one comparison for each combination.

    Example:
        >>> import agents
        >>> result = agents.sweep("top-prior", {"snr_db": [0, 20]}, episodes=2, jobs=1)
        >>> result.points()
        [{'snr_db': 0.0}, {'snr_db': 20.0}]
    """
    checks.only_known("evaluation option", run, list(vars(Run())))
    base = settings_of(env)
    points = grid_points(base, over)
    runner = Run(**run)
    comparisons = runner.compare(points, contestants(agents, runner.trust_zip, env))
    for settings, comparison in zip(points, comparisons, strict=True):
        # A config leaves out rarely used arguments that have their default value. A varied argument
        # must be there all the same, since it labels the point.
        for name, value in settings.arguments().items():
            if name in over:
                comparison.config.setdefault(name, value)
    if "ray_stride" in over:
        for comparison, speed in zip(comparisons, _speeds(base, points), strict=False):
            comparison.config.update(speed)
    return Sweep(list(over), comparisons)
