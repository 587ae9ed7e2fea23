"""`Context.map` on local processes."""

import os
import signal
import time
from contextlib import closing
from functools import partial
from itertools import count, islice

import numpy as np
import pytest

from urdl.workers import Spread, one_blas_thread
from urdl.workers.local import Pool


class EagerPool(Pool):
    def is_worth_it(self, alone):
        return True


@pytest.fixture
def spread():
    with closing(EagerPool(2)) as pool:
        yield Spread(pool)


def where(chunk):
    time.sleep(0.002 * (chunk % 3))
    return chunk, os.getpid()


def product(seed):
    matrix = np.random.default_rng(seed).normal(size=(300, 300))
    return matrix @ matrix


def fail_at(bad, chunk):
    if chunk == bad:
        raise ValueError(chunk)
    return chunk


def die_at(bad, parent, chunk):
    if chunk == bad and os.getpid() != parent:
        os.kill(os.getpid(), signal.SIGKILL)
    return chunk


def test_results_come_in_order_from_both_workers(spread):
    while len(set(dict(spread(where, range(20))).values())) < 2:
        pass
    chunks, processes = zip(*spread(where, range(100)), strict=True)
    assert chunks == tuple(range(100))
    assert len(set(processes) - {os.getpid()}) == 2


def test_no_chunks_give_no_results(spread):
    assert list(spread(abs, [])) == []


def test_products_are_the_same_to_the_bit(spread):
    with one_blas_thread():
        here = [product(seed) for seed in range(4)]
    assert all(np.array_equal(*pair) for pair in zip(here, spread(product, range(4)), strict=True))


def test_an_endless_supply_is_read_only_a_little_ahead(spread):
    supply = count()
    assert list(islice(spread(abs, supply), 5000)) == list(range(5000))
    assert next(supply) < 5500


def test_results_before_an_error_arrive_first(spread):
    seen = []
    with pytest.raises(ValueError, match="300"):
        seen.extend(spread(partial(fail_at, 300), range(1000)))
    assert seen == list(range(300))


def test_a_map_that_is_abandoned_leaves_nothing_for_the_next(spread):
    assert next(spread(where, range(50)))[0] == 0
    assert list(spread(abs, range(-50, 0))) == list(range(50, 0, -1))


def test_the_work_of_a_dead_worker_is_still_done(spread):
    assert list(spread(partial(die_at, 40, os.getpid()), range(2000))) == list(range(2000))


def test_closing_stops_busy_workers():
    with closing(EagerPool(2)) as pool:
        spread = Spread(pool)
        processes = {process for _, process in spread(where, range(20))}
        next(spread(time.sleep, [0, 1000, 1000]))
    for process in processes:
        with pytest.raises(ProcessLookupError):
            os.kill(process, 0)


def test_a_short_query_starts_no_process(monkeypatch):
    monkeypatch.setattr("urdl.workers.local.SHORT_QUERY_SECONDS", 1000)
    with closing(Pool(2)) as pool:
        assert {process for _, process in Spread(pool)(where, range(10))} == {os.getpid()}
