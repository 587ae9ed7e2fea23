"""A process on this machine that can be killed, and that never outlives this one.

`multiprocessing` will not do. It refuses to start from a worker of a pool or of Dask. Its fork copies locks that other
threads hold, and its other ways to start run the user's script again.
"""

import atexit
import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import IO, Any, NoReturn

# Ctrl-C reaches every process of the terminal, and it is the parent's to handle.
_START = (
    "import signal, sys; signal.signal(signal.SIGINT, signal.SIG_IGN); sys.path[:] = sys.argv[1:]; "
    "from urdl.workers.child import serve_standard_streams; serve_standard_streams()"
)
# A fresh interpreter takes longer to start than most queries take, so one that has finished waits for another.
RESTING_SECONDS = 30.0

_resting: dict["Child", threading.Timer] = {}
_disowned: list["Child"] = []
# The threads that hold no lock when this process forks: the one that does so and, in a child, the listener.
_harmless_threads = 1


class Link:
    """One end of a pair of pipes that carry pickled messages. `on_end` is called when the other end has closed."""

    def __init__(self, incoming: IO[bytes], outgoing: IO[bytes], on_end: Callable[[], object] = lambda: None) -> None:
        self._incoming, self._outgoing, self._on_end = incoming, outgoing, on_end
        self._inbox: SimpleQueue[bytes | None] = SimpleQueue()
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._unstarted = threading.Lock()

    def listen(self) -> None:
        if self._unstarted.acquire(blocking=False):
            self._listener.start()

    def send(self, message: object) -> None:
        """A message to a process that is gone is lost. That shows when its answer is awaited."""
        packed = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
        with suppress(OSError, ValueError):
            pickle.dump(packed, self._outgoing)
            self._outgoing.flush()

    def receive(self, seconds: float | None = None) -> Any:
        """None after so many seconds. Raises `EOFError` if the other process is gone."""
        self.listen()
        try:
            packed = self._inbox.get(timeout=seconds)
        except Empty:
            return None
        if packed is None:
            self._inbox.put(None)
            raise EOFError
        return pickle.loads(packed)

    def close(self) -> None:
        """For when the other process is gone."""
        self.listen()
        self._inbox.put(None)
        with suppress(OSError):
            self._outgoing.close()
        # Whatever else the host has forked may hold the far end open.
        if self._listener.is_alive():
            self._listener.join(1.0)

    def _listen(self) -> None:
        with self._incoming, suppress(EOFError, OSError, pickle.UnpicklingError):
            while True:
                self._inbox.put(pickle.load(self._incoming))
        self._on_end()
        self._inbox.put(None)


class Child:
    """A fork of this process, known by its id, or a fresh interpreter."""

    def __init__(self, process: "int | subprocess.Popen[bytes]", link: Link) -> None:
        self._process, self.link = process, link

    @classmethod
    def start(cls, work: Callable[..., None], *arguments: object) -> "Child":
        """Runs `work(link, *arguments)` there. It forks only where no other thread can hold a lock."""
        child = _woken()
        if child is None and is_alone():
            return _forked(work, arguments)
        child = child or _spawned()
        try:
            child.link.send((work, arguments))
        except BaseException:
            child.kill()
            raise
        return child

    @property
    def is_fork(self) -> bool:
        return isinstance(self._process, int)

    @property
    def can_work_again(self) -> bool:
        """A fork is cheap to make anew, and would hold on to the files that were open when it was made."""
        return not isinstance(self._process, int) and self._process.poll() is None

    def release(self) -> None:
        """For when its work has returned."""
        if not self.can_work_again:
            self.kill()
            return
        timer = threading.Timer(RESTING_SECONDS, _retire, [self])
        timer.daemon = True
        _resting[self] = timer
        timer.start()

    def kill(self) -> None:
        if isinstance(self._process, int):
            # A host that ignores SIGCHLD leaves no child to wait for.
            with suppress(ProcessLookupError, ChildProcessError):
                os.kill(self._process, signal.SIGKILL)
                os.waitpid(self._process, 0)
        else:
            self._process.kill()
            self._process.wait()
        self.link.close()


def is_alone() -> bool:
    """Threads of native libraries count too, and only Linux lists them."""
    with suppress(OSError):
        return sys.platform == "linux" and len(list(Path("/proc/self/task").iterdir())) <= _harmless_threads
    return False


def _forked(work: Callable[..., None], arguments: tuple[object, ...]) -> Child:
    (theirs_in, ours_out), (ours_in, theirs_out) = os.pipe(), os.pipe()
    if process := os.fork():
        os.close(theirs_in)
        os.close(theirs_out)
        return Child(process, Link(os.fdopen(ours_in, "rb"), os.fdopen(ours_out, "wb")))
    try:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        os.close(ours_in)
        os.close(ours_out)
        work(_link_to_parent(theirs_in, theirs_out), *arguments)
    finally:
        os._exit(0)


def _spawned() -> Child:
    path = [*map(str, sys.path), str(Path(__file__).parents[2])]
    command = [sys.executable, "-P", "-W", "ignore", "-c", _START, *path]
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment)
    assert process.stdin and process.stdout
    return Child(process, Link(process.stdout, process.stdin))


def serve_standard_streams() -> NoReturn:
    link = _link_to_parent(os.dup(0), os.dup(1))
    # What a library prints must not land among the messages.
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    while True:
        work, arguments = link.receive()
        work(link, *arguments)


def _link_to_parent(incoming: int, outgoing: int) -> Link:
    global _harmless_threads
    _harmless_threads = 2
    link = Link(os.fdopen(incoming, "rb"), os.fdopen(outgoing, "wb"), on_end=lambda: os._exit(0))
    link.listen()
    return link


def _woken() -> Child | None:
    """Whoever takes a child out of `_resting` owns it."""
    with suppress(KeyError):
        while True:
            child, timer = _resting.popitem()
            timer.cancel()
            if child.can_work_again:
                return child
            child.kill()
    return None


def _retire(child: Child) -> None:
    if _resting.pop(child, None):
        child.kill()


@atexit.register
def retire_all() -> None:
    while child := _woken():
        child.kill()


def _disown() -> None:
    """In a fork the children are another's. Their pipes may have been copied while locked, so they are not closed."""
    global _harmless_threads
    _harmless_threads = 1
    _disowned.extend(_resting)
    _resting.clear()


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_disown)
