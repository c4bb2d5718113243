"""The final decision, in two jobs: improve, audit and bound; then sign off and archive.

The sign-off comes second, so that the plan which is signed is one that the room has seen.
"""

import logging
import threading
from collections.abc import Callable
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

from clipper_gpu.archive.write import SignOff, write_archive
from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.model.plan import Plan
from clipper_gpu.model.values import amount
from clipper_gpu.solvers.audit import audit
from clipper_gpu.solvers.bounds.bound import bound
from clipper_gpu.solvers.search.improve import improve
from clipper_gpu.solvers.steps import searched
from clipper_gpu.storage.bound_file import save_bound
from clipper_gpu.storage.run import load_run
from clipper_gpu.workshop.session.folder import DECISIONS
from clipper_gpu.workshop.session.history import Decision, History, Step
from clipper_gpu.workshop.session.policy_cache import heard_warnings
from clipper_gpu.workshop.session.session import Session

FAULT = ClipperError(
    "CLIPPER met a fault of its own. The terminal has the details: please report them.",
    code="fault",
)
_MOST_SECONDS = 600


class _CancelledError(Exception):
    pass


def current_decision(history: History) -> Decision | None:
    """The latest decision on the plan that is shown."""
    return next((d for d in reversed(history.decisions) if d.state == history.step.state), None)


def archive_path(session: Session, number: int) -> Path:
    """Where a decision's archive lies."""
    return session.folder.path / DECISIONS / f"decision-{number}.zip"


def run_path(session: Session, number: int) -> Path:
    """Where a decision's run lies."""
    return session.folder.path / DECISIONS / f"decision-{number}"


def _best_choices(plan: Plan, backend: str) -> list[int]:
    """How many selections omitted nothing, and of how many. An early stop is no selection."""
    omitted = audit(plan.city, plan, backend).omitted[: len(plan.gain_units)]
    return [int((omitted == 0).sum()), len(omitted)]


class Decider:
    """Runs one job at a time beside the server, which reads `progress` and `error`."""

    def __init__(self, session: Session) -> None:
        self.session = session
        self.progress: dict[str, Any] | None = None
        self.error: ClipperError | None = None
        self._cancelled = threading.Event()
        self._thread: threading.Thread | None = None

    def prepare(self, seconds: object) -> None:
        """Begin to improve the current plan and to bound its policy, each for `seconds`."""
        limit = amount(seconds, "The search time", _MOST_SECONDS)
        self._start("improve", lambda: self._prepare(limit))

    def sign(self, name: Any, date: Any, note: Any) -> None:
        """Begin to archive the prepared plan with a sign-off."""
        with self.session.changing():
            decision = current_decision(self.session.history)
            if decision is None or decision.signed:
                cause = "is signed off already" if decision else "has changed since its check"
                code = "signed_already" if decision else "plan_changed"
                raise ClipperError(f"The plan {cause}. Start the final decision again.", code=code)
            sign_off = SignOff(name, date, note)
            self._start("archive", lambda: self._sign(decision, sign_off))

    def cancel(self) -> None:
        """Stop improving or bounding. The plan stays as it was."""
        self._cancelled.set()

    def wait(self, seconds: float | None = None) -> None:
        if self._thread:
            self._thread.join(seconds)

    def _start(self, stage: str, work: Callable[[], None]) -> None:
        with self.session.changing():
            self._cancelled.clear()
            self.session.deciding, self.error = True, None
            self._report(stage)
            self._thread = threading.Thread(target=self._run, args=(work,), daemon=True)
            self._thread.start()

    def _run(self, work: Callable[[], None]) -> None:
        try:
            with heard_warnings():  # the page shows those of the policy already
                work()
        except _CancelledError:
            pass
        except ClipperError as error:
            self.error = error
        except OSError as error:
            self.error = ClipperError(str(error))
        except Exception:
            logging.getLogger("uvicorn.error").exception("The final decision failed")
            self.error = FAULT
        finally:
            with self.session.lock:
                self.session.deciding, self.progress = False, None

    def _report(self, stage: str, share: float | None = None, percent: float | None = None) -> None:
        if self._cancelled.is_set():
            raise _CancelledError
        self.progress = {"stage": stage, "share": share, "percent": percent}

    def _prepare(self, seconds: float) -> None:
        session, report = self.session, self._report
        city, state, backend = session.city, session.current, session.backend
        plan = improve(city, state.plan, seconds, progress=lambda *now: report("improve", *now))
        if plan.sites.tolist() == state.plan.sites.tolist():
            plan = state.plan  # no replay need repeat a search that found nothing
        report("audit")
        audits = [_best_choices(each, backend) for each in (state.plan, plan)]
        report("bound")
        limit = bound(
            city, plan.scenario, seconds, backend=backend, progress=lambda *v: report("bound", *v)
        )
        facts = {
            "before": state.plan.coverage,
            "coverage": plan.coverage,
            "sites": len(plan.sites),
            "moved": len(set(state.plan.sites.tolist()) - set(plan.sites.tolist())),
            "greedy": not searched(state.plan.steps),
            "kept": any(step["step"] == "replan" for step in plan.steps),
            "audits": audits,
            "bound": limit.sentence(plan),
        }
        if plan.scenario.decay is not None:
            facts["scores"] = [plan.measure.percent_of(p.score_units) for p in (state.plan, plan)]
        earlier = {decision.number for decision in session.history.decisions}
        number = next(n for n in count(1) if n not in earlier and not run_path(session, n).exists())
        final = replace(state, plan=plan)
        save_bound(session.save_run(final, run_path(session, number)), limit)
        with session.lock:
            history, label = session.history, "Improve for the final decision"
            stored = history.step.state if plan is state.plan else session.store(final)
            decisions = (*history.decisions, Decision(stored, number, facts))
            if plan is state.plan:
                session.commit(decisions=decisions)
            else:
                step = Step(stored, label, session.before(), solved=False)
                session.advance(step, decisions=decisions)

    def _sign(self, decision: Decision, sign_off: SignOff) -> None:
        session = self.session
        run = load_run(run_path(session, decision.number), city=session.city_path)
        output = archive_path(session, decision.number)
        archive = write_archive(run, output, sign_off=sign_off, backend=session.backend)
        signed = replace(decision, signed=sign_off.to_dict() | {"sha256": archive.sha256})
        with session.lock:
            listed = session.history.decisions
            session.commit(decisions=tuple(signed if d is decision else d for d in listed))
