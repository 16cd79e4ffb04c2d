"""Results as text for a terminal. Labels are shown, never interpreted."""

import io
import shutil
from collections.abc import Iterator
from typing import Any

import polars as pl
from rich import box
from rich.console import Console, Group, RenderableType
from rich.table import Table
from rich.text import Text

from raysamplers.text import counted, printable

_MOST_ROWS = 30


def line(text: str, style: str = "") -> Text:
    """One paragraph of plain text."""
    return Text(printable(text), style)


def cell(value: Any) -> str:
    """One value, rounded for reading."""
    if isinstance(value, float):
        if value and abs(value) < 1e-3:
            return f"{value:.1e}"
        return f"{value:,.1f}" if abs(value) >= 100 else f"{value:.3f}"
    return "" if value is None else printable(str(value))


def table(frame: pl.DataFrame, most: int | None = None) -> Table:
    """A frame as a table, cut to `most` rows with a caption that says so."""
    shown = frame if most is None else frame.head(most)
    caption = f"{frame.height - shown.height:,} more rows" if shown.height < frame.height else None
    result = Table(
        box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, caption=caption, caption_justify="left"
    )
    for name, dtype in frame.schema.items():
        result.add_column(line(name), justify="right" if dtype.is_numeric() else "left", overflow="fold")
    for row in shown.iter_rows():
        result.add_row(*(Text(cell(value)) for value in row))
    return result


def informative(frame: pl.DataFrame) -> pl.DataFrame:
    """The frame without empty columns, and without `cluster` if there is only one."""
    idle = [name for name in frame.columns if frame[name].null_count() == frame.height]
    if "cluster" in frame.columns and frame["cluster"].max() == 1:
        idle.append("cluster")
    return frame.drop(idle)


def main_parameters(fit: Any) -> pl.DataFrame:
    """The rows of `fit.summary()` that do not run over items or rankers."""
    long = [name for name, dims in fit._results.dims.items() if {"item", "ranker"} & set(dims)]
    summary = fit.summary().filter(~pl.col("parameter").is_in(long))
    if fit.draws["rho"].shape[2] == 1:
        summary = summary.filter(pl.col("parameter") != "tau")
    return informative(summary.with_columns(pl.col("ess").round().cast(pl.Int64)))


def rounded_verdicts(fit: Any) -> pl.DataFrame:
    """`fit.verdicts()` for reading."""
    return informative(fit.verdicts().with_columns(pl.col("ess").round().cast(pl.Int64)))


def fit_page(fit: Any, most: int = _MOST_ROWS) -> Group:
    """The consensus, the parameters and the verdict."""
    chains, draws, clusters, _ = fit.draws["rho"].shape
    length = f"{counted(chains, 'chain')} of {counted(draws, 'draw')}; seed {fit.settings['seed']}"
    parts: list[RenderableType] = [line(repr(fit.model), "bold"), line(f"{fit.data._headline()}; {length}")]
    if fit.model._ordered:
        parts += _consensus(fit, most if clusters == 1 or most != _MOST_ROWS else 10)
    else:
        parts += ["", line("Probability of being relevant", "bold"), table(fit.tables["relevance"], most)]
    if (parameters := main_parameters(fit)).height:
        parts += ["", line("Parameters, with 95% intervals", "bold"), table(parameters, max(most, 40))]
    parts += ["", *map(line, fit.notes)]
    if fit.tables:
        parts.append(line(f"More tables: {', '.join(fit.tables)}."))
    if fit.acceptance:
        parts.append(
            line(
                f"Moves accepted: {', '.join(f'{name} {rate:.1%}' for name, rate in fit.acceptance.items())}."
            )
        )
    parts += ["", table(rounded_verdicts(fit)), ""]
    parts.append(line(f"Verdict: {fit.verdict}", "bold yellow" if fit.warnings else "bold green"))
    return Group(*parts, *(line(f"- {text}", "yellow") for text in fit.warnings))


def _consensus(fit: Any, most: int) -> Iterator[RenderableType]:
    interval = pl.format("{}-{}", "lower", "upper").alias("95% interval")
    likely = pl.col("probability").alias("P(this rank or better)")
    shares = fit._cluster_shares
    for (cluster,), rows in fit.consensus().group_by("cluster", maintain_order=True):
        title = f"Cluster {cluster}: {shares[cluster - 1]:.0%} of rankers" if len(shares) > 1 else "Consensus"
        yield from ("", line(title, "bold"), table(rows.select("rank", "item", interval, likely), most))


def estimate_page(estimate: Any, most: int = _MOST_ROWS) -> Group:
    """The best solution and the runners-up."""
    solutions = estimate.solutions()
    error = f" (estimated, standard error {estimate.standard_error:.2g})" if estimate.standard_error else ""
    reached = f"reached by {solutions['reached'][0]} of {counted(solutions['reached'].sum(), 'start')}"
    reached = "proven optimal" if estimate.optimal else reached
    orders = (
        estimate.consensus().with_columns(pl.format("cluster {}", "cluster")).pivot("cluster", index="rank")
    )
    parts: list[RenderableType] = [
        line(repr(estimate.model), "bold"),
        line(f"Log-likelihood {estimate.log_likelihood:,.2f}{error}; {reached}; seed {estimate.seed}"),
        "",
        table(orders.rename({"cluster 1": "item"}) if orders.width == 2 else orders, most),
        "",
    ]
    for name, values in estimate.parameters.items():
        if values.ndim <= 1 and values.size <= 20:
            parts.append(line(f"{name}: {', '.join(map(cell, values.ravel().tolist()))}"))
    if solutions.height > 1:
        solutions = solutions.drop(
            name for name in ("standard_error", "log_prior") if not solutions[name].abs().sum()
        )
        parts += ["", line("Distinct solutions", "bold"), table(solutions, 10)]
    return Group(*parts, *map(line, estimate.notes))


def comparison_page(comparison: Any) -> Group:
    """The scores, and which model did best."""
    scores = comparison.scores()
    close = scores.filter(pl.col("rank") > 1, pl.col("behind") < 2 * pl.col("standard_error"))["model"]
    words = [f"Lowest held-out log loss: {comparison.best!r}.", *comparison.notes]
    if len(close):
        words.insert(1, f"Within two standard errors of it: {', '.join(close)}.")
    if comparison.baseline is not None:
        words.append(
            f"Accuracy of the ranker's mean rating plus the item's offset: {comparison.baseline:.3f}."
        )
    words += [
        f"{row['model']}: {row['verdict'].lower()}."
        for row in scores.rows(named=True)
        if row["verdict"] != "Converged"
    ]
    shown = informative(scores).drop("clusters", "verdict").rename({"standard_error": "error"})
    shown = shown.with_columns(pl.col("^(distance|misfit)$").round().cast(pl.Int64))
    return Group(table(shown), "", *map(line, words))


def as_text(page: RenderableType) -> str:
    """A page without colour."""
    buffer = io.StringIO()
    Console(file=buffer, width=shutil.get_terminal_size((110, 24)).columns, force_jupyter=False).print(page)
    return "\n".join(row.rstrip() for row in buffer.getvalue().splitlines())
