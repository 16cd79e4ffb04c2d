import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from raysamplers import InputError, Rankings
from raysamplers.data.pairs import find_cycles
from raysamplers.data.rows import fingerprint
from raysamplers.data.storage import Kind

ABCD = list("abcd")


def ranks_of(data):
    return [(item, rank) for _, item, rank in data.to_polars().rows()]


@pytest.mark.parametrize("make", [dict, pl.DataFrame, pd.DataFrame, pa.table, lambda t: pl.LazyFrame(t)])
def test_every_table_type_gives_the_same_data(make):
    table = make({"a": [2, 1], "b": [1, None], "c": [3, None]})
    assert Rankings.from_ranks(table) == Rankings.from_orders([["b", "a", "c"], ["a"]])


def test_numpy_and_lists_take_their_names_from_items():
    expected = Rankings.from_orders([["b", "a"]], items=["a", "b", "c"])
    assert Rankings.from_ranks(np.array([[2, 1, np.nan]]), items=["a", "b", "c"]) == expected
    assert Rankings.from_ranks([[2, 1, None]], items=["a", "b", "c"]) == expected


def test_a_pandas_index_of_labels_names_the_rankers():
    data = Rankings.from_ranks(pd.DataFrame({"a": [1, 2], "b": [2, 1]}, index=["x", "y"]))
    assert data.rankers == ["x", "y"]


@pytest.mark.parametrize("row", [[1, 2, 2, 4], [1, 2.5, 2.5, 4], [1, 3, 3, 4], [1, 2, 2, 3]])
def test_every_spelling_of_a_tie_means_the_same(row):
    assert Rankings.from_ranks([row], ABCD) == Rankings.from_orders([["a", {"b", "c"}, "d"]])


def test_gaps_stay_positions_unless_blanks_are_unseen():
    assert ranks_of(Rankings.from_ranks([[4, None, 1, None]], ABCD)) == [("c", 1), ("a", 4)]
    assert ranks_of(Rankings.from_orders([["c", None, None, "a"]], ABCD)) == [("c", 1), ("a", 4)]
    assert ranks_of(Rankings.from_ranks([[4, None, 1, None]], ABCD, "unseen")) == [("c", 1), ("a", 2)]
    assert ranks_of(Rankings.from_ranks([[1, 1, None, 4]], ABCD)) == [("a", 1), ("b", 1), ("d", 4)]


def test_blanks_are_explained():
    assert "--unranked" in Rankings.from_ranks([[1, None, None, None]], ABCD).notes[0]
    assert Rankings.from_ranks([[1, 2, 3, 4]], ABCD).notes == ()


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ([1, 2, 3, 9], "item 'd' the rank 9"),
        ([0, 1, 2, 3], "item 'a' the rank 0"),
        ([1, 2.2, 3, 4], "rank 2.2"),
        ([None, 3, 3, 4], "already fill"),
        ([None, None, 4, 4], "do not fit"),
        ([1, "x", 2, 3], "'x' is not a finite number"),
    ],
)
def test_impossible_ranks_are_named(row, words):
    with pytest.raises(InputError, match=words):
        Rankings.from_ranks([row], ABCD)


def test_an_item_twice_is_refused():
    with pytest.raises(InputError, match="Ranker '2' has item 'a' more than once"):
        Rankings.from_orders([["a", "b"], ["a", "b", "a"]])


def test_an_unknown_item_gets_a_suggestion():
    with pytest.raises(InputError, match="Did you mean 'apple'"):
        Rankings.from_orders([["aple"]], items=["apple", "pear"])


def test_ratings_become_tiers_and_keep_every_ranker():
    table = [("007", "a", 3), ("007", "b", 5), ("007", "c", 3), ("v", "a", 1), ("v", "b", 1), ("w", "d", 2)]
    data = Rankings.from_ratings(table)
    assert data.to_polars().rows()[:3] == [("007", "b", 1), ("007", "a", 2), ("007", "c", 2)]
    top = Rankings.from_ratings(table, top_items=2)
    assert (top.items, top.rankers) == (["a", "b"], ["007", "v", "w"])
    assert list(top.entries.kind) == [Kind.POSITIONS, Kind.POSITIONS, Kind.TIERS]


