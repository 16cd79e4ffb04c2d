import polars as pl
import pytest

import raysamplers as rs
from raysamplers.data.rows import with_counts
from raysamplers.families.shared import completions
from raysamplers.families.shared.routes import forced

ITEMS = list("abcde")


def answers(kind):
    """A few rankers over five items."""
    orders = rs.Rankings.from_orders
    if kind == "complete":
        return orders([list("abcde"), list("badce"), list("ecabd")], ITEMS, counts=[1, 2, 1])
    if kind == "top":
        return orders([list("ab"), list("bda"), ["c"], list("aceb"), []], ITEMS)
    if kind == "positions":
        return orders([["a", None, "d"], [{"a", "c"}, "b"], ["b", {"a", "d", "e"}, "c"], list("ab")], ITEMS)
    if kind == "subsets":
        return orders([list("abd"), ["c", {"b", "e"}], list("ace"), list("db")], ITEMS, "unseen")
    pairs = {"ranker": list("xxxyy"), "winner": list("aabcb"), "loser": list("bedae")}
    groups = {"ranker": ["z"] * 4, "item": list("adbc"), "rank": [1, 2, 1, 2], "group": [1, 1, 2, 2]}
    parts = [
        rs.Rankings.from_pairs(pl.DataFrame(pairs), ITEMS),
        rs.Rankings.from_ranks(pl.DataFrame(groups), ITEMS, "unseen"),
        orders([list("ac"), list("bacde")], ITEMS),
    ]
    return rs.Rankings.concat(parts)


def repeated(data, times):
    return with_counts(data, data.entries.count * times)


@pytest.fixture
def gibbs():
    """Makes few items take the sampler for many, so that it can be checked against enumeration."""
    with forced("gibbs"):
        yield


@pytest.fixture
def estimating(monkeypatch):
    """Lists no completions, so that estimates can be checked against enumeration."""
    monkeypatch.setattr(completions, "MOST_ITEMS", 0)
    monkeypatch.setattr(completions, "_MOST_COMPLETIONS", 0)


@pytest.fixture(params=["direct", "gibbs"])
def either_sampler(request):
    with forced(request.param):
        yield


@pytest.fixture(scope="session")
def nfl(examples):
    return rs.read(examples / "nfl_rankings.csv", covariates=examples / "nfl_covariates.csv")
