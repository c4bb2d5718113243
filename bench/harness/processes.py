"""Time and peak memory of whole processes. This needs `os.wait4`, which Windows lacks."""

import json
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple


class Usage(NamedTuple):
    """What a command took, and the JSON that it printed."""

    seconds: float
    cpu_seconds: float
    gigabytes: float
    result: dict[str, Any]


def clipper(*arguments: object) -> Usage:
    """Run one command, start and imports included."""
    command = [sys.executable, "-m", "clipper_gpu", *map(str, arguments), "--json"]
    with tempfile.TemporaryFile() as out, tempfile.TemporaryFile() as err:
        start = time.perf_counter()
        child = subprocess.Popen(command, stdout=out, stderr=err)
        _, child.returncode, usage = os.wait4(child.pid, 0)
        taken = time.perf_counter() - start
        out.seek(0), err.seek(0)
        if child.returncode:
            raise SystemExit(err.read().decode(errors="replace"))
        peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
        return Usage(taken, usage.ru_utime + usage.ru_stime, peak, json.load(out))


def apart(work: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function in its own process, because a child starts at its parent's peak memory."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()
