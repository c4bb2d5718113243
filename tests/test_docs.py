"""The manual's examples run, page by page and in order, in a copy of the demo's folder.

`python` blocks and the `clipper` lines of `sh` blocks are run. A `toml` block must be a valid
policy, and is written to the file that its title names. Other blocks are for reading only.
"""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import matplotlib
import pytest

import clipper_gpu as cg
from clipper_gpu.cli.app import run
from clipper_gpu.policy.schema import checked, parse_policy

pytestmark = pytest.mark.may_warn

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
FENCE = re.compile(r'^```(\w*)(?: title="(.+?)")?[^\n]*\n(.*?)^```$', re.MULTILINE | re.DOTALL)
EDIT = re.compile(r'^```(py|diff) file="(.+?)"\n(.*?)^```$', re.MULTILINE | re.DOTALL)
RUN = ("python", "sh", "toml")


def blocks(page):
    return FENCE.findall(page.read_text(encoding="utf-8"))


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def links(page):
    """The file and the anchor of each relative link."""
    prose = FENCE.sub("", page.read_text(encoding="utf-8"))
    found = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose)
    return [((page.parent / to).resolve() if to else page, anchor) for to, anchor in found]


def command_lines(text):
    lines = (shlex.split(line, comments=True) for line in text.replace("\\\n", " ").splitlines())
    return [words[1:] for words in lines if words[:1] == ["clipper"]]


@pytest.mark.parametrize(
    "page", [p for p in PAGES if any(kind in RUN for kind, *_ in blocks(p))], ids=name_of
)
def test_the_examples_run(page, in_demo, clipper):
    matplotlib.use("agg")
    names = {"__name__": "example"}
    for kind, title, text in blocks(page):
        if kind == "python":
            exec(compile(text, page.name, "exec"), names)
        elif kind == "toml":
            checked(parse_policy(text))
        elif kind == "sh":
            for words in command_lines(text):
                outcome = clipper(*words)
                assert outcome.code == 0, (words, outcome.err)
        if title:
            (in_demo / title).write_text(text, encoding="utf-8")


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_commands_that_are_only_shown_name_real_flags(page, clipper):
    shown = "".join(text for kind, _, text in blocks(page) if kind == "console")
    for words in command_lines(re.sub(r"^(?!\$ | {2,}-).*\n|^\$ ", "", shown, flags=re.MULTILINE)):
        usage = clipper(words[0], "--help")
        assert usage.code == 0, words
        assert {word for word in words if word.startswith("--")} <= set(usage.out.split()), words


@pytest.mark.parametrize("page", [*PAGES, *ROOT.glob("bench/*.md")], ids=name_of)
def test_links_lead_somewhere(page):
    for file, anchor in links(page):
        assert file.exists(), file
        if anchor:
            prose = FENCE.sub("", file.read_text(encoding="utf-8"))
            headings = re.findall(r"^#+ (.+)$", prose, re.MULTILINE)
            slugs = [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]
            assert anchor in slugs, (file, anchor)


def test_the_pages_that_the_source_names_exist():
    files = [f for top in ("clipper_gpu", "kernels", "prep") for f in (ROOT / top).rglob("*.py")]
    named = {n for f in files for n in re.findall(r"docs/[\w/-]+\.md", f.read_text("utf-8"))}
    assert named
    assert named <= set(map(name_of, PAGES))


def test_the_index_lists_every_page():
    index = ROOT / "docs" / "README.md"
    assert set(PAGES[1:]) - {file for file, _ in links(index)} == {index}


def test_the_manual_lists_every_command(capsys):
    run(["--help"])
    commands = re.findall(r"^  (\w+) ", capsys.readouterr().out.split("Commands:")[1], re.MULTILINE)
    manual = (ROOT / "docs" / "reference" / "commands.md").read_text(encoding="utf-8")
    assert len(commands) > 10
    assert [name for name in commands if f"`clipper {name}" not in manual] == []


def patched(text, diff):
    for hunk in diff.split("@@\n"):
        old, new = (
            "\n".join(line[1:] for line in hunk.splitlines() if line[0] != other) for other in "+-"
        )
        assert text.count(old) == 1, old
        text = text.replace(old, new)
    return text


def test_the_rule_of_the_page_on_adding_one_works(tmp_path):
    for folder in (Path(cg.__file__).parent, ROOT / "tests"):
        shutil.copytree(folder, tmp_path / folder.name, ignore=shutil.ignore_patterns("fixtures"))
    page = (ROOT / "docs" / "development" / "adding-a-rule.md").read_text(encoding="utf-8")
    for kind, name, text in EDIT.findall(page):
        file = tmp_path / name
        file.write_text(text if kind == "py" else patched(file.read_text("utf-8"), text), "utf-8")
    tests = ["tests/clipper_gpu/model/test_rules.py", "-k", "most_per_group"]
    command = [sys.executable, "-m", "pytest", *tests]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout  # not 0 either if no test was selected
