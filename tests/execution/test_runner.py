import os
import threading
from contextlib import contextmanager

import numpy as np
import pytest
from plug_in_cases import Echo, twice
from threadpoolctl import threadpool_info, threadpool_limits

from backfem.core.errors import InputError, ModelFailure
from backfem.execution import runs, threads, workers
from backfem.execution.runner import Runner

TRIALS = [{"a": float(a)} for a in range(4)]


def processes(predictions):
    return {int(each["process"][0]) for each in predictions}


@pytest.fixture
def slow_runs(monkeypatch):
    """Runs in this process seem to take a second each, on two cores."""

    class Clock:
        perf_counter = iter(range(10_000)).__next__

    monkeypatch.setattr(runs, "time", Clock)
    monkeypatch.setattr(workers, "cores", lambda: 2)


@pytest.mark.parametrize("jobs", [None, 1, 2])
def test_runs_come_back_in_order_with_failures_in_their_places(jobs):
    runner = Runner(Echo(), jobs)
    first, second, third, fourth = runner.predict_many([{"a": a} for a in (2, -1, np.inf, 3)])
    assert (first["y"], fourth["y"], runner.count) == (2, 3, 4)
    assert str(second) == "below zero"
    assert 'not finite for sensor "y"' in str(third)


@pytest.mark.parametrize("jobs", [1, 2])
def test_spread_tasks_keep_their_order_and_their_runs_are_counted(jobs):
    runner = Runner(Echo(), jobs)
    assert runner.spread(twice, [1.0, 2.0, 3.0], 2) == [[1, 2], [2, 4], [3, 6]]
    assert runner.count == 6
    assert runner.cost > 0
    with pytest.raises(ModelFailure, match="below zero"):
        runner.spread(twice, [1.0, -1.0], 2)


def test_a_large_model_reaches_the_workers():
    predictions = Runner(Echo(bytes(2_000_000)), 2).predict_many(TRIALS)
    assert [each["y"][0] for each in predictions] == [0, 1, 2, 3]
    assert os.getpid() not in processes(predictions)


def test_by_default_a_light_model_starts_no_workers():
    runner = Runner(Echo())
    assert all(processes(runner.predict_many(TRIALS)) == {os.getpid()} for _ in range(50))


def test_a_model_that_states_a_small_cost_stays_here_even_if_workers_are_asked_for():
    model = Echo()
    model.cost = 1e-3
    assert processes(Runner(model, 2).predict_many(TRIALS)) == {os.getpid()}


def test_so_does_one_whose_first_run_was_quick():
    runner = Runner(Echo(), 2)
    runner.predict({"a": 9.0})
    assert processes(runner.predict_many(TRIALS)) == {os.getpid()}


class Meeting:
    """Each run waits until so many are under way."""

    cost, thread_safe, barrier = 1.0, True, None

    def predict(self, values, steps=None):
        self.barrier.wait(10)
        return {"y": np.array([values["a"]]), "process": np.array([os.getpid()]), "id": [id(self)]}


@pytest.mark.parametrize(("jobs", "cores", "count"), [(2, 2, 3), (None, 2, 3), (2, 8, 2)])
def test_a_thread_safe_model_runs_here_in_copies_within_the_limit(jobs, cores, count, monkeypatch):
    monkeypatch.setattr(workers, "cores", lambda: cores)
    monkeypatch.setattr(Meeting, "barrier", threading.Barrier(count))
    runner = Runner(Meeting(), jobs)
    assert runner._pool.threads_for(3) == count
    predictions = runner.predict_many(TRIALS[:count])
    assert [each["y"][0] for each in predictions] == list(range(count))
    assert processes(predictions) == {os.getpid()}
    assert len({each["id"][0] for each in predictions}) == count


