"""Which sampler serves which problem, on both sides of every threshold, and that the samplers agree."""

import numpy as np
import pytest

import raysamplers as rs
from raysamplers.engine.session import local_session
from raysamplers.families.mallows import search, setup
from raysamplers.families.mallows.summed import top_lists
from raysamplers.families.shared.routes import forced
from tests.checks import errors_off

QUIET = {"backend": "threads", "progress": False}


def made(rankers, n, kind, size=None, clusters=1):
    return rs.Mallows(clusters=clusters).simulate(rankers, n, kind=kind, size=size, alpha=5, seed=1).data


def route(model, data, tuning=8, tempered=False):
    with local_session(1) as session:
        return (model.prepare_tempered if tempered else model.prepare)(data, tuning, session, 1).route


@pytest.mark.parametrize(
    ("distance", "problem", "expected"),
    [
        ("cayley", (20, 6, "subset", 3), "listed orders"),
        ("cayley", (199, 7, "subset", 3), "imputed"),
        ("cayley", (200, 7, "subset", 3), "listed orders"),
        ("cayley", (200, 8, "subset", 3), "imputed"),
        ("kendall", (5, 100, "top", 10), "pair margins"),
        ("kendall", (5, 100, "gaps", 10), "imputed"),
        ("kendall", (5, 100, "complete"), "imputed"),
        ("footrule", (1000, 62, "top", 1), "matchings"),
        ("footrule", (1000, 63, "top", 1), "imputed"),
        ("footrule", (1000, 62, "top", 8), "imputed"),
        ("footrule", (30, 30, "pairs", 1), "lone pairs"),
        ("footrule", (29, 30, "pairs", 1), "imputed"),
        ("hamming", (3000, 8, "top", 1), "graph"),
        ("hamming", (30, 14, "subset", 5), "imputed"),
    ],
)
def test_one_cluster(distance, problem, expected):
    assert route(rs.Mallows(distance), made(*problem)) == expected


@pytest.mark.parametrize(("most", "expected"), [(30, "pair margins"), (29, "imputed")])
def test_the_table_of_margins_has_a_largest_size(most, expected, monkeypatch):
    monkeypatch.setattr(top_lists, "MOST_ITEMS", most)
    assert route(rs.Mallows("kendall"), made(5, 30, "top", 4)) == expected


@pytest.mark.parametrize(
    ("model", "problem", "tuning", "expected"),
    [
        (rs.Mallows(clusters=2), (30, 6, "top", 3), 1000, "mode jumps"),
        (rs.Mallows(clusters=2), (30, 6, "top", 3), 999, "imputed"),
        (rs.Mallows(clusters=2), (30, 6, "gaps", 3), 1000, "imputed"),
        (rs.Mallows("cayley", 2), (30, 6, "top", 3), 1000, "imputed"),
        (rs.Mallows(clusters=2), (999, 10, "complete"), 1000, "imputed"),
        (rs.Mallows(clusters=2), (1000, 10, "complete"), 1000, "mode jumps"),
    ],
)
def test_mixtures(model, problem, tuning, expected):
    assert route(model, made(*problem, clusters=2), tuning) == expected


@pytest.mark.parametrize(
    ("model", "problem", "expected"),
    [
        (rs.Mallows(clusters=2), (20, 16, "top", 8), "summed labels"),
        (rs.Mallows(clusters=2), (20, 17, "top", 8), "imputed"),
        (rs.Mallows("kendall", 2), (20, 20, "top", 8), "summed labels"),
        (rs.Mallows("kendall", 2), (20, 21, "top", 8), "imputed"),
        (rs.Mallows(clusters=10), (20, 5, "complete"), "summed labels"),
        (rs.Mallows(clusters=11), (20, 5, "complete"), "imputed"),
        (rs.Mallows("kendall"), (20, 5, "top", 2), "pair margins"),
        (rs.Mallows(), (20, 5, "top", 2), "imputed"),
    ],
)
def test_tempered_runs(model, problem, expected):
    assert route(model, made(*problem), tempered=True) == expected


@pytest.mark.parametrize(("kind", "limit"), [("complete", "_MOST_COMPLETE_LISTS"), ("top", "_MOST_LISTS")])
@pytest.mark.parametrize(("most", "expected"), [(5, "summed labels"), (4, "imputed")])
def test_labels_are_summed_out_for_so_many_lists(kind, limit, most, expected, monkeypatch):
    monkeypatch.setattr(setup, limit, most)
    assert (
        route(rs.Mallows(clusters=2), made(5, 12, kind, 6 if kind == "top" else None), tempered=True)
        == expected
    )


@pytest.mark.parametrize(
    ("model", "routes"),
    [
        (rs.Mallows(), ["matchings", "graph", "imputed"]),
        (rs.Mallows("kendall"), ["pair margins", "graph", "imputed"]),
        (rs.Mallows("kendall", 2), ["mode jumps", "summed labels", "imputed"]),
    ],
    ids=str,
)
def test_routes_agree(model, routes):
    """On eight items, which is more than the tests enumerate."""
    data, found = made(40, 8, "top", 3, model.clusters), []
    for seed, name in enumerate(routes):
        with forced(name):
            fit = model.fit(data, chains=2, draws=2000, seed=seed, **QUIET)
        tau = fit.draws["tau"]
        found.append(
            (
                (tau * fit.draws["alpha"]).sum(axis=2),
                (tau[..., None] * fit.draws["rho"]).sum(axis=2),
                fit.draws["distance"],
            )
        )
        assert fit.details["route"] == name
    for other in found[1:]:
        gaps = np.dstack(found[0]) - np.dstack(other)
        assert errors_off(gaps[..., gaps.any(axis=(0, 1))], 0.0) < 5


@pytest.mark.parametrize(("short", "searched"), [(10, 8), (11, 19)])
def test_the_search_for_starts_leaves_out_a_few_answers_that_it_cannot_score(short, searched):
    data = rs.Rankings.concat([made(8, 10, "complete"), made(short, 10, "subset", 2)])
    with local_session(1) as session:
        sampler, rows, _ = setup.make_sampler(rs.Mallows(clusters=2), data, 0, session)
    assert search._scorable(sampler, rows).n_rankers == searched
