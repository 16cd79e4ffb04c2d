"""Each ranker's log-likelihood against enumeration, and LOO against the exact leave-one-out posteriors."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pytest

import raysamplers as rs
from raysamplers.families.shared import completions
from raysamplers.posterior.summaries import evenly
from tests import naive
from tests.mallows import enumeration

QUIET = {"seed": 1, "backend": "threads", "progress": False}
N = 5


def every_kind(mistakes):
    items = enumeration.ITEMS[:N]
    lone = [
        rs.Rankings.from_pairs([("p", "a", "d"), ("q", "e", "b")], items),
        rs.Rankings.from_ratings([("r", "a", 1), ("r", "c", 2), ("s", "b", 3), ("s", "e", 3)], items),
    ]
    cycle = [rs.Rankings.from_pairs([("t", "a", "b"), ("t", "b", "c"), ("t", "c", "a")], items)] * mistakes
    parts = [*enumeration.samples(N).values(), *lone, *cycle]
    return rs.Rankings.concat([renamed(own, number) for number, own in enumerate(parts)])


def renamed(data, number):
    names = pa.array([f"{number}/{name}" for name in data.rankers], pa.large_string())
    return replace(data, _table=data._table.set_column(0, "ranker", names))


def enumerated(fit, draws):
    """(chain, draw, row), from the law of all rankings."""
    number = {tuple(ranking): at for at, ranking in enumerate(naive.permutations(N).tolist())}
    own = {name: values[:, evenly(values.shape[1], draws)] for name, values in fit.draws.items()}
    logs = np.empty((*own["alpha"].shape[:2], fit.data.n_rows))
    for at in np.ndindex(logs.shape[:2]):
        laws = enumeration.ranking_law(fit.model, N, own["alpha"][at])
        law = own["tau"][at] @ [laws[c, number[tuple(rho - 1)]] for c, rho in enumerate(own["rho"][at])]
        logs[at] = np.log(
            law @ enumeration.answer_law(fit.data, own["mistake"][at] if "mistake" in own else 0)
        )
    return logs


@pytest.mark.parametrize("strong", [False, True])
@pytest.mark.parametrize(("clusters", "mistakes"), [(1, False), (2, False), (2, True)])
@pytest.mark.parametrize("distance", naive.DISTANCES)
def test_every_kind_of_answer(distance, clusters, mistakes, strong, monkeypatch):
    model = rs.Mallows(distance, clusters, mistakes=mistakes)
    fit = model.fit(every_kind(mistakes), chains=2, warmup=10, draws=12, **QUIET)
    if strong:
        fit.draws["alpha"][...] = 3.0 if distance == "spearman" else 12.0
    expected = enumerated(fit, 4)
    listed, errors = fit.log_likelihood(4, errors=True)
    assert not errors.any()
    np.testing.assert_allclose(listed, expected, atol=2e-5)

    monkeypatch.setattr(completions, "MOST_ITEMS", 0)  # as with many items
    monkeypatch.setattr(completions, "_MOST_COMPLETIONS", 2)
    found, errors = fit.log_likelihood(4, errors=True)
    exact = errors == 0
    np.testing.assert_allclose(found[exact], expected[exact], atol=2e-5)
    scores = (found - expected)[~exact] / (errors[~exact] + 1e-5)
    assert np.abs(scores).max() < 6 and abs(scores.mean()) < 5 / np.sqrt(len(scores))
    assert 0.5 < scores.std() < 1.5 and np.sqrt(np.square(errors).mean()) < 0.1


def test_a_dissenter_does_not_underflow():
    data = rs.Rankings.from_orders([list("abcde")] * 3 + [list("ea")], list("abcde"), "unseen")
    fit = rs.Mallows("kendall").fit(data, chains=1, warmup=5, draws=1, **QUIET)
    fit.draws["alpha"][...], fit.draws["rho"][...] = 1000.0, np.arange(1, 6)
    # Four rankings put e before a with four swaps of neighbours, and none with fewer.
    assert fit.log_likelihood()[0, 0, 3] == pytest.approx(np.log(4) - 4 * 200)


@pytest.mark.parametrize("estimated", [False, True])
def test_loo_agrees_with_refits(estimated, monkeypatch):
    model = rs.Mallows("kendall")
    data = model.simulate(14, N, kind="subset", size=4, alpha=3, seed=2).data
    fit, refits = model.fit(data, draws=2000, **QUIET), []
    for row in range(data.n_rows):
        rest = model.fit(data.take(np.delete(np.arange(data.n_rows), row)), draws=1000, **QUIET)
        chances = np.exp(rs.Fit(model, data, rest.settings, rest.results).log_likelihood()[:, :, row])
        refits.append(np.log(chances.mean()))
    monkeypatch.setattr(completions, "MOST_ITEMS", 0 if estimated else 7)
    loo = fit.loo()
    assert np.abs(loo.elpd_i.to_numpy() - refits).max() < 0.15
    assert loo.elpd == pytest.approx(sum(refits), abs=0.3)
    assert loo.p > 1.5  # so the comparison can tell LOO from the fit's own density
    assert loo.se == pytest.approx(np.std(refits) * np.sqrt(data.n_rows), rel=0.1)
