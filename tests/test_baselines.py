import json

import numpy as np
import polars as pl
import pytest
from scipy.optimize import minimize
from scipy.special import logsumexp, softmax

import raysamplers as rs
from raysamplers.cli import baseline as command
from raysamplers.cli.reading import Reading
from raysamplers.families import baselines
from raysamplers.fitting.simulation import _pairs, _reveal, _Scores
from tests import naive

ITEMS = list("abcde")


def scores(data, method):
    table = rs.baseline(data, method)
    return np.array([table.filter(item=item)["score"][0] for item in data.items], float)


def noisy(kind, size=3, rankers=30):
    rng = np.random.default_rng(1)
    ranks = (np.arange(5) + 2 * rng.normal(size=(rankers, 5))).argsort(axis=1).argsort(axis=1)
    return (
        _pairs(ranks, ITEMS, size, {}, _Scores(*[None] * 5), rng)
        if kind == "pairs"
        else _reveal(ranks + 1, ITEMS, kind, size, rng)
    )


def compatible(data):
    """Every ranker's compatible rankings, with counts spelled out."""
    rows = np.repeat(np.arange(data.n_rows), data.entries.count)
    return [naive.permutations(5)[naive.violations(data, row) == 0] for row in rows]


@pytest.mark.parametrize("kind", ["complete", "counts", "top", "gaps", "ties"])
def test_borda_summarises_expected_ranks(kind):
    data = noisy(kind)
    ranks = np.array([rankings.mean(axis=0) + 1 for rankings in compatible(data)])
    np.testing.assert_allclose(scores(data, "borda"), ranks.mean(axis=0))
    np.testing.assert_allclose(scores(data, "borda-median"), np.median(ranks, axis=0))
    np.testing.assert_allclose(scores(data, "borda-geometric"), np.exp(np.log(ranks).mean(axis=0)))


def test_borda_stretches_subsets_and_puts_unseen_items_last():
    data = rs.Rankings.from_orders([["c", "a"], ["c", "b", "a"]], list("dabc"), "unseen")
    table = rs.baseline(data)
    assert table["item"].to_list() == list("cbad")
    assert table["score"].to_list() == pytest.approx([(5 / 3 + 5 / 4) / 2, 2.5, (10 / 3 + 15 / 4) / 2, None])


def test_borda_of_all_pairs_is_that_of_the_rankings():
    np.testing.assert_allclose(scores(noisy("pairs", 10), "borda"), scores(noisy("complete"), "borda"))


@pytest.mark.parametrize("kind", ["complete", "counts", "top", "gaps", "ties", "subset", "ratings"])
def test_markov_chains_match_a_long_walk(kind):
    data = noisy(kind, rankers=12)
    behind = sum((own[:, :, None] > own[:, None]).all(axis=0).astype(int) for own in compatible(data))
    met = behind + behind.T
    moves = {"mc1": behind > 0, "mc2": (2 * behind >= met) & (met > 0), "mc3": behind / np.maximum(met, 1)}
    for method, move in moves.items():
        step = 0.85 * (move / 5 + np.diag(1 - move.sum(axis=1) / 5)) + 0.15 / 5
        np.testing.assert_allclose(scores(data, method), np.linalg.matrix_power(step, 400)[0])


@pytest.mark.parametrize("kind", ["complete", "counts", "top", "subset"])
def test_plackett_luce_maximises_the_enumerated_likelihood(kind):
    data = noisy(kind)
    orders = [rankings.argsort(axis=1) for rankings in compatible(data)]

    def loss(free):
        picks = [np.append(free, 0)[order] for order in orders]
        return -sum(
            logsumexp((own - np.logaddexp.accumulate(own[:, ::-1], 1)[:, ::-1]).sum(1)) for own in picks
        )

    best = softmax(np.append(minimize(loss, np.zeros(4)).x, 0))
    np.testing.assert_allclose(scores(data, "plackett-luce"), best, atol=1e-4)


def test_plackett_luce_of_pairs_is_bradley_terry():
    pairs = pl.DataFrame({"winner": ["a", "b"], "loser": ["b", "a"], "count": [3, 1]})
    np.testing.assert_allclose(
        scores(rs.Rankings.from_pairs(pairs), "plackett-luce"), [0.75, 0.25], atol=1e-5
    )


@pytest.mark.parametrize("kind", ["ties", "ratings", "gaps", "pairs", "grouped"])
def test_plackett_luce_gradient(kind, examples):
    data = rs.read(examples / "orthodontics_rankings.csv") if kind == "grouped" else noisy(kind)
    at, direction = np.random.default_rng(2).normal(size=(2, data.n_items))
    low, (_, slope), high = (
        baselines._luce_likelihood(data.entries, np.exp(at + step * direction)) for step in (-1e-6, 0, 1e-6)
    )
    assert (high[0] - low[0]) / 2e-6 == pytest.approx(slope @ direction, rel=1e-5)


@pytest.mark.parametrize("method", baselines.METHODS)
def test_unanimous_rankers(method):
    table = rs.baseline(rs.Rankings.from_orders([list("cab")] * 3 + [[]], list("abc")), method)
    assert table["item"].to_list() == list("cab")
    assert table["rank"].to_list() == [1, 2, 3]
    assert table["score"].is_finite().all()


def test_bad_input():
    with pytest.raises(rs.InputError, match="Did you mean 'borda'"):
        rs.baseline(noisy("top"), "bord")
    with pytest.raises(rs.InputError, match="must be Rankings"):
        rs.baseline([[1, 2]])


def test_command(examples, capsys):
    command.baseline(examples / "nfl_rankings.csv", Reading(), "mc3", "json")
    assert json.loads(capsys.readouterr().out)[0]["item"] == "Andrew Luck"
