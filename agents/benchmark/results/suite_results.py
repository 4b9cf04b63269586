"""The results of a benchmark: their file, and choosing among them."""

import contextlib
import itertools
import logging
import re
import shutil
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from agents.benchmark.reports import views, wording
from agents.benchmark.results import overall, ranking
from agents.benchmark.results.result import Result
from agents.common import tables
from beam_env.common import checks, files

logger = logging.getLogger(__name__)
FORMAT, VERSION = "beam-env-benchmark", 2
_PLAIN_NAME = re.compile(r"\w[\w.+-]*")  # a task's name becomes a file's


def _rows(task: Mapping[str, Any], all_rows: bool) -> list[Any]:
    return [*task["results"], *(task.get("more_results", ()) if all_rows else ())]


def _names(given: Any) -> list[str]:
    return [given] if isinstance(given, str) else list(given or ())


def chosen_tasks(tracks: Mapping[str, str], track: Any, tasks: Any) -> list[str]:
    """The names of the tasks in some tracks, or some of those. tracks: of every task."""
    known = dict.fromkeys(filter(None, tracks.values()))
    if track and not known:
        raise ValueError("Only suite 3 has tracks. Name tasks instead")
    wanted = [checks.choice("track", name, known) for name in _names(track)]
    offered = [name for name in tracks if not wanted or tracks[name] in wanted]
    if any(x.startswith("deepsense") and x not in tracks for x in _names(tasks)):
        own = ", ".join(x for x in tracks if x.startswith("deepsense"))
        raise ValueError(
            f"The DeepSense tasks are {own}. Those of a position need its `loc` files"
            if own
            else "A DeepSense task needs its data. Run the benchmark with --deepsense FOLDER"
        )
    kind = f"task of {', '.join(wanted)}" if wanted else "task"
    return list(dict.fromkeys(checks.choice(kind, x, offered) for x in _names(tasks) or offered))


