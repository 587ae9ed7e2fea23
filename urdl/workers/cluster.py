"""The workers of a Dask cluster, behind `--scheduler`."""

import hashlib
import logging
import re
import time
from collections.abc import Callable
from concurrent.futures import CancelledError
from functools import cache, partial
from pathlib import Path
from typing import Any

import urdl
from urdl.problem.context import Unfinished
from urdl.workers import Batch, ClusterError, run_task

CONNECT_SECONDS = 5
FIRST_WORKER_SECONDS = 5
_DESERTED_SECONDS = 30
_NUMERIC_LAYERS = ("backends", "flow", "problem", "sets")
_SAME_INSTALLATION = "Install the same URDL for the scheduler and every worker, and restart them."


class Cluster:
    """Dask runs a dead worker's tasks again elsewhere, and they give the same results."""

    batch_seconds = 0.1

    def __init__(self, address: str) -> None:
        self._address = address
        self._client = _connect(address)
        try:
            self._threads = self._await_workers(FIRST_WORKER_SECONDS)
            self._check_workers()
        except BaseException:
            self.close()
            raise

    def size(self) -> int:
        return self._threads

    def is_worth_it(self, alone: bool) -> bool:
        return True

    def submit(self, task: bytes) -> Callable[[], Batch]:
        try:
            future = self._client.submit(run_if_same, edition(), task, pure=False)
        except Exception as error:
            raise Unfinished(f"The connection to the scheduler at {self._address} was lost.") from error
        return partial(self._wait, future)

    def close(self) -> None:
        self._client.close(timeout=CONNECT_SECONDS)

    def _wait(self, future: Any) -> Batch:
        from distributed import KilledWorker

        try:
            while True:
                try:
                    return future.result(timeout=FIRST_WORKER_SECONDS)
                except TimeoutError:
                    if not self._await_workers(_DESERTED_SECONDS):
                        raise Unfinished(f"The cluster at {self._address} has lost all its workers.") from None
        except KilledWorker as error:
            raise Unfinished("One part of the query has killed several workers, perhaps for lack of memory.") from error
        except (CancelledError, OSError) as error:
            raise Unfinished(f"The connection to the scheduler at {self._address} was lost.") from error
        except ImportError as error:
            raise ClusterError(f"A worker cannot import URDL. {_SAME_INSTALLATION}") from error

    def _await_workers(self, seconds: float) -> int:
        """How many tasks can run at once, or 0 if no worker has come in time."""
        deadline = time.monotonic() + seconds
        while not (threads := sum(self._client.nthreads().values())) and time.monotonic() < deadline:
            time.sleep(0.1)
        return threads

    def _check_workers(self) -> None:
        if not self._threads:
            raise ClusterError(f"The scheduler at {self._address} has no workers. Start one with `dask worker`.")
        for worker, theirs in self._client.run(edition, on_error="return").items():
            # A worker that has just died is no reason to refuse the rest.
            if theirs != edition() and not isinstance(theirs, OSError):
                raise _mismatch(f"The worker at {worker}", theirs if isinstance(theirs, str) else None, edition())


@cache
def edition() -> str:
    """The version, and a digest of the numeric code, which can differ between two checkouts of one version."""
    digest = hashlib.sha256()
    for layer in _NUMERIC_LAYERS:
        for path in sorted((Path(urdl.__file__).parent / layer).rglob("*.py"), key=Path.as_posix):
            digest.update(path.read_text(encoding="utf-8").encode())
    return f"{urdl.__version__} (code {digest.hexdigest()[:8]})"


def run_if_same(wanted: str, task: bytes) -> Batch:
    """A worker may join after the others were checked."""
    if edition() != wanted:
        raise _mismatch("A worker", edition(), wanted)
    return run_task(task)


def _mismatch(worker: str, theirs: str | None, ours: str) -> ClusterError:
    has = f"has URDL version {theirs}" if theirs else "has no URDL, or another version"
    return ClusterError(f"{worker} {has}, but this is version {ours}. {_SAME_INSTALLATION}")


def _connect(address: str) -> Any:
    if not re.fullmatch(r"(\w+://)?[^\s/]+:\d{1,5}/?", address):
        raise ClusterError(f"`{address}` is not a scheduler's address, such as tcp://HOST:8786.")
    try:
        from distributed import Client
    except ImportError:
        raise ClusterError("A scheduler needs Dask. Install URDL with its `cluster` extra.") from None
    # Dask logs tracebacks for troubles that get a sentence of their own here.
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
    try:
        return Client(address.rstrip("/"), timeout=CONNECT_SECONDS, set_as_default=False)
    except (ValueError, TypeError) as error:
        raise ClusterError(f"Dask cannot use the address {address}: {error}") from error
    except Exception as error:
        raise ClusterError(f"Cannot reach a Dask scheduler at {address}. Check that it is running there.") from error
