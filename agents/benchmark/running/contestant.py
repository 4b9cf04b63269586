"""The entries of a comparison, and the ways in which a user can name them.

A `Contestant` is a label together with a recipe for making its agent. It is not the agent itself,
because an evaluation is split into pieces of a few episodes, and each piece gets a fresh agent.

`contestants` reads agents in all the forms that `evaluate` and `--agents` accept:

    psa-tep                      a built-in agent
    psa-tep[num_iterations=50]   the same with options
    Mine=policy.npz              a policy file, with a label
    my_module:factory            a function or class that makes an agent
    Mine=a.npz+b.npz             one agent that was trained twice, with different training seeds

Training seeds can also be given as `[a.npz,b.npz]`, as a file pattern, or as a folder of runs.
"""

import ast
import contextlib
import copy
import dataclasses
import glob
import hashlib
import inspect
import json
import os
import pickle
import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import cloudpickle

from agents import making
from agents.benchmark.running.env_kinds import kind_of
from agents.benchmark.running.seed_checks import warn_of_missing_seeds, warn_of_odd_seeds
from agents.networks.model_agent import Snapshot, holds_trainer
from agents.scheme import WholeScheme
from beam_env import Settings
from beam_env.common import provenance
from beam_env.common.registry import import_factory

_POLICY = "policy.npz"  # the name of the policy file in the folder of a training run


def split_list(text: str, separator: str = ",") -> list[str]:
    """Split at the separators that are outside square brackets."""
    # A piece that follows an unclosed bracket is joined to the part before it again.
    parts = [""]
    for piece in text.split(separator):
        if parts[-1].count("[") > parts[-1].count("]"):
            parts[-1] += separator + piece
        else:
            parts.append(piece)
    return [part.strip() for part in parts if part.strip()]


def split_label(text: str) -> tuple[str | None, str]:
    """Split 'label=agent' into its label, which is None if it has none, and its agent.

    An equals sign within square brackets, or in the path of an existing file, is not a label's.
    """
    # The first group runs up to the first equals sign outside square brackets.
    match = re.fullmatch(r"((?:[^=\[]|\[[^\]]*\])*)=(.*)", text, re.DOTALL)
    if not match or os.path.isfile(text.partition("[")[0]):
        return None, text
    if not (match[1].strip() and match[2].strip()):
        raise ValueError(f"Cannot read {text!r}. Label an agent as LABEL=AGENT")
    return match[1].strip(), match[2].strip()


def literal(text: str) -> Any:
    """The number, list, True, False or None that a text spells, or else the text itself."""
    text = text.strip()
    try:
        return ast.literal_eval(text.title() if text.lower() in ("true", "false", "none") else text)
    except (ValueError, SyntaxError):
        return text


