"""Ties and covariates against quadrature, planted values and public data."""

import numpy as np
import polars as pl
import pytest
from scipy import stats
from scipy.special import log_ndtr, ndtr

import raysamplers as rs
from raysamplers.families.shared.routes import forced
from raysamplers.families.thurstone.contests import mass, setup
from raysamplers.families.thurstone.contests.density import evaluate, log_outcome, log_win
from raysamplers.families.thurstone.terms import ANSWER_SD, LOG_MARGIN, RANKER_PRIOR, terms_of
from raysamplers.posterior.mixing import r_hat_and_ess
from tests.checks import assert_mean

QUIET = {"seed": 1, "progress": False, "backend": "threads"}
MODEL = rs.Thurstone()
# Of a against b: the answer covariate's lead, the ranker covariate, and the wins, ties and losses.
GAMES = [(1.0, 30.0, 3, 1, 1), (-1.0, 30.0, 1, 2, 1), (1.0, 50.0, 1, 1, 2), (0.0, 60.0, 1, 0, 3)]


def outcomes(lead, margin):
    """The chances of a win, a tie and a loss."""
    win, loss = ndtr((lead - margin) / np.sqrt(2)), ndtr((-lead - margin) / np.sqrt(2))
    return win, np.maximum(1 - win - loss, 1e-300), loss


def two_items(times, ranked):
    rows = [
        (*(("b", "a", -x) if outcome == 2 else ("a", "b", x)), age, outcome == 1, count * times)
        for x, age, *counts in GAMES
        for outcome, count in enumerate(counts)
        if count and not (ranked and outcome == 1)
    ]
    table = pl.DataFrame(rows, ["winner", "loser", "x", "age", "tie", "count"], orient="row").with_row_index(
        "ranker"
    )
    if ranked:
        sides = [
            table.select("ranker", "count", item=side, rank=at + 1, x=pl.col("x") * (0.5 - at) + 7)
            for at, side in enumerate(("winner", "loser"))
        ]
        data = rs.Rankings.from_ranks(pl.concat(sides), ["a", "b"], answer_covariates=["x"])
    else:
        data = rs.Rankings.from_pairs(table, ["a", "b"], ties="keep", answer_covariates=["x"])
    return data.with_ranker_covariates(table["ranker", "age"])


def by_quadrature(data, times, ties):
    """Posterior means of the tanh of: a's lead, the answer effect, ten years' effect on the lead, the log margin."""
    terms, centre, reach = terms_of(data), np.array([0, 0, 0, LOG_MARGIN[0]]), np.array([5, 5, 2.5, 4.0])
    years, age_sd = terms.rankers.mean[0], terms.rankers.sd[0]
    for _ in range(3):  # each grid closes in on the last one's mass
        axes = np.linspace(centre - reach, centre + reach, 33).T
        lead, effect, slope, log_margin = grid = np.meshgrid(*axes, indexing="ij", sparse=True)
        height = stats.t.logpdf(
            lead / np.sqrt(2) / (0.3 if ties else 1), 3
        )  # the answers with ties are pairs
        height = height + stats.norm.logpdf(log_margin, *LOG_MARGIN)
        height = height + stats.norm.logpdf(effect * terms.answer_sd[0], 0, ANSWER_SD)
        height = height + stats.t.logpdf(slope * age_sd / 10 / np.sqrt(2) / RANKER_PRIOR[1], RANKER_PRIOR[0])
        for x, age, *counts in GAMES:
            chances = outcomes(lead + effect * x + slope * (age - years) / 10, np.exp(log_margin) * ties)
            for outcome in (0, 1, 2) if ties else (0, 2):
                height = height + times * counts[outcome] * np.log(chances[outcome] + 1e-300)
        weight = np.exp(height - height.max())
        weight /= weight.sum()
        centre = np.array([(weight * own).sum() for own in grid])
        spread = np.sqrt([(weight * (own - mean) ** 2).sum() for own, mean in zip(grid, centre, strict=True)])
        reach = np.maximum(7 * spread, reach / 6)
    return [(weight * np.tanh(own)).sum() for own in grid]


