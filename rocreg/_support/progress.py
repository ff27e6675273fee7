"""Showing that long work goes on, where the number of its steps is not known beforehand."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from tqdm import tqdm

SILENT_SECONDS = 2.0  # before a bar appears by default, so that quick calls print nothing


class Bar(tqdm):
    """The text bar, which notebooks show without widgets, less tqdm's watcher thread."""

    monitor_interval = 0


class _Activity:
    def __init__(self, label: str, progress: bool | None) -> None:
        self.label, self.progress = label, progress
        self.start, self.n_steps = time.monotonic(), 0
        self.bar: Bar | None = None

    def tick(self) -> None:
        self.n_steps += 1
        seconds = time.monotonic() - self.start
        if self.progress or (self.progress is None and seconds >= SILENT_SECONDS):
            text = f"{self.label}: step {self.n_steps}, {seconds:.0f} s"
            if self.bar is None:
                self.bar = Bar(desc=text, bar_format="{desc}")
            self.bar.set_description_str(text, refresh=False)
            self.bar.update()


_current: ContextVar[_Activity | None] = ContextVar("activity", default=None)


@contextmanager
def activity(label: str, progress: bool | None = None) -> Iterator[None]:
    """Within it, each `tick` of this thread advances a line of text, by default after a while."""
    own = _Activity(label, shown(progress))
    token = _current.set(own)
    try:
        yield
    finally:
        _current.reset(token)
        if own.bar is not None:
            own.bar.close()


def shown(progress: bool | None) -> bool | None:
    """`progress`, unless the activity around this one was told to be silent."""
    outer = _current.get()
    return False if outer is not None and outer.progress is False else progress


def tick() -> None:
    """One more step of the current activity, if there is one."""
    if (own := _current.get()) is not None:
        own.tick()
