"""Running independent jobs here, or on a dask.distributed cluster."""

import logging
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager, suppress
from itertools import chain
from queue import Empty, SimpleQueue
from typing import Any, TypeAlias, TypeVar

from bayes_reserve._version import __version__
from bayes_reserve.errors import InputError, ReserveWarning

Client: TypeAlias = Any
"""A `distributed.Client`, the address of a scheduler, or None for this process."""
Result = TypeVar("Result")

_PATIENCE = 20  # seconds for a scheduler to answer
_WAITING_PER_THREAD = 2
_STRETCHES = 32
_NO_JOB = object()
# A job fills the cores by itself, and PyMC's settings are not safe across threads.
_one_at_a_time = threading.Lock()


class SetbackWarning(ReserveWarning):
    """Something failed that the results do not depend on, and the work goes on."""


def warn_of_setback(message: str) -> None:
    """Tell of a failure that the work goes on without."""
    warnings.warn(message, SetbackWarning, stacklevel=2)


def checked(client: Client) -> Client:
    """The client, once it has answered. If it fails after that, this process does the work."""
    if client is None or isinstance(client, _Cluster):
        return client
    with _connected(client):
        return _Cluster(client)


def finished(
    function: Callable[[Any, Any], Result], shared: Any, jobs: Iterable[Any], client: Client
) -> Iterator[tuple[Any, Result | Exception]]:
    """Each job with ``function(shared, job)``, or with the error that it raised, as it ends.

    Jobs are taken only as workers need them, so their data need not all be in memory.
    """
    jobs = iter(jobs)
    if (cluster := checked(client)) and not cluster.has_failed:
        jobs = chain((yield from cluster.run(function, shared, jobs)), jobs)
    for job in jobs:
        yield job, _attempt(function, shared, job)


