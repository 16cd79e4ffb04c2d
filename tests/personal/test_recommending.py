"""Recommendations by the chance of choosing and liking, and ratings of very many items."""

import numpy as np
import polars as pl
import pytest
from scipy.sparse import csr_array

import raysamplers as rs
from raysamplers.data.limits import MAX_ITEMS, MAX_RATED_ITEMS
from raysamplers.posterior import choosing, recommending

SHORT = {"chains": 2, "warmup": 60, "draws": 60, "seed": 1, "progress": False, "backend": "threads"}
MODEL = rs.Thurstone(factors=2)


@pytest.fixture(scope="module")
def fit():
    """Two audiences each watch ten films, of which every second is poor. A few people rave about an obscure one."""
    rng = np.random.default_rng(1)
    rows = [
        (user, f"{'ab'[user % 2]}{film}", int(np.clip(round(rng.normal(4.2 - 2.4 * (film % 2), 0.7)), 1, 5)))
        for user in range(200)
        for film in rng.choice(10, 5, replace=False)
    ]
    return MODEL.fit(
        rs.Rankings.from_ratings([*rows, *((user, "obscure", 5) for user in range(12))]), **SHORT
    )


def test_people_are_offered_what_they_would_watch_and_like(fit, tmp_path):
    me = rs.Rankings.from_ratings([("me", "a0", 5), ("me", "a1", 2), ("me", "a3", 1)])
    assert set(fit.recommend(4, data=me)["item"]) == {"a2", "a4", "a6", "a8"}
    assert fit.recommend(1, data=me, by="score")["item"].item() == "obscure"
    assert (
        rs.load(fit.save(tmp_path)).recommend(3, rankers=["20"]).equals(fit.recommend(3).filter(ranker="20"))
    )
    nobody = fit.recommend(10, data=rs.Rankings.from_orders([[]], fit.data.items, "unseen"))
    assert set(nobody["item"]) == {f"{side}{film}" for side in "ab" for film in range(0, 10, 2)}
    with pytest.raises(rs.InputError, match="liked"):
        fit.recommend(by="likes")


def test_the_pruned_search_equals_the_whole_table(fit):
    whole, best = (fit.recommend(k, rankers=["20", "21"]) for k in (21, 2))
    assert whole.filter(pl.col("rank") <= 2)["item"].equals(best["item"]) and whole.height == 32
    assert best.group_by("ranker").agg(pl.sum("probability"))["probability"].is_between(1, 2).all()
    chances = fit.predict_ratings(whole["ranker", "item"], samples=200)
    np.testing.assert_allclose(whole["liked"], chances["probability_4"] + chances["probability_5"], atol=1e-5)
    one = whole.filter(ranker="20")
    assert (one["chosen"] * one["liked"]).is_sorted(descending=True)


@pytest.mark.parametrize("rivals, error", [(21, 0.02), (10, 0.7)])
def test_mean_ranks_among_all_items_or_a_share(fit, rivals, error, monkeypatch):
    monkeypatch.setattr(recommending, "_RIVALS", rivals)
    liked, exact = (fit.recommend(21, rankers=["20"], by=by).sort("item") for by in recommending.ORDERS)
    np.testing.assert_allclose(liked["mean_rank"], exact["mean_rank"], atol=error)


def test_a_fit_without_the_model_keeps_the_order_of_scores_and_says_so(fit, monkeypatch):
    monkeypatch.delitem(fit.results.arrays, "choice_basis")
    with pytest.warns(UserWarning, match="stored without"):
        assert fit.recommend(2, rankers=["20"]).equals(fit.recommend(2, rankers=["20"], by="score"))
    with pytest.warns(UserWarning, match="no scale of ratings"):
        MODEL.fit(MODEL.simulate(20, 5, kind="subset", size=3, seed=1).data, **SHORT).recommend(1)


@pytest.mark.parametrize("shape", [(40, 90), (300, 25)])
def test_at_full_rank_the_choices_are_those_of_ease(shape, monkeypatch):
    monkeypatch.setattr(choosing, "_best_penalty", lambda *_: 7.0)
    table = 1.0 * (np.random.default_rng(1).random(shape) < 0.4)
    inverse = np.linalg.inv(table.T @ table + 7 * np.eye(shape[1]))
    choices = choosing.fit_choices(csr_array(table))
    expected = np.clip(table - table @ inverse / inverse.diagonal(), 0.01 * choices.popularity, 1)
    np.testing.assert_allclose(choices.chances(csr_array(table))[table == 0], expected[table == 0], atol=2e-3)


def test_ratings_may_have_more_items_than_16_bits_can_number(tmp_path):
    n, rng = 70_000, np.random.default_rng(1)
    rare = {"ranker": np.arange(n - 1) % 100, "item": np.arange(n - 1), "rating": rng.integers(1, 4, n - 1)}
    table = pl.concat(
        [
            pl.DataFrame(rare),
            pl.DataFrame({"ranker": range(99), "item": n - 1, "rating": 5}, dict.fromkeys(rare, pl.Int64)),
        ]
    )
    data = rs.Rankings.from_ratings(table, range(n))
    fit = rs.load(MODEL.fit(data, **SHORT | {"chains": 1, "warmup": 30, "draws": 10}).save(tmp_path))
    assert fit.consensus()["item"][0] == str(n - 1) and fit.draws["rho"].max() == n
    assert fit.recommend(1, rankers=["99"])["item"].item() == str(n - 1)
    assert rs.baseline(data)["item"][0] == str(n - 1)
    with pytest.raises(rs.InputError, match=f"at most {MAX_ITEMS:,}.*top_items"):
        rs.Mallows().fit(data)
    with pytest.raises(rs.InputError, match=f"limit is {MAX_RATED_ITEMS:,}"):
        rs.Rankings.from_ratings(table, range(MAX_RATED_ITEMS + 1))


@pytest.mark.parametrize(
    "seconds, expected", [(800, (4, 1000)), (0.2, (2, 1000)), (0.05, (2, 370)), (1e-3, (2, 100))]
)
def test_dear_sweeps_get_a_shorter_first_round(fit, seconds, expected, monkeypatch):
    monkeypatch.setattr("raysamplers.families.thurstone.personal.setup._ROUND_SECONDS", seconds)
    assert MODEL.first_round(fit.data) == expected
