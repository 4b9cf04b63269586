"""Run pieces on this machine's cores, or on a Dask cluster."""

import contextlib
import sys
from collections.abc import Generator, Iterator, Mapping
from concurrent.futures import CancelledError
from typing import Any

from agents.benchmark.parcels import Packer, Parcel
from agents.benchmark.pieces import Piece, Records, run_piece

Finished = tuple[str, Records]
_CONNECT_SECONDS = 10
_workers_run = ""  # the last run whose user code the local workers met


class SchedulerLost(ConnectionError):
    """`finished` compares the episodes that every agent had completed, if any."""

    finished: Any = None


def _run(key: str, parcel: Parcel) -> Finished:
    return key, run_piece(parcel.open())


def _run_quietly(key: str, parcel: Parcel) -> Finished:
    """Standard output belongs to the results, so what an agent prints goes to standard error."""
    with contextlib.redirect_stdout(sys.stderr):
        return _run(key, parcel)


def _parcels(pieces: Mapping[str, Piece], run: str) -> Iterator[tuple[str, Parcel]]:
    packer = Packer(run, any(piece.has_user_code for piece in pieces.values()))
    return ((key, packer.pack(piece)) for key, piece in pieces.items())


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
    """Dask gives a dead worker's pieces to the others, and a piece is the same anywhere."""
    try:
        from distributed import Client, as_completed
        from distributed.comm import get_address_host_port
    except ImportError:
        raise ImportError(
            'A scheduler needs Dask. In your clone, run: pip install ".[cluster]"'
        ) from None
    try:
        get_address_host_port(scheduler)  # a client hangs on exit after a malformed address
        client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConnectionError(
            f"No Dask scheduler answers at {scheduler} ({error}). Start one, or check the address"
        ) from None
    lost = SchedulerLost(
        f"Lost the Dask scheduler at {scheduler}. Start it, and repeat the command"
    )
    with client:
        futures = [client.submit(_run, *each, pure=False) for each in _parcels(pieces, run)]
        for future in as_completed(futures, loop=client.loop):
            try:
                yield future.result()
            except Exception as error:
                if isinstance(error, CancelledError) or future.status != "error":
                    raise lost from None
                raise
