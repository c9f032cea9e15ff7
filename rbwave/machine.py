"""The machine's cores and memory."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator, Sized
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from rbwave.errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")

_thread = threading.local()


def thread_count() -> int:
    """Threads that the caller may use: one inside a pool, else OMP_NUM_THREADS or all cores."""
    if getattr(_thread, "in_pool", False):
        return 1
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return min(cores, int(limit)) if limit.isdecimal() and int(limit) > 0 else cores


def _stay_on_this_thread() -> None:
    """Mark the calling thread as a pool's worker, so that it starts no threads of its own."""
    _thread.in_pool = True


@cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """One pool per process: a forked child inherits no threads."""
    return ThreadPoolExecutor(threads, "rbwave", _stay_on_this_thread)


@cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  SciPy brings a BLAS of its own, which must be loaded to be found.
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def serial_blas() -> AbstractContextManager[Any]:
    """Keep BLAS to one thread, where the matrices are small or the cores are already busy."""
    if getattr(_thread, "in_pool", False):
        return nullcontext()
    return _blas().limit(limits=1, user_api="blas")


def become_worker() -> None:
    """For a thread of someone else's pool: it starts no threads from now on, and neither does BLAS."""
    serial_blas()
    _stay_on_this_thread()


def parallel_map(function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """``map`` on all cores, in order, for work that releases the GIL. Few items are in flight at a time."""
    threads = thread_count()
    if threads == 1 or (isinstance(items, Sized) and len(items) < 2):
        yield from map(function, items)
        return
    pool, pending = _pool(threads, os.getpid()), []
    with serial_blas():
        try:
            for item in items:
                pending.append(pool.submit(function, item))
                if len(pending) > 2 * threads:
                    yield pending.pop(0).result()
            while pending:
                yield pending.pop(0).result()
        finally:
            for future in pending:
                future.cancel()


def parallel_slices(function: Callable[[slice], Result], count: int, least: int) -> list[Result]:
    """Call ``function`` on one share of ``range(count)`` per core, each of at least ``least`` items.

    It should be a compiled kernel, which starts no threads.
    """
    shares = min(thread_count(), count // least) if count >= 2 * least else 1
    if shares == 1:
        return [function(slice(0, count))]
    edges = [count * share // shares for share in range(shares + 1)]
    first, *others = map(slice, edges[:-1], edges[1:])
    # The caller takes a share, since waking a thread takes a noticeable part of a short job.
    futures = [_pool(thread_count(), os.getpid()).submit(function, share) for share in others]
    return [function(first), *(future.result() for future in futures)]


def memory_limit() -> int:
    """Bytes of memory that this process may hope for."""
    import psutil

    limits = [psutil.virtual_memory().total]
    for file in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limits.append(int(Path(file).read_text()))
    with suppress(AttributeError):
        limits.append(psutil.Process().rlimit(psutil.RLIMIT_AS)[0])
    return min(limit for limit in limits if limit > 0)


def require_memory(numbers: float, what: str, mend: str) -> None:
    """Refuse work that holds this many floating-point numbers if they cannot fit."""
    needed = 8 * numbers
    if needed > 2**27 and needed > 0.85 * (limit := memory_limit()):
        raise InputError(
            f"{what} needs about {needed / 1e9:,.1f} GB of memory, and this machine has {limit / 1e9:.1f} GB; {mend}"
        )