def test_an_error_on_a_thread_is_raised_here_and_the_waiting_runs_are_dropped(monkeypatch):
    made, raised = [], threading.Event()

    def carry_out(model, request):
        made.append(request)
        if request == 0:
            raise MemoryError
        raised.wait(10)

    monkeypatch.setattr(threads, "carry_out", carry_out)
    before = set(threading.enumerate())
    with pytest.raises(MemoryError):
        list(threads.on_threads([None, None], range(9)))
    raised.set()
    for thread in set(threading.enumerate()) - before:
        thread.join(10)
    assert len(made) <= 3


class Starting:
    """Says where each run started from."""

    start = -1.0

    @contextmanager
    def starting_from(self, values):
        self.start = values["a"]
        yield
        del self.start

    def predict(self, values, steps=None):
        return {"start": np.array([self.start])}


def start_of_a_task(runner, item):
    return runner.predict({"a": item})["start"].item()


def test_a_start_reaches_workers_and_keeps_its_runs_apart_but_no_task_inherits_it(slow_runs):
    for runner in Runner(Starting(), 1), Runner(Starting(), 2):
        with runner.near(TRIALS[1]):
            starts = [each["start"].item() for each in runner.predict_many(TRIALS[:3])]
            assert runner.spread(start_of_a_task, [7.0, 8.0], 1) == [-1, -1]
        assert starts == [1, -1, 1]
        assert runner.predict(TRIALS[0])["start"] == -1


def test_by_default_a_slow_model_goes_to_workers(slow_runs):
    runner = Runner(Echo())
    runner.predict({"a": 9.0})
    assert os.getpid() not in processes(runner.predict_many(TRIALS * 2))


@pytest.mark.parametrize("trait", [{"writes_files": True}, {"ballast": threading.Lock()}])
def test_by_default_a_model_that_is_unfit_for_workers_stays_here(slow_runs, trait):
    model = Echo()
    vars(model).update(trait)
    runner = Runner(model)
    runner.predict({"a": 9.0})
    assert processes(runner.predict_many(TRIALS * 2)) == {os.getpid()}


def test_asking_for_workers_says_that_the_model_does_not_pickle():
    with pytest.raises(InputError, match="does not pickle"):
        Runner(Echo(threading.Lock()), 2).predict_many(TRIALS)


def test_a_slow_run_is_not_made_twice(slow_runs):
    model = Echo()
    runner = Runner(model, 1)
    runner.predict({"a": 1.0})["y"][0] = 99
    model.predict = None
    assert runner.predict({"a": 1.0})["y"] == 1


def test_a_kept_run_serves_only_the_very_same_request():
    requests = [({"a": 1.0}, 2), ({"a": 1.0}, 3), ({"a": 1.0}, 2, True), ({"b": 1.0}, 2)]
    requests.append(({"a": np.nextafter(1, 2)}, 2))
    assert len({runs.Request(*each).key for each in requests}) == len(requests)


def test_a_model_runs_on_one_blas_thread_whatever_the_caller_has():
    class Threads:
        def predict(self, values, steps=None):
            pools = [each for each in threadpool_info() if each["user_api"] == "blas"]
            return {"y": np.array([each["num_threads"] for each in pools])}

    with threadpool_limits(2, user_api="blas"):
        if set(Threads().predict({})["y"]) != {2}:
            pytest.skip("this BLAS has one thread only")
        assert set(Runner(Threads(), 1).predict({})["y"]) == {1}


def test_no_workers_is_bad_input():
    with pytest.raises(InputError, match="1 or more"):
        Runner(Echo(), 0)


def test_a_model_may_reuse_its_buffer():
    class Thrifty:
        buffer = np.zeros(1)

        def predict(self, values, steps=None):
            self.buffer[0] = values["a"]
            return {"y": self.buffer}

    assert [each["y"][0] for each in Runner(Thrifty(), 1).predict_many(TRIALS)] == [0, 1, 2, 3]


def test_a_worker_that_dies_is_an_error_and_no_hang():
    with pytest.raises(workers.WorkerLost, match="crashed"):
        Runner(Echo(), 2).predict_many([{"a": 1.0}, {"a": 13.0}])
