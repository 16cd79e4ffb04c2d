"""Shares, best sets, personal scores, careless people, and the workbook."""

import io
import zipfile
from collections import Counter
from itertools import combinations

import numpy as np
import polars as pl
import pytest
from scipy.stats import mannwhitneyu
from typer.testing import CliRunner

import raysamplers as rs
from raysamplers.cli.main import app
from raysamplers.data import weights
from raysamplers.families.thurstone import attention
from raysamplers.posterior import market
from scripts.studies.handover import ITEMS, survey

pytestmark = pytest.mark.filterwarnings("ignore::raysamplers.ConvergenceWarning")
SHORT = {"chains": 2, "warmup": 150, "draws": 150, "seed": 1, "progress": False}
ODD = [
    "=1+1",
    "2024-01-02",
    "007",
    "http://a.example",
    "a very " * 12 + "long label",
    "+5",
    "SEPT2",
    "g",
    "h",
    "i",
    "j",
    "k",
]


@pytest.fixture(scope="module")
def ranked():
    """Complete rankings, which leave nothing to impute."""
    made = rs.Mallows(clusters=2).simulate(200, ODD, alpha=[3, 3], seed=2)
    background = {
        "ranker": made.data.rankers,
        "camp": np.array(["", "x", "y"])[made.clusters],
        "age": range(200),
    }
    return rs.Mallows().fit(made.data.with_ranker_covariates(background), **SHORT), made


def test_shares_of_complete_rankings_are_those_of_the_first_choices(ranked):
    fit, made = ranked
    firsts = Counter(np.array(ODD)[made.rankings.argmin(axis=1)])
    for item, mean, lower, upper in fit.shares().rows():
        assert mean == pytest.approx(firsts[item] / 200) and lower <= mean <= upper
        assert mean < 0.1 or upper - lower == pytest.approx(3.92 * (mean * (1 - mean) / 200) ** 0.5, rel=0.2)
    within = fit.shares(["g", "h"], by="camp").filter(camp="y", item="g")["mean"].item()
    assert within == pytest.approx((made.rankings[:, 7] < made.rankings[:, 8])[made.clusters == 2].mean())
    assert fit.shares(by="age")["age"].unique().to_list() == [
        "0 to 49",
        "50 to 99",
        "100 to 149",
        "150 to 199",
    ]
    for options, message in (
        ({"by": "site"}, "camp"),
        ({"items": ["g"]}, "two or more"),
        ({"items": ["g", "z"]}, "'z'"),
    ):
        with pytest.raises(rs.InputError, match=message):
            fit.shares(**options)


def test_shares_follow_counts_and_weights():
    data = rs.Rankings.from_orders([list("abc"), list("cba")], counts=[30, 10])
    assert rs.Mallows().fit(data, **SHORT).shares()["mean"].to_list() == pytest.approx([0.75, 0.25, 0])
    heavy = rs.Mallows().fit(weights.with_weights(data, np.array([1.0, 9])), resamples=2, **SHORT).shares()
    assert heavy.row(0)[:2] == ("c", pytest.approx(0.75))


@pytest.mark.parametrize("size", [1, 2, 5])
def test_best_sets_equal_a_search_of_all_sets(ranked, size):
    fit, made = ranked
    reach = {own: (made.rankings[:, own] <= 3).any(axis=1).mean() for own in combinations(range(12), size)}
    found = fit.best_sets(size)
    assert found["reach"].to_list() == pytest.approx(sorted(reach.values(), reverse=True)[:20])
    for items, share, lower, upper in found.rows():
        assert (
            share == pytest.approx(reach[tuple(sorted(map(ODD.index, items)))])
            and lower - 1e-9 <= share <= upper + 1e-9
        )


def test_too_many_sets_are_narrowed_with_a_warning(ranked, monkeypatch):
    monkeypatch.setattr(market, "MOST_SETS", 220)
    ranked[0].best_sets(3)
    with pytest.warns(UserWarning, match="the 10 items that reach the most"):
        ranked[0].best_sets(4)
    assert [market.depth_of(n) for n in (7, 8, 11, 12, 40)] == [1, 2, 2, 3, 3]


