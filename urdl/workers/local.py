"""The pool of processes on this machine, behind `--jobs`."""

import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from queue import SimpleQueue

from urdl.workers import Batch, one_blas_thread, run_task
from urdl.workers.child import Child, Link

# A query that has run for less would lose more by starting processes than they could win.
SHORT_QUERY_SECONDS = 0.15


class Pool:
    """Starts its processes only once the query has turned out to be long.

    The standard pools will not do: one waits for ever for a dead worker, and the other cannot stop a busy one.
    """

    batch_seconds = 0.03

    def __init__(self, jobs: int) -> None:
        self._jobs = jobs
        self._opened = time.monotonic()
        self._children: list[Child] = []
        self._loading: list[Future[None]] = []
        self._idle: SimpleQueue[Child] = SimpleQueue()
        self._messengers = ThreadPoolExecutor(jobs)

    def size(self) -> int:
        return self._jobs

    def is_worth_it(self, alone: bool) -> bool:
        """While fresh interpreters load NumPy and SciPy, the work goes on here."""
        if alone or time.monotonic() - self._opened <= SHORT_QUERY_SECONDS:
            return False
        self._start()
        return self._children[0].is_fork or all(each.done() for each in self._loading)

    def submit(self, task: bytes) -> Callable[[], Batch]:
        self._start()
        sent = self._messengers.submit(self._send, task)
        return lambda: sent.result() or run_task(task)

    def close(self) -> None:
        for child in self._children:
            child.kill()
        self._messengers.shutdown(cancel_futures=True)

    def _start(self) -> None:
        # All are started before the first messenger thread exists, so that they can be forks.
        while len(self._children) < self._jobs:
            self._children.append(Child.start(_serve))
        self._loading = self._loading or [self._messengers.submit(self._greet, child) for child in self._children]

    def _greet(self, child: Child) -> None:
        try:
            child.link.receive()
        finally:
            self._idle.put(child)

    def _send(self, task: bytes) -> Batch | None:
        """None if the worker is dead. Its share of the work is then done by the process that waits for it."""
        child = self._idle.get()
        try:
            child.link.send(task)
            return child.link.receive()
        except EOFError:
            return None
        finally:
            self._idle.put(child)


def _serve(parent: Link) -> None:
    with one_blas_thread():
        parent.send("ready")
        while True:
            parent.send(run_task(parent.receive()))
