"""Parameter sweeps with `agents.sweep`: their labels, resuming them, and running them on Dask.

A piece is one agent's run on a range of episodes, and is stored once it is finished.
"""

import logging
import os
import signal
import subprocess
import sys
import time

import pytest
from helpers import SCENE, make, random_drives, without_timing

import agents

PLAN = ("random,top-prior", {"beta": [0.2, 0.6], "snr_db": [5, 15]})


@pytest.fixture(scope="module")
def expected():
    """The results of an uninterrupted sweep in one process."""
    return without_timing(agents.sweep(*PLAN, episodes=300, jobs=1).rows())


@pytest.mark.slow
def test_a_killed_sweep_resumes_with_the_same_numbers(tmp_path, expected):
    script = f"import agents; agents.sweep(*{PLAN}, episodes=300, jobs=1, store={str(tmp_path)!r})"
    with subprocess.Popen([sys.executable, "-c", script]) as process:
        while len(list(tmp_path.glob("[0-9]*.npz"))) < 4 and process.poll() is None:
            time.sleep(0.01)
        process.kill()
    (tmp_path / "0-0-0.npz").write_bytes(b"PK damaged")
    counts = []
    resumed = agents.sweep(
        *PLAN, episodes=300, jobs=2, store=tmp_path, progress=lambda *n: counts.append(n)
    )
    assert 3 <= counts[0][0] < counts[0][1] - 1
    assert without_timing(resumed.rows()) == expected


def test_motion_models_get_short_distinct_labels():
    models = ["paper", "momentum", {"kind": "momentum", "speed": 2}]
    rows = agents.sweep("random", {"motion_model": models}, episodes=1, jobs=1).rows()
    labels = [row["motion_model"] for row in rows]
    assert [label.split()[0] for label in labels] == ["paper", "momentum", "momentum"]
    assert len(set(labels)) == 3 and max(map(len, labels)) < 20


def test_pieces_of_other_settings_are_refused(tmp_path):
    agents.sweep(*PLAN, episodes=2, jobs=1, store=tmp_path)
    with pytest.raises(ValueError, match="sigma was 5, now 4"):
        agents.sweep(*PLAN, make(sigma=4), episodes=2, store=tmp_path)
    with pytest.raises(ValueError, match="seed was 0, now 1"):
        agents.sweep(*PLAN, episodes=2, seed=1, store=tmp_path)
    with pytest.raises(ValueError, match="agents was"):
        agents.sweep("random,ekf", PLAN[1], episodes=2, store=tmp_path)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")  # Dask warns about the worker that dies
def test_dask_gives_the_same_numbers_when_a_worker_dies(expected):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.CRITICAL}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        victims = [next(iter(cluster.workers.values())).pid]

        def kill_one(done, total):
            if done == 5:
                os.kill(victims.pop(), signal.SIGKILL)

        result = agents.sweep(
            *PLAN, episodes=300, scheduler=cluster.scheduler_address, progress=kill_one
        )
    assert not victims
    assert without_timing(result.rows()) == expected


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")  # Dask gives warnings of its own
def test_losing_the_scheduler_says_so_and_keeps_finished_pieces(tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.CRITICAL}
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, processes=False, protocol="tcp", **options
    ) as cluster:

        def stop(done, total):
            if done == 2:
                cluster.sync(cluster.scheduler.close)

        with pytest.raises(ConnectionError, match=r"Lost the Dask scheduler.*pieces are kept"):
            agents.sweep(
                *PLAN,
                episodes=3000,
                scheduler=cluster.scheduler_address,
                progress=stop,
                store=tmp_path,
            )
    assert len(list(tmp_path.glob("[0-9]*.npz"))) >= 2


@pytest.mark.filterwarnings("ignore::agents.benchmark.FewUnitsWarning")
def test_a_rare_argument_at_its_default_labels_its_point():
    env = make(SCENE, rays=random_drives())
    result = agents.sweep("told-last", {"ray_stride": [1, 2]}, env, episodes=1, jobs=1)
    assert [row["ray_stride"] for row in result.rows()] == [1, 2]
