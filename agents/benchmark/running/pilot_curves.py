"""Measures agents' rates against their mean number of pilots. `pilot_curves` is the way in.

An agent's curve has a point for each of several settings, which curve_points.py chooses. All points
of all agents make one comparison, so they meet the same episodes, and are stored in its format.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from agents.benchmark.reports import pilot_tables
from agents.benchmark.results import needed_pilots
from agents.benchmark.results.needed_pilots import USUAL_LEVEL, PilotsNeeded
from agents.benchmark.results.result import Result
from agents.benchmark.running import curve_points
from agents.benchmark.running.contestant import contestants
from agents.benchmark.running.evaluation import Comparison, Run
from agents.common import tables
from beam_env.common import checks, files
from beam_env.envs import settings_of

STEM = "pilot-curves"  # the name of the files of the points and of the figure, without a suffix
NEEDED_FILE = "pilots-needed.csv"


@dataclass(frozen=True)
class PilotCurves(tables.Shown):
    """The results of `pilot_curves`. Print it for its tables.

    Attributes:
        comparison: The results of all points. Beside the usual keys, each has its agent's label as
            `curve`, and the values that were varied as `setting`.
        level: The fraction of the oracle's rate for which `needed` counts the pilots.
    """

    comparison: Comparison
    level: float = USUAL_LEVEL

    def __repr__(self) -> str:
        return f"<PilotCurves of {', '.join(self.curves)}>"

    def _page(self) -> tables.Page:
        """The tables of the points and of the pilots needed, which `print` and notebooks show."""
        return pilot_tables.page(self.curves, self.needed, self.level, self.comparison.config)

    @cached_property
    def curves(self) -> dict[str, list[Result]]:
        """Each agent's results by its label, from the fewest pilots to the most."""
        curves: dict[str, list[Result]] = {}
        for result in self.comparison.results:
            curves.setdefault(result["curve"], []).append(result)
        for results in curves.values():
            results.sort(key=lambda result: result["pilots_per_tti"])
        return curves

    @cached_property
    def needed(self) -> dict[str, PilotsNeeded]:
        """The pilots that each agent needs for `level`, by its label. See `pilots_needed`."""
        curves = self.curves.items()
        return {label: needed_pilots.pilots_needed(each, self.level) for label, each in curves}

    def _needed_rows(self) -> list[dict[str, Any]]:
        """The table of the pilots needed, as it is stored."""
        return [
            {
                "agent": label,
                "level": self.level,
                "pilots_needed": value,
                "pilots_needed_ci95": limits,
                "is_upper_bound": is_upper_bound,
            }
            for label, (value, limits, is_upper_bound) in self.needed.items()
        ]

    def to_dict(self) -> dict[str, Any]:
        """The results as plain dictionaries and lists, in the layout of their JSON file."""
        return self.comparison.to_dict() | {"pilots_needed": self._needed_rows()}

    def save(self, folder: files.PathLike) -> None:
        """Write pilot-curves.json, .csv, .png and .pdf, and pilots-needed.csv.

        Args:
            folder: The folder to write to.
        """
        from agents.benchmark.reports import pilot_figure
        from agents.common import plotting

        stem = Path(folder) / STEM
        files.write_json(f"{stem}.json", self.to_dict())
        rows = [
            result | {"setting": pilot_tables.setting(result)}
            for results in self.curves.values()
            for result in results
        ]
        tables.write_csv(f"{stem}.csv", rows)
        tables.write_csv(Path(folder) / NEEDED_FILE, self._needed_rows())
        figure = pilot_figure.draw(self.curves, self.level, self.comparison.config)
        plotting.save_for_print(figure, stem)

    @classmethod
    def load(cls, path: files.PathLike, level: float = USUAL_LEVEL) -> "PilotCurves":
        """Read the curves that `save` or `beam-env pilot-curves` wrote.

        Args:
            path: The JSON file to read.
            level: The level to count the pilots for, which need not be that of the run.

        Returns:
            The stored curves.

        Raises:
            ValueError: If the file holds no curves in a format that this release can read.
        """
        needed_pilots.check_level(level)
        comparison = Comparison.load(path)
        if not comparison.results or any("curve" not in each for each in comparison.results):
            raise ValueError(f"{path} holds no curves. Read a comparison with Comparison.load")
        return cls(comparison, level)


def pilot_curves(
    agents: Any,
    env: Any = "BeamTracking-v0",
    *,
    vary: Mapping[str, Mapping[str, Sequence[Any]]] | None = None,
    pilots: Sequence[int] = curve_points.PILOTS,
    level: float = USUAL_LEVEL,
    **run: Any,
) -> PilotCurves:
    """Measure each agent's rate against its mean number of pilots per time slot.

    An agent with a fixed number gets a point for each number in `pilots`. In an env with
    `variable_pilots`, an agent that chooses its number gets a point for each of six prices, from 12
    to 800 `channel_uses`. It finds that price in its settings, while the env charges its own. So
    every point has both a gross relative rate, from before the pilots' cost, and a relative rate at
    the env's price.

    An agent keeps its options at every point, except that the `cover` of `quantile-beams` grows
    with the pilots. If an option of yours should follow the number too, vary the two together.

    Args:
        agents: The agents, in any form that `evaluate` accepts.
        env: An env, an env id or a `Settings`. It must have rates, which measured powers do not.
        vary: For an agent's label, what to vary instead, such as {"mine": {"scale": [1, 2, 4]}}.
            A name is one of the agent's options, `channel_uses`, or an env argument that an agent
            may set, such as `num_beams` or `sounding_period`. Several names are varied together,
            so each needs one value for each point. A curve may have up to 100 points.
        pilots: The numbers of pilots per time slot for the agents with a fixed number.
        level: The fraction of the oracle's rate for which the pilots needed are reported.
        **run: The options of `evaluate`, such as `episodes` and `jobs`. With `store=folder`,
            finished work is kept there, and a later call resumes from it.

    Returns:
        The curves. They print as tables, and `save(folder)` writes them with their figure.

    Example:
        >>> from agents.benchmark import pilot_curves
        >>> found = pilot_curves("top-prior", pilots=[1, 4], episodes=2, jobs=1)
        >>> [point["pilots_per_tti"] for point in found.curves["top-prior"]]
        [1.0, 4.0]
    """
    checks.only_known("evaluation option", run, list(vars(Run())))
    run.setdefault("ranked_by", "rate_share")
    runner, settings = Run(**run), settings_of(env)
    needed_pilots.check_level(level)
    if settings.family.measures == "windows" or settings.powers is not None:
        raise ValueError(
            "These curves need the rates of a tracking env, which predictions and measured powers "
            "do not give. For the loss against the probes, run `beam-env sweep --over "
            "num_beams=1,2,4,8` with this env's flags"
        )
    checks.whole("The length of pilots", len(pilots), 1, curve_points.MAX_POINTS)
    counts = sorted({checks.whole("A number of pilots", x, 1, checks.MAX_ANGLES) for x in pilots})
    entries = contestants(agents, runner.trust_zip, env)
    vary = vary or {}
    for label in vary:
        checks.choice("agent to vary", label, [entry.label for entry in entries])
    points = [
        point
        for entry in entries
        for point in curve_points.points_of(
            entry, settings, vary.get(entry.label), counts, runner.seed
        )
    ]
    (comparison,) = runner.compare([settings], points)
    results = [
        Result(curve=point.curve, setting=point.setting) | result
        for point, result in zip(points, comparison.results, strict=True)
    ]
    return PilotCurves(replace(comparison, results=results), level)
