"""Repeats one training with several seeds, on this machine's cores or on a Dask cluster.

A learner's score varies with its seed, so a fair comparison needs several runs. Each run is a call
of `training.train` in a folder of its own, and `run` below holds the arguments that they share.
"""

import itertools
import logging
import tempfile
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from agents.common.cluster import call_each
from agents.learning import curves, training
from beam_env.common import checks, files, provenance
from beam_env.envs import muted

logger = logging.getLogger(__name__)
_MAX_SEEDS = 1000
_ONE_AT_A_TIME = threading.Lock()  # the threads of a Dask worker share torch's random state


def _read_run(folder: Path) -> dict[str, bytes]:
    """The contents of a run's files, by name."""
    found = (folder / name for name in training.FILES)
    return {file.name: file.read_bytes() for file in found if file.exists()}


def _write_run(folder: Path, contents: dict[str, bytes]) -> None:
    """Write a run's files. The checkpoint comes last, since it marks the work as done."""
    for name in sorted(contents, key=lambda name: name == training.CHECKPOINT):
        with files.atomic(folder / name) as scratch:
            scratch.write_bytes(contents[name])


def _train_in(folder: Path, seed: int, run: dict[str, Any]) -> int:
    """Train with one seed, from the folder's checkpoint if it has one. Returns the seed."""
    with muted():  # `train_seeds` has given any warning once
        training.train(**run, output=folder, seed=seed, resume=training.has_checkpoint(folder))
    return seed


def _train_on_worker(
    earlier: dict[str, bytes], seed: int, run: dict[str, Any], code_digest: str
) -> tuple[int, dict[str, bytes]]:
    """Train on a Dask worker, which may not see the user's disk.

    It gets the run's `earlier` files as bytes, and returns the seed with the finished run's files.
    """
    if code_digest != provenance.code_digest():
        raise ValueError(
            "A worker has another version of beam-env than this process. Install the same one "
            "everywhere"
        )
    with _ONE_AT_A_TIME, tempfile.TemporaryDirectory() as scratch:
        _write_run(Path(scratch), earlier)
        return _train_in(Path(scratch), seed, run), _read_run(Path(scratch))


def _on_cluster(folders: dict[int, Path], run: dict[str, Any], scheduler: str) -> Iterator[int]:
    """Train on a Dask cluster, and yield each seed once its files are in its folder."""
    calls = [
        (_read_run(each), seed, run, provenance.code_digest()) for seed, each in folders.items()
    ]
    for seed, contents in call_each(_train_on_worker, calls, scheduler):
        with files.writing(folders[seed]):
            folders[seed].mkdir(exist_ok=True)
        _write_run(folders[seed], contents)
        yield seed


def _locally(
    folders: dict[int, Path], run: dict[str, Any], jobs: int, progress: Callable[[int], None]
) -> Iterator[int]:
    """Train on this machine, and yield each seed as it ends. Parallel runs report no steps."""
    import joblib

    if len(folders) == 1 or joblib.effective_n_jobs(jobs) == 1:
        for seed, folder in folders.items():
            yield _train_in(folder, seed, run | {"progress": lambda done, total: progress(done)})
        return
    parallel = joblib.Parallel(jobs, return_as="generator_unordered", batch_size=1, max_nbytes=None)
    calls = (
        joblib.delayed(_train_in)(each.absolute(), seed, run) for seed, each in folders.items()
    )
    yield from parallel(calls)


def _check_earlier_runs(folder: Path, folders: dict[int, Path], resume: bool) -> None:
    """Refuse an output folder whose earlier runs would be lost, or mixed up with these.

    An evaluation takes every policy below the folder as a seed of one agent, so the folder may hold
    no runs of other seeds.
    """
    names = (training.CHECKPOINT, training.POLICY)
    found = {file.parent for name in names for file in folder.glob(f"*/{name}")}
    if (folder / training.POLICY).exists() or training.has_checkpoint(folder):
        raise ValueError(f"{folder} holds a single run. Choose another --output")
    if found and not resume:
        raise ValueError(f"{folder} already holds runs. Pass --resume, or another --output")
    if resume and not found:
        raise ValueError(f"{folder} has no checkpoint to resume. Leave out --resume")
    if others := sorted(found - set(folders.values())):
        raise ValueError(
            f"{others[0]} is not one of these seeds. Repeat the original --seed and --seeds, or "
            "choose another --output"
        )