def in_stretches(
    function: Callable[[Any, range], Result], shared: Any, numbers: range, client: Client
) -> Iterator[tuple[int, Result]]:
    """Yield each stretch's first number with its result, as they finish. A failure is raised.

    Without a cluster, all the numbers are one stretch.
    """
    each = len(numbers) if client is None else -(-len(numbers) // _STRETCHES)
    jobs = (numbers[start : start + each] for start in range(0, len(numbers), each))
    for job, result in finished(function, shared, jobs, client):
        if isinstance(result, Exception):
            raise result
        yield job[0], result


def reason(error: Exception) -> str:
    """Why a job failed, in a line for a table."""
    if isinstance(error, OSError):
        return f"{error}. Make room, or close that file if it is open, and run again."
    return str(error) if isinstance(error, InputError) else repr(error)


def _attempt(function: Callable[[Any, Any], Result], shared: Any, job: Any) -> Result | Exception:
    try:
        return function(shared, job)
    except Exception as error:  # one failure must not lose the other jobs
        return error


class _ClusterError(Exception):
    """The cluster cannot do the work, through no fault of a job. It names cause and remedy."""


class _Cluster:
    """A client or an address that has answered once."""

    def __init__(self, client: Client) -> None:
        self._client, self.has_failed = client, False

    @property
    def status(self) -> str:
        return "failed" if self.has_failed else getattr(self._client, "status", "running")

    def run(self, function: Any, shared: Any, jobs: Iterator[Any]) -> Generator[Any, None, Any]:
        """Yield jobs with their results. Returns those that were taken and not done."""
        taken: dict[int, Any] = {}
        try:
            with _connected(self._client, _ClusterError) as client:
                yield from _on_cluster(client, (function, shared), jobs, taken)
        except _ClusterError as error:
            self.has_failed = True
            warn_of_setback(f"{error} This process does the rest, with the same results.")
        return taken.values()


def _on_cluster(
    client: Any, work: Any, jobs: Iterator[Any], taken: dict[int, Any]
) -> Iterator[tuple[Any, Any]]:
    from cloudpickle import dumps

    # Work travels as bytes, and this function by value. So a scheduler needs no package, and a
    # worker without it can say so.
    def on_worker(version: str, work: bytes, job: bytes) -> Any:
        from pickle import loads

        from bayes_reserve import _version

        if _version.__version__ != version:
            raise ImportError(f"it has version {_version.__version__}")
        from bayes_reserve import _workers

        function, shared = loads(work)
        with _workers._one_at_a_time:
            return _workers._attempt(function, shared, loads(job))

    def submit(*task: Any) -> Any:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return client.submit(*task, pure=False)

    running: dict[Any, int] = {}
    ended: SimpleQueue[Any] = SimpleQueue()
    count, staffed, has_warned = 0, time.monotonic(), False
    with _blaming(client):
        # As a task, not scattered, the scheduler can make it again when its worker is lost.
        held = submit(bytes, dumps(work))
    try:
        while True:
            with _blaming(client):  # workers may come and go
                asked = _answer(client, client.nthreads, callback_timeout=3 * _PATIENCE)
            threads = sum(asked.values())
            while len(running) < max(_WAITING_PER_THREAD * threads, 1):
                if (job := next(jobs, _NO_JOB)) is _NO_JOB:
                    break
                taken[count := count + 1] = job
                with _blaming(client):
                    running[future := submit(on_worker, __version__, held, dumps(job))] = count
                    future.add_done_callback(ended.put)
            if not running:
                return
            if threads:
                staffed = time.monotonic()
            elif not has_warned and time.monotonic() - staffed > _PATIENCE:
                has_warned = True
                warn_of_setback(
                    "The scheduler has no workers, and the work waits for one. Start one, or "
                    "press Ctrl-C and run without the cluster."
                )
            try:
                future = ended.get(timeout=1)
            except Empty:
                continue
            with _blaming(client):
                result = _result(client, future)
            yield taken.pop(running.pop(future)), result
    finally:
        with suppress(_ClusterError), _blaming(client):
            client.cancel([held, *running])


def _result(client: Any, future: Any) -> Any:
    from distributed import KilledWorker

    try:
        result = _answer(client, future.result)
    except KilledWorker:  # it might end this process too
        return InputError(
            "Each worker that took this work died, most likely for lack of memory. Give the "
            "workers more, or run without the cluster."
        )
    if isinstance(result, ImportError):
        raise result
    return result


def _answer(client: Any, ask: Callable[..., Any], **settings: Any) -> Any:
    """Dask's calls go on waiting for a scheduler that has died. So another thread makes them."""
    answer: Future[Any] = Future()

    def call() -> None:
        try:
            answer.set_result(ask(**settings))
        except BaseException as error:
            answer.set_exception(error)

    threading.Thread(target=call, daemon=True).start()
    while not wait([answer], timeout=0.1).done:
        if client.status != "running":
            raise TimeoutError
    return answer.result()


@contextmanager
def _blaming(client: Any) -> Iterator[None]:
    """Jobs return their errors, so any that is raised is the cluster's."""
    from asyncio import CancelledError

    lost = "The scheduler has stopped answering. Start it again before the next run."
    if client.status != "running":
        raise _ClusterError(lost)
    try:
        yield
    except ImportError as error:
        raise _ClusterError(
            f"A worker cannot use bayes_reserve {__version__} ({error}). Install that version, "
            "with the extra [dask], on every worker."
        ) from error
    except (Exception, CancelledError) as error:
        if client.status != "running" or isinstance(error, TimeoutError):
            raise _ClusterError(lost) from error
        raise _ClusterError(
            f"The cluster failed ({error!r}). Check that its scheduler runs, and that its workers "
            "have the same Python and libraries as this process."
        ) from error


@contextmanager
def _connected(client: Client, failure: type[Exception] = InputError) -> Iterator[Any]:
    """The client as it is, or one for an address. No cluster is started, so nothing listens."""
    if not isinstance(client, str):
        if getattr(client, "status", None) != "running":
            raise failure(
                f"client must be a running dask.distributed Client, or a scheduler's address, not "
                f"{client!r}."
            )
        yield client
        return
    try:
        import distributed
    except ImportError:
        raise InputError("A cluster needs Dask. Install bayes-reserve[dask].") from None
    with _without_dask_logs():
        try:
            # A client that fails on a malformed address hangs when it is thrown away.
            distributed.comm.get_address_host_port(client)
            own = distributed.Client(client, timeout=_PATIENCE, set_as_default=False)
        except Exception as error:
            raise failure(
                f"No scheduler answers at {client} ({error}). Start one, or correct the address."
            ) from None
        try:
            yield own
        finally:
            with suppress(Exception):
                own.close(timeout=_PATIENCE / 10)


@contextmanager
def _without_dask_logs() -> Iterator[None]:
    """A client logs tracebacks when its scheduler dies, which our own message explains."""
    loggers = [logging.getLogger(name) for name in ("distributed", "distributed.client")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
