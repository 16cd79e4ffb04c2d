"""The `baseline` command."""

from typing import Annotated

import typer

from raysamplers.cli import output
from raysamplers.cli.fitting import File
from raysamplers.cli.groups import Format
from raysamplers.cli.reading import Reading


def baseline(
    file: File,
    reading: Reading,
    method: Annotated[
        str, typer.Option(help="borda, borda-median, borda-geometric, mc1, mc2, mc3 or plackett-luce.")
    ] = "borda",
    format: Format = "table",
) -> None:
    """Order the items by a Borda count, a Markov chain or Plackett-Luce maximum likelihood."""
    from raysamplers.families import baselines
    from raysamplers.options import choice

    choice("method", method, baselines.METHODS)
    data = output.read_aloud(reading, file)
    output.emit(baselines.baseline(output.changed_aloud(data, baselines.usable(data)), method), format)
