"""Runs many calls of one function on a Dask cluster.

Comparisons and trainings use this when the user gives the address of a Dask scheduler. Dask is an
optional dependency, so it is imported only when it is needed.
"""

from collections.abc import Callable, Generator, Iterable
from concurrent.futures import CancelledError
from typing import Any

_CONNECT_SECONDS = 10


class SchedulerLost(ConnectionError):
    """The connection to the Dask scheduler broke before all calls had finished.

    Attributes:
        finished: If a comparison of agents was running, the `Comparison` over the episodes that
            every agent had completed. Otherwise None.
    """

    finished: Any = None


def call_each(
    function: Callable[..., Any], arguments: Iterable[tuple[Any, ...]], scheduler: str
) -> Generator[Any, None, None]:
    """Call a function on the cluster's workers, once for each tuple of arguments.

    If a worker dies, Dask gives its calls to the other workers.

    Args:
        function: The function to call.
        arguments: The positional arguments of each call.
        scheduler: The scheduler's address, such as "tcp://host:8786".

    Yields:
        The result of each call, in the order in which the calls finish.

    Raises:
        ImportError: If Dask is not installed.
        ConnectionError: If no scheduler answers at the address.
        SchedulerLost: If the scheduler goes away during the calls.
    """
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
                # Only the status "error" means that the function itself raised the exception.
                if isinstance(error, CancelledError) or future.status != "error":
                    raise lost from None
                raise