@dataclass(frozen=True)
class Contestant:
    """One entry of a comparison.

    Attributes:
        label: Its name in results and tables.
        source: A name that `agents.make` takes, a ready-made agent, or a factory of agents.
        options: Keyword arguments for making the agent.
        folder: The folder in which the module of a 'module:factory' is looked for.
        scheme: Env arguments that it runs with. They override the agent's own `env_changes`.
        seeds: If the agent was trained several times, one entry for each training seed. `source` is
            then that of the first.
    """

    label: str
    source: Any
    options: dict[str, Any] = field(default_factory=dict)
    folder: str = field(default_factory=os.getcwd)
    scheme: dict[str, Any] = field(default_factory=dict)
    seeds: tuple["Contestant", ...] = ()

    def named_on(self, env: Any) -> "Contestant":
        """A copy that suits this env or id: in what `random` stands for, and in its actions."""
        if not isinstance(self.source, str):
            return self
        seeds = tuple(seed.named_on(env) for seed in self.seeds)
        source = making.name_on(self.source, env)
        options = making.options_on(source, env) | self.options
        return dataclasses.replace(self, source=source, options=options, seeds=seeds)

    def players(self) -> list["Contestant"]:
        """The entries that actually play: one for each training seed, or else this one."""
        if not self.seeds:
            return [self]
        return [
            dataclasses.replace(
                self,
                label=f"{self.label} ({number} of {len(self.seeds)})",
                source=seed.source,
                options=self.options | seed.options,
                seeds=(),
            )
            for number, seed in enumerate(self.seeds, 1)
        ]

    def settings(self, shared: Settings) -> Settings:
        """The settings that it plays in: the comparison's shared ones, with its own changes."""
        if self.seeds:
            return self.players()[0].settings(shared)
        changes = self._changes(shared)
        return shared.replace(**changes) if changes else shared

    def _changes(self, shared: Settings) -> dict[str, Any]:
        """The env arguments that the agent asks for, overridden by those in `scheme`."""
        if isinstance(self.source, str):
            changes = making.env_changes(self.source, shared, **self.options)
        else:
            changes = making.changes_of(self.source, shared, self.options)
        return {**(changes or {}), **self.scheme}

    def checked_settings(self, shared: Settings) -> Settings:
        """Like `settings`, but also makes the agent once, so that errors come before any work."""
        try:
            settings = self.settings(shared)
            agent = self.agent(settings, seed=0)
            # Whether a factory's agent uses the env's tracker is known only once it is made.
            if _ignores_tracker(agent, settings) and "estimator" not in self._changes(shared):
                settings = settings.replace(estimator="none")
        except Exception as error:
            # This adds to the error the line of the user's code that raised it.
            provenance.note_place(error, self.source_file())
            raise
        if settings.estimator == "none" and not kind_of(settings).names_beams(agent):
            warnings.warn(
                f"{self.label} has no `serve`, and estimator='none' has no tracker, so the data "
                "beam never moves. Give the agent `serve(measurement)`, or choose a tracker",
                stacklevel=2,
            )
        return settings

    def agent(self, settings: Settings, seed: int) -> Any:
        """Make a fresh agent for these settings, with this seed for its random choices."""
        if isinstance(self.source, str):
            return making.make(self.source, settings, seed, **self.options)
        # A `Snapshot` is a serialised agent that holds a Stable-Baselines3 model.
        if isinstance(self.source, Snapshot):
            return making.as_agent(self.source.restore(), settings)
        if making.is_agent(self.source):
            # A copy per piece keeps results independent of which worker runs what.
            return making.as_agent(_copied(self.source), settings)
        return making.from_factory(self.source, settings, seed, **self.options)

    @property
    def is_built_in(self) -> bool:
        """Whether it names one of this package's agents, with no code or file of the user's."""
        sources = [each.source for each in self.seeds or [self]]
        return all(isinstance(source, str) and source in making.BUILT_IN for source in sources)

    def loaded(self) -> "Contestant":
        """A copy whose source is the imported factory, if it was named as 'module:factory'."""
        if not isinstance(self.source, str) or self.is_built_in or making.is_file(self.source):
            return self
        return dataclasses.replace(self, source=import_factory("agent", self.source))

    def source_file(self) -> str | None:
        """The file that holds the code of a user's agent, for error messages. None if unknown."""
        with contextlib.suppress(TypeError, OSError, ValueError):
            source = self.loaded().source
            is_code = inspect.isroutine(source) or inspect.isclass(source)
            file = inspect.getfile(source if is_code else type(source))
            return None if provenance.is_ours(file) else file
        return None

    def check_source(self) -> None:
        """Raise an error if the agent could play no env at all, as when its name is misspelt."""
        for player in self.players():
            if isinstance(player.source, str):
                making.check_name(player.source, player.options)

    def identity(self) -> str:
        """The label and a digest of the agent's code or weights, to notice when it has changed."""
        if self.seeds:
            content = repr([player.identity() for player in self.players()]).encode()
        elif not isinstance(self.source, str):
            content = _fingerprint(self.source).encode()
        elif self.is_built_in:
            scheme = json.dumps(self.scheme, default=lambda model: model.digest())
            content = repr((self.source, self.options, scheme)).encode()
        else:
            path = Path(making.source_file(self.source))
            held = sorted(filter(Path.is_file, path.iterdir())) if path.is_dir() else [path]
            content = repr(self.options).encode() + b"".join(map(Path.read_bytes, held))
        return f"{self.label} {hashlib.sha256(content).hexdigest()[:16]}"


def _ignores_tracker(agent: Any, settings: Settings) -> bool:
    """Whether the env runs a tracker, although the agent reads only its own measurements."""
    # A `WholeScheme` is an agent that does its own tracking, and chooses its own data beam.
    if settings.estimator == "none" or not isinstance(agent, WholeScheme):
        return False
    return agent.env_changes(settings).get("estimator") == "none"


def _copied(agent: Any) -> Any:
    """A deep copy of a ready-made agent."""
    try:
        return copy.deepcopy(agent)
    except (RuntimeError, TypeError):
        # PyTorch refuses to copy tensors that belong to a computation graph, and Python refuses to
        # copy a module, which the shipped networks hold. Both can be pickled.
        return pickle.loads(cloudpickle.dumps(agent))


def _fingerprint(source: Any) -> str:
    """An object's code and state, as far as each can be read the same way in every process."""
    import joblib

    is_code = inspect.isroutine(source) or inspect.isclass(source)
    parts = []
    with contextlib.suppress(OSError, TypeError):
        parts.append(inspect.getsource(source if is_code else type(source)))
    with contextlib.suppress(pickle.PicklingError, TypeError, AttributeError):
        state = inspect.getclosurevars(source).nonlocals if inspect.isfunction(source) else source
        parts.append(joblib.hash(state))
    return "".join(parts)


def _names_file_or_factory(text: str) -> bool:
    """Whether the text names a file, a folder or a 'module:factory'."""
    name = text.partition("[")[0]
    return making.is_file(name) or os.path.isdir(name) or ":" in name


def _is_folder_of_predictions(name: str) -> bool:
    """Whether this is a folder of stored beam predictions, which counts as a single agent."""
    # `is_file` accepts any path that holds one agent, and a folder of predictions is such a path.
    return os.path.isdir(name) and making.is_file(name)


