"""What a fair share for each district costs in Columbus, beside its stations and bans.

The demand is positions of parked vehicles. The stations are locked, and the zones in which one may
not park or ride are excluded. It is measured on a wide extract of the streets, and on an inner one.
"""

import tempfile
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import clipper_gpu as cg
from bench.harness.options import Arguments, parse, parser_for
from bench.harness.timing import hardware, median_seconds, verdict
from bench.instances.heidelberg import generated
from bench.instances.public import public_file

POLICY = """budget = 300
[[lock]]
file = '{stations}'
[[exclude]]
file = '{zones}'
where = {{ boundary_type = ["no_parking", "no_ride"] }}
"""
RULES = {
    "min_sites = 1": {"min_sites": 1},
    "min_sites = 3": {"min_sites": 3},
    "min_sites = 5": {"min_sites": 5},
    "min_coverage = 30": {"min_coverage": 30},
    "min_coverage = 50": {"min_coverage": 50},
    'caps = "balanced"': {"caps": "balanced"},
}


def columbus(extract: str) -> tuple[cg.Instance, cg.Scenario]:
    """The city at the default grid, and its rules without minimums."""
    streets, positions, districts, stations, zones = (
        public_file(f"columbus/{name}")
        for name in (
            extract,
            "vehicle_snapshots_2026.csv.gz",
            "districts.geojson",
            "cogo_stations.geojson",
            "policy_zones_2026-07.geojson",
        )
    )
    city = cg.prepare(streets, positions, districts=districts)
    with tempfile.TemporaryDirectory() as folder:
        text = POLICY.format(stations=stations.resolve(), zones=zones.resolve())
        Path(folder, "policy.toml").write_text(text, encoding="utf-8")
        return city, cg.read_policy(Path(folder, "policy.toml"), city).scenario


def main(arguments: Arguments = None) -> None:
    asked = parse(parser_for("minimums", __doc__), arguments)
    print(hardware())
    with warnings.catch_warnings(action="ignore", category=cg.ClipperWarning):
        if asked.small:
            city = generated(small=True).city
            # Its demand has no positions, and so lies in no district.
            rules = {name: rule for name, rule in RULES.items() if "min_coverage" not in rule}
            _table(city, cg.Scenario(6 * len(city.groups.labels)), rules)
        else:
            _table(*columbus("columbus_wide_c2015.osm.pbf"), RULES)
            _table(*columbus("columbus_2016.osm.pbf"), {"min_sites = 3": {"min_sites": 3}})


def _table(city: cg.Instance, policy: cg.Scenario, rules: Mapping[str, Mapping[str, Any]]) -> None:
    print(f"\n{city}\nBudget {policy.budget}, {len(policy.locks)} locks\n")
    print(f"{'Rule':<20}Coverage   Cost  Districts with demand and no site   Warm solve")
    plain = cg.solve(city, policy).coverage
    for name, rule in {"None": {}, **rules}.items():
        print(f"{name:<20}{_row(city, replace(policy, **rule), plain)}")


def _row(city: cg.Instance, policy: cg.Scenario, plain: float) -> str:
    try:
        plan = cg.solve(city, policy)
    except cg.ClipperError as error:
        return str(error)
    groups = [each for each in cg.evaluate(city, plan).groups if each.group != "(outside)"]
    wanting = [each for each in groups if each.total != 0]
    empty = f"{sum(not each.sites for each in wanting)} of {len(wanting)}"
    taken = median_seconds(lambda each: cg.solve(city, each), [policy] * 6)
    cost = plain - plan.coverage
    target = f"   cost {verdict(cost, most=2)}" if policy.min_sites == 3 else ""
    return f"{plan.coverage:6.2f} % {cost:6.2f}  {empty:>33}  {1000 * taken:8.1f} ms{target}"


if __name__ == "__main__":
    main()
