"""What a user does with personal scores."""

import numpy as np
import polars as pl
import pytest
from typer.testing import CliRunner

import raysamplers as rs
from raysamplers.cli.main import app
from raysamplers.data.holdout import split
from tests.checks import assert_same_draws
from tests.engine.jobs import as_many_nodes
from tests.thurstone.conftest import cases

MODEL = rs.Thurstone(factors=2)
QUIET = {"seed": 1, "progress": False, "backend": "threads"}
SHORT = {"chains": 2, "warmup": 60, "draws": 60, **QUIET}


@pytest.fixture(scope="module")
def made():
    return MODEL.simulate(120, 30, kind="ratings", size=16, seed=1)


@pytest.fixture(scope="module")
def fit(made):
    tags = ["Old|Long" if k % 3 else "Old|Short|Silent" if k % 2 else "Short" for k in range(30)]
    return MODEL.fit(made.data.with_covariates({"item": made.data.items, "kind": tags}), **SHORT)


def test_draws_and_predictions_do_not_depend_on_shards_or_a_resume(fit, tmp_path, monkeypatch):
    as_many_nodes(monkeypatch)
    MODEL.fit(fit.data, shards=3, out=tmp_path, **SHORT | {"draws": 25})
    rs.resume(tmp_path, draws=60, shards=2, backend="threads", progress=False)
    stored = rs.load(tmp_path)
    assert_same_draws(stored, fit)
    assert stored.recommend(2).filter(ranker="7").equals(fit.recommend(2, rankers=["7"]))


@pytest.mark.parametrize("kind", cases())
def test_every_kind_of_data(kind):
    found = MODEL.fit(cases()[kind], **SHORT)
    chances = found.predict([(found.data.rankers[0], *pair) for pair in ("ab", "ba")])["probability"]
    assert chances.sum() == pytest.approx(1) and "Verdict" in repr(found)
    assert found.recommend(2, data=rs.Rankings.from_orders([["a"]], found.data.items, "unseen")).height == 2


def test_ratings_are_predicted(fit):
    asked = pl.DataFrame({"ranker": "3", "item": ["item_1", "item_30", "nothing"]})
    with pytest.warns(UserWarning, match="no item 'nothing'"):
        found = fit.predict_ratings(asked)
    assert found.columns == ["ranker", "item", "mean", *(f"probability_{k}" for k in range(1, 6))]
    np.testing.assert_allclose(
        found[:2, 3:].to_numpy() @ np.array([[1] * 5, range(1, 6)]).T, [[1, own] for own in found["mean"][:2]]
    )
    assert found["mean"][2] is None
    anyone = fit.predict_ratings(asked[:2].drop("ranker"))["mean"]
    assert anyone[0] > anyone[1] + 1


def test_a_newcomer_with_a_known_rankers_answers_gets_its_recommendations(fit):
    twin = fit.data.take(np.array([4]))
    ours, theirs = (
        fit.recommend(14, by="score", **who).sort("item") for who in ({"rankers": ["5"]}, {"data": twin})
    )
    assert ours["item"].equals(theirs["item"]) and (ours["score"] - theirs["score"]).abs().max() < 0.3
    assert ours.columns[5:] == ["score", "lower", "upper", "rating"]
    with pytest.raises(rs.InputError, match=r"knows the ratings 1, 2, 3, 4, 5, and not 3\.5"):
        fit.recommend(data=rs.Rankings.from_ratings([("me", "item_1", 3.5), ("me", "item_2", 1)]))


def test_a_harsh_rater_and_a_kind_one_get_the_same_scores(fit):
    given = [(who, f"item_{item}", stars + lift) for who, lift in (("harsh", 0), ("kind", 2)) for item, stars in
             zip(range(1, 30, 3), [3, 3, 2, 3, 2, 2, 1, 2, 1, 1], strict=True)]  # fmt: skip
    found = fit.recommend(20, data=rs.Rankings.from_ratings(given)).sort("item")
    harsh, kind = (found.filter(ranker=who) for who in ("harsh", "kind"))
    assert np.corrcoef(harsh["score"], kind["score"])[0, 1] > 0.95
    assert (kind["rating"] - harsh["rating"]).mean() > 1.2


def test_what_a_ranker_chose_to_rate_tells_its_taste():
    """Fans of the even items rate mostly those, and highly. A newcomer's equal ratings say only what it chose."""
    rng, given = np.random.default_rng(1), []
    for ranker in range(150):
        own = np.arange(40) % 2 == ranker % 2
        for item in np.flatnonzero(rng.random(40) < np.where(own, 0.5, 0.1)):
            given.append((ranker, item, np.digitize(rng.normal(2.0 * own[item]), [0, 1, 2])))
    new = rs.Rankings.from_ratings([("me", item, 2) for item in range(0, 20, 2)])
    found = MODEL.fit(rs.Rankings.from_ratings(given), **SHORT).predict([("me", 30, 31)], data=new)
    assert found["probability"][0] > 0.7


def test_the_map_finds_the_planted_directions(made, fit):
    personal = made.parameters["personal"] - made.parameters["score"]
    found = pl.DataFrame({"item": made.data.items}).join(
        fit.tables["item_map"], "item", maintain_order="left"
    )
    known = np.column_stack([np.ones(30), found["score", "direction_1", "direction_2"].to_numpy()])
    assert np.linalg.lstsq(known, personal.T)[1].sum() < 0.2 * np.square(personal).sum()


def test_the_report_and_the_commands(fit, tmp_path):
    page = fit.report(tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Tastes differ most between" in page and "plot-item_map" in page and "kind=Silent" in page
    assert set(fit.to_arviz().children) == {"posterior"}
    (tmp_path / "asked.csv").write_text("ranker,item\n1,item_2\n")
    words = ["predict", str(fit.save(tmp_path / "run")), str(tmp_path / "asked.csv"), "--format", "csv"]
    assert CliRunner().invoke(app, words).stdout.startswith("ranker,item,mean,probability_1")


def test_compare_scores_pairs_of_hidden_items(made):
    parts = split(made.data, 0.2, 1)
    asked, shown = parts.questions.filter("both"), parts.training.to_polars()
    for side in ("item_a", "item_b"):
        assert (
            asked.height > 300
            and asked.join(shown, left_on=["ranker", side], right_on=["ranker", "item"]).is_empty()
        )
    scores = rs.compare(made.data, [rs.Mallows(), MODEL], warmup=60, draws=60, **QUIET).scores()
    assert scores["hidden_log_loss"][1] < scores["hidden_log_loss"][0] - 0.05
    assert (scores["hidden_accuracy"] < scores["accuracy"]).all()


def test_snapshots_are_bounded(made):
    few = made.data.take(range(5))
    kept = [len(MODEL.fit(few, 1, 0, draws, **QUIET).results.arrays["traits"][0]) for draws in (500, 2100)]
    assert kept[0] == 500 and 255 <= kept[1] <= 511


def test_refusals(fit):
    for ask, words in (
        (lambda: rs.Thurstone(factors=2, mixture=True), "take the place of clusters, mixture"),
        (lambda: rs.Thurstone(factors=-1), "whole number"),
        (fit.loo, "held-out scores"),
        (fit.log_evidence, "cannot be tempered"),
        (lambda: MODEL.map(fit.data), "Use fit"),
        (lambda: fit.predict_ratings({"item": ["item_1"], "mean": [1]}), "already has a column 'mean'"),
        (lambda: MODEL.fit(cases()["pairs"], **SHORT).predict_ratings([(1, "a")]), "no scale of ratings"),
    ):
        with pytest.raises(rs.InputError, match=words):
            ask()
