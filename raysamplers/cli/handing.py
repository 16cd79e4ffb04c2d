"""The commands that give what is handed over: `shares`, `best-sets`, `personal-scores` and `export`."""

from pathlib import Path
from typing import Annotated

import typer

from raysamplers.cli import output
from raysamplers.cli.fitting import Run, show_fit
from raysamplers.cli.groups import Format
from raysamplers.text import printable


def shares(
    run: Run,
    items: Annotated[list[str] | None, typer.Option(help="Only among these; A,B,C, or repeated.")] = None,
    by: Annotated[str | None, typer.Option(help="A ranker covariate, within whose groups to count.")] = None,
    format: Format = "table",
) -> None:
    """Give the share of people who would choose each item."""
    from raysamplers.workflow.stored import load

    fit = load(run)
    named = [
        own.strip() for text in items or [] for own in ([text] if text in fit.data.items else text.split(","))
    ]
    show_fit(fit, format, fit.shares(named or None, by))


def best_sets(
    run: Run, size: Annotated[int, typer.Option(help="Items in a set.")] = 3, format: Format = "table"
) -> None:
    """List the sets of items that reach the most people (TURF)."""
    from raysamplers.workflow.stored import load

    fit = load(run)
    sets = fit.best_sets(size)
    show_fit(fit, format, sets if format == "json" else sets.with_columns(sets["items"].list.join("; ")))


def personal_scores(
    run: Run,
    rankers: Annotated[list[str] | None, typer.Option(help="Only this ranker; may be repeated.")] = None,
    format: Format = "table",
) -> None:
    """Give each ranker's own score of each item."""
    from raysamplers.workflow.stored import load

    fit = load(run)
    show_fit(fit, format, fit.personal_scores(rankers or None))


def export(
    run: Run,
    out: Annotated[
        Path | None, typer.Option(help="The file to write. Default: tables.xlsx in the run folder.")
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace a file that is already there.")
    ] = False,
) -> None:
    """Write a run's tables to an Excel workbook, a sheet each, and print its path."""
    from raysamplers.workflow.stored import load

    fit = load(run)
    path = fit.export(run / "tables.xlsx" if out is None else out, overwrite=overwrite)
    output.notice(f"Verdict: {fit.verdict}")
    print(printable(str(path)))
