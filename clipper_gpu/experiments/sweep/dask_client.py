"""A sweep on a Dask cluster. Workers get the city and the resolved rules, and read no input."""

import asyncio
import logging
import re
import uuid
from collections import deque
from collections.abc import Generator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any

from clipper_gpu.experiments.sweep.tasks import Outcomes, Task, by_search, split
from clipper_gpu.kernels.errors import ClipperError, import_extra
from clipper_gpu.model.instance import Instance
from clipper_gpu.model.methods import GREEDY
from clipper_gpu.solvers.backends import BATCH_ROWS
from clipper_gpu.text.numbers import counted

CONNECT_SECONDS = 5
_QUIET_SECONDS = 2
_PARCEL = 16  # solves: enough to outweigh the scheduler's work, and little to lose with a worker
_ADDRESS = re.compile(r"([a-z]+://)?[^\s/]+:[0-9]{1,5}/?")
_RESUME = "The same command resumes the sweep."
_log = logging.getLogger(__name__)


def solve_on_cluster(
    city: Instance, tasks: Sequence[Task], backend: str, address: str
) -> Generator[Outcomes, None, None]:
    """Solve on the workers of a scheduler, and give the outcomes as they come."""
    distributed = import_extra("distributed", extra="dask", purpose="--scheduler")
    with _connect(distributed, address) as client:
        try:
            name = _send_city(client, city)
            threads = sum(workers := client.nthreads().values())
            _log.info(f"{address} has {counted(len(workers), 'worker')}")
            parcels = _parcels(tasks, backend, max(1, len(workers)), max(1, threads))
            yield from _gathered(distributed, client, name, parcels, backend)
        except ClipperError:
            raise
        except Exception as error:  # Dask hands on whatever was raised anywhere in the cluster
            if isinstance(error, OSError | CancelledError) or client.status != "running":
                raise ClipperError(
                    f"The connection to the scheduler at {address} was lost ({_gist(error)}). "
                    f"Check that it runs. {_RESUME}"
                ) from error
            raise ClipperError(
                f"The cluster at {address} failed ({_gist(error)}). The scheduler and every worker "
                f"need the same releases of Python, Dask and CLIPPER as this machine. {_RESUME}"
            ) from error


def _connect(distributed: Any, address: str) -> Any:
    # Given no address, Dask would start a cluster of its own.
    if not _ADDRESS.fullmatch(address):
        raise ClipperError(
            f"--scheduler cannot be {address!r}. Give the address that `dask scheduler` prints, "
            "as tcp://HOST:8786."
        )
    try:
        with ThreadPoolExecutor(1) as aside:  # this thread may have an event loop already
            aside.submit(asyncio.run, _probe(distributed, address)).result()
        return distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except Exception as error:
        raise ClipperError(
            f"No Dask scheduler answers at {address} ({_gist(error)}). Start one with `dask "
            "scheduler` and give the address that it prints, or drop --scheduler."
        ) from error


async def _probe(distributed: Any, address: str) -> None:
    """Ask who is there. A client would wait for ever on a port that accepts and stays silent."""
    options = distributed.Security().get_connection_args("client")
    async with asyncio.timeout(CONNECT_SECONDS):
        link = await distributed.comm.connect(address, timeout=CONNECT_SECONDS, **options)
        try:
            await link.write({"op": "identity"})
            kind = (await link.read())["type"]
        finally:
            link.abort()
    if kind != "Scheduler":
        raise ConnectionError(f"that is the address of a {kind}")


def _send_city(client: Any, city: Instance) -> str:
    """Put the city on every worker, under a name that no other sweep has."""
    from clipper_gpu.experiments.sweep.dask_worker import CityPlugin, Cleanup

    name, plugin = f"clipper-city-{uuid.uuid4().hex}", CityPlugin(city)
    client.register_plugin(Cleanup(name, client.id), name=name)
    with suppress(OSError):  # a worker died as it was being served, and the others go on
        client.register_plugin(plugin, name=name)
    return name


def _parcels(tasks: Sequence[Task], backend: str, workers: int, threads: int) -> deque[list[Task]]:
    """Large parcels for a device, which gains by them, and else small ones that spread evenly."""
    parcels: deque[list[Task]] = deque()
    for search, alike in by_search(tasks).items():
        if search.method not in GREEDY:
            size = 1
        elif backend in ("cuda", "numpy"):
            size = min(BATCH_ROWS, -(-len(alike) // workers))
        else:
            size = min(_PARCEL, -(-len(tasks) // (8 * threads)))
        parcels += split(alike, -(-len(alike) // size))
    return parcels


def _gathered(
    distributed: Any, client: Any, name: str, parcels: deque[list[Task]], backend: str
) -> Generator[Outcomes, None, None]:
    """Dask blames every task that a dying worker held, so each suspect gets a last try alone."""
    attempt = partial(_attempt, distributed, client, name, backend)
    for suspect in (yield from attempt(parcels)):
        if (yield from attempt(deque([[suspect]]))):
            yield {suspect.key: "Each worker that tried this row died. Check their memory."}


def _attempt(
    distributed: Any, client: Any, name: str, backend: str, parcels: deque[list[Task]]
) -> Generator[Outcomes, None, list[Task]]:
    """Keep the workers supplied. Return the tasks that Dask gave up because workers died."""
    from clipper_gpu.experiments.sweep.dask_worker import solve_parcel

    running: dict[Any, list[Task]] = {}
    finished: SimpleQueue[Any] = SimpleQueue()
    suspects: list[Task] = []
    threads = 1
    while parcels or running:
        if parcels and len(running) <= 4 * threads:
            threads = max(1, sum(client.nthreads().values()))  # the cluster may have grown
            while parcels and len(running) < 8 * threads:
                # As a partial, because Dask would search arguments for tasks of its own.
                work = partial(solve_parcel, name, parcel := parcels.popleft(), backend)
                future = client.submit(work, key=f"sweep-{uuid.uuid4().hex}")
                running[future] = parcel
                future.add_done_callback(finished.put)
        future = _next_finished(client, finished)
        parcel = running.pop(future)
        try:
            yield future.result()
        except distributed.KilledWorker:
            if len(parcel) > 1:  # find the task that kills, and save the others
                parcels += split(parcel, 2)
            else:
                suspects += parcel
        except ClipperError as error:
            raise ClipperError(f"A worker cannot go on: {error} {_RESUME}") from error
        future.release()
    return suspects


def _next_finished(client: Any, finished: SimpleQueue[Any]) -> Any:
    told = False
    while True:
        with suppress(Empty):
            return finished.get(timeout=_QUIET_SECONDS)
        if client.status != "running":
            raise ConnectionError("it no longer answers")
        if not told and not client.nthreads():
            _log.info("Waiting for a worker. Start one with `dask worker ADDRESS`")
            told = True


def _gist(error: BaseException) -> str:
    if isinstance(error, TimeoutError):
        return "no reply in time"
    return " ".join(str(error).split())[:200] or type(error).__name__
