"""Using spare CPUs without changing a result.

BLAS rounds differently on more threads, so it gets one. Work is instead cut into the same pieces whatever
the number of threads, and the pieces run side by side.
"""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

Item = TypeVar("Item")
Value = TypeVar("Value")

# A new thread starts from the default, so nested calls do not multiply the threads.
_THREADS = ContextVar("threads", default=1)


@contextmanager
def using_threads(count: int) -> Iterator[None]:
    token = _THREADS.set(count)
    try:
        yield
    finally:
        _THREADS.reset(token)


def in_threads(function: Callable[[Item], Value], items: Iterable[Item]) -> list[Value]:
    """``[function(item) for item in items]``, for calls that write to no common place."""
    pieces = list(items)
    count = min(_THREADS.get(), len(pieces))
    if count <= 1:
        return [function(piece) for piece in pieces]
    with ThreadPoolExecutor(count) as pool:
        return list(pool.map(function, pieces))
