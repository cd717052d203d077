"""A real scheduler and real workers, on loopback."""

import os
import pickle
import re
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack, contextmanager

import pytest
from plug_in_cases import (
    built,
    calls,
    command_case,
    edit,
    findings,
    logged_case,
    python_case,
    write,
)

import backfem
from backfem.case.run import RunOptions
from backfem.case.tools.batch import run_batch
from backfem.core.errors import InputError
from backfem.execution import cluster as cluster_module
from backfem.execution.cluster import cluster
from backfem.execution.runner import Runner

pytestmark = pytest.mark.slow

distributed = pytest.importorskip("distributed")

ON_A_WORKER = f"os.getpid() != {os.getpid()}"

# With no nanny, so that a worker which is killed stays dead.
WORKER = """import asyncio, sys
from distributed import Worker
async def main():
    async with Worker(
        sys.argv[1], nthreads=1, host="127.0.0.1", dashboard=False, dashboard_address="127.0.0.1:0"
    ) as worker:
        await worker.finished()
asyncio.run(main())
"""


@pytest.fixture(scope="module")
def scheduler(tmp_path_factory):
    """Yields a function that gives the address, once that many workers are alive."""
    folder = tmp_path_factory.mktemp("workers")
    environment = {**os.environ, "TMPDIR": str(folder)}
    with ExitStack() as stack:
        local = distributed.LocalCluster(
            n_workers=0,
            host="127.0.0.1",
            protocol="tcp://",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "allowed_failures": 1},
        )
        address, alive = stack.enter_context(local).scheduler_address, []

        def with_workers(count):
            alive[:] = [each for each in alive if each.poll() is None]
            while len(alive) < count:
                command = [sys.executable, "-c", WORKER, address]
                worker = subprocess.Popen(
                    command, cwd=folder, env=environment, stderr=subprocess.DEVNULL
                )
                stack.enter_context(worker)
                stack.callback(worker.kill)
                alive.append(worker)
            with distributed.Client(address) as client:
                client.wait_for_workers(count, timeout=60)
            return address

        yield with_workers


def processes(log):
    return {line.split()[0] for line in log.read_text().splitlines()}


def test_a_worker_killed_mid_run_leaves_the_serial_result(tmp_path, scheduler):
    stop = "os.kill(os.getpid(), 9)"
    folder, log = logged_case(tmp_path / "case", tmp_path, stop, 60, ON_A_WORKER, starts=6)
    result = backfem.run(folder, tmp_path / "out", trust=True, scheduler=scheduler(2))
    assert (tmp_path / "case.calls.stopped").exists()
    assert len(processes(log)) == 3
    assert findings(result) == findings(backfem.run(folder, trust=True, jobs=1))


def test_runs_made_on_workers_are_kept_here_for_resuming(tmp_path, scheduler, monkeypatch):
    folder, log = logged_case(tmp_path / "case", tmp_path, starts=4)
    options = {"trust": True, "scheduler": scheduler(1)}
    # Failing at the last moment, when the results are written.
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("backfem.case.run.save", lambda *_: signal.default_int_handler(0, None))
        backfem.run(folder, tmp_path / "out", **options)
    before = calls(log)
    assert backfem.run(folder, tmp_path / "out", resume=True, **options).status == "ok"
    assert len(processes(log)) == 2
    assert calls(log) == before


@pytest.mark.parametrize("case", [python_case, command_case])
def test_workers_need_not_see_the_case_folder(tmp_path, scheduler, case):
    line = "assert len(open('mesh.txt').read()) == 400_000"
    model = built(write(case(tmp_path / "case", line), {"mesh.txt": "0" * 400_000}))
    trials, wanted = [{"a": 1.0}, {"a": 2.0}], model.predict({"a": 2.0})
    with cluster(scheduler(1)):
        runner = Runner(model)
        runner.predict_many([{"a": 3.0}, {"a": 4.0}])
        packed = pickle.dumps(model)
        (tmp_path / "case").rename(tmp_path / "gone")
        assert runner.predict_many(trials)[1]["y"].tolist() == wanted["y"].tolist()
    assert pickle.loads(packed).predict({"a": 2.0})["y"].tolist() == wanted["y"].tolist()


def test_whole_cases_go_to_workers_and_no_failure_stops_the_rest(tmp_path, scheduler):
    good, log = logged_case(tmp_path / "good", tmp_path)
    (good / "y.csv").rename(tmp_path / "y.csv")
    edit(good / "case.toml", "y.csv", "../y.csv")
    bad = python_case(tmp_path / "bad", "return 1")
    crash = python_case(tmp_path / "crash", "import os; os._exit(1)")
    options = RunOptions(trust=True, scheduler=scheduler(3))
    rows = run_batch([bad, good, crash], None, options)
    assert [row.exit_code for row in rows] == [2, 0, 1], [row.message for row in rows]
    assert rows[0].message.startswith(str(bad))
    assert "crashed" in rows[2].message
    assert str(os.getpid()) not in processes(log)
    assert (good / "results/result.json").exists()
    assert findings(rows[1].result) == findings(backfem.run(good, trust=True))


@contextmanager
def closed_port():
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        yield f"tcp://127.0.0.1:{unused.getsockname()[1]}"


def test_an_address_where_nothing_answers_is_bad_input(monkeypatch):
    monkeypatch.setattr(cluster_module, "CONNECT_SECONDS", 0.2)
    refused = pytest.raises(InputError, match="no Dask scheduler answers")
    with closed_port() as address, refused, cluster(address):
        pass


@pytest.mark.parametrize(
    "method",
    ['kind = "ensemble-smoother"', 'kind = "gauss-newton"\n[posterior]\nmethod = "sample"'],
    ids=["ensemble", "sampler"],
)
def test_random_methods_resume_from_a_cluster_to_the_serial_result(
    tmp_path, scheduler, monkeypatch, method
):
    folder, log = logged_case(tmp_path / "case", tmp_path)
    tables = (folder / "case.toml").read_text()
    (folder / "case.toml").write_text(re.sub(r"(?<=\[estimator\]\n)[^[]*", method + "\n", tables))
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("backfem.case.run.save", lambda *_: signal.default_int_handler(0, None))
        backfem.run(folder, tmp_path / "out", trust=True, scheduler=scheduler(1))
    before = calls(log)
    resumed = backfem.run(folder, tmp_path / "out", trust=True, resume=True, jobs=1)
    assert len(processes(log)) == 2 and len(before) > 50
    assert calls(log) == before
    assert findings(resumed) == findings(backfem.run(folder, trust=True, jobs=1))