def test_counts_are_not_expanded():
    data = Rankings.from_orders([["a", "b"], ["b", "a"]], counts=[10**9, 2])
    assert (data.n_rankers, len(data.rankers)) == (10**9 + 2, 2)
    assert Rankings.from_pairs({"winner": ["a"], "loser": ["b"], "count": [7]}).n_rankers == 7


def test_long_form_reads_back(examples):
    grouped = Rankings.from_ranks(pl.read_csv(examples / "orthodontics_rankings.csv"))
    assert "grouped" in repr(grouped)
    assert Rankings.from_ranks(grouped.to_polars()) == grouped
    pairs = Rankings.from_pairs([("u", "a", "b"), ("v", "c", "a"), ("u", "b", "c")])
    assert pairs.to_polars().rows() == [("u", "a", "b"), ("u", "b", "c"), ("v", "c", "a")]
    assert Rankings.from_pairs(pairs.to_polars()) == pairs


def test_kinds_mix_across_rankers():
    parts = [
        Rankings.from_orders({"x": ["d", "a"]}, ABCD),
        Rankings.from_pairs([("y", "a", "b")], ABCD[::-1]),
        Rankings.from_ratings([("z", "c", 1), ("z", "a", 2)], ABCD),
    ]
    data = Rankings.concat(parts)
    assert (
        repr(data).splitlines()[0] == "<Rankings: 3 rankers, 4 items (1 with pairs, 1 with ratings, 1 top-k)>"
    )
    assert [data.take([row]) for row in range(3)] == parts
    assert fingerprint(pickle.loads(pickle.dumps(data))) == fingerprint(data)


def test_cycles_are_found_within_a_ranker_only():
    acyclic = [("u", "a", "b"), ("u", "b", "c"), ("v", "c", "a"), ("v", "c", "d")]
    assert not len(find_cycles(Rankings.from_pairs(acyclic).entries, 4, np.False_)[0])
    rows, cycle = find_cycles(Rankings.from_pairs([*acyclic, ("u", "c", "a")]).entries, 4, np.False_)
    assert (list(rows), cycle) == ([0], [0, 1, 2, 0])


def test_covariates_follow_the_items():
    data = Rankings.from_orders([["a", "b"]])
    matched = data.with_covariates({"x": [3, 2, 1], "item": ["c", "b", "a"]})
    assert matched.covariates.rows() == [("a", 1), ("b", 2)]
    assert "'c'" in matched.notes[-1]
    with pytest.raises(InputError, match="no row for 'b'"):
        data.with_covariates({"item": ["a"], "x": [1]})


def test_arrays_with_thousands_of_columns_keep_their_shape():
    ranks = np.tile(np.arange(1, 2001), (3, 1))
    assert (
        Rankings.from_ranks(ranks)
        == Rankings.from_orders(ranks.astype(str))
        == Rankings.from_ranks(pd.DataFrame(ranks, columns=ranks[0]))
    )


def test_a_lone_ranker_may_have_no_answers():
    assert Rankings.from_orders([[]], ABCD, "unseen").to_polars().is_empty()


def test_concat_keeps_the_covariates_of_every_part():
    plain = Rankings.from_orders([["a", "b"]])
    priced = Rankings.from_orders([["b", "a"]]).with_covariates({"item": ["a", "b"], "price": [1, 2]})
    sized = plain.with_covariates({"item": ["b", "a"], "size": ["S", "L"], "price": [2.0, 1.0]})
    joined = Rankings.concat([plain, priced, sized])
    assert joined.covariates.rows(named=True) == [
        {"item": "a", "price": 1, "size": "L"},
        {"item": "b", "price": 2, "size": "S"},
    ]
    assert not any("covariate" in note for note in joined.notes)
    clashing = Rankings.concat([priced, plain.with_covariates({"item": ["a", "b"], "price": [1, 3]})])
    assert "Part 2 has other values of the covariate 'price'" in clashing.notes[-1]
