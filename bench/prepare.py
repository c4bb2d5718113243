"""Prepare Oslo: as a whole process, and against the same job in OSMnx and NetworkX.

The peer reads the same streets, puts the same candidates on them, snaps the same positions, and
walks 200 m from every demand point and 60 m from every candidate. It runs in full, on one thread,
which is all that NetworkX uses. It is given for free an XML file of the walkable ways alone, the
candidates' positions and the groups. Imports count for neither side of the comparison.
"""

import statistics
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

import clipper_gpu as cg
from bench.harness.options import Arguments, parse, parser_for
from bench.harness.processes import clipper
from bench.harness.timing import hardware, seconds, verdict
from bench.instances.chessboard import small_inputs
from bench.instances.oslo import oslo_inputs

RADIUS, NEAR, SNAP = 200, 60, 50


def write_walkable(streets: Path, output: Path) -> None:
    """OSMnx reads no PBF, filters nothing in XML, and refuses ways with missing nodes."""
    import osmium

    from clipper_gpu.prep.streets.tags import way_kind

    with osmium.BackReferenceWriter(output, streets) as writer:
        for way in osmium.FileProcessor(streets).with_locations():
            if way.is_way() and way_kind(dict(way.tags)) is not None:
                nodes = [node.ref for node in way.nodes if node.location.valid()]
                writer.add_way(way.replace(nodes=nodes, tags={"highway": way.tags["highway"]}))


def with_candidates(graph: Any, edges: Any, xy: Any) -> Any:
    """An undirected graph in which each candidate, numbered from -1 down, cuts its edge."""
    import networkx

    at = {node: complex(data["x"], data["y"]) for node, data in graph.nodes(data=True)}
    at |= {~row: complex(*point) for row, point in enumerate(xy.tolist())}
    on_edge = defaultdict(list)
    for row, (tail, head, _) in enumerate(edges):
        on_edge[min(tail, head), max(tail, head)].append(~row)
    walk = networkx.Graph()
    for tail, head in {(min(pair), max(pair)) for pair in graph.edges()}:
        between = sorted(on_edge[tail, head], key=lambda node: abs(at[node] - at[tail]))
        for one, other in pairwise([tail, *between, head]):
            walk.add_edge(one, other, length=abs(at[one] - at[other]))
    return walk


def peer(walkable: Path, trips: Path, city: cg.Instance) -> tuple[dict[str, float], int]:
    """The seconds of each stage, and the number of entries in the coverage matrix."""
    import networkx
    import osmnx
    import pandas
    import pyproj
    from scipy.spatial import KDTree

    stages: dict[str, float] = {}

    @contextmanager
    def stage(name: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        stages[name] = time.perf_counter() - start

    def within(row: int, limit: int) -> dict[int, float]:
        found = networkx.single_source_dijkstra_path_length(walk, ~row, limit, "length")
        return {~node: metres for node, metres in found.items() if node < 0}

    crs, xy = city.geography.crs, city.geography.xy / 1000
    with stage("read and project the streets"):
        graph = osmnx.graph_from_xml(walkable, simplify=False, retain_all=True)
        graph = osmnx.project_graph(graph, to_crs=crs)
    with stage("put the candidates on them"):
        walk = with_candidates(graph, osmnx.nearest_edges(graph, *xy.T), xy)
    with stage("read and snap the positions"):
        table = pandas.read_csv(trips)
        project = pyproj.Transformer.from_crs("EPSG:4326", crs, always_xy=True).transform
        metres, rows = KDTree(xy).query(np.column_stack(project(table["lon"], table["lat"])))
        demand = np.unique(rows[metres <= SNAP]).tolist()
    with stage("walks for coverage"):
        covering = [list(within(row, RADIUS)) for row in demand]
    with stage("walks for spacing"):
        for row in range(len(xy)):
            within(row, NEAR)
    return stages, sum(map(len, covering))


def main(arguments: Arguments = None) -> None:
    small = parse(parser_for("prepare", __doc__), arguments).small
    with tempfile.TemporaryDirectory() as name:
        place, streets, trips, _ = small_inputs(Path(name)) if small else oslo_inputs()
        print(hardware())
        output, walkable = Path(name) / "oslo.city", Path(name) / "walkable.osm"
        # The first run may compile. Both come before this process grows, which a child inherits.
        command = ["prepare", "--streets", streets, "--trips", trips, "-o", output]
        taken, _, peak, _ = [clipper(*command) for _ in range(1 if small else 2)][-1]
        print(f"\nclipper prepare, {place} at 10 m, as a whole process")
        print(f"  {taken:6.2f} s    {verdict(taken, most=15)}")
        print(f"  {peak:6.2f} GB   {verdict(peak, most=1.5)}")

        city = cg.prepare(streets, trips)
        write_walkable(streets, walkable)
        # Before the peer and after it, because a machine's pace can drift in that time.
        runs = [seconds(cg.prepare, streets, trips) for _ in range(1 if small else 4)]
        stages, entries = peer(walkable, trips, city)
        runs += [seconds(cg.prepare, streets, trips) for _ in range(1 if small else 4)]
    ours, theirs = statistics.median(runs), sum(stages.values())
    print(f"\n{len(city.ids):,} candidates and {len(city.units):,} demand points, in one process")
    print(f"  {ours:6.2f} s    cg.prepare: {len(city.incidence.indices):,} coverage entries")
    print(f"  {theirs:6.2f} s    OSMnx and NetworkX, nothing extrapolated: {entries:,} entries")
    for title, spent in stages.items():
        print(f"    {spent:6.2f} s  {title}")
    print(f"  {theirs / ours:6.1f} times as fast   {verdict(theirs / ours, least=20)}")


if __name__ == "__main__":
    main()