def _training_seeds_in(text: str) -> list[str] | None:
    """The agents that a text lists as training seeds, or None if it names a single agent."""
    name, bracket, options = text.partition("[")
    parts = split_list(text, "+")
    if os.path.isfile(text) or os.path.isdir(text):  # any bracket is part of the path
        name, bracket, options = text, "", ""
    elif not name and text.endswith("]"):  # '[a,b]'
        return split_list(text[1:-1])
    elif len(parts) > 1 and all(map(_names_file_or_factory, parts)):
        return parts  # 'a.npz+b.npz', but not a label such as 'tabu+ours'
    if name in making.BUILT_IN or os.path.isfile(name) or _is_folder_of_predictions(name):
        return None
    if os.path.isdir(name):
        folder = glob.escape(name)
        found = glob.glob(f"{folder}/*/{_POLICY}") or glob.glob(f"{folder}/{_POLICY}")
        if not found:
            raise ValueError(
                f"The folder {name} holds no {_POLICY}. Name one that `beam-env train` wrote, or "
                f"a pattern such as '{name}/*.npz'"
            )
        warn_of_missing_seeds(name, _POLICY)
    elif "*" in name or "?" in name:
        found = glob.glob(name)
        if not found:
            raise ValueError(f"No file matches {name}. Check the pattern, and the current folder")
    else:
        return None
    found.sort(key=lambda file: (len(file), file))  # so that seed-2 comes before seed-10
    return [file + bracket + options for file in found]


def _trained_several_times(
    label: str | None, sources: Sequence[Any], trust_zip: bool
) -> Contestant:
    """One entry for an agent whose training seeds are these sources."""
    if not (label and sources):
        raise ValueError("Give an agent's training seeds under one label: {'label': [a, b, c]}")
    entries = [_contestant(label, source, trust_zip) for source in sources]
    seeds = tuple(seed for entry in entries for seed in entry.seeds or [entry])
    named = [
        (seed.source if isinstance(seed.source, str) else id(seed.source), seed.options)
        for seed in seeds
    ]
    if any(named.count(each) > 1 for each in named):
        raise ValueError(f"{label} lists one agent twice. List each training seed only once")
    warn_of_odd_seeds(label, [(seed.source, seed.options) for seed in seeds])
    if len(seeds) == 1:
        return dataclasses.replace(seeds[0], label=label)
    return Contestant(label, seeds[0].source, seeds=seeds)


def _contestant(label: str | None, source: Any, trust_zip: bool) -> Contestant:
    """Read one agent, in any of the forms that `contestants` accepts."""
    if isinstance(source, Contestant):
        return source
    if isinstance(source, list | tuple) and not hasattr(source, "act"):
        return _trained_several_times(label, source, trust_zip)
    if not isinstance(source, str | os.PathLike):
        label = label or str(getattr(source, "__name__", type(source).__name__))
        # An agent that is or holds a Stable-Baselines3 model is serialised, as a `Snapshot`.
        return Contestant(label, Snapshot(source) if holds_trainer(source) else source)
    text = os.fspath(source)
    options = {}
    if label is None and isinstance(source, str):
        label, text = split_label(text)
    if (listed := _training_seeds_in(text)) is not None:
        return _trained_several_times(label or text, listed, trust_zip)
    name = text
    if match := re.fullmatch(r"(.+)\[(.*)\]", text):
        name = match[1]
        for option in split_list(match[2]):
            key, equals, value = option.partition("=")
            if not equals:
                raise ValueError(f"Write the options of {name} as {name}[key=value,key=value]")
            options[key.strip()] = literal(value)
    if trust_zip and name.lower().endswith(".zip"):
        options["trust_zip"] = True
    if making.is_file(name):
        name = os.path.abspath(name)  # a worker process may run in another folder
    return Contestant(label or text, name, options)


def contestants(agents: Any, trust_zip: bool = False, env: Any = None) -> list[Contestant]:
    """Read the agents of a comparison, as the user has named them.

    Args:
        agents: A comma-separated text such as 'a,Label=b', one agent, a list of agents, or a
            mapping from labels to agents. Several agents under one label are the training seeds of
            one agent.
        trust_zip: Whether Stable-Baselines3 zip files may be loaded, which runs code from them.
        env: The env or env id as the user named it. It decides which agent `random` stands for.

    Returns:
        One entry for each label.

    Raises:
        ValueError: If there is no agent, if a label is repeated, or if a text cannot be read.
    """
    if isinstance(agents, str):
        agents = split_list(agents)
    if isinstance(agents, Mapping):
        result = [_contestant(str(label), source, trust_zip) for label, source in agents.items()]
    else:
        sources = agents if isinstance(agents, list | tuple) else [agents]
        result = [_contestant(None, source, trust_zip) for source in sources]
    labels = [contestant.label for contestant in result]
    if not labels or len(set(labels)) < len(labels):
        raise ValueError(
            f"Name one or more agents, each once (got {labels}). Label them as LABEL=AGENT"
        )
    return [entry.named_on(env) for entry in result]
