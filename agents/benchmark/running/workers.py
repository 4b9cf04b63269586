"""Run pieces on this machine's cores, or on a Dask cluster."""

import contextlib
import dataclasses
import os
import pickle
import sys
from collections.abc import Generator, Iterator, Mapping
from types import ModuleType

import cloudpickle

from agents.benchmark.running.pieces import Piece, Records, run_piece
from agents.common.cluster import SchedulerLost as SchedulerLost, call_each
from beam_env.common import provenance

Finished = tuple[str, Records]
_workers_run = ""  # the last run whose user code the local workers met
_last_run = ""  # in a worker: the run whose piece it opened last


def _users_modules() -> list[ModuleType]:
    return [
        module
        for name, module in list(sys.modules.items())
        if not name.startswith("__")  # the main module, which cloudpickle sends whole anyway
        and type(module) is ModuleType
        and module.__name__ == name
        and provenance.is_users(vars(module).get("__file__"))
    ]


@dataclasses.dataclass(frozen=True)
class Parcel:
    """A piece on its way to a worker, with the user's code as it is in this process now.

    Pickle would send only a class's name. The worker would then run what it finds under that name:
    a module that it imported before a reload, or one without the weights that were set since.
    """

    content: bytes
    run: str
    sender: int  # its process id
    code_digest: str

    def open(self) -> Piece:
        global _last_run
        if self.code_digest != provenance.code_digest():
            raise ValueError(
                "A worker has another version of beam-env than this process. Install the same "
                "one everywhere; if you have just changed it, start Python again"
            )
        if self.run != _last_run and self.sender != os.getpid():
            _last_run = self.run
            for module in _users_modules():  # which an agent may import as it plays
                del sys.modules[module.__name__]
        return pickle.loads(self.content)  # packed below, by the run itself


def _by_value(piece: Piece, modules: list[ModuleType]) -> bytes:
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        return cloudpickle.dumps(dataclasses.replace(piece, contestant=piece.contestant.loaded()))
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def _parcels(pieces: Mapping[str, Piece], run: str) -> Iterator[tuple[str, Parcel]]:
    registered = cloudpickle.list_registry_pickle_by_value()
    modules = _users_modules() if any(piece.has_user_code for piece in pieces.values()) else []
    modules = [module for module in modules if module.__name__ not in registered]
    for key, piece in pieces.items():
        try:
            content = _by_value(piece, modules)
        except Exception:  # a module holds a lock, a file or the like, so the worker imports it
            content = cloudpickle.dumps(piece)
        yield key, Parcel(content, run, os.getpid(), provenance.code_digest())


def _run(key: str, parcel: Parcel) -> Finished:
    return key, run_piece(parcel.open())


def _run_quietly(key: str, parcel: Parcel) -> Finished:
    """Standard output belongs to the results, so what an agent prints goes to standard error."""
    with contextlib.redirect_stdout(sys.stderr):
        return _run(key, parcel)


def _retire_old_workers(run: str) -> None:
    """They may hold a library that was reloaded since, or a cache of a user's old weights."""
    from joblib.externals.loky import get_reusable_executor

    global _workers_run
    if _workers_run not in ("", run):
        get_reusable_executor().shutdown(wait=True)
    _workers_run = run


def run_locally(
    pieces: Mapping[str, Piece], jobs: int, run: str
) -> Generator[Finished, None, None]:
    """run: a name that all pieces of one call by the user share."""
    import joblib

    if len(pieces) == 1 or joblib.effective_n_jobs(jobs) == 1:
        for key, piece in pieces.items():
            with contextlib.redirect_stdout(sys.stderr):
                records = run_piece(piece)
            yield key, records
        return
    if any(piece.has_user_code for piece in pieces.values()):
        _retire_old_workers(run)
    parallel = joblib.Parallel(jobs, return_as="generator_unordered", batch_size=1, max_nbytes=None)
    yield from parallel(joblib.delayed(_run_quietly)(*each) for each in _parcels(pieces, run))


def run_on_cluster(
    pieces: Mapping[str, Piece], scheduler: str, run: str
) -> Generator[Finished, None, None]:
    """A piece is the same on any worker."""
    return call_each(_run, _parcels(pieces, run), scheduler)
