"""Each program in bench/ runs to its end in small mode, with no public data, and makes sense."""

import importlib
import json
import os
import re
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

from bench.harness.processes import Usage, apart
from bench.harness.side_by_side import Comparison
from bench.instances import generated
from bench.instances.chessboard import write_streets
from bench.instances.heidelberg import frozen, frozen_or_generated
from clipper_gpu.cli.app import run
from tests.needs import lacking
from tests.support.emulator import build

BENCH = Path(__file__).parents[2] / "bench"


@pytest.fixture(autouse=True)
def _no_data(monkeypatch, tmp_path):
    monkeypatch.setenv("CLIPPER_DATA", str(tmp_path / "data"))
    monkeypatch.setattr(generated, "CACHE", tmp_path / "cache")


def module_of(program):
    package = (BENCH / program).is_dir()
    return importlib.import_module(f"bench.{program}" + (".__main__" if package else ""))


@pytest.fixture
def small(capsys):
    def output(program, *arguments):
        module_of(program).main(["--small", *map(str, arguments)])
        text = capsys.readouterr().out
        assert "generated" in text
        assert not re.search(r"\b(nan|inf)\b", text)
        return text

    return output


@pytest.fixture
def in_this_process(monkeypatch, capsys):
    """Spare a program the imports of its child processes. `prepare` starts a real one."""

    def command(*arguments):
        before = capsys.readouterr().out
        assert run([*map(str, arguments), "--json"]) == 0
        result = json.loads(capsys.readouterr().out)
        print(before, end="")
        return Usage(1, 1, 1, result)

    def patch(program):
        monkeypatch.setattr(module_of(program), "clipper", command)
        monkeypatch.setattr(module_of(program), "apart", lambda f, *a: f(*a), raising=False)

    return patch


def numbers(pattern, text):
    found = re.findall(pattern.replace("#", r"([\d,]*\.?\d+)"), text, re.MULTILINE)
    assert found, text
    return np.char.replace(found, ",", "").astype(float)


def test_apart_works_in_another_process():
    assert apart(os.getppid) == os.getpid()


def test_solve(small, in_this_process):
    in_this_process("solve")
    text = small("solve")
    assert "Generated city" in text
    assert (numbers(r"# ms = +# units", text) > 0).sum() == 20
    assert len(numbers(r"# s +at most 1.5", text)) == 3
    assert len(numbers(r"# s +# ms +# times", text)) == 3


def test_solve_side_by_side(small):
    text = small("solve", "--against", sys.executable)
    here, there, ratio = numbers(r"\| # \| # \| # \|.*\| same \| at most 1.1", text).T
    assert len(ratio) == 10
    assert ratio == pytest.approx(here / there, rel=0.2)  # the times are rounded
    assert "the same installation" in text


def test_side_by_side_names_a_python_that_is_not_there(small, tmp_path):
    with pytest.raises(SystemExit, match=r"Cannot start .*nowhere"):
        small("solve", "--against", tmp_path / "nowhere")


@pytest.mark.parametrize(("slower", "word"), [(1, "met"), (1.2, "MISSED")])
def test_the_ratio_withstands_drift_and_stalls(slower, word):
    random = np.random.default_rng(0)
    seconds = np.array([slower, 1])[:, None, None] * random.uniform(1, 1.5, (40, 1)) * np.ones(4)
    seconds[random.random(seconds.shape) < 0.05] *= 20
    comparison = Comparison(seconds, True)
    assert comparison.ratio() == pytest.approx(slower, rel=0.04)
    assert comparison.verdict() == f"at most 1.1: {word}"


def test_a_ratio_near_the_target_is_called_noise():
    seconds = np.random.default_rng(0).uniform(1, 2, (2, 10, 4)) * [[[1.1]], [[1]]]
    assert Comparison(seconds, True).verdict().endswith("within the noise")


def test_without_data_the_headline_city_is_generated_at_the_frozen_size(capsys):
    subject = frozen_or_generated(small=False, generate=False)
    assert "bench/README.md" in capsys.readouterr().out
    assert re.match(r"Generated.*60,495 candidates, 45,163 demand points, 28 groups", str(subject))
    assert subject.city.total_units == 468_388
    assert len(subject.arrays["indices"]) == pytest.approx(5_129_230, rel=0.1)


@pytest.mark.parametrize(
    "program",
    [
        "covering",
        "decay",
        "bound",
        "improve",
        "instances",
        "minimums",
        "paper",
        "peers",
        "pmedian",
        "prepare",
        "trips",
        "workshop",
    ],
)
def test_a_program_that_needs_the_data_says_so(program):
    with pytest.raises(SystemExit, match=r"needs the public data.*CLIPPER_DATA.*bench/README\.md"):
        module_of(program).main([])


def test_instances(small):
    assert re.findall(r"^(\w+) .*1,000 candidates", small("instances"), re.M) == [*generated.SIZES]


def test_instances_build(small, tmp_path):
    streets, output = tmp_path / "streets.osm.pbf", tmp_path / "data/heidelberg/arrays.npz"
    write_streets(streets, 10)
    with pytest.raises(SystemExit, match="60,495 are needed"):
        module_of("instances.build").main([str(streets), "-o", str(output)])
    assert "not the same bytes" in small("instances.build", streets, "-o", output)
    assert frozen().city.coverage.shape == (1000, 750)
    with pytest.raises(SystemExit, match="exists"):
        small("instances.build", streets, "-o", output)


