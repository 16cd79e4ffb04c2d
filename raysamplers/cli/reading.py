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
        str | None, _option("How the file is laid out, such as ranks or orders. Detected by default.")
    ] = None
    unranked: Annotated[
        str | None, _option("What a blank means: below the ranked items, or unseen.", metavar="below|unseen")
    ] = None
    top_items: Annotated[int | None, _option("Keep only this many of the most rated items.")] = None
    covariates: Annotated[Path | None, _option("A table with an item column and one per covariate.")] = None

    def load(self, path: Path) -> "Rankings":
        """Reads the file."""
        from raysamplers.data.read import read

        return read(path, **asdict(self))
