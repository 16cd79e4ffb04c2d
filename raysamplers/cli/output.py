"""Results on standard output, and notices on standard error."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from raysamplers.cli.reading import Reading
from raysamplers.text import printable

if TYPE_CHECKING:
    import polars as pl

    from raysamplers.data.rankings import Rankings


def notice(text: str) -> None:
    """One line on standard error."""
    print(printable(text), file=sys.stderr)


def read_aloud(reading: Reading, path: Path | list[Path], like: "Rankings | None" = None) -> "Rankings":
    """Reads a data file, perhaps `like` a run's, and says what was assumed or set aside."""
    data = reading.load(path, like)
    for note in data.notes:
        notice(f"Note: {note}")
    return data


def changed_aloud(data: "Rankings", changed: "Rankings") -> "Rankings":
    """Says what was set aside or taken apart on the way from `data` to `changed`, and returns that."""
    for note in changed.notes[len(data.notes) :]:
        notice(f"Note: {note}")
    return changed


def show(page: Any) -> None:
    """Prints something that Rich can draw."""
    from rich.console import Console

    Console(width=None if sys.stdout.isatty() else 120, highlight=False).print(page)


def write(text: str) -> None:
    """Output for a program: UTF-8, whatever the system's code page."""
    typer.echo(text.encode(errors="backslashreplace"), nl=False)


def emit(frame: "pl.DataFrame", format: str, page: Any = None) -> None:
    """Prints a frame as CSV or JSON, or as a table; `page` replaces the plain table."""
    if format == "csv":
        write(as_csv(frame))
    elif format == "json":
        # JSON escapes ASCII controls itself; these others could still steer a terminal.
        write(frame.write_json().translate({code: f"\\u{code:04x}" for code in range(0x7F, 0xA0)}) + "\n")
    else:
        from raysamplers.posterior import display

        show(display.table(display.informative(frame)) if page is None else page)


def as_csv(frame: "pl.DataFrame") -> str:
    """CSV in which no label can run as a spreadsheet formula or steer a terminal."""
    import polars as pl

    def inert(label: str) -> str:
        label = printable(label)
        formula = label.lstrip()[:1] in ("=", "+", "-", "@") and not label[1:].replace(".", "", 1).isdecimal()
        return f"'{label}" if formula or label.startswith(("=", "@")) else label

    texts = [name for name, dtype in frame.schema.items() if dtype == pl.String]
    changes = {name: {label: inert(label) for label in frame[name].drop_nulls().unique()} for name in texts}
    if any(label != safe for labels in changes.values() for label, safe in labels.items()):
        notice(
            "Note: labels that a spreadsheet would run, or a terminal obey, are escaped. JSON keeps them as they are."
        )
    return (
        frame.with_columns(frame[name].replace(changes[name]) for name in texts if changes[name])
        .rename(inert)
        .write_csv()
    )