def _set_aside_policy(folder: Path) -> None:
    """Rename a policy that has no checkpoint, since its seed is about to be trained anew."""
    policy = folder / training.POLICY
    if training.has_checkpoint(folder) or not policy.exists():
        return
    names = (folder / f"earlier-policy-{number}.npz" for number in itertools.count(1))
    kept = next(name for name in names if not name.exists())
    with files.writing(kept):
        policy.rename(kept)
    logger.warning("%s has no checkpoint, so it starts again. Its policy is now %s", folder, kept)


def train_seeds(
    algorithm: str,
    env: Any = "BeamTracking-v0",
    *,
    output: files.PathLike,
    seeds: int,
    seed: int = 0,
    steps: int | None = None,
    resume: bool = False,
    reward: str | None = None,
    action: str | None = None,
    jobs: int = -1,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] | None = None,
    on_validation: Callable[[dict[str, Any]], None] | None = None,
    command: str | None = None,
) -> list[Path]:
    """Train the same algorithm several times, with consecutive seeds.

    Each run gets a folder in `output`, such as seed-0, and their average learning curve is written
    beside those. An evaluation takes the returned list, or `output` itself, as one agent, and its
    intervals then include the variation between the seeds.

    Args:
        algorithm: The algorithm's name, as in `train`.
        env: The env to train on, its id or its settings, as in `train`.
        output: The folder for all runs.
        seeds: How many runs to train.
        seed: The first run's seed. The others count up from it.
        steps: The env steps of each run. By default it is the algorithm's usual number.
        resume: Whether to finish the runs that `output` already holds, and add any that are
            missing.
        reward: The reward to learn from, as in `train`.
        action: The form of an end-to-end env's action, as in `train`.
        jobs: How many runs to train at once on this machine, or -1 for one per core.
        scheduler: The address of a Dask scheduler, to train on its workers instead.
        progress: A function that is called with the steps done and the total, over all runs.
        on_validation: A function that is called as each run ends, with the last point of its
            learning curve and its `seed`.
        command: The command line to record in each policy's file.

    Returns:
        The path of each run's policy, in the order of the seeds.

    Raises:
        ValueError: If `output` holds other runs, or the algorithm cannot train on this env.
    """
    count = checks.whole("seeds", seeds, 1, _MAX_SEEDS)
    folder = Path(output)
    first = checks.whole("seed", seed, 0, 2**31 - count + 1)
    if checks.whole("jobs", jobs, -1, 10**4) == 0:
        raise ValueError("jobs must be at least 1, or -1 for one per core")
    algorithm, settings, total = training.checked_run(algorithm, env, steps, reward)
    action = training.action_for(algorithm, env, action)
    folders = {each: folder / f"seed-{each}" for each in range(first, first + count)}
    run = {"algorithm": algorithm, "env": settings, "steps": total, "reward": reward}
    run |= {"action": action, "command": command}
    finished: dict[int, Any] = {}  # the learning curves, by seed

    def report(done: int) -> None:
        if progress:
            progress(len(finished) * total + done, count * total)

    with training.own_folder(folder):
        _check_earlier_runs(folder, folders, resume)
        # A checkpoint that was made with other settings is refused before any run starts.
        for run_seed, run_folder in folders.items():
            if training.has_checkpoint(run_folder):
                plan = training.plan_of(algorithm, run_seed, settings, reward, action)
                training.read_checkpoint(run_folder, plan)
        for each in folders.values():
            _set_aside_policy(each)
        seeds_done = (
            _on_cluster(folders, run, scheduler)
            if scheduler
            else _locally(folders, run, jobs, report)
        )
        for done in seeds_done:
            history = training.read_checkpoint(folders[done])["history"]
            finished[done] = history["curve"]
            curves.save(dict(sorted(finished.items())), history, settings, algorithm, folder)
            report(0)
            if on_validation:
                on_validation({"seed": done, **history["curve"][-1]})
    return [each / training.POLICY for each in folders.values()]
