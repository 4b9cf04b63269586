"""Checks the manual's links and generated pages, and runs its examples on fewer episodes."""

import re
import runpy
import shlex
import sys
from pathlib import Path

import pytest
import write_reference
from reference import env_pages

from agents.common.metrics import METRICS
from beam_env.envs import FAMILIES
from beam_env.recordings.raytracing.backend import import_sionna

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
SHORTER = {
    "compare": "--episodes 1 --jobs 1",
    "sweep": "--episodes 1 --jobs 1",
    "pilot-curves": "--episodes 1 --jobs 1",
    "throughput": "--episodes 1 --jobs 1 --pilots 1,2",
    "reproduce": "--episodes 1 --jobs 1 --figures snr",
    "train": "--steps 1",
    "fit": "--rounds 1",
    "benchmark": "--jobs 1",
    "raytrace": "--num-samples 3000 --max-depth 1",
}
DATA_FOLDERS = ("deepsense", "nist-qd")
pytestmark = pytest.mark.filterwarnings("ignore::agents.OutsideTrainingWarning")


def name_of(page):
    """Return a page's name with its folder, since two pages may share a file name."""
    return page.relative_to(ROOT).as_posix().removeprefix("docs/")


def blocks(page):
    """Return each code block's language, the file to save it as (from its title), and its text."""
    fence = r'^```(\w*)(?: title="(.*?)")?\n(.*?)^```'
    return re.findall(fence, page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


def commands(block, needs_data):
    """Return a block's beam-env commands: those that need third-party data, or else the others."""
    lines = block.replace("\\\n", " ").splitlines()
    ours = [line for line in lines if line.startswith("beam-env ")]
    return [line for line in ours if any(f" {d}/" in line for d in DATA_FOLDERS) == needs_data]


def run_commands(command, lines):
    """Run the manual's commands with flags that shorten them, and assert that each succeeds."""
    for line in lines:
        quicker = line
        if not line.startswith("beam-env report"):  # a report must use the stored agent names
            quicker = re.sub(r"psa-tep(?=,\w)", "psa-tep[num_iterations=20]", line)
        words = shlex.split(quicker, comments=True)[1:]
        if words[0] == "benchmark" and not re.search("--tasks|--track (?!paper)", line):
            words += ["--tasks", "paper"]
        code, _, errors = command(words + SHORTER.get(words[0], "").split())
        assert code == 0, f"{line}\n{errors}"


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_examples_run(page, command, request, monkeypatch):
    """A page's blocks run in order, in one empty folder. Those marked pycon are doctests."""
    examples = "".join(text for *_, text in blocks(page))
    if re.search("beam-env train|stable_baselines3|torch", examples):
        request.getfixturevalue("short_validation")
    if "beam-env generate" in examples:
        pytest.importorskip("sionna.phy")
    if "beam-env raytrace" in examples:
        try:
            import_sionna()
        except ImportError as error:
            pytest.skip(str(error))
    monkeypatch.syspath_prepend(Path.cwd())
    namespace = {"__name__": "example"}
    for language, file_name, text in blocks(page):
        if file_name:
            Path(file_name).write_text(text, "utf-8")
            sys.modules.pop(Path(file_name).stem, None)  # another page may have used the name
        elif language == "python":
            exec(text, namespace)
        elif language == "sh":
            run_commands(command, commands(text, needs_data=False))


@pytest.mark.slow
def test_examples_on_third_party_data_run(command, shared_data):
    for folder in DATA_FOLDERS:
        Path(folder).symlink_to(shared_data / folder)
    scripts = [text for page in PAGES for language, _, text in blocks(page) if language == "sh"]
    run_commands(command, commands("".join(scripts), needs_data=True))


@pytest.mark.parametrize(("script", "expected"), [("step", "estimate"), ("ppo", "directional")])
def test_example_scripts_run(script, expected, tmp_path, monkeypatch, capsys):
    if script == "ppo":
        pytest.importorskip("stable_baselines3")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["example", "1"])
    runpy.run_path(str(ROOT / f"scripts/example_{script}.py"))
    assert expected in capsys.readouterr().out


def links(page):
    """Return the target file and heading of each of a page's links within the project."""
    found = re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8"))
    return [((page.parent / file).resolve() if file else page, heading) for file, heading in found]


def headings(page):
    """Return a page's headings, spelled as the anchors in links are."""
    prose = re.sub(r"^```.*?^```", "", page.read_text("utf-8"), flags=re.DOTALL | re.MULTILINE)
    titles = re.findall(r"^#+ (.*)", prose, re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    for file, heading in links(page):
        assert file.exists(), file
        assert not heading or heading in headings(file), (file, heading)


def test_every_page_is_in_the_contents_and_every_figure_is_shown():
    starts = {ROOT / "README.md", ROOT / "docs/index.md"}
    linked = {file for page in starts for file, _ in links(page)}
    assert {*PAGES, *ROOT.glob("docs/notebooks/*.ipynb")} - linked - starts == set()
    shown = {file for page in PAGES for file, _ in links(page)}
    assert set(ROOT.glob("docs/figures/*")) <= shown


def test_generated_pages_are_up_to_date():
    stale = [
        path.name
        for path, text in write_reference.texts().items()
        if path.read_text("utf-8") != text
    ]
    assert stale == [], "Run python scripts/write_reference.py"


@pytest.mark.parametrize("family", FAMILIES.values(), ids=lambda family: family.name)
def test_an_envs_page_has_each_argument_once(family):
    page = ROOT / f"docs/envs/{env_pages.page_name(family.name)}.md"
    listed = re.findall(r"^\| `(\w+)` \|", page.read_text("utf-8"), re.MULTILINE)
    assert [name for name in family.arguments if listed.count(name) != 1] == []


def test_every_metric_has_a_description():
    assert [name for name, metric in METRICS.items() if not metric.description] == []


@pytest.mark.slow
def test_the_site_typesets_equations():
    pytest.importorskip("latex2mathml")
    markdown = pytest.importorskip("markdown")
    hook = runpy.run_path(str(ROOT / "scripts/mkdocs_hooks/equations.py"))["on_page_content"]
    content = markdown.markdown(
        "If $a < b$, then `$c$`\n\n$$\n\\frac{1}{2}\n$$",
        extensions=["pymdownx.arithmatex"],
        extension_configs={"pymdownx.arithmatex": {"generic": True}},
    )
    page = hook(content)
    assert re.findall(r'<math[^>]* display="(\w+)"', page) == ["inline", "block"]
    assert "<mfrac>" in page and "<code>$c$</code>" in page and "&amp;" not in page