def test_a_best_worst_survey_gives_its_shares_scores_and_guessers():
    table, scores, guessed = survey(1, 200)
    fit = rs.Thurstone(factors=2).fit(rs.read(table), **SHORT)
    first = (
        np.random.default_rng(0).normal(scores * ~guessed[:, None], size=(500, *scores.shape)).argmax(axis=2)
    )
    shares, truth = (
        fit.shares().sort(pl.col("item").cast(int)),
        np.bincount(first.ravel(), minlength=ITEMS) / first.size,
    )
    assert np.abs(shares["mean"].to_numpy() - truth).max() < 0.03
    assert ((shares["lower"].to_numpy() <= truth) & (truth <= shares["upper"].to_numpy())).sum() >= ITEMS - 1
    own = fit.personal_scores().sort(pl.col("ranker", "item").cast(int))["mean"].to_numpy().reshape(-1, ITEMS)
    planted, quality = scores - scores.mean(axis=1, keepdims=True), fit.rankers()["quality"].to_numpy()
    assert np.corrcoef(own[~guessed].ravel(), planted[~guessed].ravel())[0, 1] > 0.85
    assert (
        mannwhitneyu(quality[~guessed], quality[guessed]).statistic > 0.9 * guessed.sum() * (~guessed).sum()
    )
    assert fit.personal_scores(["7"]).equals(fit.personal_scores().filter(ranker="7"))


def test_an_unusual_taste_is_not_careless():
    rng, common = np.random.default_rng(1), np.linspace(2, -2, 8)
    scores = np.vstack([-common, rng.permutation(common), np.zeros(8), np.tile(common, (60, 1))])

    def qualities(pairs):
        a = rng.integers(8, size=(len(scores), pairs))
        b = (a + rng.integers(1, 8, a.shape)) % 8
        won = rng.normal(np.take_along_axis(scores, a, 1) - np.take_along_axis(scores, b, 1), 2**0.5) > 0
        table = {
            "ranker": np.indices(a.shape)[0],
            "winner": np.where(won, a, b),
            "loser": np.where(won, b, a),
        }
        return attention.quality(rs.Rankings.from_pairs({name: own.ravel() for name, own in table.items()}))

    found = qualities(50)
    assert found[2] < 0.5 < min(found[:2]) and np.median(found[3:]) > 0.99
    assert qualities(attention.FEWEST_CHOICES) is not None and qualities(attention.FEWEST_CHOICES - 1) is None


def test_the_workbook_keeps_labels_as_text_and_replaces_nothing(ranked, tmp_path):
    fit, _ = ranked
    path = fit.export(tmp_path / "tables.xlsx")
    sheets = pl.read_excel(path, sheet_id=0)
    assert {"About", "Shares", "Shares by camp", "Best sets", "Consensus", "Personal scores"} <= set(sheets)
    assert set(sheets) - {"About"} <= set(sheets["About"].to_series())
    assert sheets["Shares"]["item"].equals(fit.shares()["item"])
    assert sheets["Shares"]["mean"].to_list() == pytest.approx(fit.shares()["mean"].to_list())
    with zipfile.ZipFile(path) as book:
        assert not any(
            mark in book.read(name) for name in book.namelist() for mark in (b"<f>", b"<hyperlink")
        )
    for name, message in (("tables.xlsx", "exists"), ("manifest.json", "ends in .xlsx")):
        with pytest.raises(rs.InputError, match=message):
            fit.export(tmp_path / name)
    assert fit.export(path, overwrite=True) == path and [own.name for own in tmp_path.iterdir()] == [
        "tables.xlsx"
    ]


def test_each_is_a_command_and_the_report_leads_with_them(ranked, tmp_path):
    run = str(ranked[0].save(tmp_path / "run"))

    def printed(*words):
        return CliRunner().invoke(app, [words[0], run, *words[1:]], catch_exceptions=False).stdout

    def table(*words):
        return pl.read_csv(io.StringIO(printed(*words, "--format", "csv")))

    assert table("shares", "--items", "g,h", "--by", "camp").shape == (4, 5)
    assert table("best-sets", "--size", "2")["reach"].to_list() == pytest.approx(
        ranked[0].best_sets(2)["reach"].to_list()
    )
    assert table("personal-scores", "--rankers", "3").height == 12 and printed("export").strip().endswith(
        "tables.xlsx"
    )
    printed("report", "--title", "Lunch <b>2026</b>")
    page = (tmp_path / "run" / "report.html").read_text()
    places = [
        page.index(part)
        for part in ("<h1><bdi>Lunch &lt;b&gt;", "<h3>Shares", "<h3>Best sets", "Mallows(", "Verdicts")
    ]
    assert places[:3] == sorted(places[:3]) and places[2] < places[4]
