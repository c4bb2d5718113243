"""The registration, chain, sweep journal and workshop of the first release open whole.

If a test here fails, mend the code. The fixtures and the checksums below never change.
"""

import csv
import hashlib
import json
from pathlib import Path

import pytest

import clipper_gpu as cg
from tests.released.frozen import FIXTURES, copy_of_all, lost, pinned
from tests.released.workshop import workshop

EVERY_BYTE = {
    "v1_studies": "2bb1e70c0b53c4d4f68b7502f4ed86b0fe7f606cd1fa9d364d5136999acdffeb",
    "v1_pins": "01fb9299a7b4b327354fccae079b85720f1341153c83eeb360c254bee5c82d5a",
}
RELEASED = pinned("studies")
SWEEP = (
    "sweep town.city policy.toml --budget 6,8 --spacing 0,75 --caps none,balanced "
    "--method full,fixed,adaptive,stochastic --width 3 --slots 6 --min-slots 1 --seed 7 -o grid.csv"
)
CHAIN = "chain town.city --budget 8"


@pytest.fixture(autouse=True)
def _in_a_copy(tmp_path, monkeypatch):
    monkeypatch.chdir(copy_of_all(tmp_path))


def every_byte(folder):
    files = {p.relative_to(folder).as_posix(): p for p in folder.rglob("*") if p.is_file()}
    digest = hashlib.sha256()
    for name in sorted(files.keys() - {"README.md"}):
        if not files[name].name.startswith("."):  # a file manager's
            digest.update(name.encode() + files[name].read_bytes())
    return digest.hexdigest()


def table(name):
    return list(csv.DictReader(Path(name).read_text("utf-8-sig").splitlines()))


def walk_through(page):
    """What the page shows at the start, at each step of the history, and in the alternative."""
    views = [page.post("view")]
    while views[-1]["redo"]:
        views.append(page.post("redo"))
    while views[-1]["undo"]:
        views.append(page.post("undo"))
    views.append(page.post("alternative/open", name="Second draft"))
    shown = (
        "state",
        "undo",
        "redo",
        "settings",
        "sites",
        "locked",
        "coverage",
        "against",
        "pinned",
    )
    return [
        {key: view[key] for key in shown}
        | {
            "rules": [[r["section"], r["name"], r["candidates"]] for r in view["rules"]],
            "alternatives": [each["name"] for each in view["alternatives"]],
            "signed": [each["signed"] for each in view["archives"]],
            "decision": view["decision"] and view["decision"]["facts"],
        }
        for view in views
    ]


@pytest.mark.parametrize("folder", EVERY_BYTE)
def test_the_fixtures_are_as_they_were_released(folder):
    assert every_byte(FIXTURES / folder) == EVERY_BYTE[folder]


def test_the_registration_opens_without_its_zone_file(clipper):
    Path("zones.geojson").unlink()
    read = clipper("register", "town.city", "registration.geojson", "--json").json
    assert lost(RELEASED["registration"], read) == []


def test_the_registration_is_compared_with_a_newer_file(clipper):
    read = clipper("register", "town.city", "registration.geojson", "zones.geojson", "--json").json
    assert lost(RELEASED["newer_zones"], read) == []


def test_each_state_of_the_chain_replays_and_its_policy_gives_its_plan():
    city, states = cg.load("town.city"), json.loads(Path("chain/chain.json").read_bytes())["states"]
    assert len(states) == 11
    for state in states:
        run = cg.load_run(Path("chain", state["run"]))
        assert (run.checksum, cg.replay(run).faults) == (state["checksum"], {})
        policy = cg.read_policy(Path("chain", state["policy"]), city)
        assert cg.solve(city, policy).ids.tolist() == run.plan.ids.tolist()


def test_the_chain_is_made_again_in_its_own_folder(clipper):
    index = Path("chain/chain.json")
    released = json.loads(index.read_bytes())
    index.write_text(json.dumps(released | {"states": []}))
    assert clipper(*CHAIN.split(), "-o", "chain", "--force").code == 0
    assert json.loads(index.read_bytes()) == released


def test_the_interrupted_sweep_resumes_and_gives_its_table(clipper, monkeypatch):
    monkeypatch.setattr("clipper_gpu.release.VERSION", "99")
    assert clipper(*SWEEP.split(), "--json").json["resumed"] == 12
    assert lost(table("finished.csv"), table("grid.csv")) == []
    assert not Path("grid.csv.journal").exists()


def test_a_fresh_sweep_gives_the_input_checksums_and_plans_that_it_gave(clipper):
    Path("grid.csv.journal").unlink()
    assert clipper(*SWEEP.split(), "--json").json["resumed"] == 0
    released = table("finished.csv")
    assert len({row["input_checksum"] for row in released}) == 32
    assert lost(released, table("grid.csv")) == []


def test_the_workshop_opens_with_its_history_upload_alternative_and_decision():
    for original in ("policy.toml", "zones.geojson", "stations.geojson"):
        Path(original).unlink()
    with workshop("workshop") as page:
        archive = Path("workshop/decisions/decision-1.zip").read_bytes()
        assert page.fetch("GET", "/api/archive/1") == (200, archive)
        assert lost(RELEASED["workshop"], walk_through(page)) == []
        assert page.post("edit", edit="set", key="budget", value=5)["settings"]["budget"] == 5


def test_the_runs_of_the_workshop_replay_and_its_decision_verifies():
    (alternative,) = Path("workshop/alternatives").glob("[!.]*")
    for run in (alternative, "workshop/decisions/decision-1"):
        assert cg.replay(run).faults == {}
    (signed,) = RELEASED["workshop"][0]["signed"]
    assert cg.verify("workshop/decisions/decision-1.zip", sha256=signed["sha256"]).faults == {}
