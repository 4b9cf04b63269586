"""Tests that every public name has a complete docstring, and that its examples run."""

import doctest
import importlib
import importlib.util
import inspect
import re

import pytest

import agents
import beam_env

MODULES = ["beam_env", "beam_env.envs", "beam_env.wrappers", "agents", "agents.benchmark"]
if importlib.util.find_spec("stable_baselines3"):
    MODULES.append("agents.learning")
# The names that a newcomer meets first.
NEED_AN_EXAMPLE = [
    "beam_env.Settings",
    "beam_env.codebook",
    "beam_env.export",
    "beam_env.load_drives",
    "beam_env.load_powers",
    "beam_env.make_end_to_end",
    "beam_env.make_learnable",
    "beam_env.prediction_data",
    "beam_env.tep_upper_bound",
    "beam_env.envs.BeamPredictionEnv",
    "beam_env.envs.BeamTrackingEnv",
    "beam_env.envs.SceneBeamTrackingEnv",
    "agents.Agent",
    "agents.evaluate",
    "agents.make",
    "agents.sweep",
    "agents.benchmark.make_task",
    "agents.benchmark.run_benchmark",
]


def is_ours(thing):
    return (getattr(thing, "__module__", None) or "").partition(".")[0] in ("agents", "beam_env")


def function_behind(member):
    """Return the function that implements a method, a property or a cached property."""
    for attribute in ("fget", "func", "__func__"):
        member = getattr(member, attribute, member)
    return member


def public_things():
    """Return our public classes, functions, methods and properties, by the first name found."""
    found = {}
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            thing = getattr(module, name)
            if not (callable(thing) and is_ours(thing)):
                continue
            found.setdefault(thing, f"{module.__name__}.{name}")
            members = dir(thing) if inspect.isclass(thing) else []
            for member in members:
                function = function_behind(inspect.getattr_static(thing, member))
                if member[0] != "_" and inspect.isfunction(function) and is_ours(function):
                    found.setdefault(function, f"{module.__name__}.{name}.{member}")
    return {name: thing for thing, name in found.items()}


PUBLIC = public_things()


def explained_names(docstring):
    """Return the names that `Args:` or `Attributes:` explains in at least two words."""
    sections = re.findall(r"^(?:Args|Attributes):\n((?:(?: .*)?\n)+)", docstring + "\n", re.M)
    return set(re.findall(r"^    \*{0,2}(\w+): \S+\s+\S", "".join(sections), re.M))


def parameters_of(thing):
    if inspect.isclass(thing) and issubclass(thing, Warning):
        return []
    return [name for name in inspect.signature(thing).parameters if name not in ("self", "cls")]


@pytest.mark.parametrize("name", PUBLIC)
def test_it_says_what_it_takes_and_returns(name):
    thing = PUBLIC[name]
    docstring = inspect.cleandoc(thing.__doc__ or "")
    assert len(docstring.split()) >= 4
    parameters = [each for each in parameters_of(thing) if each[0] != "_"]
    assert set(parameters) - explained_names(docstring) == set()
    if parameters and inspect.isfunction(thing):
        returns_nothing = inspect.signature(thing).return_annotation in (None, "None")
        assert returns_nothing or re.search(r"^(Returns|Yields):", docstring, re.M)


@pytest.mark.parametrize("name", NEED_AN_EXAMPLE)
def test_a_main_name_has_an_example(name):
    assert ">>> " in PUBLIC[name].__doc__


@pytest.mark.parametrize(
    "name", [name for name in PUBLIC if ">>> " in (PUBLIC[name].__doc__ or "")]
)
def test_its_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"agents": agents, "beam_env": beam_env}
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, names, name, None, None)
    options = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    assert doctest.DocTestRunner(optionflags=options).run(example).failed == 0
