"""The graph that sums out the rankings behind incomplete answers, and the choice to use it."""

import math

import numpy as np
import pytest
from scipy.special import logsumexp

import raysamplers as rs
from raysamplers.families.angle.normalizer import new_table
from raysamplers.families.angle.summing import log_likelihood
from raysamplers.families.shared.answer_graph import build_graph, distinct_answers
from tests.angle import naive
from tests.angle.naive import QUIET


def every_kind():
    kinds = ("top", "gaps", "subset", "ties", "pairs", "ratings")
    parts = [rs.Angle().simulate(12, 5, kind=kind, kappa=1, seed=1).data for kind in kinds]
    grouped = {"ranker": [1] * 4, "group": [1, 1, 2, 2], "item": parts[0].items[:4], "rank": [2, 1, 1, 2]}
    return rs.Rankings.concat([*parts, rs.Rankings.from_ranks(grouped, parts[0].items, "unseen")])


@pytest.mark.parametrize("kappa", [0.0, 2.0, 60.0, 5000.0])  # at the last, most answers' weights underflow
@pytest.mark.parametrize("data", [naive.mixed_answers(), every_kind()], ids=["counts", "kinds"])
def test_the_graph_gives_the_enumerated_likelihood(data, kappa):
    n = data.n_items
    eta = kappa * naive.unit(np.random.default_rng(0).normal(size=n))
    rows = logsumexp(naive.points(n) @ eta, b=naive.agreeing(data), axis=1) - naive.log_z(eta)
    expected = data.entries.count @ rows - 7 * naive.log_z(eta)
    graph, table = build_graph(distinct_answers(data), n, math.inf), new_table(n, "exact")
    assert log_likelihood(graph, eta, 7.0, table, -math.inf) == pytest.approx(expected, rel=1e-12)
    assert log_likelihood(graph, eta, 7.0, table, math.inf) >= expected - 1e-9


def test_top_lists_share_the_normalisers_nodes():
    answers = distinct_answers(rs.Angle().simulate(500, 8, kind="top", size=2, kappa=0, seed=1).data)
    edges = 8 * 2**7 + 2 * len(answers)
    assert len(build_graph(answers, 8, edges).cell) == edges
    assert build_graph(answers, 8, edges - 1) is None


@pytest.mark.parametrize(("kind", "size", "way"), [("pairs", 1, "summed out"), ("gaps", 6, "imputed")])
def test_a_dear_graph_is_used_only_where_imputing_would_be_slow(kind, size, way):
    data = rs.Angle().simulate(200, 9, kind=kind, size=size, kappa=4, seed=1).data
    assert any(way in note for note in rs.Angle().fit(data, 1, 5, 5, **QUIET).notes)
