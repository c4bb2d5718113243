import json

import pytest

import clipper_gpu as cg
from clipper_gpu.solvers.bounds.bound import Bound
from clipper_gpu.storage.bound_file import load_bound, save_bound
from clipper_gpu.storage.run_record import AlteredError
from tests.support.scattered import scattered_town

POLICY = cg.Scenario(2, locks=["x0y0"], spacing=20)


@pytest.fixture
def run(tmp_path):
    return cg.save_run(cg.solve(scattered_town(8, 0.5), POLICY), tmp_path / "run")


def rewrite(run, change):
    save_bound(run, cg.bound(run.city, POLICY))
    path = run.folder / "bound.json"
    path.write_text(json.dumps(change(json.loads(path.read_bytes()))), encoding="utf-8")


def test_keeps_the_tightest_bound(run):
    tight = cg.bound(run.city, POLICY)
    loose = Bound(run.city, POLICY, 0 * tight.certificate)
    assert load_bound(run) is None
    for bound, stored in [(loose, loose), (tight, tight), (loose, tight)]:
        save_bound(run, bound)
        assert load_bound(run).value == stored.value
    assert load_bound(run).certificate.tolist() == tight.certificate.tolist()


def test_refuses_to_store_the_bound_of_another_policy(run):
    with pytest.raises(cg.ClipperError, match="another city or policy"):
        save_bound(run, cg.bound(run.city, cg.Scenario(1)))


@pytest.mark.parametrize(
    "change",
    [
        lambda old: old | {"units": old["units"] - 1},
        lambda old: old | {"coverage": 1.0},
        lambda old: old | {"city": "0" * 64},
        lambda old: old | {"version": "1"},
        lambda old: old | {"certificate": [0] * len(old["certificate"])},
        lambda old: old | {"certificate": old["certificate"][1:]},
        lambda old: old | {"certificate": [2**64, *old["certificate"][1:]]},
        lambda old: old | {"certificate": [False, *old["certificate"][1:]]},
        lambda old: [old],
    ],
)
def test_an_altered_file_is_refused_and_can_be_replaced(run, change):
    rewrite(run, change)
    with pytest.raises(AlteredError, match=r"bound\.json"):
        load_bound(run)
    save_bound(run, cg.bound(run.city, POLICY))
    assert load_bound(run).value >= run.plan.covered


def test_a_newer_version_is_refused_by_name(run):
    rewrite(run, lambda old: old | {"version": 3})
    with pytest.raises(cg.ClipperError, match=r"version 3.*Upgrade"):
        load_bound(run)


def test_a_bound_is_not_stored_in_a_run_that_was_replaced_meanwhile(run):
    bound = cg.bound(run.city, POLICY, 0)
    cg.save_run(cg.solve(run.city, cg.Scenario(1)), run.folder, overwrite=True)
    with pytest.raises(cg.ClipperError, match="replaced meanwhile"):
        save_bound(run, bound)
    assert not (run.folder / "bound.json").exists()
