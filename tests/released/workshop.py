"""A workshop on loopback, and the requests that its page makes."""

import http.client
import json
import threading
import time
from contextlib import closing, contextmanager

import clipper_gpu as cg
from clipper_gpu.workshop.server.app import Server, listen
from clipper_gpu.workshop.session.open import open_session


class Page:
    def __init__(self, port):
        self.port, self.session = port, ""
        self.session = self.get("city")["session"]

    def fetch(self, method, url, body=None):
        with closing(http.client.HTTPConnection("127.0.0.1", self.port, timeout=120)) as link:
            link.request(method, url, body, {"x-clipper-session": self.session})
            response = link.getresponse()
            return response.status, response.read()

    def get(self, route):
        status, content = self.fetch("GET", f"/api/{route}")
        assert status == 200, content
        return json.loads(content)

    def post(self, route, data=None, /, **body):
        status, content = self.fetch("POST", f"/api/{route}", data or json.dumps(body))
        assert status == 200, content
        return json.loads(content)

    def wait(self):
        """Until the job of the final decision has ended."""
        while (pulse := self.get("pulse"))["progress"]:
            time.sleep(0.02)
        assert pulse["failure"] is None
        return pulse


@contextmanager
def workshop(folder, **options):
    """Serve town.city of the working directory."""
    with (
        closing(open_session(cg.load("town.city"), "town.city", folder, **options)) as session,
        closing(listen("127.0.0.1", 0)) as listener,
    ):
        server = Server(session, listener, "127.0.0.1")
        thread = threading.Thread(target=server.run)
        thread.start()
        try:
            yield Page(listener.getsockname()[1])
        finally:
            server.stop()
            thread.join()
