"""`raysamplers download`: fetches MovieLens."""

from pathlib import Path
from typing import Annotated

import typer

from raysamplers.text import printable


def download(
    name: Annotated[
        str,
        typer.Argument(help="ml-100k, ml-1m, ml-10m, ml-20m, ml-25m, ml-32m, ml-latest-small or ml-latest."),
    ],
    folder: Annotated[
        Path | None, typer.Option(help="Where to keep it. The default is your cache folder.")
    ] = None,
) -> None:
    """Download a MovieLens data set from GroupLens, and print the path to give to other commands."""
    from raysamplers.data.download import download_movielens

    path = download_movielens(name, folder)
    typer.echo("MovieLens is GroupLens's data. Its terms are in the archive's README.", err=True)
    print(printable(str(path)))
