"""Independent pieces of work run through joblib, with a progress bar when they take long."""

import sys
import threading
import time
import warnings
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from functools import cache
from typing import Any, TypeVar

import numpy as np
from joblib import Parallel, cpu_count, delayed, effective_n_jobs, parallel_config
from joblib.parallel import get_active_backend
from threadpoolctl import ThreadpoolController

from bayesqq import _checks as checks
from bayesqq._types import Floats

Item = TypeVar("Item")
Result = TypeVar("Result")
Progress = Any  # a tqdm bar
_DELAY = 1.0  # seconds


@contextmanager
def progress_bar(description: str, shown: bool | None, unit: str = "step") -> Iterator[Progress]:
    """With `shown` None, the bar appears in a terminal or a notebook once the work has taken a second."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # that a notebook has no widgets, and gets a text bar
        from tqdm.auto import tqdm

    is_shown = _is_watched() if shown is None else checks.flag("progress", shown)
    delay = _DELAY if shown is None else 0.0
    with tqdm(desc=description, total=0, unit=unit, disable=not is_shown, delay=delay, leave=False) as bar:
        yield bar


def tracked(items: Collection[Item], description: str) -> Iterator[Item]:
    """The items, with a bar in a terminal or a notebook once they have taken a second.

    None is made before that, since a notebook's bar costs more than a quick answer does.
    """
    with ExitStack() as stack:
        start, bar = time.monotonic(), None
        for done, item in enumerate(items):
            if bar is None and done and time.monotonic() - start >= _DELAY and _is_watched():
                bar = stack.enter_context(progress_bar(description, True))
                bar.total = len(items)
            if bar is not None:
                bar.update(done - bar.n)
            yield item


def _is_watched() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


def run_each(function: Callable[..., Result], calls: Sequence[tuple[Any, ...]], progress: Progress) -> list[Result]:
    """`function` of each tuple of arguments, in order, wherever `joblib.parallel_config` sends it."""
    progress.total += len(calls)
    if len(calls) == 1:  # so that its own pieces are spread instead
        results = [function(*calls[0])]
        progress.update()
        return results
    tasks = (delayed(_on_one_thread)(function, arguments) for arguments in calls)
    try:
        runner = Parallel(return_as="generator")
    except ValueError:  # a backend that hands over all its results at once
        runner = Parallel()
    results = []
    for result in runner(tasks):
        results.append(result)
        progress.update()
    return results


def on_threads(count: int | None) -> AbstractContextManager[Any]:
    """Within it, `run_each` and `by_rows` use so many threads. The engines free Python's lock while they work."""
    return nullcontext() if count is None else parallel_config(backend="threading", n_jobs=count)


def by_rows(function: Callable[[Floats], tuple[Floats, Floats]], rows: Floats) -> tuple[Floats, Floats]:
    """A function that answers for each row, with the rows shared among the threads of `on_threads`."""
    backend, count = get_active_backend()
    if not getattr(backend, "uses_threads", False) or (count := min(effective_n_jobs(count), len(rows))) < 2:
        return function(rows)
    first, second = zip(*Parallel()(delayed(function)(part) for part in np.array_split(rows, count)), strict=True)
    return np.concatenate(first), np.concatenate(second)


def core_count(n_jobs: int | None) -> int:
    """A user's `n_jobs`, where None and -1 mean all."""
    return cores_to_spare() if n_jobs in (None, -1) else checks.whole("n_jobs", n_jobs)


def cores_to_spare() -> int:
    """One inside a joblib worker, whose siblings have the rest."""
    is_worker = (get_active_backend()[0].nesting_level or 0) > 0
    return 1 if is_worker else int(cpu_count())


class SharedContext:
    """For a setting of the whole process: the first thread to enter makes it, and the last to leave undoes it."""

    def __init__(self, setting: Callable[[], AbstractContextManager[Any]]) -> None:
        self._setting, self._lock, self._users, self._stack = setting, threading.Lock(), 0, ExitStack()

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if not self._users:
                self._stack.enter_context(self._setting())
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._stack.close()


@cache
def _thread_pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be found)

    return ThreadpoolController()


# Small matrices gain nothing from threads, and their rounding would depend on how many there were.
one_thread = SharedContext(lambda: _thread_pools().limit(limits=1, user_api="blas"))


def _on_one_thread(function: Callable[..., Result], arguments: tuple[Any, ...]) -> Result:
    """A piece does its own pieces in turn: a worker that waits for other workers can stall a cluster."""
    with one_thread(), parallel_config(backend="sequential"):
        return function(*arguments)
