"""Share out the machine's cores, and check its memory."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator, Sized
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from rbwave.errors import InputError
from rbwave.quotas import core_quotas, memory_quotas

Item = TypeVar("Item")
Result = TypeVar("Result")

_thread = threading.local()
_blas_limited = threading.Lock()
_PROCESS = Path("/proc/self")
#: Work may take this fraction of the memory. Below so many bytes, it is not worth asking the system for its limit.
_MEMORY_FRACTION = 0.85
_UNCHECKED_BYTES = 2**27


class SharedSetting:
    """This class decorates a context manager that changes global state, so that threads may overlap in it.

    The first to enter makes the change, and the last to leave undoes it.
    """

    def __init__(self, change: Callable[[], AbstractContextManager[Any]]) -> None:
        self._change = change
        self._users = 0
        self._undo = ExitStack()
        self._lock = threading.Lock()
        if hasattr(os, "register_at_fork"):
            release = self._lock.release
            os.register_at_fork(before=self._lock.acquire, after_in_parent=release, after_in_child=release)

    def __call__(self) -> "SharedSetting":
        return self

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._undo.enter_context(self._change())
            self._users += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._undo.close()


def thread_count() -> int:
    """Count the usable threads: one inside a pool, else the minimum of OMP_NUM_THREADS, the quota and the cores."""
    if getattr(_thread, "in_pool", False):
        return 1
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    cores = min([cores, *core_quotas(_PROCESS)])
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return min(cores, int(limit)) if limit.isdecimal() and int(limit) > 0 else cores


def _stay_on_this_thread() -> None:
    """Mark the calling thread as a pool's worker, so that it starts no threads of its own."""
    _thread.in_pool = True


@cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """Return the pool of this process. A forked child inherits no threads, so it gets its own."""
    return ThreadPoolExecutor(threads, "rbwave", _stay_on_this_thread)


@cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  SciPy brings a BLAS of its own, which must be loaded to be found.
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


@contextmanager
def serial_blas() -> Iterator[None]:
    """Keep BLAS to one thread, where the matrices are small or the cores are already busy.

    Some libraries let only the thread that set a limit lift it, so whoever comes second leaves it to the first.
    """
    with ExitStack() as undo:
        if _blas_limited.acquire(blocking=False):
            undo.callback(_blas_limited.release)
            undo.enter_context(_blas().limit(limits=1))
        yield


@contextmanager
def as_worker() -> Iterator[None]:
    """Keep a job that runs in someone else's pool, and its BLAS, from starting threads."""
    before = getattr(_thread, "in_pool", False)
    _thread.in_pool = True
    try:
        with serial_blas():
            yield
    finally:
        _thread.in_pool = before


def parallel_map(function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """Map on all cores, in order, for work that releases the GIL. Few items are in flight at a time."""
    threads = thread_count()
    if threads == 1 or (isinstance(items, Sized) and len(items) < 2):
        yield from map(function, items)
        return
    pool = _pool(threads, os.getpid())
    pending = []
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
    """Call ``function`` on one slice of ``range(count)`` per core, each of at least ``least`` items.

    It should be a compiled kernel, which starts no threads.
    """
    parts = min(thread_count(), count // least) if count >= 2 * least else 1
    if parts == 1:
        return [function(slice(0, count))]
    edges = [count * part // parts for part in range(parts + 1)]
    first, *others = map(slice, edges[:-1], edges[1:])
    # The caller takes a slice, since waking a thread takes a noticeable part of a short job.
    futures = [_pool(thread_count(), os.getpid()).submit(function, part) for part in others]
    return [function(first), *(future.result() for future in futures)]


def memory_limit() -> int:
    """Return the bytes of memory that this process may use at most."""
    import psutil

    limits = [psutil.virtual_memory().total, *memory_quotas(_PROCESS)]
    with suppress(AttributeError):
        limits.append(psutil.Process().rlimit(psutil.RLIMIT_AS)[0])
    return min(limit for limit in limits if limit > 0)


def require_memory(numbers: float, what: str, fix: str) -> None:
    """Refuse work that holds this many floating-point numbers if they cannot fit."""
    needed = 8 * numbers
    if needed > _UNCHECKED_BYTES and needed > _MEMORY_FRACTION * (limit := memory_limit()):
        raise InputError(
            f"{what} needs about {needed / 1e9:,.1f} GB of memory, and this machine has {limit / 1e9:.1f} GB; {fix}"
        )
