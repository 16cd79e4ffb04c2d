"""The commands that sample or search: `fit`, `resume`, `update` and `map`."""

import shlex
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from raysamplers.cli import output
from raysamplers.cli.groups import Choice, Format, Length, Seed, Shards, TimeLimit, Where, read_time_limit
from raysamplers.cli.reading import Reading

File = Annotated[
    list[Path],
    typer.Argument(help="A data file, several of one shape, or a MovieLens folder.", show_default=False),
]
Run = Annotated[Path, typer.Argument(help="A run folder.", show_default=False)]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace a run that is already there.")]
UNCONVERGED, INTERRUPTED = 3, 130


def fit(
    file: File,
    choice: Choice,
    length: Length,
    reading: Reading,
    where: Where,
    out: Annotated[Path | None, typer.Option(help="Keep the run, with checkpoints, in this folder.")] = None,
    overwrite: Overwrite = False,
    seed: Seed = None,
    format: Format = "table",
    shards: Shards = None,
    time_limit: TimeLimit = None,
) -> None:
    """Fit a model that suits the data; print the consensus, how sure it is, and whether the chains converged."""
    limit = read_time_limit(time_limit)
    model, data = _model_and_data(choice, reading, file)
    result = model.fit(
        data,
        **asdict(length),
        **asdict(where),
        seed=seed,
        shards=shards,
        out=out,
        overwrite=overwrite,
        time_limit=limit,
    )
    _conclude(result, format)


def resume(
    run: Run,
    where: Where,
    draws: Annotated[
        int | None, typer.Option(help="A new total of draws per chain; fixes the length.")
    ] = None,
    format: Format = "table",
    shards: Shards = None,
    time_limit: TimeLimit = None,
) -> None:
    """Continue a run from its last checkpoint, or add draws to a finished one."""
    from raysamplers.workflow import stored

    limit = read_time_limit(time_limit)
    _conclude(stored.resume(run, draws=draws, shards=shards, time_limit=limit, **asdict(where)), format)


def update(
    run: Run,
    file: Annotated[Path, typer.Argument(help="A file with the new answers alone.", show_default=False)],
    reading: Reading,
    where: Where,
    rankers: Annotated[
        str,
        typer.Option(
            help="Whom a known label means: the same ranker, a new one, or auto.", metavar="same|new|auto"
        ),
    ] = "auto",
    out: Annotated[
        Path | None, typer.Option(help="Keep the run as it is, and write the new one here.")
    ] = None,
    overwrite: Overwrite = False,
    seed: Seed = None,
    format: Format = "table",
    time_limit: TimeLimit = None,
) -> None:
    """Add further answers to a saved run. They are read as the run's own were."""
    from raysamplers.workflow import stored

    options = {"rankers": rankers, "seed": seed, "time_limit": read_time_limit(time_limit), **asdict(where)}
    _conclude(
        stored.update(run, partial(output.read_aloud, reading, file), out, overwrite, **options), format
    )


def search(
    file: File,
    choice: Choice,
    reading: Reading,
    where: Where,
    starts: Annotated[int | None, typer.Option(help="How many independent searches to run.")] = None,
    seed: Seed = None,
    format: Format = "table",
) -> None:
    """Search for the most probable consensus from many starts, and list the runners-up."""
    from raysamplers.posterior.estimate import estimate_page

    model, data = _model_and_data(choice, reading, file, search=True)
    best = model.map(data, starts, seed, **asdict(where))
    output.emit(best.consensus(), format, estimate_page(best))
    if format != "table":
        output.notice(" ".join([f"Log-likelihood {best.log_likelihood:.6f}.", *best.notes]))


def _model_and_data(choice: Choice, reading: Reading, file: File, *, search: bool = False) -> tuple[Any, Any]:
    """A slip in a named model's options is reported before the file is read."""
    model, data = choice.named(), output.read_aloud(reading, file)
    model = model or choice.chosen(data, search=search)
    return model, output.changed_aloud(data, model.admitted(data))


def show_fit(result: Any, format: str, frame: Any = None) -> None:
    """Prints a fit, or one of its tables. The verdict goes to standard error if the output has no room for it."""
    from raysamplers.posterior.display import fit_page

    whole = frame is None and format == "table"
    output.emit(result.consensus() if frame is None else frame, format, fit_page(result) if whole else None)
    if not whole:
        output.notice(" ".join([f"Verdict: {result.verdict}.", *result.warnings]))


def _conclude(result: Any, format: str) -> None:
    from raysamplers.posterior.folder import unused_path
    from raysamplers.posterior.verdicts import CONVERGED, WARNED

    folder, stopped = result._kept_in, result.details.get("stopped")  # noqa: SLF001
    if stopped == "interrupted" and folder is None:
        folder = result.save(unused_path(Path(), "run"))
    show_fit(result, format)
    if stopped == "interrupted":
        output.notice(f"The draws so far are kept. To go on: raysamplers resume {shlex.quote(str(folder))}")
        raise typer.Exit(INTERRUPTED)
    if folder is not None:
        output.notice(f"Saved in {folder}.")
    if "rounds" in result.details and not result.verdict.startswith((CONVERGED, WARNED)):
        raise typer.Exit(UNCONVERGED)
