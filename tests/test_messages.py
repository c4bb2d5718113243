"""Nothing takes our own sentences apart. Code that reacts to one reads its code and fields."""

import ast
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
OURS = {"ClipperError", "AlteredError", "GpuError", "NoCoordinates", "ClipperWarning", "Message"}
TEXTS = {"text", "cause", "cure", "args"}
OF_TEXT = {"replace", "removeprefix", "removesuffix", "split", "rsplit", "partition", "rpartition"}
OF_TEXT |= {"splitlines", "startswith", "endswith", "find", "rfind", "index", "count"}
OF_PATTERNS = {"search", "match", "fullmatch", "findall", "finditer", "sub", "subn", "split"}
IN_JAVASCRIPT = re.compile(
    r"\.(message|problem|failure|error)\??\.(replace|match|includes|split|startsWith|endsWith"
    r"|indexOf|search|slice)|\.(test|exec)\([\w.?]+\.(message|problem|failure|error)\)"
    r"|\.(message|problem|failure|error) [=!]== [\"'`]"
)


def names_in(node):
    return {
        each.id if isinstance(each, ast.Name) else getattr(each, "attr", None)
        for each in ast.walk(node)
    }


class Scope:
    """The names in one function that hold a message of ours, or the text of one."""

    def __init__(self, function):
        self.messages, self.texts = set(), set()
        for node in ast.walk(function):
            if isinstance(node, ast.ExceptHandler) and node.type and names_in(node.type) & OURS:
                self.messages.add(node.name)
            if isinstance(node, ast.arg) and node.annotation and names_in(node.annotation) & OURS:
                self.messages.add(node.arg)
        for node in ast.walk(function):
            if isinstance(node, ast.Assign) and self.is_text(node.value):
                self.texts |= {each.id for each in node.targets if isinstance(each, ast.Name)}

    def is_message(self, node):
        if isinstance(node, ast.Attribute):
            return node.attr == "message"  # of a recorded warning
        return isinstance(node, ast.Name) and node.id in self.messages

    def is_text(self, node):
        match node:
            case ast.Call(func=ast.Name(id="str" | "repr"), args=[inner]):
                return self.is_message(inner)
            case ast.Call(func=ast.Attribute(value=inner)) | ast.Subscript(value=inner):
                return self.is_text(inner)
            case ast.Attribute(value=inner, attr=attr):
                return attr in TEXTS and self.is_message(inner)
        return isinstance(node, ast.Name) and node.id in self.texts

    def parses(self, node):
        match node:
            case ast.Call(func=ast.Attribute(value=inner, attr=attr), args=args):
                by_pattern = attr in OF_PATTERNS and any(map(self.is_text, args))
                return by_pattern or (attr in OF_TEXT and self.is_text(inner))
            case ast.Compare(ops=[ast.In() | ast.NotIn() | ast.Eq() | ast.NotEq()]):
                return any(map(self.is_text, [node.left, *node.comparators]))
        return False


def parsing_lines(source):
    functions = ast.FunctionDef | ast.AsyncFunctionDef
    scopes = {f: Scope(f) for f in ast.walk(ast.parse(source)) if isinstance(f, functions)}
    return {
        node.lineno for f, scope in scopes.items() for node in ast.walk(f) if scope.parses(node)
    }


def sources(pattern):
    folders = ("clipper_gpu", "kernels", "prep")
    paths = [path for folder in folders for path in sorted((ROOT / folder).rglob(pattern))]
    assert len(paths) > 10
    return {path.relative_to(ROOT).as_posix(): path.read_text("utf-8") for path in paths}


def test_no_python_parses_a_message():
    found = {name: parsing_lines(source) for name, source in sources("*.py").items()}
    assert {name: lines for name, lines in found.items() if lines} == {}


def test_no_javascript_parses_a_message():
    assert [name for name, source in sources("*.js").items() if IN_JAVASCRIPT.search(source)] == []


@pytest.mark.parametrize(
    "line",
    [
        "'layer' in str(error)",
        "str(error).removeprefix('a: ')",
        "re.sub('a', 'b', str(error))",
        "PATTERN.search(error.text)",
        "error.args[0].split(':')",
        "text = str(error).lower(); text.startswith('no')",
        "str(heard.message) == 'No.'",
    ],
)
def test_the_plain_forms_are_caught_in_python(line):
    assert parsing_lines(f"def f():\n try: g()\n except ClipperError as error: {line}") == {3}


@pytest.mark.parametrize(
    "line", ['error.message.replaceAll("a", "b")', "/a/.test(found.problem)", 'e.message === "No"']
)
def test_the_plain_forms_are_caught_in_javascript(line):
    assert IN_JAVASCRIPT.search(line)
