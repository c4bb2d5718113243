"""CI cannot lose the tests of real cities without anyone noticing."""

import pytest

from tests.needs import public_data

FAIL, SKIP = pytest.fail.Exception, pytest.skip.Exception


@pytest.mark.parametrize(
    ("ci", "folder", "expected"),
    [("true", "absent", FAIL), ("", "absent", SKIP), ("true", "none", SKIP)],
)
def test_missing_data_fails_in_ci_unless_waived(monkeypatch, tmp_path, ci, folder, expected):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("CI", ci)
    monkeypatch.setenv("CLIPPER_DATA", folder)
    with pytest.raises((FAIL, SKIP), match="CLIPPER_DATA") as raised:
        public_data()
    assert raised.type is expected
