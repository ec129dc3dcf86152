"""An executor on local processes, each of which may die alone.

`ProcessPoolExecutor` loses all its work with one worker, leaves its workers behind when it is
killed, and runs the user's script again in each of them.
"""

from __future__ import annotations

import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Any

import cloudpickle

from saddlepath.errors import SolveError


class WorkerDied(SolveError):
    """The process that had this task ended without an answer."""


def cores() -> int:
    """How many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Processes(ThreadPoolExecutor):
    """Each thread hands its tasks to a process of its own. Shutting down abandons what is left."""

    def __init__(self, count: int) -> None:
        super().__init__(count)
        self._workers: dict[int, Any] = {}
        self._starting, self._closed = threading.Lock(), False

    def submit(self, task: Callable[..., Any], /, *args: Any, **keywords: Any) -> Future[Any]:
        return super().submit(self._run, cloudpickle.dumps((task, args, keywords)))

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = True) -> None:
        with self._starting:
            self._closed = True
            for worker in self._workers.values():
                worker.kill()
        super().shutdown(cancel_futures=True)
        while self._workers:
            _reap(self._workers.popitem()[1])

    def _run(self, request: bytes) -> Any:
        me = threading.get_ident()
        with self._starting:
            if self._closed:
                raise WorkerDied("The work was stopped.")
            if me not in self._workers:
                self._workers[me] = _start()
            worker = self._workers[me]
        try:
            pickle.dump(request, worker.stdin)
            worker.stdin.flush()
            reply = pickle.load(worker.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            with self._starting:
                del self._workers[me]
            raise WorkerDied(f"The worker process died, with status {_reap(worker)}.") from None
        answer, failure = pickle.loads(reply)
        if failure is not None:
            raise failure
        return answer


def _start() -> Any:
    one_thread = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")}
    path = os.pathsep.join(map(os.path.abspath, sys.path))
    return subprocess.Popen(
        [sys.executable, "-P", "-m", __name__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env={**one_thread, **os.environ, "PYTHONPATH": path},
    )


def _reap(worker: Any) -> int:
    with suppress(OSError):
        worker.stdin.close()
    worker.stdout.close()
    return worker.wait()


def _serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # The pipes move out of the way of whatever a model or a solver prints.
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    waiting: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                waiting.put(pickle.load(requests))
        finally:  # The parent has gone, and nobody wants the answer.
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    while True:
        try:
            task, args, keywords = pickle.loads(waiting.get())
            reply = cloudpickle.dumps((task(*args, **keywords), None))
        except Exception as failure:
            reply = cloudpickle.dumps((None, failure))
        sys.stdout.flush()
        pickle.dump(reply, replies)
        replies.flush()


if __name__ == "__main__":
    _serve()
