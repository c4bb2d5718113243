"""Sweeps on a real cluster: a scheduler and workers, each a process of its own on loopback."""

import json
import os
import socket
import sys
import time
from contextlib import ExitStack, suppress
from types import SimpleNamespace

import distributed
import numpy as np
import psutil
import pytest
from scipy import sparse

import clipper_gpu as cg
from clipper_gpu.experiments.sweep import dask_client
from clipper_gpu.experiments.sweep.grid import Grid
from clipper_gpu.experiments.sweep.run import sweep

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
GRID = Grid(budgets=range(1, 31), caps=["none", "balanced"], methods=["full", "fixed"], widths=[3])

# Each worker notes what reaches it. If its folder holds a file `doomed`, it is killed on starting
# its third parcel.
PRELOAD = """
import os, pickle, psutil
from distributed import WorkerPlugin

def note(event):
    with open("events", "a", encoding="utf-8") as log:
        print(os.getpid(), event, file=log)

class Watch(WorkerPlugin):
    parcels = 0

    def setup(self, worker):
        self.worker = worker

    def transition(self, key, start, finish, **_):
        if finish == "executing":
            note(f"parcel {len(pickle.dumps(self.worker.state.tasks[key].run_spec))}")
            self.parcels += 1
            if self.parcels == 3 and os.path.exists("doomed"):
                os.remove("doomed")
                note("killed 0")
                psutil.Process().kill()

async def dask_setup(worker):
    await worker.plugin_add(Watch())

    class Plugins(dict):
        def __setitem__(self, name, plugin):
            if name.startswith("clipper-city"):
                note(f"city {len(plugin.content)}")
            super().__setitem__(name, plugin)

    worker.plugins = Plugins(worker.plugins)
"""


def until(condition):
    deadline = time.monotonic() + 180
    while not (value := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.1)
    return value


class Cluster:
    def __init__(self, folder, stack):
        self.folder, self.stack = folder, stack
        file = folder / "scheduler.json"
        self.scheduler = self.start("scheduler", "main", "--port", "0", "--scheduler-file", file)
        until(lambda: file.exists() and file.read_bytes().rstrip().endswith(b"}"))
        self.address = json.loads(file.read_bytes())["address"]
        self.client = stack.enter_context(
            distributed.Client(self.address, timeout=60, set_as_default=False)
        )

    def start(self, kind, name, *flags):
        (home := self.folder / name).mkdir(exist_ok=True)
        command = [sys.executable, "-m", f"distributed.cli.dask_{kind}", *LOOPBACK, *flags]
        log = self.stack.enter_context((home / "log").open("wb"))
        environment = os.environ | {"DASK_TEMPORARY_DIRECTORY": str(home)}
        process = psutil.Popen(command, cwd=home, env=environment, stderr=log, stdout=log)
        self.stack.callback(self.stop, process)
        return process

    def worker(self, name, *flags):
        (home := self.folder / name).mkdir()
        (home / "doomed").touch()
        (home / "watch.py").write_text(PRELOAD, encoding="utf-8")
        self.start("worker", name, self.address, "--nthreads=1", "--preload=watch.py", *flags)

    def events(self, name):
        """For each process that a worker has been, what happened to it and at what size."""
        by_process = {}
        for line in (self.folder / name / "events").read_text(encoding="utf-8").splitlines():
            process, event, size = line.split()
            by_process.setdefault(process, []).append((event, int(size)))
        return list(by_process.values())

    @staticmethod
    def stop(process):
        with suppress(psutil.NoSuchProcess):
            for each in [process, *process.children(recursive=True)]:
                with suppress(psutil.NoSuchProcess):
                    each.kill()
        process.wait()


@pytest.fixture(scope="module")
def city():
    """It exists only in this process, so no worker can have read it from a disk."""
    random = np.random.default_rng(0)
    coverage = sparse.csr_array(random.random((2000, 900)) < 0.02)
    return cg.Instance.from_arrays(coverage, random.integers(1, 9, 900), np.arange(2000) % 4)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with ExitStack() as stack:
        cluster = Cluster(tmp_path_factory.mktemp("cluster"), stack)
        cluster.worker("lost", "--no-nanny")
        cluster.worker("restarted")
        cluster.client.wait_for_workers(2, timeout=180)
        yield cluster


def cities_held(client):
    on_scheduler = client.run_on_scheduler(
        lambda dask_scheduler: [*dask_scheduler.plugins, *dask_scheduler.worker_plugins]
    )
    on_workers = client.run(lambda dask_worker: list(dask_worker.plugins)).values()
    return [name for names in (on_scheduler, *on_workers) for name in names if "clipper" in name]


