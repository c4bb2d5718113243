"""A workshop on the street town: as a session, and behind a server on loopback."""

import threading
from contextlib import ExitStack, closing, contextmanager

import pytest

import clipper_gpu as cg
from clipper_gpu.workshop.server.app import Server, listen
from clipper_gpu.workshop.session.open import open_session
from tests.support.street_town import street_town


@pytest.fixture(scope="session")
def town_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("town") / "town.city"
    cg.save(street_town(prefix="c-", names=("Grünau", "<b>Old</b> Town"), generated=True), path)
    return path


@pytest.fixture(scope="session")
def town(town_file):
    return cg.load(town_file)


@pytest.fixture
def reopen(town, town_file, tmp_path):
    """Open the test's workshop, as a restart would: whatever held it before has let go."""
    with ExitStack() as held:

        def opened(**options):
            held.close()
            session = open_session(town, town_file, tmp_path / "workshop", **options)
            return held.enter_context(closing(session))

        yield opened


@pytest.fixture
def session(reopen):
    return reopen(budget=8)


@pytest.fixture
def serving():
    @contextmanager
    def served(session, port=0, **options):
        with closing(listen("127.0.0.1", port)) as listener:
            server = Server(session, listener, "127.0.0.1", **options)
            server.port = listener.getsockname()[1]
            thread = threading.Thread(target=server.run)
            thread.start()
            try:
                yield server
            finally:
                server.stop()
                thread.join()

    return served


@pytest.fixture
def server(session, serving):
    with serving(session) as running:
        yield running
