"""Default fits on answers that mostly agree, where imputed rankings would pin the consensus."""

import itertools

import numpy as np
import polars as pl
import pytest

import raysamplers as rs
from tests import naive
from tests.checks import errors_off
from tests.conftest import ROOT
from tests.mallows import enumeration

CASES = ROOT / "tests" / "cases"


def converged(model, data, seed=1):
    fit = model.fit(data, seed=seed, backend="threads", progress=False)
    assert fit.verdict.startswith("Converged"), fit.warnings
    return fit


def ranks(fit, *items):
    return (fit.draws["rho"][:, :, 0, fit.data.items.index(item)] for item in items)


@pytest.mark.parametrize("seed", range(10))
def test_the_made_up_wrong_answers(seed):
    fit = converged(rs.Mallows(), rs.read(CASES / "two_leagues.csv"), seed)
    assert errors_off(np.stack(list(ranks(fit, "Ash", "Fir")), axis=2) == 1, [0.613, 0.387]) < 5
    assert any("nobody compared" in note for note in fit.notes)
    for name, mistakes in (("noisy_pairs.csv", True), ("ten_votes.csv", False)):
        fit = converged(rs.Mallows(mistakes=mistakes), rs.read(CASES / name), seed)
        assert errors_off(np.less(*ranks(fit, "Elm", "Fir")), 0.5) < 5
    with pytest.raises(rs.InputError, match="compare"):
        rs.Mallows().fit(rs.read(CASES / "ratings_one_each.csv"), seed=seed)


@pytest.mark.parametrize("kind", [*enumeration.samples(5), "cyclic"])
@pytest.mark.parametrize("distance", naive.DISTANCES)
def test_every_answer_fifty_times(distance, kind):
    data = enumeration.cyclic() if kind == "cyclic" else enumeration.samples(5)[kind]
    fit = converged(rs.Mallows(distance, mistakes=kind == "cyclic"), enumeration.repeated(data, 50))
    assert enumeration.errors_off_truth(fit) < 5


def symmetric(kind, n, times):
    """Everybody agrees on a, then b and c, then the others in turn, and nothing tells b from c."""
    items = list("abcdefghijklm"[:n])
    orders = [items, ["a", "c", "b", *items[3:]]]
    chains = [[item for item in items if item != out] for out in "bc"]
    pairs = [(who, *pair) for who, chain in enumerate(chains) for pair in itertools.pairwise(chain)]
    grouped = [
        (who, 1 + k // 2, item, 1 + k % 2) for who, chain in enumerate(chains) for k, item in enumerate(chain)
    ]
    grouped += [(who + 2, 1, item, k + 1) for who, chain in enumerate(chains) for k, item in enumerate(chain)]
    data = {
        "complete": lambda: rs.Rankings.from_orders(orders, items),
        "top-k": lambda: rs.Rankings.from_orders([["a"], *(order[:2] for order in orders)], items),
        "gaps": lambda: rs.Rankings.from_orders([["a", None, None, *items[3:]]], items),
        "ties": lambda: rs.Rankings.from_orders([["a", {"b", "c"}, *items[3:]]], items),
        "subset": lambda: rs.Rankings.from_orders(chains, items, "unseen"),
        "groups": lambda: rs.Rankings.from_ranks(
            dict(zip(("ranker", "group", "item", "rank"), zip(*grouped, strict=True), strict=True)), items
        ),
        "ratings": lambda: rs.Rankings.from_ratings(
            [(who, item, -k) for who, chain in enumerate(chains) for k, item in enumerate(chain)], items
        ),
        "pairs": lambda: rs.Rankings.from_pairs(pairs, items),
        "votes": lambda: rs.Rankings.from_pairs([pair[1:] for pair in pairs], items),
    }[kind]()
    return enumeration.repeated(data, times)


KINDS = ["complete", "top-k", "gaps", "ties", "subset", "groups", "ratings", "pairs", "votes"]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("distance", "n"),
    [*((distance, 5) for distance in naive.DISTANCES), ("footrule", 8), ("kendall", 8), ("footrule", 13)],
)
def test_symmetric_items_have_no_order(distance, n, kind):
    """Eight items are too many to list every ranking, and thirteen too many to sum most kinds of answer out."""
    fit = converged(rs.Mallows(distance), symmetric(kind, n, 50))
    assert errors_off(np.less(*ranks(fit, "b", "c")), 0.5) < 5


@pytest.mark.parametrize(("kind", "n"), [("pairs", 5), ("pairs", 8), ("votes", 8)])
def test_symmetric_items_with_mistakes(kind, n):
    fit = converged(rs.Mallows(mistakes=True), symmetric(kind, n, 50))
    assert errors_off(np.less(*ranks(fit, "b", "c")), 0.5) < 5


def test_symmetric_items_among_many_noisy_answers():
    """Few of these rankings can follow a swap, so imputing them would hold each chain to one order."""
    table = (
        rs.Mallows().simulate(500, list("abcdefgh"), kind="subset", size=3, alpha=6, seed=1).data.to_polars()
    )
    mirrored = table.with_columns(pl.col("item").replace(["b", "c"], ["c", "b"]), pl.col("ranker") + "'")
    fit = converged(rs.Mallows(), rs.Rankings.from_ranks(pl.concat([table, mirrored]), unranked="unseen"))
    assert errors_off(np.less(*ranks(fit, "b", "c")), 0.5) < 5


@pytest.mark.parametrize("clusters", [1, 2])
def test_two_like_leagues_pass_each_other(clusters):
    orders = [list("abcdef"), list("ghijkl"), list("fedcba"), list("lkjihg")][: 2 * clusters]
    data = enumeration.repeated(rs.Rankings.from_orders(orders, list("abcdefghijkl"), "unseen"), 15)
    fit = rs.Mallows(clusters=clusters).fit(data, thin=2, seed=1, backend="threads", progress=False)
    means = fit.draws["rho"].reshape(4, 1000, clusters, 2, 6).mean(axis=(2, 4))
    assert errors_off(np.sign(means[..., 0] - means[..., 1]), 0.0) < 5
    assert np.ptp(means[..., 0], axis=1).min() > 2
