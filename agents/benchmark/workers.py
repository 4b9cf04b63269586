"""Run pieces on this machine's cores, or on a Dask cluster."""

import contextlib
import sys
from collections.abc import Generator, Mapping
from concurrent.futures import CancelledError
from typing import Any

from agents.benchmark.pieces import Piece, run_piece
from beam_env.common.jit import Array

Finished = tuple[str, dict[str, Array]]
_CONNECT_SECONDS = 10


class SchedulerLost(ConnectionError):
    """`finished` compares the episodes that every agent had completed, if any."""

    finished: Any = None


def _run(key: str, piece: Piece) -> Finished:
    return key, run_piece(piece)


def _run_quietly(key: str, piece: Piece) -> Finished:
    """Standard output belongs to the results, so what an agent prints goes to standard error."""
    with contextlib.redirect_stdout(sys.stderr):
        return _run(key, piece)


def run_locally(pieces: Mapping[str, Piece], jobs: int) -> Generator[Finished, None, None]:
    import joblib

    parallel = joblib.Parallel(
        n_jobs=jobs if len(pieces) > 1 else 1,
        return_as="generator_unordered",
        batch_size=1,
        max_nbytes=None,
    )
    yield from parallel(joblib.delayed(_run_quietly)(key, piece) for key, piece in pieces.items())


def run_on_cluster(pieces: Mapping[str, Piece], scheduler: str) -> Generator[Finished, None, None]:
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
        futures = [client.submit(_run, key, piece, pure=False) for key, piece in pieces.items()]
        for future in as_completed(futures, loop=client.loop):
            try:
                yield future.result()
            except Exception as error:
                if isinstance(error, CancelledError) or future.status != "error":
                    raise lost from None
                raise
