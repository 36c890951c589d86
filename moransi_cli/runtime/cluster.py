"""Running tasks on a Dask cluster."""

import pickle
import uuid
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from importlib.metadata import version
from typing import Any, TypeVar

from moransi_cli.errors import MoransiError, either, option

Output = TypeVar("Output")

_CONNECT_SECONDS = 3
_WORKER_WAIT_SECONDS = 30
_TASKS_PER_THREAD = 4


class DaskExecutor:
    """Runs tasks on the workers of a Dask scheduler, which must all have this version of the package."""

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise MoransiError(
                f"{option('scheduler')} needs Dask. Install moransi-cli with its extra `cluster`."
            ) from None
        self._address = address
        self.is_usable = True
        try:
            self._client: Any = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise MoransiError(
                f"No Dask scheduler answers at {address}.",
                either("Start one with `dask scheduler`", f"leave out {option('scheduler')}"),
            ) from error
        try:
            self._check_workers()
        except BaseException:
            self.close()
            raise

    def map(self, function: Callable[[Any, Any], Output], shared: Any, tasks: Sequence[Any]) -> Iterator[Output]:
        # As a task's result, not as scattered data, it can be made again when the worker that holds it dies.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            common = self._submit(pickle.loads, pickle.dumps(shared))
        max_pending = _TASKS_PER_THREAD * max(sum(self._client.nthreads().values()), 1)
        pending: deque[Any] = deque()
        for task in tasks:
            # Pickled, because Dask would look for its own keys and tasks inside tuples.
            pending.append(self._submit(_call, function, common, pickle.dumps(task)))
            if len(pending) > max_pending:
                yield self._result(pending.popleft())
        while pending:
            yield self._result(pending.popleft())

    def close(self) -> None:
        self.is_usable = False
        self._client.close()

    def _submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        return self._client.submit(function, *arguments, key=f"moransi-{uuid.uuid4().hex}")

    def _result(self, future: Any) -> Any:
        from concurrent.futures import CancelledError

        from distributed import KilledWorker

        try:
            while True:
                try:
                    return future.result(timeout=5)
                except _timeouts():
                    self._wait_for_a_worker()
        except (CancelledError, KilledWorker, OSError) as error:
            raise MoransiError(
                f"The Dask cluster at {self._address} failed during the run ({type(error).__name__}).",
                either("See its logs", f"leave out {option('scheduler')}"),
            ) from error

    def _wait_for_a_worker(self) -> None:
        try:
            self._client.wait_for_workers(1, timeout=_WORKER_WAIT_SECONDS)
        except _timeouts():
            raise MoransiError(
                f"The Dask scheduler has no workers. Start one with `dask worker {self._address}`."
            ) from None

    def _check_workers(self) -> None:
        self._wait_for_a_worker()

        # Defined here so that it travels by value, to workers that may lack this package.
        def installed_version() -> str | None:
            try:
                return version("moransi-cli")
            except ImportError:
                return None

        for worker, worker_version in self._client.run(installed_version).items():
            if worker_version != installed_version():
                raise MoransiError(f"The Dask worker {worker} needs moransi-cli {installed_version()} installed.")


def _call(function: Callable[[Any, Any], Output], shared: Any, task: bytes) -> Output:
    _use_one_blas_thread()
    return function(shared, pickle.loads(task))


@cache
def _use_one_blas_thread() -> None:
    """As in a local run, for the same digits. It is Dask's default too, but only for workers with a nanny."""
    from threadpoolctl import threadpool_limits

    threadpool_limits(1)


def _timeouts() -> tuple[type[Exception], ...]:
    """The exceptions of a timeout: one class from Python 3.11 on, two before."""
    import asyncio

    return TimeoutError, asyncio.TimeoutError