@pytest.mark.parametrize("times", [1, 40])
@pytest.mark.parametrize("route", ["contests", "latent pairs", "ranked"])
def test_two_items_match_quadrature(route, times):
    data = two_items(times, route == "ranked")
    with forced("contests" if route == "contests" else "personal"):
        fit = MODEL.fit(data, chains=2, warmup=300, draws=3000, **QUIET)
    score, shift = fit.draws["score"][:, :, 0], fit.draws["ranker_effect"][:, :, 0]
    found = [
        score[..., 0] - score[..., 1],
        fit.draws["answer_effect"][..., 0],
        10 * (shift[..., 0] - shift[..., 1]),
    ]
    found += [np.log(fit.draws["margin"])] if route != "ranked" else []
    assert_mean(np.tanh(np.stack(found, axis=2)), by_quadrature(data, times, route != "ranked")[: len(found)])
    # The first row is a's win at a lead of 1 and an age of 30.
    lead = found[0] + found[1] + found[2] * (30 - terms_of(data).rankers.mean[0]) / 10
    win, tie, _ = outcomes(lead, fit.draws.get("margin", 0))
    chosen = np.s_[:, 15::30]
    np.testing.assert_allclose(fit.log_likelihood(100)[..., 0], np.log(win[chosen]), atol=1e-5)
    asked = fit.predict({"item_a": ["a"], "item_b": ["b"], "x": [1], "age": [30]})
    assert asked["probability"][0] == pytest.approx((win + tie / 2).mean(), abs=0.02)


def test_unanimous_votes_leave_the_gap_to_the_prior():
    data = rs.Rankings.from_pairs({"winner": ["a"], "loser": ["b"], "count": [9_000_000]})
    fit, lead = MODEL.fit(data, **QUIET), np.geomspace(3, 1e5, 4000)
    weight = (
        lead * stats.t.pdf(lead / np.sqrt(2) / 0.3, 3) * np.exp(9e6 * stats.norm.logcdf(lead / np.sqrt(2)))
    )
    assert fit.verdict.startswith("Converged")
    assert_mean(np.log(2 * fit.draws["score"][:, :, 0, 0]), weight @ np.log(lead) / weight.sum())


@pytest.mark.parametrize("dense", [600, 2])
def test_contests_agree_with_latent_scores_under_item_covariates(dense, monkeypatch):
    data = MODEL.simulate(40, 5, kind="pairs", size=1, seed=1).data
    data = data.with_covariates({"item": data.items, "price": [5.0, 3, 4, 1, 2]})
    length = {"chains": 2, "warmup": 300, **QUIET}
    reference = MODEL.fit(data, draws=40_000, **length)
    monkeypatch.setattr(mass, "_DENSE", dense)
    with forced("contests"):
        fit = MODEL.fit(data, draws=3000, **length)
    assert (reference.details["route"], fit.details["route"]) == ("latent", "contests")
    for name in ("score", "effect", "item_sd"):
        assert_mean(np.tanh(fit.draws[name]), np.tanh(reference.draws[name]).mean(axis=(0, 1)), name)


def test_the_gradient_is_that_of_the_density():
    data = two_items(3, False)
    setting, point = setup.settle(MODEL, data, terms_of(data), np.zeros((2, 0)), 0)
    point.values[:] += np.random.default_rng(1).normal(size=6)
    heights = [
        [evaluate(setting.contests, point._replace(values=point.values + way * step)) for way in (1, -1)]
        for step in 1e-6 * np.eye(6)
    ]
    evaluate(setting.contests, point)
    np.testing.assert_allclose(point.gradient, -np.diff(heights)[:, 0] / 2e-6, rtol=1e-5)


def test_the_table_of_chances_matches_the_formulas():
    leads = np.concatenate([np.linspace(-13, 13, 401), [-12, 12, -11.9999, -12.0001, -300, 300]])
    height, slope = np.array([log_win(lead) for lead in leads]).T
    expected = log_ndtr(leads / np.sqrt(2))
    np.testing.assert_allclose(height, expected, atol=1e-7)
    np.testing.assert_allclose(
        height[:401][abs(leads[:401]) < 12], expected[:401][abs(leads[:401]) < 12], atol=3e-10, rtol=0
    )
    np.testing.assert_allclose(slope, np.exp(stats.norm.logpdf(leads, 0, np.sqrt(2)) - expected), atol=1e-6)
    tied = setup.Contests(None, None, None, 0)
    for lead, margin in [(0.3, 0.5), (-4, 1e-3), (20, 1.0), (0.0, 6.0)]:
        chance = ndtr((margin - abs(lead)) / np.sqrt(2)) - ndtr((-margin - abs(lead)) / np.sqrt(2))
        assert log_outcome(tied, 0, lead, margin)[0] == pytest.approx(np.log(chance), abs=1e-6)


