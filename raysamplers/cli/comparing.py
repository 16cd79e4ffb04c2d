"""`raysamplers compare`."""

import re
from dataclasses import asdict
from typing import Annotated, Any

import typer

from raysamplers.cli import output
from raysamplers.cli.fitting import File
from raysamplers.cli.groups import Choice, Format, Seed, TimeLimit, Where, flag, read_time_limit
from raysamplers.cli.reading import Reading
from raysamplers.errors import InputError
from raysamplers.families.registry import names as family_names

_MOST_CANDIDATES = 100


def compare(
    file: File,
    choice: Choice,
    reading: Reading,
    where: Where,
    holdout: Annotated[float, typer.Option(help="The share of rankers with ballots to leave out.")] = 0.2,
    chains: Annotated[int, typer.Option(help="Independent chains per model.")] = 2,
    warmup: Annotated[int | None, typer.Option(help="Steps before the first draw. Fixes the length.")] = None,
    draws: Annotated[int | None, typer.Option(help="Draws per chain. Fixes the length.")] = None,
    thin: Annotated[int | None, typer.Option(help="Steps per draw. Fixes the length.")] = None,
    calibration: Annotated[
        bool, typer.Option("--calibration", help="Print the calibration table instead.")
    ] = False,
    seed: Seed = None,
    format: Format = "table",
    evidence: Annotated[
        bool, typer.Option("--evidence", help="Also rank the models by their evidence.")
    ] = False,
    time_limit: TimeLimit = None,
) -> None:
    """Score models, and name the one to use: --clusters 1-10, --model mallows,wand or --model all."""
    from raysamplers.workflow import comparison

    data = output.read_aloud(reading, file)
    counts, choice.clusters = None if choice.clusters is None else _counts(choice.clusters), None
    models = _models(choice, data)
    length: dict[str, Any] = {"chains": chains, "warmup": warmup, "draws": draws, "thin": thin}
    result = comparison.compare(
        data,
        models,
        clusters=counts,
        holdout=holdout,
        seed=seed,
        evidence=evidence,
        time_limit=read_time_limit(time_limit),
        **length,
        **asdict(where),
    )
    if calibration:
        output.emit(result.calibration(), format)
    else:
        output.emit(result.scores(), format, comparison.comparison_page(result))
    if calibration or format != "table":
        output.notice(comparison.advice(result))


def _models(choice: Choice, data: Any) -> list[Any] | None:
    """None leaves the candidates to `compare`."""
    from raysamplers.workflow.choice import choose

    if choice.model is None:
        return [choice.named() or choice.chosen(data)] if choice.given() else None
    every = choice.model == "all"
    names, models = family_names() if every else choice.model.split(","), [choose(data).model] * every
    for option in choice.given().keys() - {option for name in names for option in choice.accepted(name)}:
        raise InputError(f"{flag(option)} is no option of --model {choice.model}. Leave it out.")
    for model in (choice.build(name, choice.accepted(name)) for name in names):
        try:
            model.admitted(data)
            models += [model] * (not every or model not in models)
        except InputError as error:
            if not every:
                raise
            output.notice(f"Note: {model.name} is left out. {error}")
    return models


def _counts(text: str) -> list[int]:
    """`1-4,8` as 1, 2, 3, 4, 8."""
    spans = [re.fullmatch(r"\s*(\d{1,6})(?:-(\d{1,6}))?\s*", part) for part in text.split(",")]
    ranges = [range(int(span[1]), int(span[2] or span[1]) + 1) if span else range(0) for span in spans]
    if not all(ranges) or sum(map(len, ranges)) > _MOST_CANDIDATES:
        raise InputError(
            f"Cannot read --clusters {text!r}. Give up to {_MOST_CANDIDATES} numbers, as in 1-10 or 2,4,8."
        )
    return [count for span in ranges for count in span]
