"""Default fits of answers that mostly agree, where a chain's gammas and latent lists can hold it in place."""

import numpy as np
import polars as pl
import pytest

import raysamplers as rs
from tests.checks import assert_mean
from tests.partition_mallows import enumeration
from tests.partition_mallows.conftest import ITEMS, answers, repeated

FAMILIES = [rs.PartitionMallows, rs.Bard]
KINDS = ["complete", "top", "positions", "subsets", "mixed"]
DEFAULTS = {"seed": 1, "backend": "threads", "progress": False}


def roles(fit):
    """(chain, draw, item, role): whether the item has the role."""
    if fit.model.name == "bard":
        return fit.draws["is_relevant"][..., None]
    return fit.draws["rho"][:, :, 0, :, None] == np.arange(fit.model.relevant) + 1


def symmetric(kind, items, times):
    """Everybody puts the first item first; half put the second one next, and half the third."""
    first, rest, parts = items[0], items[3:], []
    for one, other in (items[1:3], items[2:0:-1]):
        order = [first, one, other, *rest]
        if kind == "pairs":
            winner, loser = [first, first, one, one, other], [one, rest[0], other, rest[1], rest[0]]
            parts.append(rs.Rankings.from_pairs({"winner": winner, "loser": loser}, items))
        elif kind == "groups":
            table = {"ranker": [one] * 4, "item": [one, other, first, rest[0]], "rank": [1, 2, 1, 2]}
            parts.append(rs.Rankings.from_ranks(table | {"group": [1, 1, 2, 2]}, items, "unseen"))
        elif kind == "ratings":
            table = {"ranker": [one] * 5, "item": order[:5], "rating": [5, 4, 2, 2, 1]}
            parts.append(rs.Rankings.from_ratings(table, items))
        else:
            stated = {
                "complete": order,
                "top": order[:2],
                "gaps": [first, one, None, rest[0]],
                "ties": [first, one, {other, *rest}],
                "subset": order[:4],
            }[kind]
            parts.append(rs.Rankings.from_orders([stated], items, "unseen" if kind == "subset" else "below"))
    return repeated(rs.Rankings.concat(parts), times)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("relevant", "spam"), [(2, 0), (3, 0.2)])
def test_repeated_answers_match_enumeration(family, kind, relevant, spam):
    model, data = family(relevant, spam=spam), repeated(answers(kind), 50)
    fit, exact = model.fit(data, **DEFAULTS), enumeration.strong_posterior(model, data)
    assert fit.verdict.startswith("Converged")
    assert_mean(roles(fit), exact["role"], "role")
    if "phi" in fit.draws:
        assert_mean(fit.draws["phi"], exact["phi"], "phi")


@pytest.mark.parametrize(
    "model", [rs.PartitionMallows(2), rs.Bard(2), rs.Bard(2, relevant_sd=0.02)], ids=repr
)
@pytest.mark.parametrize("kind", ["complete", "top", "gaps", "ties", "subset", "groups", "ratings", "pairs"])
def test_symmetric_items_have_equal_chances(model, kind):
    fit = model.fit(symmetric(kind, ITEMS, 150), **DEFAULTS)
    assert fit.verdict.startswith("Converged")
    assert_mean(fit.draws["rho"][:, :, 0, 1] < fit.draws["rho"][:, :, 0, 2], 0.5)
    assert_mean(fit.draws["is_relevant"][..., 1] - fit.draws["is_relevant"][..., 2], 0)


@pytest.mark.parametrize("family", FAMILIES)
def test_leagues_that_never_meet_have_equal_chances(family):
    pairs = pl.DataFrame({"winner": ["a", "c"], "loser": ["b", "d"], "count": [100, 100]})
    fit = family(1).fit(rs.Rankings.from_pairs(pairs, list("abcd")), **DEFAULTS)
    assert fit.verdict.startswith("Converged")
    assert_mean(fit.draws["is_relevant"][..., 0] - fit.draws["is_relevant"][..., 2], 0)
