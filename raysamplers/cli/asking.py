"""The commands that read a run folder: `summary`, `check`, `predict` and `recommend`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from raysamplers.cli import output
from raysamplers.cli.fitting import Run, show_fit
from raysamplers.cli.groups import Format, Seed, flag
from raysamplers.cli.reading import Reading
from raysamplers.errors import InputError
from raysamplers.options import choice

if TYPE_CHECKING:
    from raysamplers.data.rankings import Rankings
    from raysamplers.fitting.fit import Fit

_TABLES = (
    "consensus",
    "summary",
    "verdicts",
    "diagnostics",
    "rank-probabilities",
    "top-k",
    "before",
    "rankers",
    "membership",
)
NewData = Annotated[Path | None, typer.Option(help="Answers of rankers who were not in the fit.")]
Samples = Annotated[int, typer.Option(help="Posterior draws per ranker.")]


def summary(
    run: Run,
    table: Annotated[
        str | None, typer.Option(help=f"{', '.join(_TABLES)}, or one of the model's own.")
    ] = None,
    k: Annotated[int | None, typer.Option(help="The k of --table top-k. Default: 10.")] = None,
    method: Annotated[str | None, typer.Option(help="cp, map or mean, for --table consensus.")] = None,
    chain: Annotated[int | None, typer.Option(help="One chain alone, for --table consensus.")] = None,
    format: Format = "table",
) -> None:
    """Print a saved run, or one of its tables."""
    from raysamplers.workflow.stored import load

    fit = load(run)
    options = {
        name: value for name, value in (("k", k), ("method", method), ("chain", chain)) if value is not None
    }
    table = table or (("top-k" if "k" in options else "consensus") if options else None)
    if table is None:
        show_fit(fit, format)
        return
    name = choice(
        "table", table.replace("_", "-"), [*_TABLES, *(own.replace("_", "-") for own in fit.tables)]
    )
    for option in options.keys() - {"consensus": {"method", "chain"}, "top-k": {"k"}}.get(name, set()):
        raise InputError(f"--{option} has no meaning for --table {name}. Leave it out.")
    if name == "top-k":
        options.setdefault("k", 10)
    attribute = name.replace("-", "_")
    show_fit(fit, format, getattr(fit, attribute)(**options) if name in _TABLES else fit.tables[attribute])


def check(
    run: Run,
    samples: Annotated[int, typer.Option(help="How many data sets to simulate.")] = 400,
    seed: Seed = None,
    format: Format = "table",
) -> None:
    """Check that the model makes data like yours, and say what to try if it does not."""
    from raysamplers.posterior import checking, display
    from raysamplers.workflow.stored import load

    found = checking.check(load(run), samples, seed)
    output.emit(found.table, format, display.check_page(found))
    if format != "table":
        output.notice(" ".join([found.verdict(), *found.findings, found.advice]).strip())


def predict(
    run: Run,
    pairs: Annotated[
        Path,
        typer.Argument(
            help="A table of ranker, item_a and item_b, or of ranker and item.", show_default=False
        ),
    ],
    reading: Reading,
    data: NewData = None,
    samples: Samples = 1000,
    seed: Seed = None,
    format: Format = "table",
) -> None:
    """Give the probability that each ranker prefers item_a to item_b, or its likely rating of an item."""
    from raysamplers.data.read import read_table

    fit, new = _with_newcomers(run, reading, data)
    notes: list[str] = []
    table = read_table(pairs, notes)
    for note in notes:
        output.notice(f"Note: {note}")
    ask = fit.predict_ratings if "item" in table.columns and "item_a" not in table.columns else fit.predict
    output.emit(ask(table, data=new, samples=samples, seed=seed), format)


def recommend(
    run: Run,
    reading: Reading,
    k: Annotated[int, typer.Option(help="Items per ranker.")] = 10,
    by: Annotated[
        str, typer.Option(help="liked: the chance of choosing and liking; score: preference alone.")
    ] = "liked",
    ranker: Annotated[list[str] | None, typer.Option(help="Only this ranker; may be repeated.")] = None,
    data: NewData = None,
    samples: Samples = 200,
    seed: Seed = None,
    format: Format = "table",
) -> None:
    """List the unseen items that each ranker is likely to prefer."""
    fit, new = _with_newcomers(run, reading, data)
    best = fit.recommend(k, by=by, rankers=ranker or None, data=new, samples=samples, seed=seed)
    if best.is_empty():
        output.notice("Note: these rankers have no unseen items.")
    output.emit(best, format)


def _with_newcomers(run: Path, reading: Reading, path: Path | None) -> tuple["Fit", "Rankings | None"]:
    from raysamplers.workflow.stored import load

    if path is None and (options := reading.given()):
        raise InputError(f"{flag(min(options))} says how to read --data, which is not given. Leave it out.")
    fit = load(run)
    return fit, None if path is None else output.read_aloud(reading, path, fit.data)
