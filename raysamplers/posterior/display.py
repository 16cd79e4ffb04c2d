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

from raysamplers.posterior import words
from raysamplers.posterior.checking import Check
from raysamplers.posterior.groupings import in_brief
from raysamplers.posterior.summaries import leading
from raysamplers.posterior.tables import Posterior
from raysamplers.text import counted, printable

MOST_ROWS = 30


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
    caption = counted(frame.height - shown.height, "more row") if shown.height < frame.height else None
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


def main_parameters(fit: Posterior) -> pl.DataFrame:
    """The rows of `fit.summary()` that do not run over items or rankers."""
    long = [name for name, dims in fit.results.dims.items() if {"item", "ranker"} & set(dims)]
    summary = leading(fit.summary()).filter(~pl.col("parameter").is_in(long))
    if fit.draws["rho"].shape[2] == 1:
        summary = summary.filter(pl.col("parameter") != "tau")
    return informative(summary.with_columns(pl.col("ess").round().cast(pl.Int64)))


def leaderboard(fit: Posterior) -> pl.DataFrame:
    """That table for reading."""
    whole = leading(fit.tables["leaderboard"]).with_columns(pl.col(pl.Float64).round().cast(pl.Int64))
    return whole.rename({"lower": "95% from", "upper": "to"})


def rounded_verdicts(fit: Posterior) -> pl.DataFrame:
    """`fit.verdicts()` for reading."""
    return informative(fit.verdicts().with_columns(pl.col("ess").round().cast(pl.Int64)))


def fit_page(fit: Posterior, most: int = MOST_ROWS) -> Group:
    """The consensus, the parameters, the findings in plain words and the verdict."""
    chains, draws, clusters, _ = fit.draws["rho"].shape
    length = f"{counted(chains, 'chain')} of {counted(draws, 'draw')}; seed {fit.settings['seed']}"
    parts: list[RenderableType] = [line(repr(fit.model), "bold"), line(f"{fit.data.headline()}; {length}")]
    if "leaderboard" in fit.tables:
        parts += ["", line("Leaderboard, on the Elo scale", "bold"), table(leaderboard(fit), most)]
    if fit.model.ordered:
        parts += _consensus(
            fit, most if (clusters == 1 and "leaderboard" not in fit.tables) or most != MOST_ROWS else 10
        )
    else:
        parts += [
            "",
            line("Probability of being relevant", "bold"),
            table(leading(fit.tables["relevance"]), most),
        ]
    if "universe" in fit.details:
        parts += ["", line("Quality of each list", "bold"), table(fit.tables["ranker_quality"], most)]
    if "groupings" in fit.tables:
        parts += ["", line("Rival groupings", "bold"), table(in_brief(fit.tables["groupings"]))]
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
    parts += ["", table(rounded_verdicts(fit)), *_in_short(fit), ""]
    parts.append(line(f"Verdict: {fit.verdict}", "bold yellow" if fit.warnings else "bold green"))
    return Group(*parts, *(line(f"- {text}", "yellow") for text in fit.warnings))


def _consensus(fit: Posterior, most: int) -> Iterator[RenderableType]:
    interval = pl.format("{}-{}", "lower", "upper").alias("95% interval")
    likely = pl.col("probability").alias("P(this rank or better)")
    shares = fit.results.cluster_shares(fit.data)
    for (cluster,), rows in leading(fit.consensus()).group_by("cluster", maintain_order=True):
        title = f"Cluster {cluster}: {shares[cluster - 1]:.0%} of rankers" if len(shares) > 1 else "Consensus"
        yield ""
        yield line(title, "bold")
        if cluster in fit.results.orderless:
            yield line(words.NO_ORDER)
        else:
            yield table(rows.select("rank", "item", interval, likely), most)


def _in_short(fit: Posterior) -> Iterator[RenderableType]:
    findings, clusters = words.answer(fit)
    yield ""
    yield line("In short", "bold")
    yield from (line("".join(sentence)) for sentence in findings)
    yield from (line(f"{words.cluster_name(fit, number)}: {''.join(own)}") for number, own in clusters)


def check_page(check: Check) -> Group:
    """The most surprising comparisons, and what they mean."""
    rows = check.by_surprise()
    verdict = line(check.verdict(), "bold yellow" if check.findings else "bold green")
    words = [*(f"- {text}" for text in check.findings), *filter(None, [check.advice])]
    return Group(line("Most surprising first", "bold"), table(rows, 10), "", verdict, *map(line, words))


def as_text(page: RenderableType) -> str:
    """A page without colour."""
    buffer = io.StringIO()
    Console(file=buffer, width=shutil.get_terminal_size((110, 24)).columns, force_jupyter=False).print(page)
    return "\n".join(row.rstrip() for row in buffer.getvalue().splitlines())
