"""The Python API inside other people's programs: with threads, in pools, and after a solver has run."""

import os
import subprocess
import sys
import textwrap
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import mpmath
import psutil
import pytest
import scipy.linalg  # noqa: F401  (its BLAS must be loaded before the threads are counted)
import threadpoolctl

import urdl
from urdl.threads import no_warnings
from urdl.workers import child, one_blas_thread

SCRIPT = """
import urdl
spring = urdl.loads("param k in [1, 2]\\nstate x, v\\nx' = v\\nv' = -k*x\\ninit x = 1, v = 0")
many = urdl.loads("param p[100] in [0, 0.01]\\nstate x\\nx' = -sum(p)*x\\ninit x = 1")

def upper(timeout, **settings):
    return spring.reach(at=1, timeout=timeout, **settings).sets[0].upper.tolist()

def learned(timeout):
    return many.reach(at=1, using="model_learn", samples=1000, timeout=timeout).sets[0].upper.tolist()
"""


def script(tmp_path, body):
    """A script with no guard for `__main__`, in a process where libraries start the threads that they like."""
    (tmp_path / "host.py").write_text(SCRIPT + textwrap.dedent(body))
    environment = {name: value for name, value in os.environ.items() if not name.endswith("_NUM_THREADS")}
    environment["PYTHONPATH"] = str(Path(urdl.__file__).parents[1])
    return {"args": [sys.executable, "host.py"], "cwd": tmp_path, "env": environment, "text": True}


@pytest.mark.skipif(sys.platform != "linux", reason="the pool forks")
def test_timeouts_after_a_solver_in_threads_and_in_a_pool(tmp_path):
    body = """
        import multiprocessing
        from concurrent.futures import ThreadPoolExecutor

        print("once")
        fitted, bound = learned(None), upper(None)
        assert learned(100) == fitted
        with multiprocessing.get_context("fork").Pool(2) as pool:
            assert pool.map(learned, [None, 100]) == [fitted] * 2
            assert pool.apply(upper, [100], {"jobs": 2}) == bound
        with ThreadPoolExecutor(2) as threads:
            assert list(threads.map(upper, [None, 100, 100] * 6)) == [bound] * 18
    """
    finished = subprocess.run(**script(tmp_path, body), capture_output=True, timeout=110)
    assert (finished.returncode, finished.stdout, finished.stderr) == (0, "once\n", "")


def test_no_process_outlives_a_host_that_is_killed(tmp_path):
    body = "spring.reach(at=1, using='box_bloat', coverage=0.99999998, timeout=1000, jobs=2)"
    with subprocess.Popen(**script(tmp_path, body)) as host:
        while len(family := psutil.Process(host.pid).children(recursive=True)) < 3:
            assert host.poll() is None
            time.sleep(0.05)
        host.kill()
    _, left = psutil.wait_procs(family, timeout=3)
    assert all(process.status() == psutil.STATUS_ZOMBIE for process in left)


def test_a_fresh_interpreter_serves_query_after_query_until_it_has_rested(monkeypatch):
    monkeypatch.setattr(child, "is_alone", lambda: False)
    child.retire_all()
    before, model, seen = set(psutil.Process().children()), urdl.load("flight_collision"), set()
    for _ in range(3):
        model.reach(at=1, timeout=100)
        seen |= set(psutil.Process().children()) - before
    assert len(seen) == 1
    monkeypatch.setattr(child, "RESTING_SECONDS", 0.0)
    model.reach(at=1, timeout=100)
    assert not psutil.wait_procs(seen, timeout=60)[1]


@pytest.fixture
def two_blas_threads():
    """As a host has them from its start: no thread holds them in a `with`."""
    original = threadpoolctl.threadpool_limits(2)
    with threadpoolctl.threadpool_limits(None):
        pass
    yield
    original.restore_original_limits()
    with threadpoolctl.threadpool_limits(None):
        pass


def _blas_threads():
    return [pool["num_threads"] for pool in threadpoolctl.threadpool_info() if pool["user_api"] == "blas"]


@pytest.mark.parametrize(
    ("setting", "state"), [(one_blas_thread, _blas_threads), (no_warnings, lambda: warnings.filters)]
)
def test_the_thread_that_came_first_may_leave_first(setting, state, two_blas_threads):
    entered, left, during = threading.Event(), threading.Event(), []

    def second():
        with setting():
            entered.set()
            left.wait()
            during.append(list(state()))

    before, thread = list(state()), threading.Thread(target=second)
    with setting():
        thread.start()
        entered.wait()
        during.append(list(state()))
    left.set()
    thread.join()
    assert during[0] == during[1] != before == state()


def test_threads_compile_constants_to_full_precision_and_leave_mpmath_alone():
    def coefficient(index):
        text = f"state x\nx' = 0\ninit x = (exp({index}e-30) - 1)*1e30 + 0*sin({index})"
        return urdl.loads(text).simulate(at=0).trajectories.item()

    interval, precision = sys.getswitchinterval(), mpmath.mp.prec
    sys.setswitchinterval(1e-6)
    try:
        with ThreadPoolExecutor(4) as threads:
            assert list(threads.map(coefficient, range(1, 100))) == pytest.approx(range(1, 100))
    finally:
        sys.setswitchinterval(interval)
    assert mpmath.mp.prec == precision
