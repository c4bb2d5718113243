"""One side of a comparison: it times the public calls of whichever CLIPPER its Python has.

It starts as `solve_worker.py ARRAYS.npz NEAR_METRES`, and answers each line of JSON with one. It
imports nothing from bench/, and uses only what version 0.1.0 offers.
"""

import json
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
from scipy import sparse

import clipper_gpu as cg


def load(path: str, near_metres: float) -> cg.Instance:
    """From plain arrays, because one version may not open the city file of another."""
    with np.load(path) as file:
        count, indices, weights = len(file["groups"]), file["indices"], file["weights"]
        entries = (np.ones(len(indices), bool), indices, file["indptr"])
        near = (file["near_metres"], file["near_indices"], file["near_indptr"])
        return cg.Instance.from_arrays(
            sparse.csr_array(entries, (count, len(weights))),
            weights,
            groups=file["groups"],
            distances=sparse.csr_array(near, (count, count)),
            distance_limit=near_metres,
        )


def turn(city: cg.Instance, task: str, edits: list[dict], cpu: bool) -> dict[str, list]:
    """The seconds and the result of each call."""

    def solve(method: str, edit: dict) -> cg.Plan:
        return cg.solve(city, cg.Scenario(**edit), method=method, backend="cpu")

    if task == "audit":
        calls = [partial(cg.audit, city, solve("fixed", edit), backend="cpu") for edit in edits]
    else:
        calls = [partial(solve, task, edit) for edit in edits]
    clock = time.process_time if cpu else time.perf_counter
    seconds, results = [], []
    for call in calls:
        start = clock()
        result = call()
        seconds.append(clock() - start)
        results.append((result.omitted if task == "audit" else result.sites).tolist())
    return {"seconds": seconds, "results": results}


def main(arrays: str, near_metres: str) -> None:
    city = load(arrays, float(near_metres))
    print(json.dumps({"package": str(Path(cg.__file__).parent)}), flush=True)
    for line in sys.stdin:
        print(json.dumps(turn(city, **json.loads(line))), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
