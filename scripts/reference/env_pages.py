"""One page for each env, from its class's docstring, its spaces and its arguments.

A family is the record of one kind of env, which lists that env's arguments.
"""

from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces

import beam_env.envs
from beam_env.envs import FAMILIES, Argument
from beam_env.envs.documenting import arguments_of
from beam_env.wrappers import END_TO_END_IDS, EndToEndEnv
from reference import markup

# A family's page has the family's name, except for these.
_PAGE_NAMES = {"single": "beam-tracking"}
_SIMULATED = ("models/simulated-users", "models/motion", "how-to/compare-agents")
# The pages of the manual that each env's page leads on to.
_FURTHER_READING = {
    "beam-tracking": ("models/paper", *_SIMULATED, "how-to/train"),
    "multi-path": _SIMULATED,
    "multi-user": _SIMULATED,
    "scene": (
        *("models/drives", "models/cities", "how-to/name-the-data-beam", "how-to/use-a-survey"),
        *("how-to/trace-rays", "how-to/import-rays"),
    ),
    "cell": ("models/cell", "models/drives", "models/prices"),
    "selection": ("how-to/use-measured-powers", "tutorials/own-data", "models/cities"),
    "handset": ("models/handset", "models/cities", "how-to/compare-agents"),
    "prediction": ("tutorials/predict-beams", "how-to/score-a-predictor"),
    "end-to-end": ("tutorials/train-a-policy", "how-to/train"),
}
# The topics that most users need come first. Any others follow in the order of their declaration.
_FIRST_TOPICS = ("Prediction", "Paths and users", "Array", "Link", "Beam selection", "Handset")
_TERMS = "[Concepts](../concepts.md) explains the terms that this page uses."


def page_name(family_name: str) -> str:
    """The name of a family's page in docs/envs/, without its suffix."""
    return _PAGE_NAMES.get(family_name, family_name)


def link(family_name: str) -> str:
    """A link to a family's page, from any generated page."""
    return f"[`{FAMILIES[family_name].env_id}`](../envs/{page_name(family_name)}.md)"


def _space(space: gymnasium.Space) -> str:
    """Write a space as Gymnasium does, but with short bounds."""
    if isinstance(space, spaces.Box):
        low, high = np.min(space.low), np.max(space.high)
        return f"`Box({low:.4g}, {high:.4g}, {space.shape}, {space.dtype})`"
    assert isinstance(space, spaces.MultiDiscrete), space
    return f"`MultiDiscrete({space.nvec.tolist()})`"


def _spaces_of(env_id: str) -> tuple[str, str]:
    env = gymnasium.make(env_id)
    return _space(env.action_space), _space(env.observation_space)


def _top(name: str, title: str, env_class: Any, facts: str) -> list[str]:
    """All that comes before the arguments: the picture, a table of facts, and the docstring."""
    summary, details = markup.description(env_class).split("\n\n", 1)
    for family in FAMILIES.values():  # the manual knows an env by its id, and not by its class
        details = details.replace(f"`{family.class_name}`", link(family.name))
    example = markup.example(env_class)
    return [
        f"# {title}",
        markup.paragraph(f"{summary} {_TERMS}"),
        f"![{title}](../figures/env-{name}.png)",
        facts,
        "## Description",
        details,
        *(["## Example", *example] if example else []),
    ]


def _argument_table(arguments: list[Argument]) -> str:
    rows = [(f"`{each.name}`", markup.literal(each.default), each.meaning) for each in arguments]
    return markup.table(("Argument", "Default", "Meaning"), rows)


def _arguments(family: Any) -> list[str]:
    described = family.described_arguments
    blocks = [
        "## Arguments",
        markup.paragraph(
            """Pass these as keywords to `gymnasium.make`, or to `gymnasium.make_vec` for a fast
            batch of envs. On the [command line](../reference/commands.md), `num_antennas=64` is
            written `--num-antennas 64`."""
        ),
    ]
    for topic in dict.fromkeys([*_FIRST_TOPICS, *(each.topic for each in described)]):
        if chosen := [each for each in described if each.topic == topic]:
            blocks += [f"### {topic}", _argument_table(chosen)]
    for title, is_vector in (("Only for a single env", False), ("Only for a batch", True)):
        others = [each for each in arguments_of(family, is_vector) if each not in described]
        blocks += [f"### {title}", _argument_table(others)]
    return blocks


def _further_reading(name: str) -> list[str]:
    links = [markup.link(f"{page}.md") for page in _FURTHER_READING.get(name, ())]
    links.append("[The built-in agents](../reference/agents.md)")
    return ["## Further reading", "\n".join(f"- {each}" for each in links)]


def _family_page(family: Any) -> list[str]:
    name = page_name(family.name)
    actions, observations = _spaces_of(family.env_id)
    facts = markup.table(
        ("Id", f"`{family.env_id}`"),
        [
            ("In Python", f'`gymnasium.make("beam_env:{family.env_id}")`'),
            ("On the command line", f"`--env {family.name}`"),
            ("Action space, by default", actions),
            ("Observation space, by default", observations),
        ],
    )
    env_class = getattr(beam_env.envs, family.class_name)
    return [
        *_top(name, family.env_id, env_class, facts),
        *_arguments(family),
        *_further_reading(name),
    ]


def _end_to_end_page() -> list[str]:
    facts = markup.table(
        ("Id, after `beam_env:`", "Action space", "Observation space"),
        [(f"`{env_id}`", *_spaces_of(env_id)) for env_id in END_TO_END_IDS],
    )
    presets = []
    for env_id, given in END_TO_END_IDS.items():
        presets.append((f"`{env_id}`", link(given["family"]), markup.keywords(given)))
    return [
        *_top("end-to-end", "The EndToEnd envs", EndToEndEnv, facts),
        "## Arguments",
        markup.arguments(EndToEndEnv),
        "Each id sets the arguments below. The page of the env underneath explains them all.",
        markup.table(("Id", "Env underneath", "Arguments"), presets),
        *_further_reading("end-to-end"),
    ]


def pages() -> dict[str, list[str]]:
    """Every env's page, by its name."""
    ordinary = {page_name(name): _family_page(family) for name, family in FAMILIES.items()}
    return {**ordinary, "end-to-end": _end_to_end_page()}
