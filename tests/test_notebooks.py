"""Runs the manual's notebooks, and checks the outputs that are stored in them."""

import json
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

FOLDER = Path(__file__).resolve().parents[1] / "docs/notebooks"


def code_cells(path):
    cells = json.loads(path.read_text("utf-8"))["cells"]
    return [cell for cell in cells if cell["cell_type"] == "code"]


@pytest.fixture
def run_notebook(tmp_path, monkeypatch):
    """Return a function that runs a notebook in an empty folder and returns its variables."""
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("Agg")

    def draw_and_close():
        plt.gcf().canvas.draw()
        plt.close()

    monkeypatch.setattr(plt, "show", draw_and_close)

    def run(name):
        variables = {"__name__": "notebook"}
        with plt.rc_context():  # a notebook's style must not reach other tests
            for cell in code_cells(FOLDER / name):
                exec("".join(cell["source"]), variables)
        return variables

    return run


@pytest.mark.slow
def test_the_papers_problem_ends_in_a_comparison(run_notebook):
    comparison = run_notebook("the-papers-problem.ipynb")["comparison"]
    assert comparison["psa-tep"]["tep"] < comparison["mine"]["tep"] < comparison["random"]["tep"]


@pytest.mark.slow
def test_the_trained_predictor_ends_in_a_table(run_notebook, capsys):
    variables = run_notebook("train-a-predictor.ipynb")
    results = variables["benchmark"].tasks["case1-quarter"]["results"]
    loss_db = {result["agent"]: result["gain_loss_db"] for result in results}
    # The notebook computes these two losses by hand, and the benchmark must agree with it.
    assert loss_db["My network"] == pytest.approx(variables["network_loss"].mean(), abs=1e-3)
    assert loss_db["hold"] == pytest.approx(variables["simple_loss"].mean(), abs=1e-3)
    assert loss_db["My network"] < 0.1 * loss_db["hold"]
    assert r"\begin{tabular}" in capsys.readouterr().out


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.ipynb")), ids=lambda path: path.name)
def test_a_whole_run_is_stored_with_plots_and_no_warnings(path):
    cells = code_cells(path)
    outputs = [output for cell in cells for output in cell["outputs"]]
    assert [cell["execution_count"] for cell in cells] == list(range(1, len(cells) + 1))
    assert any("image/png" in output.get("data", ()) for output in outputs)
    for output in outputs:
        assert output["output_type"] != "error" and output.get("name") != "stderr"
