"""`raysamplers report`."""

from pathlib import Path
from typing import Annotated

import typer

from raysamplers.cli import output
from raysamplers.cli.fitting import Run
from raysamplers.text import printable


def report(
    run: Run,
    out: Annotated[
        Path | None, typer.Option(help="The file to write. Default: report.html in the run folder.")
    ] = None,
    title: Annotated[str | None, typer.Option(help="The report's heading.")] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace a file that is not an unedited report.")
    ] = False,
    names: Annotated[
        bool, typer.Option("--names", help="Name the rankers. Without this, the report is anonymous.")
    ] = False,
) -> None:
    """Write a run as one HTML file to read or share, and print its path."""
    from raysamplers.workflow.stored import load

    fit = load(run)
    path = fit.report(
        run / "report.html" if out is None else out, title=title, overwrite=overwrite, names=names
    )
    output.notice(f"Verdict: {fit.verdict}")
    print(printable(str(path)))
