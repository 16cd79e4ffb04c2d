"""Personal scores against the prior, against importance sampling, and against planted values."""

import numpy as np
import polars as pl
import pytest
from scipy import stats
from scipy.special import ndtr

import raysamplers as rs
from raysamplers.families.thurstone import truncated
from raysamplers.families.thurstone.personal import patterns, setup
from raysamplers.families.thurstone.personal.state import RANKED
from raysamplers.kernels.rng import new_stream
from tests.checks import assert_mean
from tests.personal import prior

QUIET = {"seed": 1, "progress": False, "backend": "threads"}


def summaries(own):
    """Bounded functions of a state, between them sensitive to each of its parts."""
    mean, gaps = prior.scores(own), np.diff(own["cuts"], axis=1)
    parts = [mean, own["taste"], own["traits"], own["effects"], own["links"], own["traits"].mean(axis=0)]
    parts += [
        own["cuts"],
        mean[:, :1] - own["cuts"],
        own["taste"][:, 0] - 1,
        np.log(gaps),
        mean - mean[:, :1],
    ]
    parts += [own["answer_effect"] / 3, own["margin"]]
    sizes = [np.tanh(np.abs(part)).mean() if part.size else 0 for part in parts]
    return np.concatenate([sizes, np.log(own["trait_sd"]).ravel(), np.log(own["profile_sd"]).mean(axis=0)])


def shown(kind, mean, cuts, effect, margin, rng):
    if kind in ("contests", "tasks"):
        return prior.with_terms(kind, mean, effect, margin, rng)
    return prior.answers(kind, mean, cuts, rng)


@pytest.mark.parametrize(
    "kind, rankers",
    [
        ("ratings", 8),
        ("ratings", 60),
        ("pairs", 20),
        ("grouped", 20),
        ("gaps", 40),
        ("contests", 20),
        ("tasks", 10),
    ],
)
def test_sweeps_keep_the_joint_distribution(kind, rankers, monkeypatch):
    """A state and its data come from the prior, and so must the state after some sweeps."""
    monkeypatch.setattr(patterns, "_RATERS_EACH", 4)
    monkeypatch.setattr(setup, "FACTOR", (6.0, 0.7))
    monkeypatch.setattr(setup, "FEATURE", (6.0, 0.2))
    rng, changes = np.random.default_rng(1), []
    like, _ = shown(kind, np.zeros((rankers, 6)), np.tile([-1, -0.3, 0.3, 1], (rankers, 1)), 0, 1, rng)
    like = like.with_covariates({"item": like.items, "price": [3.0, 1, 4, 1, 5, 9]})
    sampler = prior.sampler_for(rs.Thurstone(factors=2, effect_scale=0.5), like)
    many = prior.draw(sampler, sampler.observe(like, 0).answers.features, 250, rng)
    parameters = sampler.with_warmup(10**9).start(0)
    for number in range(250):
        before = {name: values[number] for name, values in many.items()}
        effect, margin = (before["answer_effect"] / sampler.terms.answer_sd).sum(), before["margin"].sum()
        data, z = shown(kind, prior.scores(before), before["cuts"], effect, margin, rng)
        parameters["margins"] = (margin or 1) * 1.2 ** (np.arange(9) - rng.integers(9))
        parameters |= {name: before[name].copy() for name in parameters.keys() & before} | {
            "shift": np.zeros(before["taste"].shape[1])
        }
        block = sampler.block(sampler.observe(data, 0), number, parameters)
        block.state["taste"][:], block.state["cuts"][:] = before["taste"], before["cuts"]
        for row in np.flatnonzero(block.answers.form == RANKED):
            cells = slice(*block.answers.start[row : row + 2])
            own = z[cells] if kind == "tasks" else z[row, block.answers.items[block.answers.item[cells]]]
            holder = np.argsort(-own) if kind == "gaps" else np.arange(len(own))
            block.state["z"][cells], block.state["holder"][cells] = own[holder], holder
        sampler.with_warmup(10**9).advance(block, parameters, number, 0, np.full(25, -1), {})
        after = parameters | block.state
        after["cuts"] = after["cuts"] + (after["taste"] @ after["shift"])[:, None]
        changes.append(summaries(after) - summaries(before))
    changes = np.array(changes)
    assert (changes.std(axis=0) > 0).sum() > 15
    assert (np.abs(changes.mean(axis=0)) <= 4 * changes.std(axis=0) / np.sqrt(len(changes)) + 1e-9).all()


