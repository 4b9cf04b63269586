"""The page of the wrappers for learners, from their docstrings."""

from typing import Any

from beam_env import wrappers
from beam_env.wrappers import codecs
from reference import markup


def _section(wrapper: Any) -> list[str]:
    return [
        f"## `{wrapper.__name__}`",
        markup.description(wrapper, level=3),
        markup.arguments(wrapper),
        *markup.example(wrapper),
    ]


def page() -> list[str]:
    """Each wrapper, with the entries of its observations and actions, and its rewards."""
    return [
        "# Wrappers",
        markup.paragraph(
            """This page describes the wrappers that adapt an env to reinforcement learning. They
            are in `beam_env.wrappers`. [Concepts](../concepts.md) explains the terms, and another
            page says how to [train with them](../how-to/train.md). The
            [`EndToEnd/` envs](../envs/end-to-end.md) need no wrapper."""
        ),
        *_section(wrappers.make_learnable),
        markup.headed_part(codecs, level=3),
        *_section(wrappers.Recipe),
        *_section(wrappers.make_end_to_end),
        *_section(wrappers.PilotHistory),
        *_section(wrappers.PlainEnv),
    ]
