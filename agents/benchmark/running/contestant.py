"""An entry of a comparison: a label, and a way to make its agent afresh."""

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
from agents.benchmark.running.seed_checks import warn_of_missing_seeds, warn_of_odd_seeds
from agents.networks.model_agent import Snapshot, holds_trainer
from agents.scheme import WholeScheme
from beam_env import Settings
from beam_env.common import provenance
from beam_env.common.registry import import_factory

_POLICY = "policy.npz"  # in the folder of a training run


def split_list(text: str, separator: str = ",") -> list[str]:
    """Split at the separators that are outside square brackets."""
    parts = [""]
    for piece in text.split(separator):
        if parts[-1].count("[") > parts[-1].count("]"):
            parts[-1] += separator + piece
        else:
            parts.append(piece)
    return [part.strip() for part in parts if part.strip()]


def split_label(text: str) -> tuple[str | None, str]:
    """The two sides of 'label=agent'. An = in brackets, or in a file's path, labels nothing."""
    match = re.fullmatch(r"((?:[^=\[]|\[[^\]]*\])*)=(.*)", text, re.DOTALL)
    if not match or os.path.isfile(text.partition("[")[0]):
        return None, text
    if not (match[1].strip() and match[2].strip()):
        raise ValueError(f"Cannot read {text!r}. Label an agent as LABEL=AGENT")
    return match[1].strip(), match[2].strip()


def literal(text: str) -> Any:
    """A number, a list, True, False or None if the text spells one; else the text."""
    text = text.strip()
    try:
        return ast.literal_eval(text.title() if text.lower() in ("true", "false", "none") else text)
    except (ValueError, SyntaxError):
        return text


@dataclass(frozen=True)
class Contestant:
    label: str
    source: Any  # what `agents.make` takes, an agent, or a factory
    options: dict[str, Any] = field(default_factory=dict)
    folder: str = field(default_factory=os.getcwd)  # where a module:factory is looked for
    scheme: dict[str, Any] = field(default_factory=dict)  # env arguments, over the agent's own
    seeds: tuple["Contestant", ...] = ()  # if it was trained several times; `source` is the first

    def named_on(self, env: Any) -> "Contestant":
        """The same, with the agent that its name stands for on this env or id."""
        if not isinstance(self.source, str):
            return self
        seeds = tuple(seed.named_on(env) for seed in self.seeds)
        return dataclasses.replace(self, source=making.name_on(self.source, env), seeds=seeds)

    def players(self) -> list["Contestant"]:
        """Itself, or one for each training seed."""
        return [
            dataclasses.replace(
                self,
                label=f"{self.label} ({number} of {len(self.seeds)})",
                source=seed.source,
                options=self.options | seed.options,
                seeds=(),
            )
            for number, seed in enumerate(self.seeds, 1)
        ] or [self]

    def settings(self, shared: Settings) -> Settings:
        """The env that it runs in: the shared one, with what its scheme sets."""
        if self.seeds:
            return self.players()[0].settings(shared)
        changes = self._changes(shared)
        return shared.replace(**changes) if changes else shared

    def _changes(self, shared: Settings) -> dict[str, Any]:
        if isinstance(self.source, str):
            changes = making.env_changes(self.source, shared, **self.options)
        else:
            changes = making.changes_of(self.source, shared, self.options)
        return {**(changes or {}), **self.scheme}

    def checked_settings(self, shared: Settings) -> Settings:
        """The same, after making the agent once, so that errors come before any work."""
        try:
            settings = self.settings(shared)
            agent = self.agent(settings, 0)
            # Only now is it known whether a factory's agent has any use for the env's filter.
            if _needs_no_filter(agent, settings) and "estimator" not in self._changes(shared):
                settings = settings.replace(estimator="none")
        except Exception as error:
            provenance.note_place(error, self.source_file())
            raise
        names_beams = hasattr(agent, "serve") or settings.family.forecasts
        if settings.estimator == "none" and not names_beams:
            warnings.warn(
                f"{self.label} has no `serve`, and estimator='none' has no tracker, so the data "
                "beam never moves. Give the agent `serve(measurement)`, or choose a tracker",
                stacklevel=2,
            )
        return settings

    def agent(self, settings: Settings, seed: int) -> Any:
        if isinstance(self.source, str):
            return making.make(self.source, settings, seed, **self.options)
        if isinstance(self.source, Snapshot):
            return making.as_agent(self.source.restore(), settings)
        if making.is_agent(self.source):
            # A copy per piece keeps results independent of which worker runs what.
            return making.as_agent(_copied(self.source), settings)
        return making.from_factory(self.source, settings, seed, **self.options)

    @property
    def is_built_in(self) -> bool:
        sources = [each.source for each in self.seeds or [self]]
        return all(isinstance(source, str) and source in making.BUILT_IN for source in sources)

    def loaded(self) -> "Contestant":
        """The same, with the factory in place of its 'module:factory'."""
        if not isinstance(self.source, str) or self.is_built_in or making.is_file(self.source):
            return self
        return dataclasses.replace(self, source=import_factory("agent", self.source))

    def source_file(self) -> str | None:
        """Where a user's agent is written, if it is in a file."""
        with contextlib.suppress(TypeError, OSError, ValueError):
            source = self.loaded().source
            is_code = inspect.isroutine(source) or inspect.isclass(source)
            file = inspect.getfile(source if is_code else type(source))
            return None if provenance.is_ours(file) else file
        return None

    def check_source(self) -> None:
        """Raise if the agent could play no env at all, as after a slip in its name."""
        for player in self.players():
            if isinstance(player.source, str):
                making.check_name(player.source, player.options)

    def identity(self) -> str:
        """The label, with a digest of the policy file, module or object behind it."""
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


