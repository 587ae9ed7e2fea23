"""A real Dask scheduler and two worker processes, on loopback."""

import socket

import numpy as np
import pytest

import urdl
from tests.programs import answer, compiled, outcomes
from urdl.driver.queries import Runner, Settings
from urdl.problem.outcome import Status
from urdl.workers import ClusterError
from urdl.workers import cluster as workers_cluster

distributed = pytest.importorskip("distributed")

QUERY = "use flight_collision\nreach during [0, 20] step 2 using box_bloat(coverage = 0.9999)"


def start_cluster(workers):
    """Dask serves its health pages even with no dashboard, so those are put on loopback too."""
    return distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        processes=True,
        host="127.0.0.1",
        dashboard_address=None,
        worker_dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        memory_limit=0,
        silence_logs=50,
    )


@pytest.fixture(scope="module")
def cluster():
    with start_cluster(2) as started:
        yield started


def bounds(found):
    return np.array([(each.lower, each.upper) for each in found.sets])


def executed(cluster):
    with distributed.Client(cluster, set_as_default=False) as client:
        return list(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


def test_both_workers_give_the_answers_of_one_process(cluster):
    assert np.array_equal(bounds(answer(QUERY, scheduler=cluster.scheduler_address)), bounds(answer(QUERY)))
    assert [count > 0 for count in executed(cluster)] == [True, True]


def test_the_cells_of_a_proof_run_on_the_workers_and_give_the_same_bounds(cluster):
    proof = "param p in [0, 1]\nstate x\nx' = (sqrt(p) - p)*x\ninit x = 1\n"
    proof += "reach at 9 using enclosure"
    before = sum(executed(cluster))
    assert np.array_equal(bounds(answer(proof, scheduler=cluster.scheduler_address)), bounds(answer(proof)))
    assert sum(executed(cluster)) > before + 5


def test_another_version_is_refused(cluster, monkeypatch):
    monkeypatch.setattr(urdl, "__version__", "99.0", raising=False)
    workers_cluster.edition.cache_clear()
    try:
        (outcome,) = outcomes(QUERY, scheduler=cluster.scheduler_address)
    finally:
        workers_cluster.edition.cache_clear()
    assert outcome.status is Status.INVALID
    assert "this is version 99.0" in outcome.failure.message


def test_a_worker_that_joins_later_is_checked_too(cluster):
    with (
        distributed.Client(cluster.scheduler_address, set_as_default=False) as client,
        pytest.raises(ClusterError, match="version ancient"),
    ):
        client.submit(workers_cluster.run_if_same, "ancient", b"").result()


def test_a_worker_killed_during_the_query_changes_nothing(cluster):
    victim, reports = cluster.workers[0].process.process._process, []

    def kill_at_third_report(task, done, total):
        reports.append(done)
        if len(reports) == 3:
            victim.kill()

    runner = Runner(Settings(scheduler=cluster.scheduler_address), kill_at_third_report)
    found = runner.run(compiled(QUERY).queries[0]).answer
    assert len(reports) > 3
    assert np.array_equal(bounds(found), bounds(answer(QUERY)))


def test_a_cluster_with_no_workers(monkeypatch):
    monkeypatch.setattr(workers_cluster, "FIRST_WORKER_SECONDS", 0.1)
    with start_cluster(0) as empty:
        assert "no workers" in outcomes(QUERY, scheduler=empty.scheduler_address)[0].failure.message


@pytest.mark.parametrize("address", ["", "8786"])
def test_what_is_no_address_is_never_tried(address, monkeypatch):
    monkeypatch.setattr(distributed, "Client", lambda *given, **named: pytest.fail("connected"))
    assert "not a scheduler's address" in outcomes(QUERY, scheduler=address)[0].failure.message


def test_an_unreachable_scheduler(cli, monkeypatch):
    monkeypatch.setattr(workers_cluster, "CONNECT_SECONDS", 0.2)
    # Bound but not listening, so the port is closed and stays ours.
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        finished = cli("run", "flight_collision", "--json", "--scheduler", address)
    assert finished.status == 2
    assert address in finished.results[-1]["error"]
    assert "Traceback" not in finished.err


def test_a_worker_can_run_a_query_with_a_timeout_and_jobs(cluster):
    def upper(**settings):
        return urdl.load("flight_collision").reach(at=20, using="box_bloat", **settings).sets[0].upper.tolist()

    with distributed.Client(cluster, set_as_default=False) as client:
        assert client.submit(upper, timeout=100, jobs=2).result() == upper()