@dataclass(frozen=True)
class Benchmark(tables.Shown):
    """`tasks` has, by name, each task's title, metric, config, results and skipped agents."""

    about: dict[str, Any]
    tasks: dict[str, dict[str, Any]]
    version: int = VERSION  # of the format. Version 1 has no split, sides or overall score

    def __post_init__(self) -> None:
        vars(self)["tasks"] = self._tasks_of(Result)

    def _tasks_of(self, kind: type) -> dict[str, dict[str, Any]]:
        return {
            x: task | {"results": [*map(kind, task["results"])]} for x, task in self.tasks.items()
        }

    def __repr__(self) -> str:
        return f"<{wording.suite_title(self.about)}: {', '.join(self.tasks)}>"

    def _page(self) -> tables.Page:
        return views.benchmark(self.about, self.tasks, named=())

    def to_dict(self) -> dict[str, Any]:
        tasks = self._tasks_of(dict)
        content = {"format": FORMAT, "version": self.version, **self.about, "tasks": tasks}
        return content | {"overall": self.overall()} if self.version > 1 else content

    def overall(self) -> list[dict[str, Any]]:
        """Each agent's score in each track, and its probability of improving on the baselines."""
        return list(map(dict, overall.scores(self.tasks)))

    def agents(self, all_rows: bool = False) -> list[str]:
        """The labels of the results. all_rows: and of the extra baselines."""
        rows = (row for task in self.tasks.values() for row in _rows(task, all_rows))
        return list({row["agent"]: 0 for row in rows})

    def played_nothing(self) -> list[str]:
        """The agents that could play none of the tasks."""
        refused = (label for task in self.tasks.values() for label in task["cannot_play"])
        return [label for label in dict.fromkeys(refused) if label not in self.agents()]

    def failures(self) -> list[str]:
        """A phrase for each agent that played no task, and for each crash within a task."""
        idle = [f"{label} played no task" for label in self.played_nothing()]
        return idle + [
            f"{label} crashed in {name}"
            for name, task in self.tasks.items()
            for label in task.get("crashed", ())
        ]

    def select(
        self,
        tasks: str | Iterable[str] | None = None,
        agents: str | Iterable[str] | Mapping[str, str] | None = None,
        *,
        track: str | Iterable[str] | None = None,
        all_rows: bool = False,
    ) -> "Benchmark":
        """Some tasks and agents, ranked among themselves.

        agents: their labels, or a mapping from new labels to those. all_rows: with the extra
        baselines, which are otherwise left under `more_results` unless they are named.
        """
        tracks = {name: task.get("track", "") for name, task in self.tasks.items()}
        names = chosen_tasks(tracks, track, tasks)
        known = self.agents(all_rows=True)
        wanted = [agents] if isinstance(agents, str) else agents or known
        pairs = wanted.items() if isinstance(wanted, Mapping) else zip(wanted, wanted, strict=True)
        labels: dict[str, str] = {}
        for new, old in pairs:
            if labels.setdefault(checks.choice("agent", old, known), new) != new:
                raise ValueError(
                    f"The row {old!r} is labelled both {labels[old]!r} and {new!r}, and would be "
                    "ranked against itself. Keep one label"
                )
        chosen = {}
        for name in names:
            task = self.tasks[name]
            rows = _rows(task, all_rows or bool(agents))
            kept = [r | {"agent": labels[r["agent"]]} for r in rows if r["agent"] in labels]
            if all_rows or agents:
                task = {key: value for key, value in task.items() if key != "more_results"}
            refused = {
                labels.get(label, label): reason
                for label, reason in task["cannot_play"].items()
                if not agents or label in labels
            }
            crashed = [labels.get(x, x) for x in task.get("crashed", ())]
            crashed = [label for label in crashed if label in refused]
            if kept:
                results = ranking.in_order(ranking.rank(kept, task["metric"]))
                chosen[name] = task | {
                    "results": results,
                    "cannot_play": refused,
                    "crashed": crashed,
                }
        if not chosen:
            raise ValueError(f"None of these agents played {', '.join(names)}. Choose other tasks")
        selected = Benchmark(self.about, chosen, self.version)
        if empty := [name for name in names if name not in chosen]:
            logger.info("Left out %s, which none of these agents played", ", ".join(empty))
        absent = [old for old, new in labels.items() if new not in selected.agents()]
        if agents and absent:
            logger.info("Left out %s, with no row in these tasks", ", ".join(absent))
        return selected

    def draw(self, folder: files.PathLike, named: Collection[str] = ()) -> None:
        """Write report.html, table.tex and a PDF figure per task.

        named: baselines that the report is to speak of as it does of your agents.
        """
        from agents.benchmark.reports import report

        report.write(self.about, self.select().tasks, Path(folder), named)

    def save(self, folder: files.PathLike, named: Collection[str] = ()) -> None:
        """Write benchmark.json, and all that `draw` does. An earlier run's file is kept."""
        file = Path(folder) / "benchmark.json"
        if file.exists():
            self._make_way(file)
        files.write_json(file, self.to_dict())
        self.draw(folder, named)

    def _make_way(self, file: Path) -> None:
        """Copy an earlier run's file to a free name, and remove figures that would outlive it."""
        names: Iterable[str] = (f"earlier-{number}" for number in itertools.count(1))
        stale = []
        with contextlib.suppress(ValueError):  # a file that we cannot read is kept all the same
            earlier = Benchmark.load(file)
            if earlier == self:
                return
            release = str(earlier.about["beam_env_version"])
            if release != self.about["beam_env_version"] and _PLAIN_NAME.fullmatch(release):
                names = itertools.chain([release], names)
            stale = [file.with_name(f"{x}.pdf") for x in earlier.tasks if x not in self.tasks]
        copies = (file.with_stem(f"benchmark-{name}") for name in names)
        copy = next(each for each in copies if not each.exists())
        with files.atomic(copy) as scratch:
            shutil.copyfile(file, scratch)
        for figure in stale:
            figure.unlink(missing_ok=True)
        logger.info("Kept the earlier results as %s, from which `report` can draw them again", copy)

    @classmethod
    def load(cls, path: files.PathLike) -> "Benchmark":
        content = files.read_json(files.existing(path, "benchmark file", max_megabytes=256))
        version = 1 if isinstance(content, dict) and content.get("version") == 1 else VERSION
        files.check_format(content, FORMAT, version, path)
        about = {
            key: value
            for key, value in content.items()
            if key not in ("format", "version", "tasks", "overall")
        }
        if lacking := _first_lacking(content):
            raise ValueError(
                f"{path} lacks {lacking}. Restore the file, or run the benchmark again"
            )
        return cls(about, content["tasks"], version)


def _first_lacking(content: dict[str, Any]) -> str | None:
    def lacking(entry: Any, keys: str) -> list[str]:
        return [
            repr(key) for key in keys.split() if not isinstance(entry, dict) or key not in entry
        ]

    found = lacking(content, "tasks suite_version quick seed beam_env_version command")
    if found or not isinstance(content["tasks"], dict):
        return found[0] if found else "its tasks"
    for name, task in content["tasks"].items():
        if not _PLAIN_NAME.fullmatch(name):
            return f"a plain name for the task {name!r}"
        found = lacking(task, "title metric config results cannot_play")
        for result in [] if found else task["results"]:
            found += lacking(result, "agent by_unit told_the_truth tep is_baseline standing")
        if found:
            return f"{found[0]} in the task {name}"
    return None
