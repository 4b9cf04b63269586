"""One training, repeated with several seeds, on this machine's cores or on a Dask cluster."""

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


def _held(folder: Path) -> dict[str, bytes]:
    found = (folder / name for name in training.FILES)
    return {file.name: file.read_bytes() for file in found if file.exists()}


def _put(folder: Path, contents: dict[str, bytes]) -> None:
    """The checkpoint comes last, since it tells `resume` that nothing is left to do."""
    for name in sorted(contents, key=training.CHECKPOINT.__eq__):
        with files.atomic(folder / name) as scratch:
            scratch.write_bytes(contents[name])


def _train_in(folder: Path, seed: int, run: dict[str, Any]) -> int:
    with muted():  # `train_seeds` has given any warning once
        training.train(**run, output=folder, seed=seed, resume=training.has_checkpoint(folder))
    return seed


def _train_elsewhere(
    earlier: dict[str, bytes], seed: int, run: dict[str, Any], code_digest: str
) -> tuple[int, dict[str, bytes]]:
    """A worker may not see the user's disk, so a run's files travel there and back."""
    if code_digest != provenance.code_digest():
        raise ValueError(
            "A worker has another version of beam-env than this process. Install the same one "
            "everywhere"
        )
    with _ONE_AT_A_TIME, tempfile.TemporaryDirectory() as scratch:
        _put(Path(scratch), earlier)
        return _train_in(Path(scratch), seed, run), _held(Path(scratch))


def _on_cluster(folders: dict[int, Path], run: dict[str, Any], scheduler: str) -> Iterator[int]:
    calls = [(_held(each), seed, run, provenance.code_digest()) for seed, each in folders.items()]
    for seed, contents in call_each(_train_elsewhere, calls, scheduler):
        with files.writing(folders[seed]):
            folders[seed].mkdir(exist_ok=True)
        _put(folders[seed], contents)
        yield seed


def _locally(
    folders: dict[int, Path], run: dict[str, Any], jobs: int, progress: Callable[[int], None]
) -> Iterator[int]:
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
    """Every policy below the folder counts as a seed of one agent, so none may be a stranger."""
    found = {file.parent for name in training.FILES[:2] for file in folder.glob(f"*/{name}")}
    if (folder / training.POLICY).exists() or training.has_checkpoint(folder):
        raise ValueError(f"{folder} holds a single run. Choose another --output")
    if found and not resume:
        raise ValueError(f"{folder} already holds runs. Pass --resume, or another --output")
    if resume and not found:
        raise ValueError(f"{folder} has no checkpoint to resume. Leave out --resume")
    if strangers := sorted(found - set(folders.values())):
        raise ValueError(
            f"{strangers[0]} is not one of these seeds. Repeat the original --seed and --seeds, or "
            "choose another --output"
        )


def _set_aside_policy(folder: Path) -> None:
    """A seed with a policy but no checkpoint is trained anew, and that policy is not lost."""
    if training.has_checkpoint(folder) or not (policy := folder / training.POLICY).exists():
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
    jobs: int = -1,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] | None = None,
    on_validation: Callable[[dict[str, Any]], None] | None = None,
    command: str | None = None,
) -> list[Path]:
    """`train`, with `seeds` seeds from `seed` on. It returns the policies' paths.

    Each run has a folder in `output`, such as seed-0, and their common curve lies beside them. An
    evaluation takes the list, or `output`, as one agent. `resume` finishes the runs, and adds those
    that are missing. `on_validation` receives each run's last point.
    """
    count, folder = checks.whole("seeds", seeds, 1, _MAX_SEEDS), Path(output)
    first = checks.whole("seed", seed, 0, 2**31 - count + 1)
    if not checks.whole("jobs", jobs, -1, 10**4):
        raise ValueError("jobs must be at least 1, or -1 for one per core")
    algorithm, settings, total = training.checked_run(algorithm, env, steps, reward)
    folders = {each: folder / f"seed-{each}" for each in range(first, first + count)}
    run = {"algorithm": algorithm, "env": settings, "steps": total, "reward": reward}
    run["command"] = command
    finished: dict[int, Any] = {}

    def report(done: int) -> None:
        if progress:
            progress(len(finished) * total + done, count * total)

    with training.own_folder(folder):
        _check_earlier_runs(folder, folders, resume)
        for each in filter(training.has_checkpoint, folders.values()):
            plan = training.plan_of(algorithm, int(each.name[5:]), settings, reward)
            training.read_checkpoint(each, plan)  # so that a slip is refused before any work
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
