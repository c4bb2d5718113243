"""`clipper serve`: the workshop, in a browser."""

import sys
import threading
from contextlib import closing, suppress
from pathlib import Path
from typing import Annotated

import typer

import clipper_gpu as cg
from clipper_gpu.cli.options import Backend, City
from clipper_gpu.cli.output import say

_FOLDER = "The working folder. By default it is NAME-workshop, beside NAME.city."


def command(
    city: City,
    policy: Annotated[
        Path | None, typer.Argument(metavar="[POLICY]", help="The rules to begin with.")
    ] = None,
    output: Annotated[
        Path | None, typer.Option("-o", "--output", metavar="DIR", help=_FOLDER)
    ] = None,
    budget: Annotated[
        int | None, typer.Option(metavar="N", help="The most sites, to begin with.")
    ] = None,
    port: Annotated[int, typer.Option(metavar="N", help="0 takes any free port.")] = 8765,
    host: Annotated[
        str, typer.Option(metavar="ADDRESS", help="Where to listen. There is no login.")
    ] = "127.0.0.1",
    tiles: Annotated[
        bool, typer.Option("--tiles", help="Show a background map from openstreetmap.org.")
    ] = False,
    browser: Annotated[bool, typer.Option(help="Open the page, if run in a terminal.")] = True,
    backend: Backend = "auto",
) -> None:
    """Draw rules on a map in your browser, and see each new plan at once."""
    import webbrowser

    from clipper_gpu.workshop.server.app import Server, listen
    from clipper_gpu.workshop.session.open import open_session, warm_up

    with closing(listen(host, port)) as listener:
        instance = cg.load(city)
        folder = output or city.with_name(f"{city.stem}-workshop")
        opened = open_session(instance, city, folder, policy=policy, budget=budget, backend=backend)
        with closing(opened) as session:
            warm_up(session)
            server = Server(session, listener, host, tiles=tiles)
            with suppress(KeyboardInterrupt):
                say(f"The workshop is at {server.url}", f"Every edit is saved in {folder}.")
                say("Press Ctrl-C to stop.")
                sys.stdout.flush()
                if browser and sys.stdout.isatty():
                    # Some browsers return only when they are closed.
                    threading.Thread(target=webbrowser.open, args=[server.url], daemon=True).start()
                server.run()
    say("Stopped. Run the same command to go on where you left off.")
