"""Running independent tasks on threads or a cluster, with results in a fixed order and one measure of progress."""

import logging
import os
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, nullcontext
from itertools import accumulate, pairwise
from typing import Any, Protocol, TypeVar

Shared = TypeVar("Shared")
Task = TypeVar("Task")
Output = TypeVar("Output")

Progress = Callable[[float], None]
"""Takes the share of the work that is done, from 0 to 1."""

LONG_RUN_SECONDS = 180.0
FORECAST_AFTER_SECONDS = 3.0
_NO_PROGRESS = nullcontext(lambda: None)


class Executor(Protocol):
    """Where tasks run."""

    is_usable: bool

    def map(self, function: Callable[[Any, Any], Output], shared: Any, tasks: Sequence[Any]) -> Iterator[Output]: ...


class ThreadExecutor:
    """Runs tasks on this machine's threads. Only a few results wait at a time, which bounds the memory."""

    is_usable = True

    def __init__(self, threads: int) -> None:
        self._threads = threads
        self._executor = ThreadPoolExecutor(threads)
        self._max_pending = 2 * threads

    def map(self, function: Callable[[Any, Any], Output], shared: Any, tasks: Sequence[Any]) -> Iterator[Output]:
        pending: deque[Future[Output]] = deque()
        for task in tasks:
            pending.append(self._executor.submit(function, shared, task))
            if len(pending) > self._max_pending:
                yield _result(pending.popleft())
        while pending:
            yield _result(pending.popleft())

    def close(self) -> None:
        """End the threads. Any later task starts new ones."""
        self._executor.shutdown(wait=False, cancel_futures=True)
        self._executor = ThreadPoolExecutor(self._threads)


def _result(future: Future[Output]) -> Output:
    # On Windows, Ctrl-C does not end a wait that has no timeout.
    while not wait([future], timeout=0.1).done:
        pass
    return future.result()


class Runner:
    """Runs tasks in parallel, and reports what share of the whole run is done.

    `map` and `map_here` run tasks. `track` and `parts` divide the current stretch of the progress bar, and may be
    nested. `advice` is added to the note that a run will be long. `Runner()` runs tasks in the calling thread and
    reports nothing, which is what a task uses for work of its own.
    """

    def __init__(
        self,
        threads: Executor | None = None,
        cluster: Executor | None = None,
        progress: Progress | None = None,
        advice: str = "",
    ) -> None:
        self._threads = threads
        self._cluster = cluster
        self._progress = progress
        self._advice = advice
        self._span = (0.0, 1.0)
        self._done = 0.0
        self._first_report: tuple[float, float] | None = None

    def map(
        self, function: Callable[[Shared, Task], Output], shared: Shared, tasks: Sequence[Task], light: bool = False
    ) -> Iterator[Output]:
        """Yield `function(shared, task)` in the order of the tasks, so that no sum depends on who finished first.

        `light` tasks are mostly Python, so threads would only wait for one another.
        """
        pool = self._cluster if self._cluster and self._cluster.is_usable else None
        if pool is None and not light:
            pool = self._threads
        if pool is None or len(tasks) == 1:
            outputs: Iterator[Output] = (function(shared, task) for task in tasks)
        else:
            outputs = pool.map(function, shared, tasks)
        for count, output in enumerate(outputs, start=1):
            yield output
            self._report(count / len(tasks))

    def map_here(self, function: Callable[[Task], Output], tasks: Sequence[Task]) -> list[Output]:
        """On this machine's threads, so tasks may fill shared arrays. They do not move the progress bar."""
        if self._threads is None or len(tasks) == 1:
            return list(map(function, tasks))
        return list(self._threads.map(lambda _, task: function(task), None, tasks))

    def track(self, items: Sequence[Task], shares: Sequence[float] | None = None) -> Iterator[Task]:
        """Iterate over the items. The work on each is its share, by default an equal one, of the progress."""
        shares = [1] * len(items) if shares is None else shares
        start, stop = whole = self._span
        total = sum(shares) or 1
        edges = [start + (stop - start) * part / total for part in accumulate(shares, initial=0.0)]
        try:
            for index in range(len(shares)):
                self._span = edges[index], edges[index + 1]
                yield items[index]
                self._report(1.0)
        finally:
            self._span = whole

    def progress_parts(self, *shares: float) -> list[AbstractContextManager[object]]:
        """Divide the current stretch of progress among steps that are no loop. Do each step `with` its part."""
        if not (self._progress or self._advice):
            return [_NO_PROGRESS] * len(shares)
        start, stop = self._span
        edges = [start + (stop - start) * done / (sum(shares) or 1) for done in accumulate(shares, initial=0.0)]
        return [self._within(span) for span in pairwise(edges)]

    @contextmanager
    def _within(self, span: tuple[float, float]) -> Iterator[None]:
        whole, self._span = self._span, span
        try:
            yield
            self._report(1.0)
        finally:
            self._span = whole

    def silently(self) -> "Runner":
        """The same workers, for side work that should not move the progress bar."""
        return Runner(self._threads, self._cluster)

    def stop_reporting(self) -> None:
        self._progress, self._advice = None, ""

    def _report(self, share: float) -> None:
        start, stop = self._span
        done = start + (stop - start) * share
        if done > self._done:
            self._done = done
            self._forecast()
            if self._progress:
                self._progress(done)

    def _forecast(self) -> None:
        """Say once, early, that the run will be long. Timing starts at the first report, after any compiling."""
        now = time.monotonic()
        if self._first_report is None:
            self._first_report = now, self._done
        began, done_then = self._first_report
        if self._advice and now - began > FORECAST_AFTER_SECONDS:
            left = (now - began) * (1 - self._done) / (self._done - done_then)
            if left > LONG_RUN_SECONDS:
                logging.getLogger(__name__).info(f"This will take about {left / 60:,.0f} minutes. {self._advice}")
                self._advice = ""


@contextmanager
def open_runner(threads: int | None, scheduler: str | None, progress: Progress | None, advice: str) -> Iterator[Runner]:
    """A runner with its threads and, if `scheduler` is an address, its Dask cluster. Both close with the block.

    Weights may keep the runner beyond that. It then works on this machine's threads, and reports no progress.
    """
    from threadpoolctl import threadpool_limits

    with ExitStack() as stack:
        # Tasks already fill the cores, and a BLAS that splits a product its own way could change the last digit.
        stack.enter_context(threadpool_limits(1))
        local = stack.enter_context(closing(ThreadExecutor(threads or usable_cores())))
        cluster = None
        if scheduler:
            from moransi_cli.runtime.cluster import DaskExecutor

            cluster = stack.enter_context(closing(DaskExecutor(scheduler)))
        runner = Runner(local, cluster, progress, advice)
        stack.callback(runner.stop_reporting)
        yield runner


def usable_cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1
