"""The command's connection to a Dask cluster."""

import contextlib
from collections.abc import Iterator

from bayeschoice.errors import StudyError
from bayeschoice.workers import Executor

_PATIENCE = 30  # seconds


@contextlib.contextmanager
def connected(scheduler: str | None) -> Iterator[Executor | None]:
    """Give a client of the scheduler at an address, or nothing if there is no address."""
    if scheduler is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise StudyError("--scheduler needs Dask. In a clone of bayeschoice, run: pip install '.[dask]'") from None
    try:
        client = Client(scheduler, timeout=_PATIENCE, set_as_default=False)
    except (OSError, ValueError) as error:
        raise StudyError(f"No Dask scheduler answers at {scheduler!r} ({error}). Check the address.") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_PATIENCE)
        except TimeoutError:
            raise StudyError(f"The scheduler has no workers. Start one: dask worker {scheduler} --nthreads 1") from None
        yield client