def _needs_no_filter(agent: Any, settings: Settings) -> bool:
    """Whether it reads nothing but its own measurements, although this env runs a filter."""
    if settings.estimator == "none" or not isinstance(agent, WholeScheme):
        return False
    return agent.env_changes(settings).get("estimator") == "none"


def _copied(agent: Any) -> Any:
    try:
        return copy.deepcopy(agent)
    except RuntimeError:  # PyTorch pickles a state that training left behind, but will not copy it
        return pickle.loads(cloudpickle.dumps(agent))


def _fingerprint(source: Any) -> str:
    """An object's code and state, as far as each can be read the same way in every process."""
    import joblib

    is_code = inspect.isroutine(source) or inspect.isclass(source)
    parts = []
    with contextlib.suppress(OSError, TypeError):
        parts.append(inspect.getsource(source if is_code else type(source)))
    with contextlib.suppress(pickle.PicklingError, TypeError, AttributeError):
        parts.append(
            joblib.hash(
                inspect.getclosurevars(source).nonlocals if inspect.isfunction(source) else source
            )
        )
    return "".join(parts)


def _is_users(text: str) -> bool:
    """Whether it names a file, a folder or a factory, since a + is also part of rows' labels."""
    name = text.partition("[")[0]
    return making.is_file(name) or os.path.isdir(name) or ":" in name


def _is_folder_of_predictions(name: str) -> bool:
    return os.path.isdir(name) and making.is_file(name)


def _listed(text: str) -> list[str] | None:
    """The agents in '[a,b]' or 'a+b', or the policy files of a pattern or a folder of runs."""
    name, bracket, options = text.partition("[")
    if os.path.isfile(text) or os.path.isdir(text):
        name, bracket, options = text, "", ""
    elif not name and text.endswith("]"):
        return split_list(text[1:-1])
    elif len(parts := split_list(text, "+")) > 1 and all(map(_is_users, parts)):
        return parts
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
    elif not {"*", "?"} & set(name):
        return None
    elif not (found := glob.glob(name)):
        raise ValueError(f"No file matches {name}. Check the pattern, and the current folder")
    return [file + bracket + options for file in sorted(found, key=lambda x: (len(x), x))]


def _trained_several_times(
    label: str | None, sources: Sequence[Any], trust_zip: bool
) -> Contestant:
    if not (label and sources):
        raise ValueError("Give an agent's training seeds under one label: {'label': [a, b, c]}")
    entries = [_contestant(label, source, trust_zip) for source in sources]
    seeds = tuple(seed for entry in entries for seed in entry.seeds or [entry])
    named = [(x.source if isinstance(x.source, str) else id(x.source), x.options) for x in seeds]
    if any(named.count(each) > 1 for each in named):
        raise ValueError(f"{label} lists one agent twice, which is no further seed. List each once")
    warn_of_odd_seeds(label, [(seed.source, seed.options) for seed in seeds])
    if len(seeds) == 1:
        return dataclasses.replace(seeds[0], label=label)
    return Contestant(label, seeds[0].source, seeds=seeds)


def _contestant(label: str | None, source: Any, trust_zip: bool) -> Contestant:
    if isinstance(source, Contestant):
        return source
    if isinstance(source, list | tuple) and not hasattr(source, "act"):
        return _trained_several_times(label, source, trust_zip)
    if not isinstance(source, str | os.PathLike):
        label = label or str(getattr(source, "__name__", type(source).__name__))
        return Contestant(label, Snapshot(source) if holds_trainer(source) else source)
    text, options = os.fspath(source), {}
    if label is None and isinstance(source, str):
        label, text = split_label(text)
    if (listed := _listed(text)) is not None:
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
    return Contestant(
        label or text, os.path.abspath(name) if making.is_file(name) else name, options
    )


def contestants(agents: Any, trust_zip: bool = False, env: Any = None) -> list[Contestant]:
    """From 'a,Label=b', one agent, a list, or a mapping from labels to agents.

    Several agents under one label are one agent's training seeds. `env` is the env or the id as
    the user named it, which decides what `random` stands for.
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
