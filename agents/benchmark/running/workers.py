"""Plays the pieces of an evaluation on this machine's cores, or on a Dask cluster.

A piece is one agent on a few episodes. Most of this file makes sure that a worker runs the user's
code as it is now. Workers outlive a call, and the user may have edited or retrained an agent since.
"""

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

Finished = tuple[str, Records]  # the key of a finished piece, and its records
# A run is one call by the user, and has a random name.
_workers_run = ""  # in the main process: the last run that sent a user's code to local workers
_last_run = ""  # in a worker: the run of the piece that it opened last


def _users_modules() -> list[ModuleType]:
    """The imported modules that hold the user's own code."""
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

    Plain pickle would send only the name of a class. The worker would then run whatever it finds
    under that name: a module that it imported before a reload, or one without the weights that the
    user has set since.

    Attributes:
        content: The pickled piece.
        run: The name of the run that the piece belongs to.
        sender: The id of the process that packed it.
        code_digest: The digest of this package's code in that process.
    """

    content: bytes
    run: str
    sender: int
    code_digest: str

    def open(self) -> Piece:
        """Unpack the piece, after forgetting any user's modules left over from an earlier run."""
        global _last_run
        if self.code_digest != provenance.code_digest():
            raise ValueError(
                "A worker has another version of beam-env than this process. Install the same "
                "one everywhere; if you have just changed it, start Python again"
            )
        if self.run != _last_run and self.sender != os.getpid():
            _last_run = self.run
            for module in _users_modules():  # an agent may import them again as it plays
                del sys.modules[module.__name__]
        return pickle.loads(self.content)  # safe, since this run packed it


def _by_value(piece: Piece, modules: list[ModuleType]) -> bytes:
    """Pickle a piece with the code and state of these modules, and not just their names."""
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        return cloudpickle.dumps(dataclasses.replace(piece, contestant=piece.contestant.loaded()))
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def _parcels(pieces: Mapping[str, Piece], run: str) -> Iterator[tuple[str, Parcel]]:
    """Pack each piece for a worker, and yield it with its key."""
    registered = cloudpickle.list_registry_pickle_by_value()
    modules = _users_modules() if any(piece.has_user_code for piece in pieces.values()) else []
    modules = [module for module in modules if module.__name__ not in registered]
    for key, piece in pieces.items():
        try:
            content = _by_value(piece, modules)
        except Exception:
            # A module that holds a lock or an open file cannot be pickled. The worker imports it.
            content = cloudpickle.dumps(piece)
        yield key, Parcel(content, run, os.getpid(), provenance.code_digest())


def _run(key: str, parcel: Parcel) -> Finished:
    """Play one piece in a worker."""
    return key, run_piece(parcel.open())


def _run_quietly(key: str, parcel: Parcel) -> Finished:
    """Like `_run`, but an agent's prints go to standard error, so they stay out of the results."""
    with contextlib.redirect_stdout(sys.stderr):
        return _run(key, parcel)


def _retire_old_workers(run: str) -> None:
    """Stop an earlier run's workers, which may hold a user's old code or cached weights."""
    from joblib.externals.loky import get_reusable_executor

    global _workers_run
    if _workers_run not in ("", run):
        get_reusable_executor().shutdown(wait=True)
    _workers_run = run


def run_locally(
    pieces: Mapping[str, Piece], jobs: int, run: str
) -> Generator[Finished, None, None]:
    """Play pieces on this machine. With one job or one piece, they run in this process.

    Args:
        pieces: The pieces, by key.
        jobs: The number of worker processes, or -1 for one per core.
        run: A name that all pieces of one call by the user share.

    Yields:
        The key and the records of each piece, in the order in which they finish.
    """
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
    """Like `run_locally`, on the workers of the Dask scheduler at this address."""
    return call_each(_run, _parcels(pieces, run), scheduler)
