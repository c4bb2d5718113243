"""The routes between the page and the session. They are internal, and may change in any release."""

import json
import logging
from collections.abc import Awaitable, Callable
from typing import Any

from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect
from starlette.requests import Request as HttpRequest
from starlette.responses import FileResponse, Response
from starlette.routing import Route

from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.model.methods import GREEDY, METHODS
from clipper_gpu.workshop.actions import alternatives
from clipper_gpu.workshop.actions.decision import FAULT, Decider, archive_path
from clipper_gpu.workshop.actions.edits import Request
from clipper_gpu.workshop.actions.uploads import MOST_BYTES, Uploads, preview, too_large
from clipper_gpu.workshop.server.assets import Asset, assets
from clipper_gpu.workshop.session.session import Session
from clipper_gpu.workshop.views.city import city_map
from clipper_gpu.workshop.views.inspector import answer
from clipper_gpu.workshop.views.messages import Wording, coded
from clipper_gpu.workshop.views.state import view

Endpoint = Callable[[HttpRequest], Awaitable[Response]]
Action = Callable[[Request], dict[str, Any] | None]
"""It answers a question, or else returns None and the page gets the new view."""

SESSION_HEADER = "x-clipper-session"
_MOST_JSON_BYTES = 2**20


class _RefusedError(Exception):
    def __init__(self, status: int, error: ClipperError) -> None:
        super().__init__(error)
        self.status, self.error = status, error


class Routes:
    """The web application of one session."""

    def __init__(self, session: Session, tiles: str | None) -> None:
        self.session, self.uploads, self.decider = session, Uploads(session), Decider(session)
        about = {
            "session": session.history.id,
            "name": session.city_path.stem,
            "folder": str(session.folder.path),
            "tiles": tiles,
            "most_bytes": MOST_BYTES,
            "methods": [
                {"name": name, "title": METHODS[name].title, "options": METHODS[name].options}
                for name in GREEDY
            ],
        }
        city = Asset(json.dumps(city_map(session.city) | about).encode(), "application/json")
        posts = {f"/api/{name}": self._acting(action) for name, action in self._actions().items()}
        posts["/api/upload"] = self._upload
        self.app = Starlette(
            routes=[
                *(Route(url, _sending(a)) for url, a in (assets() | {"/api/city": city}).items()),
                *(Route(url, self._from_our_page(e), methods=["POST"]) for url, e in posts.items()),
                Route("/api/pulse", self._pulse),
                Route("/api/archive/{number}", self._archive),
            ]
        )

    def close(self) -> None:
        self.decider.cancel()
        self.decider.wait(3)
        self.uploads.close()

    def _actions(self) -> dict[str, Action]:
        session, decider = self.session, self.decider
        return {
            "view": lambda _: None,
            "edit": session.edit,
            "undo": lambda _: session.undo(),
            "redo": lambda _: session.redo(),
            "pin": lambda _: session.pin(),
            "unpin": lambda _: session.unpin(),
            "explain": lambda body: answer(session, body),
            "file/preview": lambda body: preview(self.uploads, body),
            "file/add": self.uploads.add,
            "alternative/save": lambda b: alternatives.save_alternative(session, b.get("name")),
            "alternative/open": lambda b: alternatives.open_alternative(session, b.get("name")),
            "alternative/pin": lambda b: alternatives.pin_alternative(session, b.get("name")),
            "alternative/remove": lambda b: alternatives.remove_alternative(session, b.get("name")),
            "decision/prepare": lambda body: decider.prepare(body.get("seconds")),
            "decision/sign": lambda b: decider.sign(b.get("name"), b.get("date"), b.get("note")),
            "decision/cancel": lambda _: decider.cancel(),
        }

    def _acting(self, action: Action) -> Endpoint:
        def act(data: bytes) -> Response:
            body = _parsed(data)
            known = body.get("known")
            keys = set(map(str, known)) if isinstance(known, list) else set()
            return _json(action(body) or view(self.session, keys))

        async def endpoint(request: HttpRequest) -> Response:
            return await run_in_threadpool(act, await _body(request, _MOST_JSON_BYTES))

        return endpoint

    def _from_our_page(self, endpoint: Endpoint) -> Endpoint:
        async def checked(request: HttpRequest) -> Response:
            try:
                # A tab left open from another workshop on this port must not edit this one.
                if request.headers.get(SESSION_HEADER) != self.session.history.id:
                    text = "This page is of another workshop. Reload it."
                    raise _RefusedError(409, ClipperError(text, code="other_workshop"))
                return await endpoint(request)
            except _RefusedError as refusal:
                return self._refusal(refusal.error, refusal.status)
            except ClipperError as error:
                return self._refusal(error, 422)
            except ClientDisconnect:
                return Response(status_code=400)
            except Exception:
                logging.getLogger("uvicorn.error").exception("%s failed", request.url.path)
                return self._refusal(FAULT, 500)

        return checked

    def _refusal(self, error: ClipperError, status: int) -> Response:
        wording = Wording(self.session.city)
        text = wording.message(error)
        return _json({"error": text, "letters": wording.letters, **coded(error)}, status)

    async def _upload(self, request: HttpRequest) -> Response:
        name, data = request.query_params.get("name", ""), await _body(request, MOST_BYTES)
        return _json({"token": await run_in_threadpool(self.uploads.receive, name, data)})

    async def _pulse(self, _: HttpRequest) -> Response:
        """What other tabs and the final decision have done. It never waits for the session."""
        # In this order, a job that is seen to have ended has its revision seen too.
        progress, error = self.decider.progress, self.decider.error
        job: dict[str, object] = {"progress": progress, "failure": None}
        if error is not None:
            job |= {"failure": Wording(self.session.city).message(error), **coded(error)}
        return _json(
            job | {"session": self.session.history.id, "revision": self.session.history.revision}
        )

    async def _archive(self, request: HttpRequest) -> Response:
        for decision in self.session.history.decisions:
            path = archive_path(self.session, decision.number)
            if str(decision.number) == request.path_params["number"] and path.is_file():
                return FileResponse(path, filename=path.name, media_type="application/zip")
        return self._refusal(ClipperError("There is no such archive.", code="no_archive"), 404)


def _sending(asset: Asset) -> Endpoint:
    async def endpoint(_: HttpRequest) -> Response:
        return Response(asset.content, media_type=asset.media_type)

    return endpoint


def _json(values: dict[str, Any], status: int = 200) -> Response:
    return Response(json.dumps(values, separators=(",", ":")), status, None, "application/json")


async def _body(request: HttpRequest, limit: int) -> bytes:
    """The request's content. It is counted as it comes, since its stated length may be absent."""
    data = bytearray()
    async for chunk in request.stream():
        data += chunk
        if len(data) > limit:
            raise _RefusedError(413, too_large(limit))
    return bytes(data)


def _parsed(data: bytes) -> Request:
    try:
        body = json.loads(data)
    except (ValueError, RecursionError):
        body = None
    if not isinstance(body, dict):
        raise _RefusedError(400, ClipperError("The request must be a JSON object."))
    return body
