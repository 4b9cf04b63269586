"""The results of a benchmark run: reading and writing their file, and choosing among them.

A benchmark has tasks, each of which is an env with fixed arguments and episodes. Related tasks form
a track. A row is one agent's result in one task. The rows of the less important baselines are
extra: they are kept under `more_results`, and are shown and ranked only on request.

A task's `cannot_play` maps the label (name) of each agent without a result to the reason. `crashed`
lists those among them that could start the task, but raised an error later.
"""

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
FORMAT, VERSION = "beam-env-benchmark", 2  # these identify the JSON file of a benchmark
_PLAIN_NAME = re.compile(r"\w[\w.+-]*")  # names that are safe to use in a file's name


def _rows(task: Mapping[str, Any], all_rows: bool) -> list[Any]:
    """A task's rows, with or without the extra ones."""
    return [*task["results"], *(task.get("more_results", ()) if all_rows else ())]


def as_names(given: Any) -> list[str]:
    """One name, several names or None, as a list."""
    return [given] if isinstance(given, str) else list(given or ())


def chosen_tasks(tracks: Mapping[str, str], track: Any, tasks: Any) -> list[str]:
    """Check the user's choice of tracks and tasks.

    Args:
        tracks: The track of every known task, by the task's name.
        track: The name of one track or of several, or None for all.
        tasks: The name of one task or of several, or None for all in those tracks.

    Returns:
        The names of the chosen tasks, each once.

    Raises:
        ValueError: If a name is unknown, or a task lies outside the chosen tracks.
    """
    known = dict.fromkeys(filter(None, tracks.values()))
    if track and not known:
        raise ValueError("Suites 1 and 2 have no tracks. Name tasks instead")
    wanted = [checks.choice("track", name, known) for name in as_names(track)]
    offered = [name for name in tracks if not wanted or tracks[name] in wanted]
    # The tasks on the DeepSense 6G measurements exist only if the user has given that data. Those
    # that predict the beam from the GPS position alone also need its files of positions.
    if any(name.startswith("deepsense") and name not in tracks for name in as_names(tasks)):
        available = ", ".join(name for name in tracks if name.startswith("deepsense"))
        raise ValueError(
            f"The DeepSense tasks are {available}. A position task needs the scenario's `loc` files"
            if available
            else "A DeepSense task needs its data. Run the benchmark with --deepsense FOLDER"
        )
    kind = f"task of {', '.join(wanted)}" if wanted else "task"
    names = [checks.choice(kind, name, offered) for name in as_names(tasks) or offered]
    return list(dict.fromkeys(names))


