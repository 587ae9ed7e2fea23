"""Settings of the whole process that a query changes for a while, made safe for threads that overlap."""

import gc
import os
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import wraps

Setting = Callable[[], AbstractContextManager[object]]


def shared(setting: Setting) -> Setting:
    """The first thread to enter makes the setting, and the last to leave undoes it.

    If each undid its own, one that came second and left last would restore the first one's change, for good.
    """
    lock, undo, users = threading.Lock(), ExitStack(), list[int]()

    @wraps(setting)
    @contextmanager
    def held() -> Iterator[None]:
        with lock:
            if not users:
                undo.enter_context(setting())
            users.append(threading.get_ident())
        try:
            yield
        finally:
            with lock:
                users.remove(threading.get_ident())
                if not users:
                    undo.close()

    def forget_other_threads() -> None:
        nonlocal lock
        lock, users[:] = threading.Lock(), [user for user in users if user == threading.get_ident()]

    if sys.platform != "win32":
        os.register_at_fork(after_in_child=forget_other_threads)
    return held


@shared
def no_warnings() -> AbstractContextManager[object]:
    return warnings.catch_warnings(action="ignore")


@contextmanager
def without_collection() -> Iterator[None]:
    """Parsing and compiling make many objects and little garbage. The collector would double their time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
