"""Each env shows its own arguments to `help()`, to an editor and to mypy."""

import inspect
import pydoc
import shutil
import subprocess
import sys
from pathlib import Path

import generate_types
import jedi
import pytest

import beam_env.envs
from beam_env.envs import FAMILIES, typed

ROOT = Path(__file__).parents[2]
ENV_CLASSES = [
    (family, getattr(beam_env.envs, name))
    for family in FAMILIES.values()
    for name in (family.class_name, family.vector_class_name)
]
OF_GYMNASIUM = {"render_mode", "num_envs", "autoreset_mode", "max_episode_steps"}


def test_the_generated_files_are_up_to_date():
    for path, text in generate_types.generated().items():
        assert path.read_text("utf-8") == text, "Run scripts/generate_types.py"


@pytest.mark.parametrize(("family", "env_class"), ENV_CLASSES, ids=lambda x: getattr(x, "name", ""))
def test_help_explains_an_envs_arguments_and_no_others(family, env_class):
    parameters = inspect.signature(env_class).parameters
    assert parameters.keys() - OF_GYMNASIUM == set(family.arguments)
    text = pydoc.render_doc(env_class, renderer=pydoc.plaintext)
    every_argument = {name for each in FAMILIES.values() for name in each.arguments}
    assert {name for name in every_argument if f"  {name}: " in text} == set(family.arguments)


@pytest.mark.parametrize("family", FAMILIES.values(), ids=FAMILIES)
def test_the_shown_defaults_are_those_of_the_env(family):
    env_class = getattr(beam_env.envs, family.class_name)
    shown = {name: each.default for name, each in inspect.signature(env_class).parameters.items()}
    assert env_class(**shown).settings.describe() == env_class().settings.describe()


def completions(class_name):
    """Return the keyword arguments that Jedi, an editor's completion engine, offers for a class."""
    code = f"from beam_env.envs import {class_name}\n{class_name}("
    script = jedi.Script(
        code, project=jedi.Project(ROOT), environment=jedi.InterpreterEnvironment()
    )
    return {each.name.removesuffix("=") for each in script.complete() if each.name.endswith("=")}


@pytest.mark.parametrize(("family", "env_class"), ENV_CLASSES, ids=lambda x: getattr(x, "name", ""))
def test_an_editor_completes_an_envs_arguments_and_no_others(family, env_class):
    assert completions(env_class.__name__) - OF_GYMNASIUM == set(family.arguments)


def test_settings_are_the_typed_record_of_their_family():
    settings = beam_env.Settings.parse("prediction", {"rays": "validation"})
    assert isinstance(settings, typed.PredictionSettings)
    assert "set_b" in typed.PredictionSettings.__annotations__
    assert "beta" not in typed.PredictionSettings.__annotations__


@pytest.mark.slow
def test_mypy_refuses_a_part_that_reads_or_joins_the_wrong_family(tmp_path):
    shutil.copytree(ROOT / "beam_env", tmp_path / "beam_env")
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    for name, old, new in [
        ("parts/prediction.py", "if not settings.num_beams:", "if not settings.beta:"),
        ("families/prediction.py", "impairments.Blockers,", "impairments.PathFading,"),
    ]:
        file = tmp_path / "beam_env/envs" / name
        file.write_text(file.read_text("utf-8").replace(old, new), "utf-8")
    program = [sys.executable, "-m", "mypy", "beam_env/envs/families/prediction.py"]
    errors = subprocess.run(program, cwd=tmp_path, capture_output=True, text=True).stdout
    assert '"PredictionSettings" has no attribute "beta"' in errors
    assert "families/prediction.py" in errors and "listed_parts" in errors