@dataclass(frozen=True)
class Benchmark(tables.Shown):
    """The results of `run_benchmark`. Print it for a summary, or `save` it for a full report.

    Attributes:
        about: What was run: the suite, the split, the seed, the release and the command.
        tasks: For each task by name, a dictionary with its `title`, the `metric` that ranks it, its
            env's `config`, and its `results`, best first. `cannot_play` maps the label of each
            agent without a result to the reason.
        version: The version of the file format. Version 1 does not record the split, the kind of
            each baseline, or the overall scores.
    """

    about: dict[str, Any]
    tasks: dict[str, dict[str, Any]]
    version: int = VERSION

    def __post_init__(self) -> None:
        # The class is frozen, so the field cannot be assigned in the usual way.
        vars(self)["tasks"] = self._tasks_of(Result)

    def _tasks_of(self, kind: type) -> dict[str, dict[str, Any]]:
        """The tasks, with every result converted to this type: `Result` or `dict`."""
        return {
            name: task | {"results": list(map(kind, task["results"]))}
            for name, task in self.tasks.items()
        }

    def __repr__(self) -> str:
        return f"<{wording.suite_title(self.about)}: {', '.join(self.tasks)}>"

    def _page(self) -> tables.Page:
        """The summary of all tasks, which `print` and notebooks show."""
        return views.benchmark(self.about, self.tasks, named=())

    def to_dict(self) -> dict[str, Any]:
        """The benchmark as plain dictionaries and lists, in the layout of its JSON file."""
        tasks = self._tasks_of(dict)
        content = {"format": FORMAT, "version": self.version, **self.about, "tasks": tasks}
        return content | {"overall": self.overall()} if self.version > 1 else content

    def overall(self) -> list[dict[str, Any]]:
        """Each agent's score in each track, and how it compares with the best baselines.

        Returns:
            One dictionary for each track and agent, with the keys that
            docs/reference/statistics.md lists.
        """
        return list(map(dict, overall.scores(self.tasks)))

    def agents(self, all_rows: bool = False) -> list[str]:
        """List the agents that have a result in any task.

        Args:
            all_rows: Whether to include the extra baselines, which are not shown by default.

        Returns:
            The label of each agent, once.
        """
        rows = (row for task in self.tasks.values() for row in _rows(task, all_rows))
        return list(dict.fromkeys(row["agent"] for row in rows))

    def played_nothing(self) -> list[str]:
        """The labels of the agents that could play none of the tasks."""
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
        """Keep some tasks and agents, and rank those agents among themselves.

        Args:
            tasks: The name of one task or of several. By default, all are kept.
            agents: The label of one agent or of several, or a mapping from new labels to the
                present ones. By default, all are kept.
            track: The name of one track or of several, whose tasks are kept.
            all_rows: Whether to rank the extra baselines too. Otherwise they stay under
                `more_results`, unless `agents` names them.

        Returns:
            A new benchmark with only the chosen results.

        Raises:
            ValueError: If a name is unknown, or none of the agents played any of the tasks.
        """
        tracks = {name: task.get("track", "") for name, task in self.tasks.items()}
        names = chosen_tasks(tracks, track, tasks)
        known = self.agents(all_rows=True)
        # Bring every form of `agents` to pairs (new label, present label). A plain name keeps its
        # label, and no names at all stand for every agent.
        wanted = [agents] if isinstance(agents, str) else agents or known
        pairs = wanted.items() if isinstance(wanted, Mapping) else zip(wanted, wanted, strict=True)
        labels: dict[str, str] = {}  # the new label of each present one
        for new, old in pairs:
            # Check that the agent exists, and note its new label, unless it already has another.
            if labels.setdefault(checks.choice("agent", old, known), new) != new:
                raise ValueError(
                    f"The row {old!r} is labelled both {labels[old]!r} and {new!r}, and would be "
                    "ranked against itself. Keep one label"
                )
        chosen = {}
        for name in names:
            task = self.tasks[name]
            # Keep the wanted agents' rows under their new labels. A named agent may be extra.
            rows = _rows(task, all_rows or bool(agents))
            kept = [row | {"agent": labels[row["agent"]]} for row in rows if row["agent"] in labels]
            # Each extra row has now been either kept or left out, so their own list goes.
            if all_rows or agents:
                task = {key: value for key, value in task.items() if key != "more_results"}
            # Relabel the agents without a result too, and drop those that were not asked for.
            refused = {
                labels.get(label, label): reason
                for label, reason in task["cannot_play"].items()
                if not agents or label in labels
            }
            crashed = [labels.get(label, label) for label in task.get("crashed", ())]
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
        """Write report.html, table.tex and a PDF figure for each task.

        Args:
            folder: The folder to write to.
            named: The labels of baselines that the report should discuss as it does your agents.
        """
        from agents.benchmark.reports import report

        report.write(self.about, self.select().tasks, Path(folder), named)

    def save(self, folder: files.PathLike, named: Collection[str] = ()) -> None:
        """Write benchmark.json, and all the files that `draw` writes.

        If the folder already holds other results, their JSON file is kept under another name.

        Args:
            folder: The folder to write to.
            named: The labels of baselines that the report should discuss as it does your agents.
        """
        file = Path(folder) / "benchmark.json"
        if file.exists():
            self._set_aside(file)
        files.write_json(file, self.to_dict())
        self.draw(folder, named)

    def _set_aside(self, file: Path) -> None:
        """Copy an earlier run's file to a free name, and delete the figures of its other tasks."""
        names: Iterable[str] = (f"earlier-{number}" for number in itertools.count(1))
        stale = []
        with contextlib.suppress(ValueError):  # a file that we cannot read is kept all the same
            earlier = Benchmark.load(file)
            if earlier == self:
                return
            release = str(earlier.about["beam_env_version"])
            if release != self.about["beam_env_version"] and _PLAIN_NAME.fullmatch(release):
                names = itertools.chain([release], names)
            stale = [
                file.with_name(f"{name}.pdf") for name in earlier.tasks if name not in self.tasks
            ]
        copies = (file.with_stem(f"benchmark-{name}") for name in names)
        copy = next(each for each in copies if not each.exists())
        with files.atomic(copy) as scratch:
            shutil.copyfile(file, scratch)
        for figure in stale:
            figure.unlink(missing_ok=True)
        logger.info("Kept the earlier results as %s, from which `report` can draw them again", copy)

    @classmethod
    def load(cls, path: files.PathLike) -> "Benchmark":
        """Read a benchmark that `save` or `beam-env benchmark` wrote.

        Args:
            path: The file benchmark.json.

        Returns:
            The stored benchmark.

        Raises:
            ValueError: If the file is incomplete, or not in a format that this release can read.
        """
        content = files.read_json(files.existing(path, "benchmark file", max_megabytes=256))
        # Version 1 can still be read. Any other file must have the current version.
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
    """Name the first required part that the content of a benchmark's file lacks, if any."""

    def lacking(entry: Any, keys: str) -> list[str]:
        """Which of these space-separated keys the entry lacks, each in quotes."""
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
        if not found:
            for result in task["results"]:
                # These are the agent's label; its totals for each independent sample; whether it is
                # an oracle; its tracking error probability; whether the task lists it as a
                # baseline; and its verdict in the ranking, such as "best" or "behind".
                found += lacking(result, "agent by_unit told_the_truth tep is_baseline standing")
        if found:
            return f"{found[0]} in the task {name}"
    return None