def clubs(players, games):
    """Clubs of ten, whose members meet an outsider in one game of 200."""
    rng = np.random.default_rng(1)
    strength, a = rng.normal(size=players), rng.integers(players, size=games)
    mate = a // 10 * 10 + (a + rng.integers(1, 10, games)) % 10
    b = np.where(rng.random(games) < 0.995, mate, (a + rng.integers(1, players, games)) % players)
    won = strength[a] - strength[b] > rng.normal(0, np.sqrt(2), games)
    table = {"winner": np.where(won, a, b), "loser": np.where(won, b, a)}
    return strength - strength.mean(), rs.Rankings.from_pairs(table, range(players))


@pytest.mark.parametrize("players", [600, 610, 2000])
def test_loosely_linked_clubs_mix_at_any_size(players):
    strength, data = clubs(players, 100 * players)
    setting = setup.settle(MODEL, data, terms_of(data), np.zeros((players, 0)), 0)[0]
    assert (setting.mass.aggregate.max() + 1 < players) == (players > mass._DENSE)
    score = MODEL.fit(data, chains=2, warmup=100, draws=300, **QUIET).draws["score"][:, :, 0]
    of_clubs = score.reshape(2, 300, -1, 10).mean(axis=3)
    assert np.median(r_hat_and_ess(of_clubs.transpose(2, 0, 1))[1]) > 250  # a diagonal mass gives under 50
    lower, upper = np.quantile(score, [0.05, 0.95], axis=(0, 1))
    assert abs(((lower < strength) & (strength < upper)).mean() - 0.9) < 3 * np.sqrt(0.09 / (players / 10))


@pytest.mark.parametrize("kind, planted", [("pairs", {"margin": 0.6}), ("best-worst", {})])
def test_planted_values_are_recovered_with_calibrated_intervals(kind, planted):
    rng, inside = np.random.default_rng(1), {}
    for seed in range(12):
        truth = {
            "score": rng.normal(size=6),
            "answer_effect": [0.5, -0.2],
            "ranker_effect": rng.normal(0, 0.3, 6),
        }
        made = MODEL.simulate(100, 6, kind=kind, size=3, seed=seed, **truth, **planted)
        fit = MODEL.fit(made.data, chains=1, warmup=100, draws=400, **QUIET)
        # The consensus is for the sample's average ranker.
        made.parameters["score"] += (
            made.data.ranker_covariates["w1"].mean() * made.parameters["ranker_effect"]
        )
        for name in (*truth, *planted):
            lower, upper = np.quantile(fit.draws[name][0], [0.1, 0.9], axis=0)
            inside.setdefault(name, []).extend(
                np.ravel((lower < made.parameters[name]) & (made.parameters[name] < upper))
            )
            assert (upper - lower).max() < 1.3  # half the width of the scores' own spread
    for name, own in inside.items():
        assert abs(np.mean(own) - 0.8) < 3 * np.sqrt(0.16 / len(own)), name


@pytest.mark.parametrize("both_bad, margin, loss", [(None, 0.665, 1.0584), ("drop", 0.391, 1.0098)])
def test_arena(both_bad, margin, loss, public_data):
    data = rs.read(public_data / "arena_2024.csv", ties="keep", both_bad=both_bad)
    best = MODEL.map(data, **QUIET)
    assert -best.log_likelihood / data.n_rankers == pytest.approx(loss, abs=1e-4)
    fit = MODEL.fit(data, **QUIET) if both_bad is None else best
    leaders = ["chatgpt-4o-latest", "gemini-1.5-pro-exp-0801", "gpt-4o-2024-05-13"]
    assert fit.consensus()["item"][:3].to_list() == leaders
    assert np.mean(best.parameters["margin"] if fit is best else fit.draws["margin"]) == pytest.approx(
        margin, abs=1e-3
    )
    assert fit is best or not fit.warnings


def test_gaming(public_data):
    fit = MODEL.fit(rs.read(public_data / "gaming.csv", answer_covariates=["own"]), **QUIET)
    own, order = fit.draws["answer_effect"], fit.consensus()["item"]
    assert not fit.warnings and (own.mean(), own.std()) == pytest.approx((0.98, 0.17), abs=0.02)
    assert (order[0], order[1], order[-1]) == ("Xbox", "PlayStation", "GameBoy")
