import numpy as np
import polars as pl
import pytest

import raysamplers as rs
from raysamplers.posterior.results import Selection
from tests import naive
from tests.checks import assert_mean
from tests.partition_mallows import enumeration
from tests.partition_mallows.conftest import ITEMS, answers

COVARIATES = pl.DataFrame({"item": ITEMS, "x": [2.0, -1.0, 0.5, 1.0, -3.0]})


@pytest.mark.parametrize("family", [rs.PartitionMallows, rs.Bard])
@pytest.mark.parametrize(
    ("kind", "relevant", "hierarchical", "covariates", "spam"),
    [
        ("complete", 3, False, False, 0),
        ("complete", 2, True, True, 0),
        ("top", 3, False, False, 0),
        ("top", 1, True, False, 0),
        ("top", 3, True, True, 0.3),
        ("positions", 2, False, True, 0),
        ("subsets", 3, True, False, 0),
        ("mixed", 3, False, True, 0),
        ("mixed", 2, False, False, 0.3),
    ],
)
def test_draws_match_enumeration(family, kind, relevant, hierarchical, covariates, spam, either_sampler):
    more = {"relevant_sd": 1.5} if family is rs.Bard else {}
    model = family(relevant, hierarchical=hierarchical, effect_scale=1.5, spam=spam, **more)
    data = answers(kind).with_covariates(COVARIATES) if covariates else answers(kind)
    fit = model.fit(data, chains=2, warmup=200, draws=6000, thin=2, seed=1, progress=False)
    draws, exact = fit.draws, enumeration.posterior(model, data)
    roles = (
        draws["is_relevant"][..., None]
        if family is rs.Bard
        else draws["rho"][:, :, 0, :, None] == np.arange(relevant) + 1
    )
    assert_mean(roles, exact["role"], "role")
    for name in exact.keys() & draws.keys():
        assert_mean(draws[name], exact[name], name)
    answered = np.diff(data.entries.start) > 0
    # Gamma's standard deviation is under 3, and its effective sample size over 3,000.
    np.testing.assert_allclose(
        fit.rankers()["quality"].to_numpy()[answered], exact["gamma"][answered], atol=0.25
    )


@pytest.mark.parametrize("family", [rs.PartitionMallows, rs.Bard])
@pytest.mark.parametrize("kind", ["top", "positions", "mixed"])
@pytest.mark.parametrize("spam", [0, 0.3])
def test_imputed_rankings_match_enumeration(family, kind, spam):
    bard, data, every = family is rs.Bard, answers(kind), naive.permutations(5)
    fit = family(2, hierarchical=True, spam=spam).fit(answers("complete"), 1, 20, 1, seed=2, progress=False)
    draw = {name: values[0, 0] for name, values in fit.draws.items()}
    role = np.where(draw["is_relevant"], 0 if bard else draw["rho"][0] - 1, -1).tolist()
    gamma, weight = enumeration.nodes(10)
    each = (
        weight
        * np.exp(-draw["gamma_rate"] * gamma)
        @ enumeration.probabilities(role, bard, gamma, draw.get("phi", 0))
    )
    each = (1 - spam) * each / each.sum() + spam / len(every)
    imputed = fit.model.imputer(Selection(fit.data, fit.results, 8000, 1), False)(
        data, np.arange(data.n_rows)
    )
    for row, rankings in enumerate(imputed):
        own = each * (naive.violations(data, row) == 0)
        exact = np.tensordot(own / own.sum(), every[:, :, None] == np.arange(5), 1)
        assert_mean((rankings[:, :, None] == np.arange(5))[None], exact, f"row {row}")
