"""The `raysamplers` command: its subcommands, and how errors end it."""

import atexit
import functools
import gc
import os
import sys
import warnings
from collections.abc import Callable
from typing import Annotated, Any

import typer

from raysamplers._version import __version__
from raysamplers.cli import (
    asking,
    baseline,
    comparing,
    download,
    fitting,
    handing,
    inspect,
    output,
    report,
    tools,
)
from raysamplers.cli.groups import spread
from raysamplers.cli.helping import Command
from raysamplers.errors import ConvergenceWarning, InputError, RunError

COMMANDS: dict[str, Callable[..., None]] = {
    "fit": fitting.fit,
    "resume": fitting.resume,
    "update": fitting.update,
    "summary": asking.summary,
    "check": asking.check,
    "report": report.report,
    "export": handing.export,
    "shares": handing.shares,
    "best-sets": handing.best_sets,
    "personal-scores": handing.personal_scores,
    "predict": asking.predict,
    "recommend": asking.recommend,
    "map": fitting.search,
    "compare": comparing.compare,
    "baseline": baseline.baseline,
    "normalizer": tools.normalizer,
    "simulate": tools.simulate,
    "inspect": inspect.inspect,
    "compile": tools.compile_kernels,
    "download": download.download,
}

app = typer.Typer(no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"raysamplers {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Bayesian inference for rank data, from a laptop to a Ray cluster."""


def _guarded(command: Callable[..., None]) -> Callable[..., None]:
    """Ends with a message and no traceback: 2 for bad input, 1 for a failed run, 130 for Ctrl-C."""

    @functools.wraps(command)
    def run(**values: Any) -> None:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # the verdict says it
            warnings.showwarning = lambda message, *_: output.notice(f"Warning: {message}")
            try:
                command(**values)
            except (InputError, RunError) as error:
                for line in f"Error: {error}".split("\n"):
                    output.notice(line)
                raise typer.Exit(2 if isinstance(error, InputError) else 1) from None
            except MemoryError:
                output.notice("Error: out of memory. Use fewer items, rankers, chains or draws.")
                raise typer.Exit(1) from None
            except KeyboardInterrupt as interrupt:
                output.notice(str(interrupt) or "Stopped.")
                raise typer.Exit(fitting.INTERRUPTED) from None

    return run


for _name, _command in COMMANDS.items():
    app.command(_name, cls=Command, short_help=_command.__doc__)(_guarded(spread(_command)))


def main() -> None:
    """The entry point."""
    # Imports make many objects and little garbage. Collecting seldom, and not at exit, shortens a small fit.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="raysamplers")
    except SystemExit as end:
        if end.code != fitting.INTERRUPTED:
            raise
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(fitting.INTERRUPTED)  # Python would wait for the threads that are still in a kernel
