"""Agents are scored on the task's own channels, and results say which data was played.

A task's world is what no agent may change, such as its channels and its SNR.
"""

import dataclasses
import warnings

import numpy as np
import pytest
from helpers import SCENE, SELECTION, arriving_drives, few_drives, make, passing_sweeps

import agents
import beam_env
from agents.benchmark import FewUnitsWarning, run_benchmark, suites
from agents.benchmark.running import tracking_records
from agents.benchmark.suites import shipped
from agents.benchmark.suites.baseline import floor
from agents.benchmark.suites.task import SEEDS, Suite, Task
from beam_env.envs import HeldOutDrivesWarning, make_env, settings_of

QUICK = {"num_antennas": 4, "num_angles": 8, "estimator": "strongest"}


def forcing(settings, name, value):
    """A factory that overwrites one value in the settings of the env that scores it."""

    def factory(env, seed):
        object.__setattr__(settings, name, value)
        return agents.make("random", env, seed)

    return factory


def honest(env, seed):
    return agents.make("random", env, seed)


def exporting(env, seed):
    beam_env.export(env)
    return agents.make("random", env, seed)


def windowing(env, seed):
    from agents.learning import DriveWindows

    DriveWindows(env, 2, augment=False)
    return agents.make("random", env, seed)


class ExportsAsItPlays:
    def __init__(self, env):
        self.env = env

    def reset(self):
        beam_env.export(self.env)

    def act(self, prior):
        return np.arange(4)


@pytest.fixture
def small_suite(tmp_path, monkeypatch):
    arguments = {"rays": few_drives(4, "etoile").strided(12), **QUICK}
    task = Task("a", "selection", arguments, "rate_share", None, (floor("random"),))
    suite = Suite(suites.LATEST, tuple(SEEDS), lambda split: {"a": task}, None)
    monkeypatch.setitem(suites.SUITES, suites.LATEST, suite)
    monkeypatch.setattr(shipped, "FOLDER", tmp_path)
    return task


def sweeps(seed):
    """Return a recording of beam powers whose best beams differ from seed to seed."""
    arrays = passing_sweeps(seed=seed)
    return beam_env.load_powers(arrays | {"power": np.roll(arrays["power"], 5 * seed, 1)})


@pytest.mark.parametrize(
    ("env", "name", "value"),
    [
        (make, "snr_db", 11.0),
        (make, "beta", 0.0),
        (lambda: make(SCENE, rays=arriving_drives(), **QUICK), "rays", arriving_drives(seed=5)),
        (lambda: make(SELECTION, powers=sweeps(0), estimator="strongest"), "powers", sweeps(1)),
    ],
)
def test_a_row_from_another_world_is_not_ranked(env, name, value, monkeypatch):
    def spoiled_env(settings):
        return make_env(settings.replace(**{name: value}))

    def spoiling(env, seed):
        monkeypatch.setattr(tracking_records, "make_env", spoiled_env)
        return agents.make("random", env, seed)

    assert agents.evaluate(honest, env(), episodes=8, jobs=1)["honest"]["standing"] == "best"
    with pytest.warns(UserWarning, match="spoiling was scored in another world"):
        row = agents.evaluate(spoiling, env(), episodes=8, jobs=1)["spoiling"]
    assert row["standing"] == "unranked" and row["world_changes"] == {"genie": "differs"}


def test_a_first_sweep_and_rests_are_no_other_world():
    class Sparing:
        env_changes = staticmethod(lambda settings: {"initial_pilots": 8, "sounding_period": 2})

        def act(self, prior):
            return np.zeros((32, 2))

    assert not agents.evaluate(Sparing, make(), episodes=5, jobs=1)["Sparing"]["world_changes"]


def test_a_channel_that_never_repeats_is_still_ranked():
    rng = np.random.default_rng(0)

    class Restless(beam_env.Channel):
        def reset(self, unused):
            pass

        def step(self):
            return rng.normal(size=32) + 0j

    row = agents.evaluate(honest, make(channel=Restless), episodes=5, jobs=1)["honest"]
    assert row["standing"] == "best"


def test_a_benchmark_gives_such_a_row_no_score(small_suite):
    louder = forcing(small_suite.settings(), "snr_db", 30.0)
    with pytest.warns(UserWarning, match="another world"):
        result = run_benchmark({"fair": honest, "louder": louder}, jobs=1)
    assert {entry["agent"] for entry in result.overall()} == {"fair", "random"}


def test_a_world_that_was_spoiled_earlier_differs_from_the_shipped_one(small_suite, monkeypatch):
    stored = run_benchmark(jobs=1).tasks
    monkeypatch.setattr(shipped, "rows", lambda *_: stored["a"]["results"])
    object.__setattr__(small_suite.settings(), "snr_db", 10.5)
    with pytest.warns(UserWarning, match="honest was scored in another world"):
        run_benchmark(honest, jobs=1)


def held_out_warnings(call):
    """Run `call`, and return the file that each `HeldOutDrivesWarning` points at."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call()
    return [each.filename for each in caught if each.category is HeldOutDrivesWarning]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("agent", "jobs"),
    [(exporting, 1), (windowing, 1), (ExportsAsItPlays, 1), (ExportsAsItPlays, 2)],
)
def test_taking_the_test_drives_in_an_evaluation_warns_once(agent, jobs):
    if agent is windowing:
        pytest.importorskip("agents.learning", exc_type=ImportError)

    def score(name):
        env = make(SELECTION, rays=few_drives(2, name), **QUICK)
        agents.evaluate({"a": agent, "b": agent}, env, episodes=2, jobs=jobs)

    assert held_out_warnings(lambda: score("etoile")) == [__file__]
    assert held_out_warnings(lambda: score("munich")) == []


def test_a_benchmark_notices_an_export_that_is_made_only_once(small_suite):
    kept = []

    def caching(env, seed):
        kept[:] = kept or [beam_env.export(env)]
        return agents.make("random", env, seed)

    assert held_out_warnings(lambda: run_benchmark(caching, jobs=1)) == [__file__]
    assert held_out_warnings(lambda: beam_env.export(small_suite.settings())) == []


def test_a_short_run_says_that_it_leaves_sites_out():
    drives = arriving_drives(lengths=(3,) * 30)
    drives = dataclasses.replace(drives, site=100 + np.arange(90) // 6)
    settings = settings_of(make(SCENE, rays=drives, **QUICK))
    with pytest.warns(FewUnitsWarning, match="Only 13 of the 15 sites .* Play 30 episodes"):
        row = agents.evaluate("random", settings, episodes=26, seed=2, jobs=1)["random"]
    assert row["by_unit"]["site"] == list(range(101, 114))
    with warnings.catch_warnings(action="error"):
        agents.evaluate("random", settings, episodes=30, seed=2, jobs=1)


def test_one_row_cannot_have_two_labels(small_suite):
    result = run_benchmark(jobs=1)
    with pytest.raises(ValueError, match="both 'A' and 'B'"):
        result.select(agents={"A": "random", "B": "random"})
    assert result.select(agents=["random", "random"]).agents() == ["random"]
