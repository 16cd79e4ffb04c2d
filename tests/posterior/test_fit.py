"""Summaries, diagnostics and predictions, on draws whose answers are known."""

import warnings

import numpy as np
import polars as pl
import pytest

import raysamplers as rs
from raysamplers.families.shared.routes import forced
from raysamplers.posterior.diagnostics import diagnose
from raysamplers.posterior.results import Results

ITEMS = ["a", "b", "c"]


def fit_of(rho, alpha=None, **more):
    """A one-cluster fit with the given (chain, draw, item) ranks."""
    rho = np.array(rho, np.int16)[:, :, None]
    alpha = np.random.default_rng(0).gamma(2, size=rho.shape[:3]) if alpha is None else alpha
    results = Results(
        {"alpha": alpha, "rho": rho}, {"alpha": ["cluster"], "rho": ["cluster", "item"]}, **more
    )
    settings = {"chains": len(rho), "warmup": 0, "draws": rho.shape[1], "thin": 1, "seed": 0}
    data = rs.Rankings.from_orders([ITEMS])
    results.diagnostics = diagnose(results, {"item": ITEMS})
    return rs.Fit(rs.Mallows(), data, settings, results)


def test_summaries_pool_the_chains():
    fit = fit_of([[[1, 2, 3]] * 3 + [[1, 3, 2]] * 2, [[3, 1, 2]] * 4 + [[1, 3, 2]]])
    assert fit.consensus().select("item", "lower", "upper", "probability").rows() == [
        ("a", 1, 3, 0.6),
        ("b", 1, 3, 0.7),
        ("c", 2, 3, 1.0),
    ]
    assert (
        fit.consensus("map")["item"].to_list() == fit.consensus(chain=2)["item"].to_list() == ["b", "c", "a"]
    )
    assert fit.rank_probabilities().filter(item="b")["probability"].to_list() == [0.4, 0.3, 0.3]
    assert fit.top_k(2).select("item", "probability").rows() == [("b", 0.7), ("c", 0.7), ("a", 0.6)]
    assert (
        fit.before("c", "a").rows()
        == fit.before().filter(item_a="c", item_b="a").rows()
        == [(1, "c", "a", 0.4)]
    )
    assert fit.summary()["mean"].to_list() == pytest.approx([fit.draws["alpha"].mean()])


def test_verdicts():
    rng = np.random.default_rng(0)
    mixing, stuck = rng.permuted(np.tile([1, 2, 3], (4, 500, 1)), axis=2), np.tile([1, 2, 3], (4, 500, 1))
    assert (fit_of(mixing).verdict[:9], fit_of(mixing).warnings) == ("Converged", [])
    assert fit_of(mixing[:, :40]).verdict.startswith("Needs more draws")
    assert fit_of(stuck).verdict.startswith("Consensus frozen")
    assert fit_of(stuck).diagnostics()["ess"].null_count() == 3
    assert fit_of(stuck, settled=True).warnings == []
    stuck[0] = [2, 1, 3]
    assert "disagree on the rank of 'a' and 1 more" in fit_of(stuck).warnings[0]
    drifting = np.linspace(1, 2, 500).reshape(1, -1, 1)
    assert "disagree on alpha" in fit_of(mixing[:1], drifting).warnings[0]


def test_a_short_fit_warns():
    with pytest.warns(rs.ConvergenceWarning, match="draws"):
        rs.Mallows().fit(rs.Rankings.from_orders([ITEMS]), draws=20, seed=1, progress=False)