def test_batches(small):
    rows = numbers(r"#/s +#/s +# +#%", small("batches"))
    assert len(rows) == 3
    assert (rows[:, 3] < 100).all()  # some time is seen inside the compiled rollout


def test_improve(small):
    greedy, improved, bound = numbers(r"^(?:Greedy|Improved|Bound) +# %", small("improve"))
    assert 0 < greedy <= improved <= bound <= 100


def test_minimums(small):
    plain, *others = numbers(r"# %", small("minimums"))
    assert len(others) == 4
    assert 0 < min(others) <= plain


def test_bound(small):
    [(greedy, improved, early, bound)] = numbers(
        r"^ +400 m +\d+ +# % +# % +# % +# %", small("bound")
    )
    assert 0 < greedy <= improved <= bound <= early <= 100


def test_replan(small):
    assert len(numbers(r"ms +# times", small("replan"))) == 7


def test_covering(small):
    [(optimum, found)] = numbers(r"^Small +2 +# +[\d.]+ % +#", small("covering"))
    assert 0.75 * optimum <= found <= optimum


def test_optima(small):
    assert numbers(r"^Version 2 misses # of #", small("optima")).tolist() == [[0, 1]]


def test_decay(small):
    [(plain, linear)] = numbers(r"sites \| [\d.]+ %, # m \|.*?\| [\d.]+ %, # m", small("decay"))
    assert linear < plain


def test_pmedian(small):
    text = small("pmedian", "--stop", "--instances", 1)
    [(optimum, found)] = numbers(r"^pmed1 +16 +3 +# +#", text)
    [sites] = numbers(r"^pmed1 +\d+ +3 +#$", text)
    assert found == optimum
    assert sites >= 2


def test_cuda(small):
    if not build.available():
        lacking("g++ on Linux")
    text = small("cuda")
    [(launches, read_backs)] = numbers(r"^  stepped: full +# +# +\d", text)
    assert launches >= read_backs >= 12
    assert [tuple(row) for row in numbers(r"^  resident: full +# +# +\d", text)] == [(1, 1)]
    assert len(numbers(r"a share of 1/#", text)) == 3
    assert len(numbers(r"# ms +# ms +# ms", text)) == 3


def test_audits(small):
    if not build.available():
        lacking("g++ on Linux")
    text = small("audits")
    assert (numbers(r"# ms = +# units", text) > 0).sum() == 8
    assert numbers(r"# launches and # read-back", text).tolist() == [[2, 1]]
    assert numbers(r"# atomic maxima", text)[0] > 0


def test_prepare(small):
    text = small("prepare")
    ours, theirs = numbers(r": # (?:coverage )?entries", text)
    assert theirs == pytest.approx(ours, rel=0.05)
    assert numbers(r"# GB", text)[0] > 0


def test_trips(small, in_this_process):
    in_this_process("trips")
    trips, candidates, used = numbers(r"^ +# +0.00 +# +#", small("trips")).T
    assert trips.tolist() == [500, 2000]
    assert candidates == pytest.approx(500, rel=0.1)
    assert used == pytest.approx(2 * trips, rel=0.1)


def test_scale(small, in_this_process):
    in_this_process("scale")
    text = small("scale")
    before, after = numbers("# candidates", text)
    assert 8 < after / before < 15
    assert (text.count("at most 12"), text.count("at most 15")) == (4, 5)


def test_paper(small):
    text = small("paper", "--every", 10)
    assert text.count("### ") == 14
    assert "| 11 of 11 (11) |" in text
    greedy, best, bound = numbers(r"\| # \| # \| # \| yes", text).T
    assert (greedy <= best).all()
    assert (best <= bound).all()
    [(old, _)], [(new, _)] = (
        numbers(rf"Forbidden, {age} \| # \(#", text) for age in ("old", "new")
    )
    assert 0 < old < new


def test_peers(small):
    text = small("peers")
    full, rescan, exact = numbers(r"CLIPPER `\w+` \| # ", text)
    assert full == rescan > 0
    assert exact > 0
    for peer in ("submodlib", "apricot", "spopt"):
        assert re.search(rf"lacks them: .*{peer}|\| {peer} \d", text)


def test_workshop(small):
    if not shutil.which("chromium"):
        lacking("chromium")
    assert len(numbers(r"# +# +# +# +at most 200", small("workshop"))) == 7


def test_every_program_is_tested_here_and_listed_in_the_readme():
    readme = (BENCH / "README.md").read_text(encoding="utf-8")
    files = [path for path in BENCH.rglob("*.py") if "__doc__" in path.read_text("utf-8")]
    files += [path for path in BENCH.glob("*.py") if path.stem != "__init__"]
    assert len(set(files)) >= 13
    for path in files:
        name = ".".join(path.relative_to(BENCH).with_suffix("").parts).removesuffix(".__main__")
        assert f"`bench.{name}`" in readme
        assert f"test_{name.replace('.', '_')}" in globals()
