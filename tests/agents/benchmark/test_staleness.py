"""Stored results are not reused after an agent's code or weights have changed.

A run stores them in pieces, each of which holds one agent's results on a range of episodes.
"""

import importlib
import json
import logging
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import DATA, make, without_timing

import agents
import beam_env
from agents.benchmark import run_benchmark
from agents.benchmark.running.evaluation import Interrupted
from beam_env.common import provenance

SOURCE = """
import threading
import numpy as np
import beam_env

OFFSET = {offset}
LOCK = threading.Lock()

class Aim:
    def act(self, prior):
        {prelude}
        return beam_env.codebook(32, 64)[:, (prior.argmax() + np.array([-1, 1]) + OFFSET) % 64]
"""


class FromFile:
    """An agent whose weights can change without changing its digest."""

    def __init__(self):
        self.offset = int(Path("offset.txt").read_text())

    def act(self, prior):
        bins = prior.argmax() + np.array([-1, 1]) + self.offset
        return beam_env.codebook(32, 64)[:, bins % 64]


class Stubborn(beam_env.Tracker):
    """A tracker that ignores its pilots, and shifts its first belief by an offset from a file."""

    def reset(self, posterior, rng):
        self.belief = np.roll(posterior, int(Path("offset.txt").read_text()))

    def predict(self):
        return self.belief

    def update(self, beams, measurement):
        return self.belief


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    caplog.set_level(logging.INFO, "agents")
    Path("offset.txt").write_text("20")
    yield
    sys.modules.pop("aiming", None)


def stop_at(count):
    """Return a progress callback that acts as Ctrl-C once the progress reaches `count`."""

    def progress(done, total):
        if done >= count:
            raise KeyboardInterrupt

    return progress


def scores(agent, env="BeamTracking-v0", **run):
    return without_timing(agents.evaluate(agent, env, episodes=150, **{"jobs": 1, **run}).results)


@pytest.mark.slow
@pytest.mark.parametrize("is_finished", [True, False])
@pytest.mark.parametrize("part", ["agent", "tracker"])
def test_new_weights_get_a_new_score(part, is_finished, caplog):
    played = (FromFile,) if part == "agent" else ("top-prior", make(estimator=Stubborn))
    if is_finished:
        scores(*played, store="kept")
        assert not list(Path("kept").glob("*.npz"))
    else:
        with pytest.raises(Interrupted):
            scores(*played, store="kept", progress=stop_at(2))
    Path("offset.txt").write_text("0")
    assert scores(*played, store="kept") == scores(*played)
    assert "Resuming" not in caplog.text and ("starts again" in caplog.text) != is_finished


def test_an_unfinished_run_resumes_and_says_so(caplog):
    with pytest.raises(Interrupted):
        scores(FromFile, store="kept", progress=stop_at(2))
    counts = []
    resumed = scores(FromFile, store="kept", progress=lambda *each: counts.append(each))
    assert resumed == scores(FromFile) and counts[0] == (2, 3)
    assert "Resuming FromFile with 2 of 3 pieces" in caplog.text


@pytest.mark.slow
def test_a_benchmark_keeps_its_finished_tasks_until_all_are_done(caplog):
    plan = {"suite": 1, "quick": True, "tasks": ["paper", "fast"], "jobs": 1, "store": "kept"}
    with pytest.raises(Interrupted):
        run_benchmark(FromFile, **plan, progress=stop_at(1000))
    resumed = run_benchmark(FromFile, **plan)
    assert caplog.text.count("Resuming") == 1 and not list(Path("kept").rglob("*.npz"))
    for name, task in run_benchmark(FromFile, **plan).tasks.items():
        assert without_timing(task["results"]) == without_timing(resumed.tasks[name]["results"])


def test_the_command_says_when_it_resumes(command):
    line = "sweep --over beta=0.3 --agents top-prior --episodes 2 --jobs 1"
    assert "Resuming" not in command(line)[2] and "Resuming top-prior" in command(line)[2]


@pytest.mark.slow
@pytest.mark.parametrize("holds_a_lock", [False, True])
def test_workers_play_the_module_as_it_is_now(holds_a_lock):
    prelude = "LOCK.locked()" if holds_a_lock else "pass"
    Path("aiming.py").write_text(SOURCE.format(offset="9 + 9", prelude=prelude))
    module = importlib.import_module("aiming")
    seen = [scores("aiming:Aim", jobs=2)]
    Path("aiming.py").write_text(SOURCE.format(offset=0, prelude=prelude))
    importlib.reload(module)
    seen.append(scores("aiming:Aim", jobs=2))
    assert seen[1] == scores("aiming:Aim") != seen[0]
    if not holds_a_lock:
        module.OFFSET = 3  # as training in a notebook would
        assert scores("aiming:Aim", jobs=2) == scores("aiming:Aim") != seen[1]


def test_the_digest_follows_code_and_data(tmp_path, monkeypatch):
    monkeypatch.setattr(provenance, "_PACKAGES", [tmp_path])
    digests = []
    for name, content in (("a.py", b"1\n"), ("a.py", b"1\r\n"), ("a.py", b"2\n"), ("b.npz", b"")):
        (tmp_path / name).write_bytes(content)
        digests.append(provenance.code_digest.__wrapped__())
    assert digests[0] == digests[1] and len(set(digests)) == 3


def test_pieces_of_other_code_are_refused(monkeypatch):
    result = agents.evaluate("random", episodes=1, jobs=1, store="kept")
    assert result.config["beam_env_sha256"] == provenance.code_digest()
    monkeypatch.setattr(provenance, "code_digest", lambda: "another")
    with pytest.raises(ValueError, match="beam_env_sha256 was"):
        agents.evaluate("random", episodes=1, jobs=1, store="kept")


def test_folders_of_an_earlier_release_lose_nothing(command):
    shutil.copytree(DATA / "pieces-v1", "old/pieces")
    shutil.copy(DATA / "benchmark-v1.json", "old/benchmark.json")
    before = {file: file.read_bytes() for file in Path("old/pieces").iterdir()}
    code, _, errors = command("sweep --over beta=0.2 --agents random --output old")
    assert code == 2 and "left as they are" in errors
    assert (
        command("benchmark --suite 1 --quick --tasks fast --agents random --jobs 1 --output old")[0]
        == 0
    )
    assert all(file.read_bytes() == content for file, content in before.items())
    kept = json.loads(Path("old/benchmark-0.1.0.json").read_text())
    assert kept == json.loads((DATA / "benchmark-v1.json").read_text())


def test_a_second_run_keeps_the_first_and_leaves_no_stale_figure(command):
    line = "benchmark --suite 1 --quick --output out --tasks "
    assert "Kept" not in command(line + "paper")[2]
    first = Path("out/benchmark.json").read_bytes()
    Path("out/mine.pdf").touch()
    assert "Kept" not in command(line + "paper")[2]  # the same results again
    assert "benchmark-earlier-1.json" in command(line + "fast")[2]
    assert {file.name for file in Path("out").glob("*.pdf")} == {"fast.pdf", "mine.pdf"}
    Path("out/benchmark.json").write_text("damaged")
    command(line + "fast")
    assert Path("out/benchmark-earlier-1.json").read_bytes() == first
    assert Path("out/benchmark-earlier-2.json").read_text() == "damaged"
