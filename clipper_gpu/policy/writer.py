"""A policy document written as a person would write it."""

import re
from collections.abc import Mapping
from typing import Any

from clipper_gpu.policy.schema import DATE_KEYS, SECTIONS, checked

_LINE = 88


def policy_text(document: Mapping[str, Any]) -> str:
    """The TOML text of a policy document, which is checked first."""
    plain = checked(document)
    blocks = [_lines({key: value for key, value in plain.items() if key not in SECTIONS})]
    for section in SECTIONS:
        blocks += [f"[[{section}]]\n{_lines(entry)}" for entry in plain.get(section, ())]
    return "\n".join(filter(None, blocks))


def _lines(table: Mapping[str, Any]) -> str:
    lines = []
    for key, value in table.items():
        text = value if key in DATE_KEYS else _inline(value)
        if isinstance(value, list) and len(text) > _LINE:
            text = "".join(["[\n", *(f"    {_inline(item)},\n" for item in value), "]"])
        lines.append(f"{key} = {text}\n")
    return "".join(lines)


def _inline(value: object) -> str:
    # tomli_w alone would give each number of a polygon its own line.
    import tomli_w

    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    if isinstance(value, dict):
        keys = (key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _inline(key) for key in value)
        pairs = (f"{key} = {_inline(item)}" for key, item in zip(keys, value.values(), strict=True))
        return f"{{ {', '.join(pairs)} }}"
    return tomli_w.dumps({"v": value}).removeprefix("v = ").removesuffix("\n")
