"""The sampler for many items, on strong data: it must be right, or say that it is not."""

from dataclasses import replace

import numpy as np
import pytest

import raysamplers as rs
from tests.checks import assert_mean, assert_same_draws
from tests.partition_mallows import enumeration
from tests.partition_mallows.conftest import ITEMS, repeated
from tests.partition_mallows.test_neighbours import MANY
from tests.partition_mallows.test_strong_data import DEFAULTS, FAMILIES, roles, symmetric

# BARD is held to two items, or it would make both of two mirror items relevant.
PAIRED = [rs.PartitionMallows(2), rs.Bard(2, relevant_sd=0.05)]


def nearly_tied():
    return rs.Rankings.from_orders([list("abd"), list("acd"), list("bc")], ITEMS, counts=[22, 22, 1])


@pytest.mark.parametrize(("model", "kind"), [(PAIRED[0], "complete"), (PAIRED[1], "top")], ids=repr)
@pytest.mark.parametrize("times", [10, 40, 110])
def test_chains_cross_between_mirror_states(model, kind, times):
    fit = model.fit(symmetric(kind, MANY, times), **DEFAULTS)
    assert fit.verdict.startswith("Converged")
    assert_mean(fit.draws["rho"][:, :, 0, 1] < fit.draws["rho"][:, :, 0, 2], 0.5)


@pytest.mark.parametrize("model", [PAIRED[0], replace(PAIRED[1], spam=0.2)], ids=repr)
def test_jumps_match_enumeration(model, gibbs):
    data = nearly_tied()
    fit, exact = model.fit(data, **DEFAULTS), enumeration.posterior(model, data)
    assert fit.verdict.startswith("Converged") and fit.acceptance["jump"] > 0.05
    assert_mean(roles(fit), exact["role"], "role")
    assert_mean(fit.draws["mean_gamma"], exact["mean_gamma"], "mean_gamma")


def test_jumps_are_the_same_in_shards_and_after_a_resume(gibbs, tmp_path):
    model, short = rs.PartitionMallows(2, spam=0.2), {"chains": 2, "warmup": 5, **DEFAULTS}
    whole = model.fit(nearly_tied(), draws=60, **short)
    assert 0 < whole.draws["is_relevant"][..., 2].mean() < 1
    model.fit(nearly_tied(), draws=10, shards=3, out=tmp_path, **short)
    assert_same_draws(whole, rs.resume(tmp_path, draws=60, backend="threads", progress=False))


@pytest.mark.parametrize("model", PAIRED, ids=repr)
def test_a_lone_chain_that_latent_lists_hold_is_found_out(model):
    """One chain has no other to disagree with."""
    fit = replace(model, spam=0).fit(symmetric("ties", MANY, 25), chains=1, warmup=100, **DEFAULTS)
    assert np.ptp(fit.draws["is_relevant"][..., 1]) == 0
    assert fit.verdict.startswith("Consensus frozen") and "the chains are stuck" in " ".join(fit.warnings)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_clear_answer_is_confirmed(family):
    data = repeated(rs.Rankings.from_orders([list("abcde"), list("abhg"), list("abfji")], MANY, "unseen"), 10)
    fit = family(2).fit(data, **DEFAULTS)
    assert fit.verdict.startswith("Converged") and fit.draws["is_relevant"][..., :2].all()
