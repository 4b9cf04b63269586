"""The pages of the built-in agents and trackers, from the docstrings of their classes."""

from agents import catalogue
from agents.base import Agent
from beam_env import Settings
from beam_env.envs import FAMILIES
from beam_env.trackers import TRACKERS
from reference import env_pages, markup

# For each package of agents, the heading and the introduction of its part of the page.
_GROUPS = {
    "agents.classical.designers": (
        "Designers",
        "A designer optimises the phases of its pilots anew in each time slot.",
    ),
    "agents.classical.budgeted": (
        "Choosing the number of pilots",
        """With `variable_pilots`, an agent decides in each time slot how many pilots to send. This
        one weighs what they are expected to bring against the time that they take.""",
    ),
    "agents.classical.shared_beams": (
        "The cell",
        """All the users of a cell hear the same pilots. This agent designs them for all users
        together. An agent for one user can play a cell too: each user then gets one of its own,
        and their pilots are sent side by side.""",
    ),
    "agents.classical.baselines": (
        "Baselines and heuristics",
        """These are published methods, simple rules that show how much a designer adds, and
        oracles. A *chirp* is a beam that a quadratic phase has widened. A *beamwidth* is the
        distance from a narrow beam's peak to its first null. The agents that send chirps need an
        ideal uniform linear or planar array with its DFT codebook. Defaults that apply only to
        drives come from a grid search on `"munich"`.""",
    ),
    "agents.networks": (
        "Trained networks",
        """These run shipped weights in NumPy, so they need no PyTorch. The weights fit only the
        numbers of antennas and pilots that they were trained for.""",
    ),
    "agents.expert": (
        "An expert for learners",
        "This agent sees and does only what a policy in an `EndToEnd/` env can.",
    ),
    "agents.classical.selection": (
        "Beam selection",
        "These choose the probes, which are the codewords whose powers the user reports.",
    ),
    "agents.classical.handset": (
        "The handset",
        "A probe is here a pair of a base station's beam and a handset's beam.",
    ),
    "agents.classical.site": (
        "Surveys and positions",
        """These use an estimate of the user's position, or a *survey*, which is a set of earlier
        drives past the same base station.""",
    ),
    "agents.prediction": (
        "Predictors",
        """These name the best beam from a *window*, which holds the user's latest reports of a few
        beams.""",
    ),
}


def _default_envs() -> dict[str, Settings]:
    """The default settings of each env by name, starting with the envs most like the paper's."""
    families = sorted(FAMILIES.values(), key=lambda family: (len(family.defaults), family.name))
    return {family.name: Settings.parse(family.name, {}) for family in families}


def _version(entry: catalogue.Entry, agent: type[Agent], envs: dict[str, Settings]) -> list[str]:
    """Describe one of the classes that share an agent's name."""
    played = [
        env_pages.link(name)
        for name, settings in envs.items()
        if entry.agent(settings) is agent and entry.fits(settings)
    ]
    # An agent that needs a survey or positions plays no env at its defaults, and says so itself.
    blocks = [f"**Plays:** {', '.join(played)}"] if played else []
    blocks.append(markup.description(agent))
    if options := catalogue.options_of(agent):
        rows = [
            (f"`{name}`", markup.literal(option.default), option.meaning)
            for name, option in options.items()
        ]
        blocks.append(markup.table(("Option", "Default", "Meaning"), rows))
    return blocks


def agents_page() -> list[str]:
    """Every built-in agent, with its options."""
    blocks = [
        "# Agents",
        markup.paragraph(
            """This page describes every built-in agent. An *agent* chooses the pilots of each time
            slot. It sees the observation and the env's settings, and never the truth.
            [Concepts](../concepts.md) explains the terms, [five agents](../first-agents.md) are
            enough to start with, and [Results](../results.md) ranks them all. In a terminal,
            `beam-env list NAME` explains one agent."""
        ),
        markup.paragraph(
            """`agents.make(name, env, seed, **options)` gives an object with `act(observation)` and
            Stable-Baselines3's `predict`. On the command line, options go in brackets, as in
            `psa-tep[num_iterations=400]`. The [benchmark](tasks.md) tunes some options for each
            task. Some agents need their own [tracker](trackers.md) or number of pilots. An
            evaluation sets those for you, and in a loop of your own, `env_changes` gives them:"""
        ),
        "```python\n"
        "import gymnasium\n\n"
        "import agents\n\n"
        'env_id = "beam_env:BeamTracking-v0"\n'
        'env = gymnasium.make(env_id, **agents.env_changes("sweep-omp", env_id))\n'
        'agent = agents.make("sweep-omp", env)\n'
        "```",
    ]
    envs = _default_envs()
    groups: dict[str, list[str]] = {package: [] for package in _GROUPS}
    for name, entry in sorted(catalogue.entries().items()):
        # The order of registration depends on what was imported first, so it cannot be used here.
        versions = sorted(entry.versions, key=_place)
        group = groups[_package(versions[0])]
        group.append(f"### `{name}`")
        for agent in versions:
            group += _version(entry, agent, envs)
    for package, (heading, introduction) in _GROUPS.items():
        blocks += [f"## {heading}", markup.paragraph(introduction), *groups[package]]
    return blocks


def _package(agent: type[Agent]) -> str:
    (package,) = (each for each in _GROUPS if agent.__module__.startswith(f"{each}."))
    return package


def _place(agent: type[Agent]) -> int:
    return list(_GROUPS).index(_package(agent))


def trackers_page() -> list[str]:
    """Every built-in tracker. One that has several names is described once."""
    blocks = [
        "# Trackers",
        markup.paragraph(
            """This page describes every built-in tracker. A *tracker* is the part of an env that
            turns measurements into a belief about the user's direction, and picks the data beam.
            The env's argument `estimator` chooses it. [Concepts](../concepts.md) explains the
            terms, and you can also [write your own](../how-to/write-a-tracker-or-channel.md)."""
        ),
    ]
    names_of: dict[type, list[str]] = {}
    for name, tracker in sorted(TRACKERS.parts.items()):
        if tracker.__module__.startswith("beam_env."):  # and not one that a user has registered
            names_of.setdefault(tracker, []).append(name)
    for tracker, (name, *other_names) in names_of.items():
        blocks += [f"## `{name}`", markup.description(tracker)]
        if other_names:
            blocks.append(f"It is also called {markup.names(other_names)}.")
    return blocks