@pytest.mark.parametrize("route", ["imputed", "mode jumps"])
def test_labels_follow_their_cluster_when_chains_switch_them(route):
    """Four rankers cannot hold two clusters apart, so raw labels switch all the time."""
    data = rs.Rankings.from_orders([list("abcde")] * 2 + [list("edcba")] * 2)
    with forced(route):
        fit = rs.Mallows(clusters=2, alpha_rate=1.0).fit(data, draws=1000, seed=1, progress=False)
    first = fit._checkpoint[0].draws["rho"][0, :, 0, 0] < 2
    assert np.diff(first).sum() > 100
    assert route == "mode jumps" or 0.3 < first.mean() < 0.6  # a jump sorts the clusters
    own = fit.rankers()["cluster"].to_list()
    assert own[0] == own[1] != own[2] == own[3]
    assert fit.before("a", "e")["probability"][own[0] - 1] > 0.65
    assert fit.before("a", "e")["probability"][own[2] - 1] < 0.35


@pytest.fixture(scope="module")
def films():
    made = rs.Mallows(clusters=2).simulate(300, 40, kind="ratings", size=12, alpha=12, seed=1)
    return made, rs.Mallows(clusters=2).fit(made.data, chains=2, warmup=100, draws=50, seed=1, progress=False)


def test_recommendations_are_unseen_and_good(films):
    made, fit = films
    best = fit.recommend(3, samples=40)
    assert best.height == 900
    assert best.join(made.data.to_polars(), ["ranker", "item"]).is_empty()
    true = made.rankings[best["ranker"].cast(int) - 1, [made.data.items.index(item) for item in best["item"]]]
    assert true.mean() < 6
    assert fit.recommend(3, rankers=["7"], samples=40).equals(best.filter(ranker="7"))


def test_a_new_ranker_is_placed_by_a_few_ratings(films):
    made, fit = films
    for order in np.argsort(made.parameters["rho"]):
        items = [made.data.items[at] for at in order]
        rated = [("new", item, 5) for item in items[1:6]] + [("new", item, 1) for item in items[-6:-1]]
        with pytest.warns(UserWarning, match="no item 'stranger'"):
            new = rs.Rankings.from_ratings([*rated, ("new", "stranger", 3)])
            assert fit.predict([("new", items[0], items[-1])], data=new)["probability"][0] > 0.9


def test_odd_pairs(films):
    fit = films[1]
    pairs = pl.DataFrame(
        {"ranker": [2, 1, 1], "item_a": ["item_1", "nothing", "item_3"], "item_b": "item_3", "note": "kept"}
    )
    with pytest.warns(UserWarning, match="no item 'nothing'"):
        answered = fit.predict(pairs)
    assert answered.drop("probability").equals(pairs)
    assert answered["probability"][1:].to_list() == [None, 0.5]
    assert 0 < fit.predict(pairs[:1].drop("ranker"))["probability"][0] <= 1
    with pytest.raises(rs.InputError, match="Ranker 'nobody' is not in the data"):
        fit.predict([("nobody", "item_1", "item_2")])


@pytest.mark.parametrize("kind", ["complete", "top", "gaps", "subset", "ties", "pairs", "ratings", "counts"])
def test_held_out_answers_are_true_and_hidden(kind):
    from raysamplers.data.holdout import split

    made = rs.Mallows().simulate(200, 6, kind=kind, alpha=1000, seed=1)
    with warnings.catch_warnings(action="error"):
        parts = split(made.data, 0.25, 1)
    assert parts.training.n_rankers + parts.newcomers.n_rankers == 200
    assert parts.questions.height > 50
    assert (parts.questions["item_a"] < parts.questions["item_b"]).all()  # everyone agrees with the consensus
    shown = pl.concat(
        [part.to_polars() for part in (parts.training, parts.newcomers) if part.n_rankers], how="diagonal"
    )
    if kind == "pairs":
        assert parts.questions.join(
            shown, left_on=["ranker", "item_a", "item_b"], right_on=["ranker", "winner", "loser"]
        ).is_empty()
    else:
        both = parts.questions.join(shown, left_on=["ranker", "item_a"], right_on=["ranker", "item"])
        assert both.join(shown, left_on=["ranker", "item_b"], right_on=["ranker", "item"]).is_empty()
