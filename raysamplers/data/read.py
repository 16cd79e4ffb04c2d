"""Reads rank data from files."""

import re
from os import PathLike
from pathlib import Path

import polars as pl

from raysamplers.data.rankings import Rankings
from raysamplers.errors import InputError
from raysamplers.options import choice

LAYOUTS = ("ranks", "orders", "long", "pairs", "ratings", "preflib", "movielens")


def read(
    path: str | PathLike[str],
    layout: str | None = None,
    unranked: str | None = None,
    top_items: int | None = None,
    *,
    covariates: str | PathLike[str] | None = None,
) -> Rankings:
    """Reads a file of rankings, pairs or ratings."""
    data = _read(Path(path), layout and choice("layout", layout, LAYOUTS), unranked, top_items)
    return data if covariates is None else data.with_covariates(read_table(covariates))


def read_table(path: str | PathLike[str]) -> pl.DataFrame:
    """A table of covariates or of pairs to predict. Labels stay text; columns of numbers become numbers."""
    frame = _cells(Path(path))
    for name in set(frame.columns) - {"ranker", "item", "item_a", "item_b"}:
        numbers = frame[name].cast(pl.Float64, strict=False)
        if numbers.null_count() == frame[name].null_count():
            frame = frame.with_columns(numbers)
    return frame


def _cells(path: Path) -> pl.DataFrame:
    if not path.is_file():
        raise InputError(f"{path}: there is no such file.")
    return pl.read_parquet(path) if path.suffix == ".parquet" else pl.read_csv(path, infer_schema=False)


def _read(path: Path, layout: str | None, unranked: str | None, top_items: int | None) -> Rankings:
    if path.is_dir():
        films = pl.read_csv(path / "movies.csv")
        title = pl.when(pl.col("title").is_duplicated()).then(pl.format("{} [{}]", "title", "movieId"))
        films = films.select("movieId", item=title.otherwise("title"))
        rated = pl.read_csv(path / "ratings.csv").join(films, on="movieId", maintain_order="left")
        table = rated.rename({"userId": "ranker"})
        return Rankings.from_ratings(table, top_items=top_items, unranked=unranked or "unseen")
    if path.suffix in (".soc", ".soi", ".toc", ".toi"):
        text = path.read_text()
        names = dict(re.findall(r"# ALTERNATIVE NAME (\d+): (.*)", text))
        lines = re.findall(r"^(\d+): (.*)", text, re.MULTILINE)
        orders = [
            [{names[code] for code in re.findall(r"\d+", tier)} for tier in re.findall(r"{.*?}|\d+", order)]
            for _, order in lines
        ]
        counts = [int(count) for count, _ in lines]
        return Rankings.from_orders(orders, names.values(), unranked or "below", counts=counts)
    frame = _cells(path)
    if "winner" in frame.columns:
        return Rankings.from_pairs(frame)
    if "rating" in frame.columns:
        return Rankings.from_ratings(frame, top_items=top_items, unranked=unranked or "unseen")
    if layout == "orders" or "rank_1" in frame.columns:
        return Rankings.from_orders(frame, unranked=unranked or "below")
    if frame.columns == ["item", "rank"]:
        frame = frame.with_columns(ranker=pl.lit("1"))
    return Rankings.from_ranks(frame, unranked=unranked or "below")
