"""Calls on a Dask cluster."""

from collections.abc import Callable, Generator, Iterable
from concurrent.futures import CancelledError
from typing import Any

_CONNECT_SECONDS = 10


class SchedulerLost(ConnectionError):
    """`finished` compares the episodes that every agent had completed, if any."""

    finished: Any = None


def call_each(
    function: Callable[..., Any], arguments: Iterable[tuple[Any, ...]], scheduler: str
) -> Generator[Any, None, None]:
    """The results, as they come. Dask gives a dead worker's calls to the others."""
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
        futures = [client.submit(function, *each, pure=False) for each in arguments]
        for future in as_completed(futures, loop=client.loop):
            try:
                yield future.result()
            except Exception as error:
                if isinstance(error, CancelledError) or future.status != "error":
                    raise lost from None
                raise
