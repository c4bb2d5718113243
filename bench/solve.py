"""Solve and audit on the frozen instance, in units of one sparse product.

Every call goes through the public interface with a policy of its own, so making the scenario,
resolving it and checking the plan all count.
"""

import statistics
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import clipper_gpu as cg
from bench.harness.processes import clipper
from bench.harness.timing import hardware, median_seconds, product_seconds, verdict
from bench.instances.heidelberg import data_folder, frozen_instance
from clipper_gpu.policy.writer import policy_text

CALLS = 41
TARGETS = {"full": 4, "updated": 4, "fixed": 4, "adaptive": 8, "audit": 8}


def policy_edits(city: cg.Instance, count: int, *, heavy: bool, **rules: Any) -> list[dict]:
    """Arguments for distinct scenarios: a few exclusions, or many with locks and spacing."""
    random = np.random.default_rng(0)
    rules = {"budget": 600, "caps": "balanced"} | rules
    spaced = cg.solve(city, cg.Scenario(**rules, spacing=60)).ids
    edits = []
    for _ in range(count):
        forbidden = random.choice(city.ids, 3000 if heavy else 100, replace=False).tolist()
        edits.append(rules | {"forbidden": forbidden})
        if heavy:
            locks = random.choice(spaced, 120, replace=False).tolist()
            edits[-1] |= {"locks": locks, "spacing": int(random.integers(25, 61))}
    return edits


def _solve(city: cg.Instance, method: str, edit: dict) -> cg.Plan:
    return cg.solve(city, cg.Scenario(**edit), method=method, backend="cpu")


def main() -> None:
    city = frozen_instance()
    print(hardware())
    for heavy, name in [(False, "100 forbidden"), (True, "3,000 forbidden, 120 locks, spacing")]:
        print(f"\nBudget 600, {name}")
        for task, target in TARGETS.items():
            caps = "prioritized" if task == "adaptive" else "balanced"
            inputs: list[Any] = policy_edits(city, CALLS, heavy=heavy, caps=caps)
            work = partial(_solve, city, task)
            if task == "audit":
                inputs = [_solve(city, "fixed", edit) for edit in inputs]
                work = partial(cg.audit, city, backend="cpu")
            unit, taken = product_seconds(city), median_seconds(work, inputs)
            print(
                f"  {task:9}{taken * 1000:7.2f} ms = {taken / unit:5.2f} units of "
                f"{unit * 1000:.2f} ms   {verdict(taken / unit, most=target)}"
            )
    whole_process(city)


def whole_process(frozen: cg.Instance) -> None:
    """`clipper solve` from its start to its exit, with compiled code cached."""
    oslo = data_folder() / "oslo"
    trips = oslo / "scooter_snapshots_2020-09-25.csv.gz"
    zones = oslo / "tier_geofencing_zones_2022-12-02_gbfs2.3.json"
    print("\nclipper solve as a whole process")
    with tempfile.TemporaryDirectory() as name:
        city, policy, run = (Path(name) / file for file in ("city", "policy.toml", "run"))

        def report(title: str, document: dict) -> None:
            rules = {"budget": 600, "caps": "balanced", "spacing": 25}
            policy.write_text(policy_text(rules | document), encoding="utf-8")
            runs = [clipper("solve", city, policy, "-o", run, "--force") for _ in range(6)]
            taken = statistics.median(usage.seconds for usage in runs[1:])
            print(f"  {title:29}{taken:5.2f} s   {verdict(taken, most=1.5)}")

        cg.save(frozen, city)
        report("the frozen instance", {})
        clipper(
            "prepare", "--streets", oslo / "oslo_east_2019.osm.pbf", "--trips", trips, "-o", city
        )
        report("Oslo", {})
        report("Oslo with a GBFS zone feed", {"exclude": [{"file": zones, "precedence": "bans"}]})


if __name__ == "__main__":
    main()
