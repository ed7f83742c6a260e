"""Running independent jobs here, or on a dask.distributed cluster."""

import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from typing import Any, TypeAlias, TypeVar

from bayes_reserve._version import __version__
from bayes_reserve.errors import InputError

Client: TypeAlias = Any
"""A `distributed.Client`, the address of a scheduler, or None for this process."""
Result = TypeVar("Result")

_PATIENCE = 20  # seconds for a scheduler to answer
_WAITING_PER_THREAD = 2
# A job fills the cores by itself, and PyMC's settings are not safe across threads.
_one_at_a_time = threading.Lock()


def finished(
    function: Callable[[Any, Any], Result], shared: Any, jobs: Iterable[Any], client: Client
) -> Iterator[tuple[Any, Result | Exception]]:
    """Each job with ``function(shared, job)``, or with the error that it raised, as it ends.

    Jobs are taken only as workers need them, so their data need not all be in memory.
    """
    if client is None:
        for job in jobs:
            yield job, _attempt(function, shared, job)
        return
    with _connected(client) as cluster:
        yield from _on_cluster(function, shared, iter(jobs), cluster)


def reason(error: Exception) -> str:
    """Why a job failed, in a line for a table."""
    return str(error) if isinstance(error, InputError) else repr(error)


@dataclass(frozen=True)
class _Sealed:
    """Keeps Dask from looking for tasks in what it holds."""

    content: Any


def _attempt(function: Callable[[Any, Any], Result], shared: Any, job: Any) -> Result | Exception:
    try:
        return function(shared, job)
    except Exception as error:  # one failure must not lose the other jobs
        return error


def _on_worker(version: str, function: Any, shared: _Sealed, job: _Sealed) -> Any:
    if version != __version__:
        return InputError(f"A worker has bayes_reserve {__version__}. Install {version} there too.")
    with _one_at_a_time:
        return _attempt(function, shared.content, job.content)


def _on_cluster(function: Any, shared: Any, jobs: Iterator[Any], cluster: Any) -> Iterator[Any]:
    from distributed import KilledWorker, as_completed

    def submit(*task: Any) -> Any:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return cluster.submit(*task, pure=False)

    def start(count: int) -> None:
        for job in islice(jobs, count):
            future = submit(_on_worker, __version__, function, held, _Sealed(job))
            running[future] = job
            queue.add(future)

    # As a task, not scattered, the scheduler can make it again when its worker is lost.
    held = submit(_held, _Sealed(shared))
    running: dict[Any, Any] = {}
    queue = as_completed(loop=cluster.loop)
    try:
        start(1)
        while running:
            # Workers may come and go.
            start(max(_WAITING_PER_THREAD * sum(cluster.nthreads().values()) - len(running), 0))
            future = next(queue)
            try:
                result = future.result()
            except KilledWorker as error:
                result = error
            yield running.pop(future), result
            start(int(not running))
    finally:
        cluster.cancel([held, *running])


def _held(sealed: _Sealed) -> _Sealed:
    return sealed


@contextmanager
def _connected(client: Client) -> Iterator[Any]:
    """The client as it is, or one for an address. No cluster is started, so nothing listens."""
    if not isinstance(client, str):
        if getattr(client, "status", None) != "running":
            raise InputError(
                f"client must be a running dask.distributed Client, or a scheduler's address, not "
                f"{client!r}."
            )
        yield client
        return
    try:
        import distributed
    except ImportError:
        raise InputError("A cluster needs Dask. Install bayes-reserve[dask].") from None
    try:
        # A client that fails on a malformed address hangs when it is thrown away.
        distributed.comm.get_address_host_port(client)
        own = distributed.Client(client, timeout=_PATIENCE, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No scheduler answers at {client} ({error}). Start one, or correct the address."
        ) from None
    with own:
        yield own
