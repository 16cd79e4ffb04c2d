"""`fit.check()`: its statistics against slow twins, and how often it flags."""

import itertools
import warnings

import numpy as np
import pytest

import raysamplers as rs
from raysamplers.data.mentions import mentions_of
from raysamplers.data.storage import Kind
from raysamplers.posterior import checking, replicates
from scripts.studies import checks
from tests import naive
from tests.mallows.enumeration import samples

KINDS = samples(5)
SHORT = checks.QUIET | {"seed": 1}


@pytest.mark.parametrize("kind", KINDS)
def test_a_ranking_that_agrees_with_an_answer_gives_that_answer_again(kind):
    data = KINDS[kind]
    mentions = mentions_of(data)
    for row in np.unique(mentions.row):
        own = mentions.row == row
        for ranking, wrong in zip(naive.permutations(5), naive.violations(data, row), strict=True):
            lead, first = mentions.answered(-1.0 * np.array(ranking)[mentions.item])
            same = np.allclose(lead[own], mentions.lead[own]) and np.allclose(first[own], mentions.first[own])
            gaps = data.entries.kind[row] == Kind.POSITIONS and kind in ("gaps", "ties")
            assert same == (wrong == 0) or (
                gaps and same
            )  # blanks on both sides of a rank can average out to it


def test_the_statistics_are_the_plain_shares_and_distances():
    made = rs.Mallows().simulate(30, 5, seed=1)
    mentions, ranks = mentions_of(made.data), made.rankings
    gauge = checking.Gauge(mentions, np.arange(5), made.data.items)
    firsts, pairs, distances = gauge.read(mentions.lead, mentions.first)
    np.testing.assert_allclose(firsts, (ranks == 1).mean(axis=0))
    np.testing.assert_allclose(
        pairs, [(ranks[:, a] < ranks[:, b]).mean() for a, b in itertools.combinations(range(5), 2)]
    )
    between = [rs.distance(a, b, "spearman") / 40 for a, b in itertools.combinations(ranks, 2)]
    np.testing.assert_allclose(distances, [np.mean(between), np.std(between)])


def test_drawn_pairs_count_half():
    table = {"winner": list("aab"), "loser": list("bba"), "tie": [False, True, True]}
    data = rs.Rankings.from_pairs(table, ties="keep")
    mentions = mentions_of(data)
    firsts, pairs, _ = checking.Gauge(mentions, np.arange(2), data.items).read(mentions.lead, mentions.first)
    np.testing.assert_allclose([*firsts, *pairs], [2 / 3, 1 / 3, 2 / 3])


def test_right_models_are_seldom_flagged():
    """At a rate of 5%, 36 fits bring about two flags. The study has many more fits."""
    assert sum(checks.false_alarms(*case, 3) for case in checks.RIGHT) <= 3


@pytest.mark.parametrize("model", checks.ONE_GROUP, ids=repr)
def test_two_groups_fitted_as_one_are_flagged_with_advice(model):
    data = (
        rs.Mallows(clusters=2)
        .simulate(150, 8, alpha=6, rho=[range(1, 9), [5, 8, 1, 7, 2, 6, 4, 3]], seed=1)
        .data
    )
    with pytest.warns(rs.MisfitWarning, match=r"may form groups.*clusters=2"):
        table = model.fit(data, **SHORT).check()
    assert table.columns == ["statistic", "label", "observed", "lower", "upper", "p_value", "flagged"]
    assert table.filter(label="standard deviation")["flagged"].item()
    assert table.filter("flagged")["p_value"].max() < 0.05


def test_the_advice_cures_the_misfit():
    data = rs.Mallows(clusters=2).simulate(150, 8, alpha=6, seed=2).data
    with warnings.catch_warnings(action="error", category=rs.MisfitWarning):
        fit = rs.Mallows(clusters=2).fit(data, **SHORT)
        assert fit.check().equals(fit.check()) and not fit.check(seed=2).equals(fit.check())


def test_counts_are_sampled_and_blank_rankers_left_out():
    data = rs.Rankings.from_orders([list("abc"), [], list("bac")], counts=[900_000, 500_000, 100_000])
    asked = replicates.sample(data, 1, whole_rankings=True)
    assert (
        len(asked.rows) == 20_000 and abs(np.mean(asked.rows == 2) - 0.1) < 5 * 0.0022 and 1 not in asked.rows
    )


def test_too_few_replicates_are_refused():
    with pytest.raises(rs.InputError, match="samples must be a whole number of at least 100"):
        rs.Mallows().fit(KINDS["complete"], **SHORT).check(samples=20)
