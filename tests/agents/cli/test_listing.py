"""`beam-env list NAME` explains one agent, env, task, tracker or set of drives."""

import re

import pytest

import agents
from agents import catalogue


def explained(command, name):
    """The command's output as one line, so that it does not matter where lines break."""
    code, output, errors = command(["list", name])
    assert code == 0, errors
    return " ".join(output.split())


def test_an_agent_has_its_method_envs_and_options(command):
    text = explained(command, "tabu")
    assert "which plays: selection, handset Measures the serving beam" in text
    assert "pushes the search outwards" in text
    assert "tenure=1 The number of time slots for which a beam stays tabu. stride=3 The" in text
    assert "Args" not in text and "seed" not in text


def test_each_version_of_a_name_has_its_own_envs_and_options(command):
    _, selection, handset = explained(command, "adaptive").split("Agent adaptive")
    assert "plays: selection " in selection and "emphasis=2.25" in selection
    assert "plays: handset " in handset and "reach=1.04" in handset
    assert "emphasis" not in handset


@pytest.mark.parametrize(
    ("name", "phrases"),
    [
        ("fixed", ["It has no options."]),
        ("pointing", ["plays: --task position"]),
        ("scene", ["SceneBeamTracking-v0", "Start with min-loss, directional", "eigen-beams"]),
        ("narrow", ["Env scene", "Ranked by rate_share", "hybrid"]),
        ("handset", ["Env (--env)", "Task (--tasks"]),
        ("ekf", ["Agent ekf", "spacing=None", "Tracker (--estimator)"]),
        ("munich", ["Shipped drives", "positions"]),
        ("EndToEnd/Narrow-v0", ["Task narrow"]),
    ],
)
def test_every_kind_of_name_is_explained(command, name, phrases):
    text = explained(command, name)
    assert [phrase for phrase in phrases if phrase not in text] == []


def test_an_unknown_name_gets_a_suggestion(command):
    code, output, errors = command("list psa-tap")
    assert (code, output) == (2, "")
    assert re.fullmatch(r"Error: No agent, .* 'psa-tap'\. Did you mean 'psa-tep'\? .*\n", errors)


@pytest.mark.parametrize("name", agents.NAMES)
def test_every_option_of_a_built_in_agent_is_explained(name):
    for version in catalogue.entries()[name].versions:
        assert len(catalogue.description_of(version)[0].split()) >= 4
        options = catalogue.options_of(version)
        assert [option for option, each in options.items() if len(each.meaning.split()) < 4] == []


def test_options_are_read_from_the_signature_and_the_docstring():
    class Documented(agents.Agent):
        """The first line.

        More about it.

        Args:
            width: A meaning that runs on
                to: a second line.

        Raises:
            height: This is no option's meaning.
        """

        def __init__(self, env, seed=None, *, width=2.0, height=None):
            super().__init__(env, seed)

    assert catalogue.description_of(Documented) == ["The first line.", "More about it."]
    assert catalogue.options_of(Documented) == {
        "width": (2.0, "A meaning that runs on to: a second line."),
        "height": (None, ""),
    }
