"""New answers added to a data set."""

import pytest

import raysamplers as rs
from raysamplers.data.merging import merge

ITEMS = list("abcd")


def orders(unranked="below", **lists):
    return rs.Rankings.from_orders({name: list(own) for name, own in lists.items()}, ITEMS, unranked)


def pairs(*rows):
    return rs.Rankings.from_pairs([tuple(row) for row in rows], ITEMS)


def ratings(*rows):
    return rs.Rankings.from_ratings([(who, item, int(stars)) for who, item, stars in rows], ITEMS)


def groups(*rows):
    table = dict(zip(("ranker", "group", "item", "rank"), map(list, zip(*rows, strict=True)), strict=True))
    return rs.Rankings.from_ranks(table, ITEMS, "unseen")


CASES = {
    "new rankers": (orders(u="ab"), orders(v="c"), orders(u="ab", v="c")),
    "a longer list": (orders(u="ab", v="c"), orders(w="d", u="abd"), orders(u="abd", v="c", w="d")),
    "a first answer": (
        orders(u="", v="c"),
        orders("unseen", u="db"),
        rs.Rankings.concat([orders("unseen", u="db"), orders(v="c")]),
    ),
    "pairs": (pairs("uab", "vcd"), pairs("vca", "wab", "vcd"), pairs("uab", "vcd", "vca", "vcd", "wab")),
    "ratings": (
        ratings("ua3", "ub1", "va2"),
        ratings("uc3", "ua3", "vd5"),
        ratings("ua3", "ub1", "uc3", "va2", "vd5"),
    ),
    "the last rating": (ratings("ua3", "ub1", "uc3"), ratings("ud2"), ratings("ua3", "ub1", "uc3", "ud2")),
    "a longer subset": (orders("unseen", u="ac"), orders("unseen", u="adc"), orders("unseen", u="adc")),
    "another subset": (
        orders("unseen", u="ac"),
        orders("unseen", u="db"),
        groups("u1a1", "u1c2", "u2d1", "u2b2"),
    ),
    "row numbers": (
        rs.Rankings.from_orders([ITEMS, ITEMS[::-1]]),
        rs.Rankings.from_orders([list("badc")]),
        rs.Rankings.from_orders([ITEMS, ITEMS[::-1], list("badc")]),
    ),
    "numbers that are names": (pairs("1ab", "1bc", "2cd"), pairs("1ad"), pairs("1ab", "1bc", "1ad", "2cd")),
}


@pytest.mark.parametrize("case", CASES)
def test_merged_data_is_the_data_read_together(case):
    old, new, whole = CASES[case]
    merged = merge(old, new, "auto")
    assert merged.data == whole and merged.data.notes[-1].startswith("An update added")
    assert merged.signs @ merged.changes.entries.count == whole.n_rankers - old.n_rankers


def test_known_labels_can_mean_other_people():
    merged = merge(orders(u="ab"), orders(u="ba"), "new").data
    assert merged.rankers == ["u", "2/u"] and "--rankers same" in merged.notes[-2]
    assert merge(merged, orders(u="c"), "new").data.rankers[-1] == "3/u"


def test_covariates_stay():
    old = orders(u="ab").with_covariates({"item": ITEMS, "price": [1, 2, 3, 4]})
    old = old.with_ranker_covariates({"ranker": ["u"], "age": [30]})
    merged = merge(
        old, orders(v="c", u="abc").with_ranker_covariates({"ranker": ["v", "u"], "age": [40, 30]}), "auto"
    )
    assert merged.data.covariates.equals(old.covariates) and merged.data.ranker_covariates[
        "age"
    ].to_list() == [30, 40]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (orders(u="ab"), orders(u="ba"), "'u' gave other ranks before.*--rankers new"),
        (orders(u="ab"), orders(u="c"), "'u' gave other ranks before"),
        (ratings("ua3", "ub1"), ratings("ua4"), "'u' gave an item another rating"),
        (orders(u="ab"), pairs("uab"), "another kind of answer"),
        (orders(u="ab"), rs.Rankings.from_orders([["a", "B"]]), "no item 'B'. Did you mean 'b'.*one file"),
    ],
)
def test_what_cannot_be_added_is_refused(old, new, message):
    with pytest.raises(rs.InputError, match=message):
        merge(old, new, "auto")
