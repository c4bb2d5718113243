"""A workshop's history, with undo, redo and a baseline. It knows nothing of the web.

Every change is on disk before it takes effect, and one that fails leaves the session as it was.
"""

import json
import threading
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from clipper_gpu.files.atomic import PathLike
from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.model.instance import Instance
from clipper_gpu.storage.run import Run, save_run
from clipper_gpu.workshop.actions.edits import Edit, Request, edited
from clipper_gpu.workshop.session.folder import Folder, read_json, write_bytes
from clipper_gpu.workshop.session.history import History, Mark, Step
from clipper_gpu.workshop.session.policy_cache import Resolver
from clipper_gpu.workshop.session.state import State, restored, solved, stored

MOST_STEPS = 500
_STATES_IN_MEMORY = 16


class Session:
    """The states of one workshop. Open one with `start.open_session`, and close it when done."""

    def __init__(self, city: Instance, city_path: PathLike, folder: Folder, backend: str) -> None:
        self.city, self.city_path = city, Path(city_path).absolute()
        self.folder, self.backend = folder, backend
        self.resolver = Resolver(city, folder.path)
        self.history = folder.read_history(city.checksum) or History(
            uuid.uuid4().hex, city.checksum
        )
        self.lock = threading.RLock()
        self.deciding = False
        """While a final decision is worked out, its plan must not change."""
        self._states: dict[int, State] = {}

    def close(self) -> None:
        self.folder.close()

    @property
    def current(self) -> State:
        return self.state(self.history.step.state)

    def state(self, number: int) -> State:
        """A state, from memory or from its file."""
        with self.lock:
            path = self.folder.state_path(number)
            state = self._states.pop(number, None) or restored(read_json(path), self.resolver, path)
            self._remember(number, state)
            return state

    @contextmanager
    def changing(self) -> Iterator[None]:
        """Hold the session for one change."""
        with self.lock:
            if self.deciding:
                raise ClipperError(
                    "A final decision is being worked out. Wait, or cancel it.", code="deciding"
                )
            yield

    def edit(self, request: Request) -> None:
        """Make one of the edits of `edits.py` to the current state, and solve again."""
        with self.changing():
            self.apply(edited(self.current, request))

    def apply(self, edit: Edit, **changes: Any) -> None:
        """Solve an edit and make it the next step. `changes` go into the history with it."""
        with self.changing():
            if not self.history.steps:
                state = solved(self.resolver, edit.document, edit.options, None, self.backend)
                self.advance(Step(self.store(state), edit.label, None), **changes)
            elif (edit.document, edit.options) == (
                self.current.policy.document,
                self.current.options,
            ):
                self.commit(**changes)
            else:
                self.advance(self._step_for(edit), **changes)

    def undo(self) -> None:
        self._move(-1)

    def redo(self) -> None:
        self._move(+1)

    def pin(self, mark: Mark | None = None) -> None:
        """Compare every plan from now on with this one. By default it is the current plan."""
        with self.changing():
            mark = mark or Mark(self.history.step.state, "the pinned plan")
            self.state(mark.state)
            self.commit(baseline=mark)

    def unpin(self) -> None:
        with self.changing():
            self.commit(baseline=None)

    def before(self) -> Mark:
        """The current state, as the next step will call it."""
        return Mark(self.history.step.state, "the previous plan")

    def store(self, state: State) -> int:
        """Write a state's file, and return the number by which the next commit may name it."""
        number = self.history.revision + 1
        write_bytes(self.folder.state_path(number), json.dumps(stored(state)).encode())
        self._remember(number, state)
        return number

    def advance(self, step: Step, **changes: Any) -> None:
        """Add a step, in place of any that were undone."""
        steps = (*self.history.steps[: self.history.position + 1], step)[-MOST_STEPS:]
        self.commit(steps=steps, position=len(steps) - 1, **changes)

    def commit(self, **changes: Any) -> None:
        """Change the history, on disk first."""
        old = self.history
        new = replace(old, revision=old.revision + 1, **changes)
        self.folder.write_history(new)
        self.history = new
        self.folder.forget(old.states() - new.states())

    def save_run(self, state: State, output: Path) -> Run:
        """Write a state as an ordinary run."""
        return save_run(state.plan, output, city_path=self.city_path, policy=state.policy)

    def _step_for(self, edit: Edit) -> Step:
        last, now = self.history.step, self.current
        if edit.again and edit.options == now.options:
            policy, rules = self.resolver.policy(edit.document)  # only a name has changed
            renamed = replace(now, policy=policy, rules=rules)
            return replace(last, state=self.store(renamed), label=edit.label)
        previous = last.previous if edit.again and last.solved and last.previous else self.before()
        earlier = self.state((self.history.baseline or previous).state).plan
        state = solved(self.resolver, edit.document, edit.options, earlier, self.backend)
        return Step(self.store(state), edit.label, previous)

    def _move(self, offset: int) -> None:
        with self.changing():
            position = self.history.position + offset
            if 0 <= position < len(self.history.steps):
                step = self.history.steps[position]
                for number in (step.state, (step.previous or step).state):
                    self.state(number)  # if its file is damaged, we stay where we are
                self.commit(position=position)

    def _remember(self, number: int, state: State) -> None:
        self._states[number] = state
        if len(self._states) > _STATES_IN_MEMORY:
            del self._states[next(iter(self._states))]
