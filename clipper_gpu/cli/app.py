"""The `clipper` command: finds the subcommands and turns failures into messages and exit codes."""

import gc
import importlib
import os
import pkgutil
import sys
from collections.abc import Sequence
from typing import Annotated, NoReturn

import typer

import clipper_gpu.release
from clipper_gpu.cli import commands
from clipper_gpu.cli.output import fail, messages_on_stderr, print_json
from clipper_gpu.kernels.errors import ClipperError


def _show_version(asked: bool) -> None:
    if asked:
        print(f"clipper {clipper_gpu.release.VERSION}")
        raise typer.Exit


def _clipper(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Choose parking sites that cover the most trips under a city's rules.

    Start with `clipper demo`. For your own city: prepare, solve, audit.
    """


def _build(arguments: Sequence[str]) -> typer.Typer:
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_clipper)
    names = [module.name for module in pkgutil.iter_modules(commands.__path__)]
    # Loading only the command that was asked for keeps its start quick.
    for name in [arguments[0]] if arguments and arguments[0] in names else names:
        app.command(name)(importlib.import_module(f"{commands.__name__}.{name}").command)
    return app


def run(arguments: Sequence[str]) -> int:
    """Run one command line and return its exit code: 1 for a failed check, 2 for a user error."""
    as_json = "--json" in arguments
    try:
        with messages_on_stderr():
            _build(arguments)(list(arguments), prog_name="clipper")
    except SystemExit as stop:
        if isinstance(stop.__context__, BrokenPipeError):
            return 141  # as a shell reports it: Typer's 1 would read as a failed check
        # Typer has shown a usage error on standard error already.
        if as_json and (usage := getattr(stop.__context__, "format_message", None)):
            print_json({"ok": False, "error": usage()})
        return int(stop.code or 0)
    except ClipperError as error:
        fail(str(error), as_json=as_json)
    except OSError as error:
        fail(f"{error.filename or 'The system'}: {error.strerror or error}.", as_json=as_json)
    except MemoryError:
        fail("Out of memory. Use a coarser grid, a smaller area or radius.", as_json=as_json)
    except KeyboardInterrupt:
        return 130
    return 2


def main() -> NoReturn:
    """The entry point of the installed command."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # a narrow code page must not crash us
    # Imports make many objects that live to the end. Collecting among them, on the way and at the
    # exit, would take a fifth of a short command's time.
    gc.set_threshold(100_000)
    code = run(sys.argv[1:])
    try:
        print(end="", flush=True)
    except OSError:  # it was reported, and Python would try again as it exits
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    gc.freeze()
    sys.exit(code)
