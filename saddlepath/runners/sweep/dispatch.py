"""Hand tasks to workers, a few at a time, and outlive the workers that die."""

from __future__ import annotations

import logging
import queue
from collections.abc import Callable, Hashable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Future
from contextlib import ExitStack
from numbers import Integral
from typing import Any

from saddlepath.errors import ModelError
from saddlepath.runners.processes import Processes, WorkerDied, cores

# The size of somebody else's executor is unknown, so it gets enough to keep a cluster busy.
_AHEAD = 1000

Task = tuple[Hashable, tuple[Any, ...]]


class Dispatcher(ExitStack):
    """On leaving, it closes what it has opened, and never an executor that it was given."""

    def __init__(self, workers: int | None, executor: Any) -> None:
        super().__init__()
        if workers is not None and not (isinstance(workers, Integral) and workers >= 1):
            raise ModelError(f"workers must be a whole number from 1, not {workers!r}.")
        if workers is not None and executor is not None:
            raise ModelError("Give a number of local workers or an executor, not both.")
        self.workers, self.ahead = int(workers or cores()), _AHEAD
        if isinstance(executor, str):
            executor = self._dask(executor)
        if hasattr(executor, "get_executor"):
            executor = executor.get_executor(pure=False)
        if executor is None:
            self._go_local()
        elif hasattr(executor, "submit"):
            self.executor = executor
        else:
            raise ModelError(
                "executor must be a concurrent.futures executor, a Dask client or a Dask "
                f"scheduler's address, not {type(executor).__name__}."
            )

    def _dask(self, address: str) -> Any:
        try:
            from distributed import Client
        except ImportError:
            raise ModelError('A cluster needs Dask: pip install "dask[distributed]"') from None
        try:
            if not address.strip():  # Dask would start a cluster of its own.
                raise ValueError("the address is empty")
            client = self.enter_context(Client(address, set_as_default=False))
        except (OSError, ValueError) as error:
            raise ModelError(f"Cannot reach a Dask scheduler at {address}: {error}") from error
        if not client.nthreads():
            logging.getLogger("saddlepath").warning(f"{address} has no workers yet. Waiting.")
        return client

    def _go_local(self) -> None:
        self.executor, self.ahead = self.enter_context(Processes(self.workers)), 2 * self.workers

    def results(
        self, function: Callable[..., Any], tasks: Iterable[Task]
    ) -> Iterator[tuple[Any, Any]]:
        """Each task's key and result as it ends. A task that kills its workers gives WorkerDied."""
        # The last try is made alone, so that no task is blamed for another.
        for attempt in (1, 2, 3):
            lost = []
            for task, result in self._once(function, tasks, alone=attempt == 3):
                if isinstance(result, WorkerDied) and attempt < 3:
                    lost.append(task)
                else:
                    yield task[0], result
            tasks = lost

    def _once(
        self, function: Callable[..., Any], tasks: Iterable[Task], alone: bool
    ) -> Iterator[tuple[Task, Any]]:
        running: dict[Future[Any], Task] = {}
        ended: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()

        def next_ended() -> tuple[Task, Any]:
            future = ended.get()
            return running.pop(future), _result(future)

        try:
            for task in tasks:
                future = self._submit(function, task[1])
                running[future] = task
                future.add_done_callback(ended.put)
                while len(running) >= (1 if alone else self.ahead) or not ended.empty():
                    yield next_ended()
            while running:
                yield next_ended()
        finally:
            for future in running:
                future.cancel()

    def _submit(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Future[Any]:
        try:
            return self.executor.submit(function, *arguments)
        except BrokenExecutor:
            logging.getLogger("saddlepath").warning(
                "The executor broke when one of its workers died. The sweep goes on in local "
                "processes."
            )
            self._go_local()
            return self.executor.submit(function, *arguments)


def _result(future: Future[Any]) -> Any:
    try:
        return future.result()
    except WorkerDied as death:
        return death
    except Exception as error:
        # Dask's error is known by its name, since Dask may be absent.
        killed = type(error).__name__ == "KilledWorker"
        if killed or isinstance(error, BrokenExecutor | CancelledError):
            return WorkerDied("The worker process died.")
        raise
