import numpy as np
import polars as pl
import pytest

import raysamplers as rs
from tests.thurstone.oracle import ITEMS, with_covariate


def pairs(*stated):
    """From triples such as "1ab": ranker 1 prefers a to b."""
    table = pl.DataFrame([tuple(text) for text in stated], ["ranker", "winner", "loser"], orient="row")
    return rs.Rankings.from_pairs(table, ITEMS)


def grouped(*orders):
    """From a text per ranker, such as "ab dc": an order within each group."""
    rows = [
        (f"g{ranker}", group, item, rank + 1)
        for ranker, text in enumerate(orders)
        for group, order in enumerate(text.split())
        for rank, item in enumerate(order)
    ]
    table = pl.DataFrame(rows, ["ranker", "group", "item", "rank"], orient="row")
    return rs.Rankings.from_ranks(table, ITEMS, "unseen")


def cases():
    """Tiny data sets that between them hold every kind of answer."""
    orders, gap = rs.Rankings.from_orders, np.nan
    ratings = pl.DataFrame(
        {"ranker": list("1111222"), "item": list("abcdabd"), "rating": [5, 5, 2, 2, 1, 3, 3]}
    )
    return {
        "complete": orders([list("abcd"), list("badc"), list("dcab")], ITEMS, counts=[2, 1, 1]),
        "top and ties": orders([["a"], ["c", "a"], [{"a", "b"}, "d"], ["d", {"a", "b", "c"}]], ITEMS),
        "gaps": rs.Rankings.from_ranks(
            np.array([[gap, 2, gap, gap], [gap, gap, 3, 1], [gap, 3, gap, gap]]), ITEMS
        ),
        "subsets": orders([list("ab"), list("cab"), [], [{"c", "d"}], list("cb")], ITEMS, "unseen"),
        "grouped": grouped("ab cd", "ab dc", "ab dc", "ba"),
        "ratings": rs.Rankings.from_ratings(ratings, ITEMS),
        "pairs": pairs("1cd", "1ab", "1ac", "1bd", "2ba", "2dc", "3ad", "3ad", "3ca"),
        "mixed": rs.Rankings.concat(
            [
                orders({"p": list("abcd"), "q": list("dcba"), "r": [None, "b"]}, ITEMS),
                pairs("1ab", "1bc"),
                grouped("da cb"),
            ]
        ),
    }


@pytest.fixture(scope="session")
def tiny():
    return {name: with_covariate(data) for name, data in cases().items()}


@pytest.fixture(scope="session")
def nfl(examples):
    return rs.read(examples / "nfl_rankings.csv").with_covariates(
        pl.read_csv(examples / "nfl_covariates.csv")
    )
