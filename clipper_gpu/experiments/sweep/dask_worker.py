"""The part of a sweep that runs inside a Dask cluster. Importing it needs the extra `dask`."""

import tempfile
import threading
import time
from pathlib import Path
from typing import Any

from distributed import SchedulerPlugin, WorkerPlugin, get_worker

import clipper_gpu.release
from clipper_gpu.experiments.sweep.tasks import (
    Outcomes,
    Task,
    in_batches,
    solve_alone,
    solve_together,
)
from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.model.instance import Instance
from clipper_gpu.storage import city_file

_ARRIVAL_SECONDS = 120
_unpacking = threading.Lock()


class CityPlugin(WorkerPlugin):  # type: ignore[misc]
    """A city, which the scheduler hands once to each worker, present or future.

    Dask's ordinary data would not do: its spare copies are dropped and sent again, and it is lost
    with the last worker that holds it. It travels as a city file, which the worker verifies.
    """

    def __init__(self, city: Instance) -> None:
        self.release = clipper_gpu.release.VERSION
        with tempfile.TemporaryDirectory() as folder:
            city_file.save(city, path := Path(folder, "sent.city"))
            self.content: bytes | Instance = path.read_bytes()

    def city(self, scratch: str) -> Instance:
        """Unpack on first use: in a task's thread, so that the worker's heartbeat goes on."""
        if self.release != clipper_gpu.release.VERSION:
            raise ClipperError(
                f"It has CLIPPER {clipper_gpu.release.VERSION}, and the sweep was started with "
                f"{self.release}. Install the same release everywhere."
            )
        with _unpacking:
            if isinstance(self.content, bytes):
                with tempfile.TemporaryDirectory(dir=scratch) as folder:
                    (path := Path(folder, "received.city")).write_bytes(self.content)
                    self.content = city_file.load(path)
            return self.content


class Cleanup(SchedulerPlugin):  # type: ignore[misc]
    """Takes a city off the cluster when its client leaves, even a client that was killed."""

    def __init__(self, name: str, client: str) -> None:
        self.name, self.client = name, client

    def remove_client(self, scheduler: Any, client: str) -> None:
        """Dask calls this for every client that leaves."""
        if client == self.client:
            scheduler.remove_plugin(self.name)
            if self.name in scheduler.worker_plugins:
                scheduler.loop.add_callback(scheduler.unregister_worker_plugin, None, self.name)


def solve_parcel(name: str, tasks: list[Task], backend: str) -> Outcomes:
    """Solve tasks of one search on this worker's thread, and on its GPU if asked."""
    worker, deadline = get_worker(), time.monotonic() + _ARRIVAL_SECONDS
    # The client stops waiting for the city's delivery if some other worker dies during it.
    while name not in worker.plugins:
        if time.monotonic() > deadline:
            raise ClipperError("The city did not reach it. See its log, and restart it.")
        time.sleep(0.1)
    city = worker.plugins[name].city(worker.local_directory)
    if in_batches(city, tasks[0].search, len(tasks), backend):
        return solve_together(city, tasks, backend)
    return {key: plan for task in tasks for key, plan in solve_alone(city, task, "cpu").items()}
