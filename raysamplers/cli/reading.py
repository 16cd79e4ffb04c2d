"""The options that say how to read a data file, shared by every command that takes one."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from raysamplers.data.rankings import Rankings


def _option(help: str, *names: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=help, metavar=metavar, show_default=False, rich_help_panel="Reading")


@dataclass(frozen=True)
class Reading:
    """The keyword arguments of `raysamplers.read`."""

    layout: Annotated[
        str | None, _option("ranks, orders, long, pairs, ratings, ballots and others. Detected by default.")
    ] = None
    unranked: Annotated[
        str | None, _option("What a blank means: below the ranked items, or unseen.", metavar="below|unseen")
    ] = None
    top_items: Annotated[int | None, _option("Keep only this many of the most rated or ranked items.")] = None
    covariates: Annotated[
        Path | None, _option("A table with an item column and one per covariate; for MovieLens, genres.")
    ] = None
    columns: Annotated[
        list[str] | None,
        _option("The answers' columns (A,B,C or A..F), or columns by role (ranker=judge, rank=place)."),
    ] = None
    ignore: Annotated[list[str] | None, _option("Columns to leave out.")] = None
    question: Annotated[str | None, _option("The code, or some words, of a survey's question.")] = None
    sheet: Annotated[str | None, _option("A workbook's sheet, or an object in an rda file.")] = None
    rankers_in: Annotated[str | None, _option("Where a table's rankers are.", metavar="rows|columns")] = None
    header: Annotated[
        bool | None, _option("Whether the first row names the columns.", "--header/--no-header")
    ] = None
    encoding: Annotated[str | None, _option("The text encoding, such as cp1250.")] = None
    separator: Annotated[str | None, _option("The character between cells, or tab or space.")] = None
    decimal: Annotated[str | None, _option("The decimal mark.", metavar=".|,")] = None
    blank: Annotated[
        list[str] | None, _option("A value that stands for a blank, such as 99. Repeatable.")
    ] = None
    first_rank: Annotated[
        int | None, _option("0 if ranks start at 0; 1 if a rank of 0 is a blank.", metavar="0|1")
    ] = None
    exact_labels: Annotated[
        bool,
        _option(
            "Keep labels that differ in case apart; read 0, NA, dates and A=B as items.", "--exact-labels"
        ),
    ] = False
    skip_invalid: Annotated[bool, _option("Leave out invalid answers, and count them.", "--skip-invalid")] = (
        False
    )
    ties: Annotated[
        str | None,
        _option("Pairs without a winner. Default: keep.", metavar="keep|drop"),
    ] = None
    both_bad: Annotated[
        str | None, _option("Votes for 'both bad', when ties are kept.", metavar="keep|drop")
    ] = None
    outcomes: Annotated[
        list[str] | None, _option("What a pair's coded outcomes mean, as in 1=a,2=b,X=tie,void=skip.")
    ] = None
    better: Annotated[
        str | None, _option("Which ratings or scores are better. Default: higher.", metavar="higher|lower")
    ] = None
    repeats: Annotated[
        str | None, _option("Which to keep, where a ranker has an item twice.", metavar="latest|first")
    ] = None
    universe: Annotated[
        str | None, _option("The number of all items, listed or not, or a file of them.", metavar="N|FILE")
    ] = None
    answer_covariates: Annotated[list[str] | None, _option("Columns that describe each answer.")] = None
    ranker_covariates: Annotated[
        list[str] | None, _option("A file with a row per ranker, or columns that describe the rankers.")
    ] = None

    def given(self) -> dict[str, Any]:
        """The options that the user set."""
        return {
            name: value for name, value in asdict(self).items() if value not in (getattr(Reading, name), [])
        }

    def load(self, path: Path | list[Path], like: "Rankings | None" = None) -> "Rankings":
        """Reads the file. One with further answers for a run is read `like` that run's data."""
        from raysamplers.data.further import read_like
        from raysamplers.data.read import read

        return read(path, **self.given()) if like is None else read_like(like, path, **self.given())
