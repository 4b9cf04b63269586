"""The curves of rate against pilots: their points, their gross rates, their files and command."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from helpers import DATA, HANDSET, SCENE, SELECTION, SINGLE, USERS, make, random_drives

import agents
from agents.benchmark import Comparison, PilotCurves, pilot_curves
from agents.benchmark.reports import pilot_figure
from agents.benchmark.running import workers
from agents.benchmark.suites.baseline import rival

pytestmark = pytest.mark.filterwarnings("ignore::agents.benchmark.FewUnitsWarning")
RUN = {"episodes": 3, "jobs": 1}
SMALL = {"num_antennas": 8, "num_angles": 16, "num_ttis": 5}
COMMAND = "pilot-curves --num-antennas 8 --num-angles 16 --episodes 3 --jobs 1 --output out"


class Alternating(agents.Agent):
    """Sends one pilot and `most` in turn, on the likeliest codewords."""

    def __init__(self, env, seed, most=3):
        super().__init__(env, seed)
        self.most = most

    def reset(self):
        self.count = self.most

    def design(self, priors):
        self.count = self.most + 1 - self.count
        return self._codewords(np.argsort(-priors[0])[: self.count])


class Thrifty(Alternating):
    """Sends more pilots when it finds them cheap."""

    def __init__(self, env, seed):
        super().__init__(env, seed, most=7 if env.unwrapped.settings.channel_uses > 100 else 3)


def variable_env(**arguments):
    return make(variable_pilots=True, num_beams=8, **SMALL | arguments)


def pilots_of(found, label):
    return [point["pilots_per_tti"] for point in found.curves[label]]


@pytest.mark.parametrize(
    ("env_id", "arguments"),
    [
        (SINGLE, SMALL),
        (SINGLE, SMALL | {"initial_pilots": 8, "sounding_period": 2}),
        (USERS, SMALL),
        (SCENE, {"rays": random_drives(lengths=(5, 8, 6))}),
        (SELECTION, {"rays": random_drives(lengths=(5, 8, 6))}),
        (HANDSET, {"rays": "validation", "ray_stride": 8}),
    ],
)
def test_the_gross_rate_is_the_rate_with_free_pilots(env_id, arguments):
    found = pilot_curves("top-prior", make(env_id, channel_uses=20, **arguments), pilots=[3], **RUN)
    (point,) = found.curves["top-prior"]
    free_env = make(env_id, channel_uses=10**9, num_beams=3, **arguments)
    free = agents.evaluate("top-prior", free_env, **RUN)["top-prior"]
    assert point["rate_share"] < 0.95 * point["gross_rate_share"]
    assert point["gross_rate_share"] == pytest.approx(free["rate_share"], rel=1e-5)
    assert point["gross_rate_share_ci95"] == pytest.approx(free["rate_share_ci95"], abs=1e-5)
    kept = point["by_unit"]["gross_spectral_efficiency"]
    assert kept == pytest.approx(free["by_unit"]["spectral_efficiency"], rel=1e-5)


def test_a_chosen_number_is_refunded_slot_by_slot():
    dear, free = (
        agents.evaluate(Alternating, variable_env(channel_uses=uses), **RUN).results[0]
        for uses in (10, 10**9)
    )
    assert dear["gross_rate_share"] == pytest.approx(free["rate_share"], rel=1e-5)


def test_pilots_that_fill_a_slot_leave_the_gross_rate_unknown():
    env = make(channel_uses=2, **SMALL)
    assert agents.evaluate("top-prior", env, **RUN)["top-prior"]["gross_rate_share"] is None
    with pytest.warns(UserWarning, match="left out at 2, 4 pilots.*raise channel_uses"):
        found = pilot_curves("top-prior", env, pilots=[1, 2, 4], **RUN)
    assert pilots_of(found, "top-prior") == [1]


def test_each_kind_of_agent_gets_its_own_kind_of_curve():
    named = {"fixed": "top-prior", "priced": Thrifty, "own": Alternating, "sweep": "sweep-omp"}
    vary = {"own": {"most": np.array([5, 1])}}
    env = variable_env(channel_uses=40)
    found = pilot_curves(named | {"oracle": "told-best"}, env, vary=vary, pilots=[4, 1], **RUN)
    assert {label: pilots_of(found, label) for label in found.curves} == {
        "fixed": [1, 4],
        "priced": [2, 2, 2, 2, 4, 4],
        "own": [1, 3],
        "sweep": [8],
        "oracle": [0],
    }
    assert found.curves["sweep"][0]["setting"] == {"num_beams": 8}
    # An agent is only told another price, and pays the env's.
    cheap = found.curves["priced"][-1]
    alike = agents.evaluate(lambda env, seed: Alternating(env, seed, most=7), env, **RUN)
    assert cheap["setting"] == {"channel_uses": 800} and not cheap["world_changes"]
    assert cheap["rate_share"] == alike.results[0]["rate_share"]
    assert "most=5" in str(found) and json.dumps(found.to_dict(), allow_nan=False)


def test_an_agent_that_ignores_the_price_gets_one_point_and_a_remedy():
    with pytest.warns(UserWarning, match="--vary mine.OPTION"):
        found = pilot_curves({"mine": Alternating}, variable_env(), **RUN)
    assert pilots_of(found, "mine") == [2]


def test_several_names_are_varied_together():
    vary = {"periodic-sweep": {"num_beams": [4, 8], "period": [4, 2]}}
    found = pilot_curves("periodic-sweep", make(**SMALL), vary=vary, **RUN)
    assert pilots_of(found, "periodic-sweep") == [1, 4]


def test_the_cover_of_quantile_beams_follows_the_pilots():
    row = rival("quantile-beams", options={"cover": 20}, scheme={"num_beams": 4})
    env = make(num_ttis=5, beta=0.9)
    points = pilot_curves(row, env, pilots=[1, 4, 8], **RUN).curves[row.label]
    few, tuned, many = (point["setting"]["cover"] for point in points)
    assert few < tuned == 20 < many
    alike = agents.evaluate(
        f"quantile-beams[cover={few}]", make(num_ttis=5, beta=0.9, num_beams=1), **RUN
    )
    assert points[0]["rate_share"] == alike.results[0]["rate_share"]


def test_the_figure_has_the_gross_rates_above_the_net_ones():
    found = pilot_curves("top-prior", make(**SMALL), pilots=[1, 4], **RUN)
    config, points = found.comparison.config, found.curves["top-prior"]
    upper, _, lower = pilot_figure.draw(found.curves, 0.9, config).axes  # the legend is the second
    for axes, metric in ((upper, "gross_rate_share"), (lower, "rate_share")):
        drawn = axes.get_lines()[0].get_xydata().tolist()
        assert drawn == [[each["pilots_per_tti"], each[metric]] for each in points]
    assert len(pilot_figure.draw(found.curves, 0.9, config | {"channel_uses": None}).axes) == 2


def test_stored_curves_open_and_give_their_table_again():
    stored = json.loads((DATA / "pilot-curves-v1.json").read_text())
    found = PilotCurves.load(DATA / "pilot-curves-v1.json")
    assert found.needed["top-prior"].value == pytest.approx(
        stored["pilots_needed"][0]["pilots_needed"]
    )
    assert "not reached" in str(PilotCurves.load(DATA / "pilot-curves-v1.json", level=1))
    with pytest.raises(ValueError, match="holds no curves"):
        PilotCurves.load(DATA / "results-v1.json")


def test_the_command_resumes_after_ctrl_c(command, monkeypatch):
    line = f"{COMMAND} --agents top-prior --pilots 1,2,8 --level 0.8"
    run_piece, played = workers.run_piece, []

    def interrupted_once(piece):
        played.append(piece.settings.num_beams)
        if len(played) == 3:
            raise KeyboardInterrupt
        return run_piece(piece)

    monkeypatch.setattr(workers, "run_piece", interrupted_once)
    code, _, errors = command(line)
    assert code and "the same command resumes" in errors
    code, output, _ = command(line)
    assert code == 0 and played == [1, 2, 8, 8] and "rate of 80%" in output
    assert len(Comparison.load("out/pilot-curves.json").results) == 3
    (row,) = csv.DictReader(Path("out/pilots-needed.csv").read_text().splitlines())
    needed = PilotCurves.load("out/pilot-curves.json", 0.8).needed["top-prior"]
    assert float(row["pilots_needed"]) == needed.value and Path("out/pilot-curves.pdf").exists()
    assert not list(Path("out").glob("unfinished-*"))


def test_a_tasks_row_keeps_its_tracker_and_options(command):
    flags = "--task priced --split validation --ray-stride 8 --episodes 1 --jobs 1 --json"
    code, output, _ = command(f"pilot-curves {flags} --agents periodic-sweep --pilots 4,8")
    results = json.loads(output)["results"]
    assert code == 0 and {each["estimator"] for each in results} == {"agile"}
    assert [each["scheme_changes"]["num_beams"] for each in results] == [4, 8]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--vary width=1,2", "mine.scale=1,2,4"),
        ("--vary a.width=1 --vary a.width=2", "each such pair once"),
        ("--vary b.width=1,2", "Unknown agent to vary 'b'"),
        ("--vary a.widht=1,2", "Did you mean 'width'"),
        ("--vary a.width=1,2 --vary a.num_beams=1", "equally long"),
        ("--vary a.channel_uses=0,5", "channel_uses must be"),
        ("--pilots 0,1", "A number of pilots"),
        ("--pilots ,", "The length of pilots"),
        ("--pilots 200", "raise channel_uses"),
        ("--level 90", "fraction of the oracle's rate"),
        ("--env prediction", "beam-env sweep"),
    ],
)
def test_bad_flags_are_refused_before_any_work(command, flags, message):
    code, _, errors = command(f"pilot-curves --agents a=wide-beams --output out {flags}")
    assert code == 2 and message in errors and not Path("out").exists()
