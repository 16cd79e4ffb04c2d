"""The commands that need no data: `simulate`, `normalizer` and `compile`."""

from dataclasses import asdict
from typing import Annotated, Any

import typer

from raysamplers.cli import output
from raysamplers.cli.groups import Choice, Format, Seed, Truth, Where, flag
from raysamplers.errors import InputError
from raysamplers.options import choice as one_of
from raysamplers.options import whole


def simulate(
    choice: Choice,
    truth: Truth,
    rankers: Annotated[int, typer.Option(help="How many rankers.")] = 100,
    items: Annotated[str, typer.Option(help="How many items, or their labels separated by commas.")] = "10",
    kind: Annotated[
        str, typer.Option(help="complete, top, gaps, subset, ties, pairs, ratings, counts or best-worst.")
    ] = "complete",
    size: Annotated[
        int | None, typer.Option(help="Items, pairs, tiers or tasks that each ranker reveals.")
    ] = None,
    seed: Seed = None,
    format: Format = "csv",
) -> None:
    """Draw rankers from a model, and print them as a table that the other commands read. Default: Mallows."""
    parameters = {name: numbers(name, text) for name, text in asdict(truth).items() if text is not None}
    labels = int(items) if items.isdecimal() else items.split(",")
    simulation = choice.build(choice.owners()[0]).simulate(
        rankers, labels, kind=kind, size=size, seed=seed, **parameters
    )
    table = simulation.data.to_polars()
    if kind == "ratings":
        from raysamplers.data.rows import unpacked

        table = table.drop("rank").with_columns(rating=unpacked(simulation.data)["rating"])
    data, flags = simulation.data, ["--unranked unseen"] * (kind == "subset")
    flags += [f"--answer-covariates {','.join(data.answer_covariates)}"] * bool(data.answer_covariates)
    if (people := data.ranker_covariates) is not None:
        table = table.join(people, "ranker", maintain_order="left")
        flags.append(f"--ranker-covariates {','.join(people.columns[1:])}")
    output.emit(table, format)
    hint = f" Read it with {' '.join(flags)}." if flags else ""
    output.notice(f"Simulated {simulation.data.headline()}; seed {simulation.seed}.{hint}")


def normalizer(
    where: Where,
    n: Annotated[int, typer.Argument(help="The number of items.", show_default=False)],
    alphas: Annotated[
        str, typer.Option(help="Values separated by commas, or FIRST:LAST:COUNT.")
    ] = "0.1:10:100",
    distance: Annotated[
        str, typer.Option(help="footrule, spearman, kendall, cayley, hamming or ulam.")
    ] = "footrule",
    method: Annotated[str, typer.Option(help="auto, exact, importance, asymptotic or path.")] = "auto",
    samples: Annotated[int | None, typer.Option(help="Samples per grid point, for an estimate.")] = None,
    seed: Seed = None,
    format: Format = "table",
) -> None:
    """Compute the Mallows model's log Z on a grid of alphas, with standard errors."""
    import numpy as np

    from raysamplers.families.mallows.normalizers.grids import log_partition

    grid = numbers("alphas", alphas.replace(":", ","))
    if ":" in alphas:
        if np.shape(grid) != (3,) or not grid[2].is_integer() or grid[2] > 100_000:
            raise InputError(
                f"Cannot read --alphas {alphas!r}. Write a range as FIRST:LAST:COUNT, such as 0.1:10:100."
            )
        grid = np.linspace(grid[0], grid[1], whole("The count in --alphas", int(grid[2])))
    table = log_partition(n, grid, distance, method, samples, seed, **asdict(where)).to_polars()
    output.emit(table, format)


def compile_kernels(
    model: Annotated[
        list[str] | None, typer.Option(help="Only this family. Repeat it for several.", show_default=False)
    ] = None,
) -> None:
    """Compile the usual kernels now, so that later fits start at once."""
    from raysamplers.workflow.compiling import CASES, compile_cases

    built_in = list(dict.fromkeys(case.family for case in CASES))
    chosen = [one_of("--model", name, built_in) for name in model or built_in]
    cases = [case for case in CASES if case.family in chosen]
    output.notice("Compiling. With an empty cache this takes some minutes.")
    for done, case in enumerate(compile_cases(cases), 1):
        output.notice(f"{done} of {len(cases)}: {case.family}, {case.kind} answers")


def numbers(name: str, text: str) -> Any:
    """`3`, `3,5` or `1,2;2,1` as a number, a list or a list of rows."""
    try:
        rows = [[float(cell) for cell in row.split(",")] for row in text.split(";")]
    except ValueError:
        raise InputError(f"Cannot read {flag(name)} {text!r}. Give numbers separated by commas.") from None
    return rows if len(rows) > 1 else rows[0] if len(rows[0]) > 1 else rows[0][0]
