"""Long work: joblib workers and a progress bar."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from joblib import Parallel, delayed
from tqdm import tqdm

Task = TypeVar("Task")
Result = TypeVar("Result")

SILENT_SECONDS = 2.0


class _Bar(tqdm):
    """The text bar, which notebooks show without widgets, less tqdm's watcher thread."""

    monitor_interval = 0


def run_tasks(
    function: Callable[[Task], Result],
    tasks: Sequence[Task],
    *,
    label: str,
    n_jobs: int | None = 1,
    progress: bool | None = None,
    threads: bool = False,
) -> list[Result]:
    """Apply `function` to each task, in order. By default the bar waits for the work to be long."""
    if len(tasks) == 1 and not progress:
        return [function(tasks[0])]
    results: Any
    if n_jobs == 1:
        results = map(function, tasks)
    else:
        pool = Parallel(n_jobs, require="sharedmem" if threads else None, return_as="generator")
        results = pool(delayed(function)(task) for task in tasks)
    with _Bar(
        results,
        total=len(tasks),
        desc=label,
        bar_format="{l_bar}{bar}| {elapsed}<{remaining}",
        disable=progress is False,
        delay=0 if progress else SILENT_SECONDS,
    ) as bar:
        return list(bar)