def test_a_fit_and_its_predictions_match_importance_sampling(monkeypatch):
    monkeypatch.setattr(setup, "FACTOR", (6.0, 0.7))
    given = [(0, 0, 3), (0, 1, 1), (1, 0, 2), (1, 2, 3), (2, 1, 1), (2, 2, 2)]
    data, model = rs.Rankings.from_ratings(given), rs.Thurstone(factors=1)
    drawn = prior.draw(prior.sampler_for(model, data), np.ones((3, 1)), 400_000, np.random.default_rng(1))
    mean = prior.scores(drawn)
    chances = np.diff(ndtr(drawn["cuts"][:, :, None] - mean[..., None]), prepend=0, append=1)
    weight = np.prod([chances[:, ranker, item, stars - 1] for ranker, item, stars in given], axis=0)
    weight /= weight.sum()
    assert 1 / (weight @ weight) > 5000
    fit = model.fit(data, warmup=500, draws=2000, thin=2, **QUIET)
    score = mean.mean(axis=1) - mean.mean(axis=(1, 2))[:, None]
    assert_mean(np.tanh(fit.draws["score"][:, :, 0]), weight @ np.tanh(score))
    # 1,000 samples of a chance have an error under 0.012, and the mean of nine fits a third of that.
    fits = (model.fit(data, warmup=500, draws=1000, **QUIET | {"seed": seed}) for seed in range(9))
    asked = [(0, 2), (1, 1), (2, 0)]
    found = np.mean(
        [own.predict_ratings(asked).select("^probability_.*$").to_numpy() for own in fits], axis=0
    )
    np.testing.assert_allclose(found, np.tensordot(weight, chances[:, [0, 1, 2], [2, 1, 0]], 1), atol=0.016)
    level = weight @ chances[:, 1, 1]  # against that ranker's 2 stars for item 0
    found = fit.predict([(1, 1, 0)]).select("probability", "tie").row(0)
    np.testing.assert_allclose(found, [level[2] + level[1] / 2, level[1]], atol=0.04)


@pytest.mark.parametrize("kind", ["ratings", "subset"])
def test_planted_scores_are_recovered_with_calibrated_intervals(kind):
    model = rs.Thurstone(factors=3)
    made = model.simulate(
        200, 40, kind=kind, size=16, seed=2, score=np.random.default_rng(1).normal(0, 0.7, 40)
    )
    fit = model.fit(made.data, chains=2, warmup=200, draws=300, **QUIET)
    table, truth = fit.tables["scores"], made.parameters["score"][0]
    assert ((table["lower"].to_numpy() < truth) & (truth < table["upper"].to_numpy())).mean() >= 0.85
    assert abs(fit.draws["taste_sd"].mean() - 1) < 0.12
    found = fit.recommend(24, by="score")
    personal = made.parameters["personal"] - made.parameters["personal"].mean(axis=1, keepdims=True)
    found = found.with_columns(
        truth=personal[found["ranker"].cast(int) - 1, found["item"].str.strip_prefix("item_").cast(int) - 1]
    )
    assert 0.92 < found.select(pl.col("truth").is_between("lower", "upper").mean()).item() < 0.98
    assert found.select(pl.corr("truth", "score")).item() > 0.8


def test_the_table_of_the_normal_tail():
    points = np.linspace(-9, 9, 1237)
    np.testing.assert_allclose([truncated.upper_tail(x) for x in points], ndtr(-points), rtol=3e-8)


@pytest.mark.parametrize("low, high", [(-0.2, 0.5), (-np.inf, -6), (-3, 2.5), (8, 8.01), (1, 3)])
def test_truncated_draws(low, high):
    rng = new_stream(1)
    with np.errstate(over="ignore"):
        draws = [truncated.normal_between(rng, low, high) for _ in range(2000)]
    assert stats.kstest(draws, stats.truncnorm(low, high).cdf).pvalue > 1e-3
