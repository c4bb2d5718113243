"""Whatever stops a writer, the old output or the new one stands whole."""

import errno
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path

import pytest

import clipper_gpu as cg
from clipper_gpu.files import atomic
from clipper_gpu.files.atomic import (
    atomic_file,
    atomic_folder,
    check_file,
    check_folder,
    recovered,
)

NAMES = ("marker", "a", "b")
# Dies without any clean-up at the given one of its calls to the file system.
KILLED = """
import os, sys
from clipper_gpu.files import atomic
output, left, exchange = sys.argv[1], int(sys.argv[2]), sys.argv[3] == "True"
if not exchange:
    atomic._exchange = lambda *_: False
def count(event, _):
    global left
    left -= event in ("open", "os.rename", "os.mkdir", "os.remove", "os.rmdir")
    if left < 0:
        os._exit(9)
sys.addaudithook(count)
with atomic.atomic_folder(output, marker="marker", owned=(), overwrite=True) as draft:
    for name in ("marker", "a", "b"):
        (draft / name).write_text("new")
os._exit(0)
"""


def write(output, text, *, overwrite=True, fault=None):
    with atomic_folder(output, marker="marker", owned=NAMES, overwrite=overwrite) as draft:
        for name in NAMES:
            (draft / name).write_text(text)
            if fault:
                raise fault


def texts(folder):
    return {(recovered(folder) / name).read_text() for name in NAMES}


@pytest.mark.parametrize("exchange", [True, False])
def test_a_kill_at_any_step_leaves_one_whole_folder(tmp_path, exchange):
    seen, code, step = [], 9, 0
    while code:
        write(tmp_path / "out", "old")
        command = [sys.executable, "-c", KILLED, tmp_path / "out", str(step), str(exchange)]
        code, step = subprocess.run(command, check=False).returncode, step + 1
        assert code in (0, 9)
        seen.append(texts(tmp_path / "out"))
    assert {frozenset(outcome) for outcome in seen} == {frozenset(["old"]), frozenset(["new"])}


@pytest.mark.parametrize(
    ("fault", "raised"),
    [
        (KeyboardInterrupt(), KeyboardInterrupt),
        (OSError(errno.ENOSPC, "No space left on device"), cg.ClipperError),
    ],
)
def test_ctrl_c_or_a_full_disk_leaves_the_old_output_and_no_litter(tmp_path, fault, raised):
    def write_file():
        with atomic_file(tmp_path / "file") as draft:
            draft.write_text("half")
            raise fault

    write(tmp_path / "out", "old")
    (tmp_path / "file").write_text("old")
    with pytest.raises(raised):
        write(tmp_path / "out", "new", fault=fault)
    with pytest.raises(raised):
        write_file()
    assert texts(tmp_path / "out") == {(tmp_path / "file").read_text()} == {"old"}
    assert sorted(path.name for path in tmp_path.iterdir()) == ["file", "out"]


@pytest.mark.parametrize("exchange", [True, False])
def test_writers_of_one_output_do_not_mix(tmp_path, monkeypatch, exchange):
    def attempt(text):
        with suppress(cg.ClipperError):
            write(tmp_path / "out", text)

    if not exchange:
        monkeypatch.setattr(atomic, "_exchange", lambda *_: False)
    with ThreadPoolExecutor(6) as pool:
        list(pool.map(attempt, map(str, range(60))))
    assert len(texts(tmp_path / "out")) == 1


def test_of_two_writers_that_may_not_overwrite_the_later_is_refused(tmp_path):
    def overtaken():
        with atomic_folder(tmp_path / "out", marker="marker", owned=(), overwrite=False) as draft:
            (draft / "marker").write_text("slow")
            write(tmp_path / "out", "quick")

    with pytest.raises(cg.ClipperError, match="--force"):
        overtaken()
    assert texts(tmp_path / "out") == {"quick"}


def test_a_folder_that_is_not_ours_is_never_replaced(tmp_path):
    (tmp_path / "thesis.tex").write_text("years of work")
    with pytest.raises(cg.ClipperError, match="holds no marker"):
        write(tmp_path, "new")
    assert (tmp_path / "thesis.tex").read_text() == "years of work"


def test_the_users_own_files_survive_an_overwrite(tmp_path):
    write(tmp_path / "out", "old")
    (tmp_path / "out" / "notes").mkdir()
    (tmp_path / "out" / "notes" / "monday.txt").write_text("keep")
    write(tmp_path / "out", "new")
    assert (tmp_path / "out" / "notes" / "monday.txt").read_text() == "keep"
    assert texts(tmp_path / "out") == {"new"}


@pytest.mark.skipif(sys.platform == "win32", reason="a working folder cannot be renamed there")
@pytest.mark.parametrize("exchange", [True, False])
def test_whoever_stands_in_a_replaced_folder_sees_the_new_one(tmp_path, monkeypatch, exchange):
    if not exchange:
        monkeypatch.setattr(atomic, "_exchange", lambda *_: False)
    (tmp_path / "out").mkdir()
    monkeypatch.chdir(tmp_path / "out")
    write(".", "old", overwrite=False)
    Path("notes.txt").write_text("keep")
    write(".", "new")
    assert texts(".") == texts(tmp_path / "out") == {"new"}
    assert Path("notes.txt").read_text() == "keep"
    assert [path.name for path in tmp_path.iterdir()] == ["out"]


@pytest.mark.parametrize("check", [check_file, partial(check_folder, marker="m", overwrite=True)])
def test_an_output_that_cannot_be_written_is_refused_before_the_work(tmp_path, monkeypatch, check):
    (tmp_path / "file").touch()
    check(tmp_path / "new" / "out")
    with pytest.raises(cg.ClipperError, match="file is not a folder"):
        check(tmp_path / "file" / "out")
    monkeypatch.setattr("os.access", lambda *_: False)  # no mode keeps the superuser out
    with pytest.raises(cg.ClipperError, match="is read-only"):
        check(tmp_path / "new" / "out")
