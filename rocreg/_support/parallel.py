"""Long work: joblib workers and a progress bar."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, TypeVar

import cloudpickle
from joblib import Parallel, delayed, effective_n_jobs

from rocreg._support.progress import SILENT_SECONDS, Bar, activity, shown

Task = TypeVar("Task")
Result = TypeVar("Result")

# In one batch, where a backend cannot stream. More keep the workers busier, and the bar stiller.
_TASKS_PER_WORKER = 4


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
    progress = shown(progress)
    if len(tasks) == 1 and not progress:
        return [function(tasks[0])]
    results = map(function, tasks) if n_jobs == 1 else _spread(function, tasks, n_jobs, threads)
    # This bar stands for the steps within a task too, so those are kept silent.
    with (
        activity(label, progress=False),
        Bar(
            results,
            total=len(tasks),
            desc=label,
            bar_format="{l_bar}{bar}| {elapsed}<{remaining}",
            disable=progress is False,
            delay=0 if progress else SILENT_SECONDS,
        ) as bar,
    ):
        return list(bar)


def _spread(
    function: Callable[[Task], Result], tasks: Sequence[Task], n_jobs: int | None, threads: bool
) -> Iterator[Result]:
    """The results in order, whatever the caller has set with `joblib.parallel_config`."""
    options = {"prefer": "threads", "require": "sharedmem"} if threads else {}
    try:
        pool = Parallel(n_jobs, return_as="generator", **options)
    except ValueError:
        # The "multiprocessing" backend yields nothing early, and its pickle refuses lambdas.
        with Parallel(n_jobs) as pool:
            step = _TASKS_PER_WORKER * effective_n_jobs(n_jobs)
            for start in range(0, len(tasks), step):
                batch = tasks[start : start + step]
                calls = (cloudpickle.dumps((function, task)) for task in batch)
                yield from pool(map(delayed(_call), calls))
    else:
        # Dask hangs on a callable that cannot be hashed, and a partial always can.
        yield from pool(map(delayed(partial(function)), tasks))


def _call(stored: bytes) -> Any:
    function, task = cloudpickle.loads(stored)
    return function(task)
