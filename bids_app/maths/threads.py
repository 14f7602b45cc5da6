"""Using spare CPUs without changing a result.

BLAS rounds differently on more threads, so it gets one. Work is instead cut into the same pieces whatever
the number of threads, and the pieces run side by side. Nested calls share one allowance of threads, so a
CPU that an outer call has finished with goes to the calls within it.
"""

import platform
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from threading import Condition, Thread
from typing import Any, Generic, TypeVar

Item = TypeVar("Item")
Value = TypeVar("Value")

# A forked process need not repeat its parent's imports. Only Linux's system libraries allow it.
CAN_FORK = platform.system() == "Linux"


class _Allowance:
    def __init__(self, count: int) -> None:
        self.count, self.free = count, count - 1  # the caller works too
        self.changed = Condition()


_ALLOWANCE: ContextVar[_Allowance | None] = ContextVar("allowance", default=None)


@contextmanager
def using_threads(count: int) -> Iterator[None]:
    token = _ALLOWANCE.set(_Allowance(count) if count > 1 else None)
    try:
        yield
    finally:
        _ALLOWANCE.reset(token)


def allowed_threads() -> int:
    allowance = _ALLOWANCE.get()
    return allowance.count if allowance else 1


def in_threads(function: Callable[[Item], Value], items: Iterable[Item]) -> list[Value]:
    """``[function(item) for item in items]``, for calls that write to no common place.

    If calls fail, the error is that of the first of them.
    """
    pieces, allowance = list(items), _ALLOWANCE.get()
    if allowance is None or len(pieces) < 2:
        return [function(piece) for piece in pieces]
    return _Batch(function, pieces, allowance).run()


def side_by_side(*calls: Callable[[], Any]) -> list[Any]:
    """As ``in_threads``, for unlike calls."""
    return in_threads(lambda call: call(), calls)


class _Batch(Generic[Item, Value]):
    def __init__(self, function: Callable[[Item], Value], pieces: list[Item], allowance: _Allowance) -> None:
        self.function, self.allowance = function, allowance
        self.waiting = deque(enumerate(pieces))
        self.values: dict[int, Value] = {}
        self.errors: dict[int, BaseException] = {}
        self.working = 1

    def run(self) -> list[Value]:
        helpers = [
            Thread(target=copy_context().run, args=(self._help,), daemon=True)
            for _ in range(min(self.allowance.count, len(self.waiting)) - 1)
        ]
        for helper in helpers:
            helper.start()
        self._work()
        for helper in helpers:
            helper.join()
        if self.errors:
            raise self.errors[min(self.errors)]
        return [self.values[index] for index in sorted(self.values)]

    def _help(self) -> None:
        with self.allowance.changed:
            self.allowance.changed.wait_for(lambda: self.allowance.free or not self.waiting)
            if not self.waiting:
                return
            self.allowance.free -= 1
            self.working += 1
        self._work()

    def _work(self) -> None:
        while piece := self._next():
            try:
                self.values[piece[0]] = self.function(piece[1])
            except BaseException as error:
                self.errors[piece[0]] = error

    def _next(self) -> tuple[int, Item] | None:
        with self.allowance.changed:
            if self.waiting and not self.errors:
                return self.waiting.popleft()
            self.waiting.clear()
            self.working -= 1
            self.allowance.free += self.working > 0  # the last to finish hands its CPU back to the caller
            self.allowance.changed.notify_all()
            return None
