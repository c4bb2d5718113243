"""Where the frozen folders lie, and how today's values are held against theirs."""

import json
import shutil
from pathlib import Path

FIXTURES = Path(__file__).parents[1] / "fixtures"


def pinned(name):
    """What the first release answered."""
    return json.loads((FIXTURES / "v1_pins" / f"{name}.json").read_bytes())


def copy_of_all(folder):
    """The studies beside the city on which they were made."""
    for name in ("v1", "v1_studies"):
        shutil.copytree(FIXTURES / name, folder, dirs_exist_ok=True)
    return folder


def key_paths(value, path=""):
    """The path of every key in a JSON value, as in ".states[].name"."""
    if isinstance(value, list):
        return {found for item in value for found in key_paths(item, f"{path}[]")}
    if not isinstance(value, dict):
        return set()
    below = (key_paths(item, f"{path}.{key}") for key, item in value.items())
    return {f"{path}.{key}" for key in value}.union(*below)


def lost(released, today, path=""):
    """Where `today` lacks or alters a part of `released`. Further keys are welcome."""
    if isinstance(released, dict) and isinstance(today, dict):
        return [
            fault
            for key, value in released.items()
            for fault in (
                lost(value, today[key], f"{path}.{key}") if key in today else [f"{path}.{key}"]
            )
        ]
    if isinstance(released, list) and isinstance(today, list) and len(released) == len(today):
        pairs = enumerate(zip(released, today, strict=True))
        return [fault for place, pair in pairs for fault in lost(*pair, f"{path}[{place}]")]
    if isinstance(released, float) and isinstance(today, int | float):
        same = abs(released - today) <= 1e-6 * max(abs(released), 1)  # areas come from GEOS
    else:
        same = released == today
    return [] if same else [f"{path}: {released!r:.60} became {today!r:.60}"]
