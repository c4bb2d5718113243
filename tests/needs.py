"""What a test does when the machine lacks something: on a laptop it skips, and in CI it fails."""

import os
from pathlib import Path

import pytest


def lacking(what):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")


def public_data():
    """The folder of public data. In CI, only `CLIPPER_DATA=none` excuses its absence."""
    named = os.environ.get("CLIPPER_DATA")
    if named == "none":
        pytest.skip("CLIPPER_DATA is none")
    folder = Path(named or Path(__file__).resolve().parents[2] / "shared" / "data").resolve()
    if not (folder / "heidelberg").is_dir():
        lacking(
            f"the public data, which is not in {folder}. "
            "Set CLIPPER_DATA to its folder, or to none to skip the tests that need it."
        )
    return folder
