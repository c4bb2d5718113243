"""The manual's examples run, page by page and in order, in a copy of the demo's folder.

`python` blocks and the `clipper` lines of `sh` blocks are run. A `toml` block must be a valid
policy, and is written to the file that its title names. Other blocks are for reading only.
"""

import re
import shlex
from pathlib import Path

import matplotlib
import pytest

from clipper_gpu.cli.app import run
from clipper_gpu.policy.schema import checked, parse_policy

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
FENCE = re.compile(r'^```(\w*)(?: title="(.+?)")?\n(.*?)^```$', re.MULTILINE | re.DOTALL)
RUN = ("python", "sh", "toml")


def blocks(page):
    return FENCE.findall(page.read_text(encoding="utf-8"))


def command_lines(text):
    lines = (shlex.split(line, comments=True) for line in text.replace("\\\n", " ").splitlines())
    return [words[1:] for words in lines if words[:1] == ["clipper"]]


@pytest.mark.parametrize(
    "page", [p for p in PAGES if any(kind in RUN for kind, *_ in blocks(p))], ids=lambda p: p.name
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


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_commands_that_are_only_shown_name_real_flags(page, clipper):
    shown = "".join(text for kind, _, text in blocks(page) if kind == "console")
    for words in command_lines(re.sub(r"^(?!\$ | {2,}-).*\n|^\$ ", "", shown, flags=re.MULTILINE)):
        usage = clipper(words[0], "--help")
        assert usage.code == 0, words
        assert {word for word in words if word.startswith("--")} <= set(usage.out.split()), words


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = FENCE.sub("", page.read_text(encoding="utf-8"))
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.+)$", file.read_text(encoding="utf-8"), re.MULTILINE)
            slugs = [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]
            assert anchor in slugs, (target, anchor)


def test_the_readme_lists_every_page_and_the_manual_every_command(capsys):
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"/{page.name}" not in readme] == []
    run(["--help"])
    commands = re.findall(r"^  (\w+) ", capsys.readouterr().out.split("Commands:")[1], re.MULTILINE)
    manual = (ROOT / "docs" / "reference" / "commands.md").read_text(encoding="utf-8")
    assert len(commands) > 10
    assert [name for name in commands if f"`clipper {name}" not in manual] == []
