"""What an uploaded file would do, or what must be asked before it can be read."""

import ast
import re
from collections import Counter
from pathlib import Path
from typing import Any

from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.prep.layers.layer import as_text
from clipper_gpu.prep.layers.read import open_source
from clipper_gpu.workshop.edits import Request
from clipper_gpu.workshop.rules import heard_warnings
from clipper_gpu.workshop.uploads import Uploads

# A reader that needs a choice ends its message with the policy line that makes it.
_ASKED = re.compile(r"\b(precedence|layer|vehicle_type|crs|buffer|geographies|where) = ")
_CHOICES = re.compile(r"(?:layers|vehicle types) (.*)\. Choose one with")
_QUOTED = re.compile(r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\"""")
_FILTER = re.compile(r"where = \{ (.+?) = ")
_MOST_VALUES = 300


def preview(uploads: Uploads, request: Request) -> dict[str, Any]:
    """Try a request for `Uploads.add`, and change nothing.

    Returns
    -------
    dict
        `attributes` to filter by, and the one to `suggest`. Then either `candidates`, `zones` and
        `warnings`; or a `problem`, with the option to `ask` for and its `choices`.
    """
    session = uploads.session
    with session.changing():
        section, entry = uploads.entry(request)
        found = {"attributes": _attributes(session.folder.path / entry["file"], entry.get("layer"))}
        try:
            rule = session.resolver.rule(section, entry, session.current.policy.as_of)
        except ClipperError as error:
            return found | _question(str(error))
    hints = [hint[1] for text in rule.warnings if (hint := _FILTER.search(text))]
    return found | {
        "candidates": len(rule.resolved.rows),
        "zones": rule.resolved.source.get("zones"),
        "warnings": rule.warnings,
        "suggest": hints[0] if hints else None,
    }


def _question(problem: str) -> dict[str, Any]:
    asked, listed, hint = _ASKED.findall(problem), _CHOICES.search(problem), _FILTER.search(problem)
    return {
        "problem": problem,
        "ask": asked[-1] if asked else None,
        "choices": [ast.literal_eval(q) for q in _QUOTED.findall(listed[1])] if listed else [],
        "suggest": hint[1] if hint else None,
    }


def _attributes(path: Path, layer: Any) -> dict[str, list[tuple[str, int]]]:
    """For each attribute that could sort the features, its values and how often each occurs."""
    try:
        with heard_warnings():
            columns = open_source(path, layer if isinstance(layer, str) else None).attributes
    except ClipperError:
        return {}  # reading it as a rule will say why
    counts = {
        name: Counter(map(as_text, values))
        for name, values in columns.items()
        if not any(isinstance(value, list | dict) for value in values)
    }
    return {
        name: sorted(counted.items())
        for name, counted in counts.items()
        if any(counted) and len(counted) <= _MOST_VALUES
    }
