"""Run jobs on this machine's threads or on a Dask cluster."""

import logging
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from typing import Any

from rbwave.errors import InputError, warn
from rbwave.machine import as_worker, parallel_map

#: A mapper is an ordered ``map``, on threads or on a cluster.
Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]

_CONNECT_SECONDS = 4
#: A batch queue may take this long to start or restart workers.
_WORKER_SECONDS = 600
_POLL_SECONDS = 5


def _on_worker(function: Callable[[Any], Any], item: Any) -> Any:
    """Run a job without threads of its own, since Dask gives each core one."""
    with as_worker():
        return function(item)


def _cluster_map(client: Any, function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
    """Yield the results in order, so that they add up as on one machine. Dask repeats a lost worker's jobs."""
    pending: deque[Any] = deque()
    try:
        for item in items:
            pending.append(client.submit(_on_worker, function, item, pure=False))
            while len(pending) > 4 + 3 * sum(client.nthreads().values()):
                yield _result(client, pending.popleft())
        while pending:
            yield _result(client, pending.popleft())
    finally:
        for future in pending:
            future.release()


def _result(client: Any, future: Any) -> Any:
    """Wait for a result, unless the cluster stays without workers for too long."""
    idle = 0
    while idle < _WORKER_SECONDS:
        try:
            return future.result(timeout=_POLL_SECONDS)
        except TimeoutError:
            # A job may raise a TimeoutError of its own.
            if future.status == "error":
                raise future.exception().with_traceback(future.traceback()) from None
            if not client.nthreads() and not idle:
                warn("the Dask cluster has no workers; waiting for some to join")
            idle = 0 if client.nthreads() else idle + _POLL_SECONDS
    raise InputError(
        f"the Dask cluster had no workers for {_WORKER_SECONDS} s; start some, and run again (train with --resume)"
    )


@contextmanager
def _connect(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask; install rbwave with its extra [cluster]") from None
    logger = logging.getLogger("distributed")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        try:
            client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError):
            raise InputError(
                f"cannot reach a Dask scheduler at {address!r}; check that it runs, and give tcp://HOST:PORT"
            ) from None
        with client:
            yield client
    finally:
        logger.setLevel(level)


@contextmanager
def mapper_for(scheduler: Any) -> Iterator[Mapper]:
    """Yield the mapper for a ``scheduler`` that is None, an address or a ``distributed.Client``."""
    if scheduler is None:
        yield parallel_map
        return
    if not isinstance(scheduler, str) and not hasattr(scheduler, "submit"):
        raise InputError("scheduler must be an address such as 'tcp://HOST:8786', or a distributed.Client")
    with _connect(scheduler) if isinstance(scheduler, str) else nullcontext(scheduler) as client:
        from distributed import CancelledError, KilledWorker
        from distributed.comm import CommClosedError

        try:
            yield partial(_cluster_map, client)
        except (CancelledError, CommClosedError, KilledWorker) as error:
            cause = type(error).__name__
            raise InputError(
                f"the Dask cluster failed ({cause}); see its logs, and run again (train with --resume)"
            ) from None
