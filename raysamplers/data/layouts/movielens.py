"""MovieLens as GroupLens publishes it: a folder, a zip archive, or the ratings file beside its titles."""

import re
from dataclasses import replace
from pathlib import Path, PurePosixPath

import polars as pl

from raysamplers.data.answers import Answers
from raysamplers.data.files.cells import Cells, tidy, tidy_rows
from raysamplers.data.files.decoding import Text, decoded
from raysamplers.data.files.delimited import HEAD_ROWS, read_delimited, scan_text
from raysamplers.data.files.source import Source
from raysamplers.data.files.table import Table
from raysamplers.data.layouts import long
from raysamplers.data.layouts.labels import distinct_names
from raysamplers.data.layouts.plan import Plan
from raysamplers.data.request import Request
from raysamplers.errors import InputError
from raysamplers.text import counted

# The ratings file of each edition, and its file of titles.
_TITLES = {"ratings.csv": "movies.csv", "ratings.dat": "movies.dat", "u.data": "u.item"}
_NO_GENRE = "(no genres listed)"
_FLAGS = [
    _NO_GENRE, "Action", "Adventure", "Animation", "Children's", "Comedy", "Crime", "Documentary", "Drama", "Fantasy",
    "Film-Noir", "Horror", "Musical", "Mystery", "Romance", "Sci-Fi", "Thriller", "War", "Western",
]  # fmt: skip
_COLUMNS = ["userId", "movieId", "rating", "timestamp"]


def find(source: Source, path: Path, request: Request) -> tuple[Source, Source | None] | None:
    """The files of ratings and of titles, if `source`, which was opened from `path`, is MovieLens."""
    if source.path.is_dir():
        for ratings, titles in _TITLES.items():
            for file in [source.path / ratings, *sorted(source.path.glob(f"ml-*/{ratings}"))[:2]]:
                alone = file.parent == source.path or len(list(source.path.glob("ml-*/"))) == 1
                if file.is_file() and alone:
                    name = f"{source.name}/{file.relative_to(source.path)}"
                    return replace(source, path=file, name=name), _beside(source, file.parent / titles)
        return None
    members = source.members()
    for member in map(PurePosixPath, members):
        if member.name in _TITLES and (titles := str(member.with_name(_TITLES[member.name]))) in members:
            return source.member(
                next(name for name in members if PurePosixPath(name) == member)
            ), source.member(titles)
    start = source.start(100).removeprefix(b"\xef\xbb\xbf")
    if re.match(rb"[0-9]+::[0-9]+::", start):
        ratings = "ratings.dat"
    elif re.match(rb'"?userId"?,"?movieId"?,"?rating', start):
        ratings = "ratings.csv"
    elif re.match(rb"([0-9.]+\t){3}[0-9]{9,10}\r?\n", start) or (
        request.layout == "movielens" and re.match(rb"[0-9]+\t", start)
    ):
        ratings = "u.data"
    else:
        return None
    return source, _beside(source, path.parent / _TITLES[ratings])


def _beside(source: Source, file: Path) -> Source | None:
    return replace(source, path=file.absolute(), name=file.name) if file.is_file() else None


def plan(ratings: Source, titles: Source | None, request: Request) -> tuple[Table, Plan]:
    """The ratings as a long table, whose items get the films' titles."""
    names = {} if titles is None else dict(_films(titles, request)["id", "title"].rows())
    by_id = replace(request, layout="ratings", encoding=None)
    if request.known is not None:
        ids = {title: film for film, title in distinct_names(names).items()}
        by_id.known = request.known._replace(labels=[ids.get(item, item) for item in request.known.labels])
    table = _table(decoded(ratings, None), by_id)
    result = long.plan(table)
    if result is None:
        raise InputError(
            f"{ratings.name} lacks MovieLens's columns {', '.join(_COLUMNS[:3])}. Name the file itself."
        )
    build_by_id = result.build

    def build(cells: Cells) -> Answers:
        answers = build_by_id(cells)
        if untitled := sum(item not in names for item in answers.items):
            cause = (
                "no file of titles lies beside the ratings" if titles is None else f"{titles.name} lacks them"
            )
            answers.notes.append(f"{counted(untitled, 'film')} named by id: {cause}.")
        labels = distinct_names({item: item for item in answers.items} | names)
        answers.items = [labels[item] for item in answers.items]
        return answers

    result.columns["not needed"] = table.called(["timestamp"])
    return table, replace(result, layout="movielens", build=build)


def _table(text: Text, request: Request) -> Table:
    lines = text.start(20_000).splitlines()[:HEAD_ROWS]
    if not lines or not lines[0][:1].isdecimal():
        return read_delimited(text, request)
    separator = "::" if "::" in lines[0] else "\t"
    step = len(separator)
    scan = scan_text(text, separator[0], 4 * step + 1).select(pl.nth(range(0, 4 * step + 1, step)))
    head = tidy_rows([line.split(separator) for line in lines])
    name, encoding = text.source.name, text.encoding
    return Table(name, request, scan, text.lines, _COLUMNS, head, encoding=encoding, separator=separator)


def genres(titles: Source | None, request: Request, items: list[str]) -> pl.DataFrame:
    """The covariate table of these films: item, and a list of genres."""
    if titles is None:
        raise InputError("The genres are in MovieLens's file of titles, and none lies beside the ratings.")
    films = _films(titles, request)
    labels = distinct_names(dict(films.select("id", "title").iter_rows()))
    known = dict(zip(films["id"].replace(labels), films["genres"], strict=True))
    return pl.DataFrame(
        {"item": items, "genres": [(known.get(item) or _NO_GENRE).split("|") for item in items]}
    )


def _films(source: Source, request: Request) -> pl.DataFrame:
    """id, title and genres. The older editions are Latin-1, and the oldest has a flag for each genre."""
    try:
        text = decoded(source, request.encoding or "utf-8-sig")
    except InputError:
        text = decoded(source, "latin-1")
    if source.name.endswith(".csv"):
        cells = read_delimited(text, Request(header=True, separator=",")).cells()
        films = list(zip(*(cells.texts.gather(column) for column in cells.codes.T), strict=True))
    else:
        separator = "::" if source.name.endswith(".dat") else "|"
        lines = text.source.path.read_text(encoding="utf-8").split("\n")
        films = [tuple(line.rstrip().split(separator)) for line in lines if separator in line]
        if separator == "|":
            flagged = (
                [name for name, flag in zip(_FLAGS, film[5:], strict=False) if flag == "1"] for film in films
            )
            films = [(*film[:2], "|".join(names)) for film, names in zip(films, flagged, strict=True)]
    return pl.DataFrame(
        tidy(pl.Series([(*film, "")[at] for film in films], dtype=pl.String)).alias(name)
        for at, name in enumerate(("id", "title", "genres"))
    )
