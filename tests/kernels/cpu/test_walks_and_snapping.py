"""The kernels of preparation, against plain readings of what they promise."""

import _thread

import networkx
import numpy as np
import pytest

from clipper_gpu.kernels.cpu.spatial import dijkstra
from clipper_gpu.kernels.cpu.spatial.snap import nearest_rows
from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.kernels.grid import cell_grid
from clipper_gpu.kernels.network import Network


def network(ends, lengths, nodes):
    xy = np.zeros((nodes, 2), np.int64)
    return Network(xy, np.array(ends, np.int32), np.array(lengths, np.int32)).adjacency()


def chain(nodes):
    return network([(node, node + 1) for node in range(nodes - 1)], [1] * (nodes - 1), nodes)


@pytest.mark.parametrize("seed", range(10))
def test_walks_agree_with_networkx_among_ties_loops_and_parallel_edges(seed):
    random = np.random.default_rng(seed)
    ends, lengths = random.integers(60, size=(90, 2)), random.integers(5, size=90)
    graph = networkx.empty_graph(60, networkx.MultiGraph)
    graph.add_weighted_edges_from(np.column_stack([ends, lengths]).tolist())
    pairs, millimetres = dijkstra.walks(network(ends, lengths, 60), np.arange(60), seed, 40)
    expected = [
        (source, node, length)
        for source, reach in networkx.all_pairs_dijkstra_path_length(graph, seed)
        for node, length in sorted(reach.items())
        if node < 40
    ]
    assert list(zip(pairs.owners(), pairs.indices, millimetres, strict=True)) == expected


@pytest.mark.parametrize("seed", range(10))
def test_half_walks_find_exactly_the_nodes_that_are_too_close(seed):
    random = np.random.default_rng(seed)
    streets = network(random.integers(60, size=(70, 2)), random.integers(9, size=70), 60)
    answers = set()
    for least in range(1, 30):
        nodes, given = random.permutation(60)[:4], least % 3
        close = dijkstra.walks(streets, nodes[given:], least - 1, 60).pairs
        expected = np.isin(close.indices, nodes).sum() == close.rows  # each reaches itself
        assert dijkstra.are_apart(streets, nodes[:given], nodes[given:], least) == expected
        answers.add(expected)
    assert answers == {True, False}


@pytest.fixture
def searched(monkeypatch):
    """The number of sources in each call of the compiled search."""
    calls, compiled = [], dijkstra._walk

    def counting(streets, search, sources, *rest):
        calls.append(len(sources))
        return compiled(streets, search, sources, *rest)

    monkeypatch.setattr(dijkstra, "_walk", counting)
    return calls


def test_too_many_pairs_are_refused_from_a_sample(searched):
    with pytest.raises(ClipperError, match="More than 250,000,000 pairs"):
        dijkstra.walks(chain(18_000), np.arange(18_000), 18_000, 18_000)
    assert sum(searched) < 300


def test_pairs_that_the_sample_misses_are_refused_too(monkeypatch):
    monkeypatch.setattr(dijkstra, "MOST_PAIRS", 99)
    with pytest.raises(ClipperError, match="More than 99 pairs"):
        dijkstra.walks(chain(10), np.arange(10), 10, 10)


@pytest.mark.parametrize("threads", ["1", "2"])
def test_ctrl_c_stops_the_walks_early(searched, monkeypatch, threads):
    counting, interrupts = dijkstra._walk, [None]

    def interrupted(*arguments):
        if len(searched) >= 3 and interrupts and not interrupts.pop():
            _thread.interrupt_main()
        return counting(*arguments)

    monkeypatch.setenv("CLIPPER_THREADS", threads)
    monkeypatch.setattr(dijkstra, "_walk", interrupted)
    with pytest.raises(KeyboardInterrupt):
        dijkstra.walks(chain(50_000), np.arange(50_000), 50_000, 1)
    assert sum(searched) < 25_000


@pytest.mark.parametrize(("side", "limit"), [(1, 3), (4, 5), (7, 0), (100, 40)])
def test_snapping_takes_the_nearest_and_the_lowest_on_a_tie(side, limit):
    random = np.random.default_rng(side)
    points, positions = random.integers(-20, 20, (80, 2)), random.integers(-60, 60, (3000, 2))
    squares = ((positions[:, None] - points) ** 2).sum(axis=2)
    expected = np.where(squares.min(axis=1) <= limit**2, squares.argmin(axis=1), -1)
    assert np.array_equal(nearest_rows(cell_grid(points, side), positions, limit), expected)


def test_wild_positions_and_far_flung_points_are_harmless():
    grid = cell_grid(np.array([[0, 0], [500_000_000, 500_000_000]]), 16_000)
    positions = np.array([[2**63 - 1, 0], [0, -(2**63)], [500_000_003, 500_000_004]])
    assert nearest_rows(grid, positions, 5).tolist() == [-1, -1, 1]
    assert len(grid.starts) < 2_000_000
