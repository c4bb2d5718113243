"""The content of workshop.json: the history, the alternatives and the decisions."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from clipper_gpu.files import formats
from clipper_gpu.files.json_text import json_bytes
from clipper_gpu.kernels.errors import ClipperError


@dataclass(frozen=True)
class Mark:
    """A state, and what the page calls it."""

    state: int
    name: str


@dataclass(frozen=True)
class Step:
    """One entry of the history."""

    state: int
    label: str
    previous: Mark | None
    """What it is compared with, unless a baseline is pinned."""
    solved: bool = True
    """An edit made it, and can be made anew. It was not improved, nor opened."""


@dataclass(frozen=True)
class Alternative:
    """A named state, with its run in alternatives/`folder`."""

    state: int
    name: str
    folder: str
    facts: dict[str, Any]


@dataclass(frozen=True)
class Decision:
    """An improved, audited and bounded state, with its run in decisions/`number`."""

    state: int
    number: int
    facts: dict[str, Any]
    signed: dict[str, str] | None = None
    """The sign-off and the archive's SHA-256, once there is an archive."""


@dataclass(frozen=True)
class History:
    """A whole session. Each change makes a new one, with a higher `revision`."""

    id: str
    city: str
    revision: int = 0
    steps: tuple[Step, ...] = ()
    position: int = 0
    baseline: Mark | None = None
    alternatives: tuple[Alternative, ...] = ()
    decisions: tuple[Decision, ...] = ()
    started_from: str | None = None
    """The checksum of the policy last given on the command line."""

    @property
    def step(self) -> Step:
        return self.steps[self.position]

    @property
    def reference(self) -> Mark | None:
        """What the current plan is compared with."""
        return self.baseline or self.step.previous

    def states(self) -> set[int]:
        """Every state that is still needed."""
        earlier = [step.previous for step in self.steps]
        users: list[Mark | Step | Alternative | Decision | None]
        users = [*self.steps, *earlier, self.baseline, *self.alternatives, *self.decisions]
        return {user.state for user in users if user}


def history_bytes(history: History) -> bytes:
    """The file's content."""
    return json_bytes(formats.WORKSHOP.lowest(asdict(history)))


def parse_history(values: object, path: Path) -> History:
    """Check the file's content."""
    if not isinstance(values, dict) or not formats.WORKSHOP.version(values, path):
        raise damaged(path)
    try:
        history = TypeAdapter(History).validate_python(formats.WORKSHOP.migrated(values))
    except formats.NONSENSE as error:
        raise damaged(path) from error
    if not 0 <= history.position < len(history.steps):
        raise damaged(path)
    return history


def damaged(path: Path) -> ClipperError:
    """The error for a file of the session that cannot be understood."""
    return ClipperError(
        f"{path} is missing or damaged. Restore it, or start a new workshop with -o FOLDER. "
        "The saved alternatives are runs of their own, and do not depend on it."
    )
