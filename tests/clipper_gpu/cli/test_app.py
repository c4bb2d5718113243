"""What becomes of a command whose standard output fails."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

RUN = Path(__file__).parents[2] / "fixtures" / "v1" / "pooled"


def compare_into(output):
    command = [sys.executable, "-m", "clipper_gpu", "compare", RUN, RUN, "--json"]
    return subprocess.run(command, stdout=output, stderr=subprocess.PIPE, text=True, check=False)


@pytest.fixture(scope="module", autouse=True)
def compiled():
    """A first run says on standard error that it compiles."""
    assert compare_into(subprocess.DEVNULL).returncode == 0


@pytest.mark.skipif(sys.platform == "win32", reason="a closed pipe is another error there")
def test_a_closed_pipe_is_silent_and_no_failed_check():
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "wb") as pipe:
        outcome = compare_into(pipe)
    assert (outcome.returncode, outcome.stderr) == (141, "")


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_a_full_disk_is_one_line():
    with Path("/dev/full").open("wb") as full:
        outcome = compare_into(full)
    assert (outcome.returncode, outcome.stderr.count("\n")) == (2, 1)
    assert "No space left" in outcome.stderr
