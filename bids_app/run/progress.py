"""On a terminal: the tasks that are done, the step that the others are at, and the time left."""

import sys
import time
from collections.abc import Callable, Container, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import timedelta
from statistics import median

from bids_app.run.console import printable


@dataclass(frozen=True)
class Position:
    """Where a task is: its step, and roughly the share of its work that lies before that."""

    step: str = ""
    share: float = 0.0


Running = Mapping[str, Position]  # by the task's name, the oldest first
Show = Callable[[int, Running, Container[str]], None]  # takes the arguments of `Status.time_left`


class Status:
    def __init__(self, total: int, clock: Callable[[], float] = time.monotonic) -> None:
        self.total, self.clock, self.start = total, clock, clock()
        self.begun: dict[str, float] = {}
        self.durations: list[float] = []
        self.marks = [(0.0, 0.0)]  # the furthest share that a task has reached, and its seconds until then
        self.slots = 1

    def time_left(self, finished: int, running: Running, failed: Container[str] = ()) -> str:
        """From the usual time of the latest tasks. The first ones also pay for imports and the head model.

        The time of a task that has ``failed``, even once, says nothing of the others.
        """
        now = self.clock()
        self.durations += [
            now - start for task, start in self.begun.items() if task not in running and task not in failed
        ]
        self.begun = {task: self.begun.get(task, now) for task in running}
        self.slots = max(self.slots, len(running))
        for task, position in running.items():
            if position.share > self.marks[-1][0]:
                self.marks.append((position.share, now - self.begun[task]))
        usual = median(self.durations[len(self.durations) // 2 :]) if self.durations else self._foreseen()
        rests = [max(usual - (now - start), 0) for start in self.begun.values()]
        waiting = self.total - finished - len(running)
        seconds = round(max((sum(rests) + waiting * usual) / self.slots, *rests, 0))
        if seconds and (self.durations or usual > now - self.start):
            return f"about {timedelta(seconds=seconds)} left"
        return f"{timedelta(seconds=round(now - self.start))} so far"  # too early to tell, or overdue

    def _foreseen(self) -> float:
        """A first task's duration at the slower of two paces, as its cleaning may have been done already."""
        share, seconds = self.marks[-1]
        paces = [(seconds - then) / (share - before) for before, then in self.marks[:2] if share > before]
        return seconds + (1 - share) * max(paces, default=0)


def doing(running: Running) -> str:
    """Of the task that has run the longest."""
    if not running:
        return ""
    task, position = next(iter(running.items()))
    text = f"{task}: {position.step}" if position.step else task
    return printable(text + (f" (and {len(running) - 1} more)" if len(running) > 1 else ""))


@contextmanager
def progress(what: str, total: int, quiet: bool) -> Iterator[Show]:
    """Yields a function to call now and then."""
    if quiet or not sys.stderr.isatty():
        yield lambda finished, running, failed: None
        return
    from rich import progress as bars
    from rich.console import Console
    from rich.table import Column

    columns = (
        bars.TextColumn(what),
        bars.BarColumn(bar_width=10),
        bars.MofNCompleteColumn(),
        bars.TextColumn("{task.fields[left]}"),
        bars.TextColumn("{task.description}", markup=False, table_column=Column(no_wrap=True, ratio=1)),
    )
    # No refresh thread: workers are forked from this process.
    bar = bars.Progress(
        *columns, console=Console(stderr=True), auto_refresh=False, transient=True, expand=True
    )
    status = Status(total)
    with bar:
        row = bar.add_task("", total=total, left="")

        def show(finished: int, running: Running, failed: Container[str]) -> None:
            left = status.time_left(finished, running, failed)
            bar.update(row, completed=finished, description=doing(running), left=left, refresh=True)

        yield show