def test_killed_workers_change_nothing_and_each_gets_the_city_once(city, cluster, tmp_path):
    sweep(city, GRID, tmp_path / "here.csv")
    sweep(city, GRID, tmp_path / "there.csv", scheduler=cluster.address)
    assert (tmp_path / "there.csv").read_bytes() == (tmp_path / "here.csv").read_bytes()

    lives = [*cluster.events("lost"), *cluster.events("restarted")]
    assert [life[-1][0] for life in lives] == ["killed", "killed", "parcel"]
    for (first, city_bytes), *rest in lives:
        assert first == "city"
        assert all(event != "city" and size < city_bytes / 20 for event, size in rest)
    until(lambda: not cities_held(cluster.client))


@pytest.mark.may_warn
def test_lockstep_and_bad_rows_on_a_worker(city, cluster, tmp_path):
    (policy := tmp_path / "locked.toml").write_text("[[lock]]\nids = [1, 2, 3]", encoding="utf-8")
    grid = Grid([str(policy)], budgets=[2, 5, 8], methods=["adaptive", "lazy"], ranking="spread")
    there = sweep(city, grid, tmp_path / "a.csv", scheduler=cluster.address, backend="numpy")
    assert there.rows == sweep(city, grid, tmp_path / "b.csv").rows
    assert [row["budget"] for row in there.failed] == [2, 2]


def test_a_row_that_kills_every_worker_is_singled_out(city, cluster, tmp_path, monkeypatch):
    submit, bystanders = distributed.Client.submit, [[20]]

    def deadly():
        # What the scheduler reports once a task has been on too many dying workers.
        raise distributed.KilledWorker("task", SimpleNamespace(address="a worker"), 3)

    def submitting(client, work, **options):
        budgets = [task.budget for task in work.args[1]]
        doomed = 7 in budgets or (20 in budgets and bystanders)
        if budgets in bystanders:  # blamed along with the culprit, but fine on its own
            bystanders.clear()
        return submit(client, deadly if doomed else work, **options)

    monkeypatch.setattr(distributed.Client, "submit", submitting)
    result = sweep(city, Grid(budgets=range(40)), tmp_path / "t.csv", scheduler=cluster.address)
    assert [(row["budget"], "died" in row["error"]) for row in result.failed] == [(7, True)]
    assert not bystanders


def test_a_worker_of_another_release_is_refused(city, cluster, tmp_path, monkeypatch):
    monkeypatch.setattr("clipper_gpu.release.VERSION", "99")
    with pytest.raises(cg.ClipperError, match=r"A worker cannot go on.*started with 99"):
        sweep(city, GRID, tmp_path / "t.csv", scheduler=cluster.address)


def test_a_worker_is_no_scheduler(city, cluster, tmp_path):
    worker = min(cluster.client.nthreads())
    with pytest.raises(cg.ClipperError, match="the address of a Worker"):
        sweep(city, GRID, tmp_path / "t.csv", scheduler=worker)


def test_a_lost_scheduler_is_an_error_and_the_sweep_resumes(city, cluster, tmp_path, monkeypatch):
    """This one ends the cluster, so it is the last to use it."""
    gathered = dask_client._gathered

    def failing(*arguments):
        stream = gathered(*arguments)
        yield next(stream)
        cluster.client.close()
        cluster.scheduler.kill()
        yield from stream

    monkeypatch.setattr(dask_client, "_gathered", failing)
    with pytest.raises(cg.ClipperError, match=r"scheduler at .* was lost"):
        sweep(city, GRID, tmp_path / "t.csv", scheduler=cluster.address)
    assert 0 < sweep(city, GRID, tmp_path / "t.csv").resumed < 120


@pytest.mark.parametrize("listening", [False, True])
def test_no_scheduler_at_the_address(city, tmp_path, monkeypatch, listening):
    monkeypatch.setattr(dask_client, "CONNECT_SECONDS", 0.3)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        if listening:
            ours.listen()
        address = f"127.0.0.1:{ours.getsockname()[1]}"
        with pytest.raises(cg.ClipperError, match=f"No Dask scheduler answers at {address}"):
            sweep(city, GRID, tmp_path / "t.csv", scheduler=address)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("address", ["", "8786", "scheduler.json"])
def test_what_is_no_address_reaches_no_client(city, tmp_path, monkeypatch, address):
    monkeypatch.setattr(distributed, "Client", None)
    with pytest.raises(cg.ClipperError, match="--scheduler cannot be"):
        sweep(city, GRID, tmp_path / "t.csv", scheduler=address)


def test_the_missing_extra_is_named(city, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(cg.ClipperError, match=r'pip install "\.\[dask\]"'):
        sweep(city, GRID, tmp_path / "t.csv", scheduler="")
