"""Reading the .npz, .mat and .csv files in which other programs write their beam predictions."""

import numpy as np
import pytest
from helpers import make
from scipy.io import savemat

import agents
import beam_env

FORMS = [".npz", ".mat", ".csv"]
LEVELS = np.random.default_rng(0).uniform(-100, -60, (24, 8))


@pytest.fixture(params=[0, 3], ids=["now", "later"])
def env(request):
    powers = beam_env.load_powers({"power_db": LEVELS, "sequence": np.arange(4).repeat(6)})
    return make("beam_env:BeamPrediction-v0", powers=powers, set_b="all", horizon=request.param)


@pytest.fixture
def truth(env):
    return beam_env.prediction_data(env)["targets"]


@pytest.fixture
def score(env, tmp_path):
    window = beam_env.prediction_data(env)["window"]

    def score(form, column="{kind}_{instant}_{last}", infinity="inf", **arrays):
        """Write the arrays to a file, and return its top-1 and top-3 error rates."""
        file = tmp_path / f"mine{form}"
        if form == ".csv":
            columns = {"window": window, "first_beam": 0 * window}
            for kind, values in arrays.items():
                for instant, last in np.ndindex(values.shape[1:]):
                    name = column.format(kind=kind[:-1], instant=instant, last=last + 1)
                    columns[name] = values[:, instant, last] * 1
            rows = [columns, *zip(*columns.values(), strict=True)]
            text = "\n".join(",".join(map(str, row)) for row in rows)
            file.write_text(text.replace("inf", infinity))
        elif form == ".mat":
            savemat(file, {"window": window, "first_beam": 0, **arrays})
        else:
            np.savez(file, window=window, first_beam=0, **arrays)
        result = agents.evaluate({"mine": str(file)}, env, episodes=4, jobs=1)["mine"]
        return result["tep"], 1 - result["top_k_accuracy"]

    return score


@pytest.mark.parametrize("form", FORMS)
def test_one_hot_beams_are_read_and_other_masks_are_named(form, score, truth):
    assert score(form, beams=truth == truth.max(2, keepdims=True)) == (0, 0)
    with pytest.raises(ValueError, match=r"twice.*`scores`"):
        score(form, beams=truth >= np.sort(truth)[..., -2:-1])


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("ranks", [[0], [0, 1, 2], [2, 0, 1], range(8), range(7, -1, -1)])
def test_beams_may_come_with_their_scores(form, ranks, score, truth):
    beams = np.argsort(-truth)[..., ranks]
    assert score(form, beams=beams, scores=np.take_along_axis(truth, beams, 2)) == (0, 0)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("count", [1, 8])
def test_the_scores_of_all_beams_may_come_with_their_ranking(form, count, score, truth):
    assert score(form, beams=np.argsort(-truth)[..., :count], scores=truth) == (0, 0)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("first", [0, 1])
def test_a_ranking_is_not_scored_as_scores(form, first, score, truth):
    with pytest.raises(ValueError, match=r"argsort.*`beams`"):
        score(form, scores=np.argsort(-truth) + first)


def test_both_remedies_for_a_ranking_work(score, truth):
    assert score(".npz", beams=np.argsort(-truth)) == (0, 0)
    assert score(".npz", scores=truth.argsort().argsort() + 0.5) == (0, 0)


@pytest.mark.parametrize("column", ["top{last}_{kind}_{instant}", "{kind} {instant} rank {last}"])
def test_a_column_may_name_its_rank(column, score, truth):
    assert score(".csv", column, beams=np.argsort(-truth)[..., [1, 0, 2]]) == (1, 0)


def test_ranked_columns_may_come_with_their_scores(score, truth):
    beams = np.argsort(-truth)[..., [2, 0, 1]]
    scores = np.take_along_axis(truth, beams, 2)
    assert score(".csv", "top{last}_{kind}_{instant}", beams=beams, scores=scores) == (0, 0)


def test_ranks_are_not_taken_for_instants(score, truth):
    beams = np.argsort(-truth)[:, :1, :3]
    if truth.shape[1] == 1:
        assert score(".csv", "top{last}_{kind}", beams=beams) == (0, 0)
    else:
        with pytest.raises(ValueError, match="3 instant"):
            score(".csv", "top{last}_{kind}", beams=beams)
    with pytest.raises(ValueError, match="guess1"):
        score(".csv", "guess{last}", beams=beams)


@pytest.mark.parametrize("infinity", ["inf", "Inf", "Infinity"])
def test_minus_infinity_leaves_a_beam_out(infinity, score, truth):
    scores = np.where(truth == np.sort(truth)[..., -2:-1], truth, -np.inf)
    assert score(".csv", infinity=infinity, scores=scores) == (1, 1)
