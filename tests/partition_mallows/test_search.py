import numpy as np
import pytest

import raysamplers as rs
from tests import naive
from tests.partition_mallows import enumeration
from tests.partition_mallows.conftest import answers


def role_of(best, bard):
    found = best.parameters
    return np.where(found["is_relevant"], 0 if bard else found["rho"][0] - 1, -1).tolist()


def profile(data, role, bard):
    """The largest log-likelihood on a grid of phi and the gammas."""
    gamma, phi = np.linspace(0, 10**0.5, 120) ** 2, np.linspace(0, 10**0.5, 1 if bard else 60) ** 2
    each = [
        enumeration.probabilities(role, bard, gamma, phi[:, None], naive.violations(data, row) == 0).sum(
            axis=-1
        )
        for row in range(data.n_rows)
    ]
    return (data.entries.count @ np.log(np.max(each, axis=-1))).max()


@pytest.mark.parametrize("model", [rs.PartitionMallows(2, spam=0), rs.Bard(2, spam=0, relevant_sd=0.001)])
@pytest.mark.parametrize("kind", ["complete", "top", "positions"])
def test_map_finds_the_maximum(model, kind):
    data, bard = answers(kind), model.name == "bard"
    best = model.map(data, starts=12, seed=1, progress=False)
    sized = [role for role in enumeration.states(5, 2, bard) if role.count(-1) == 3]
    highest = max(profile(data, role, bard) for role in sized)
    assert profile(data, role_of(best, bard), bard) == pytest.approx(
        highest, abs=1e-6 + 4 * best.standard_error
    )
    assert best.log_likelihood == pytest.approx(highest, abs=0.01 + 4 * best.standard_error)
    assert best.solutions()["reached"].sum() == 12


@pytest.mark.parametrize("kind", ["complete", "top", "subset"])
def test_hierarchical_map_recovers_the_truth(kind):
    model, gamma = (
        rs.PartitionMallows(3, hierarchical=True),
        np.random.default_rng(1).exponential(2, 400).clip(0, 10),
    )
    size = None if kind == "complete" else 6
    truth = model.simulate(400, 8, kind=kind, size=size, seed=1, gamma=gamma, phi=0.6)
    found = model.map(truth.data, starts=2, seed=1, progress=False).parameters
    assert found["rho"][0, :3].tolist() == [1, 2, 3]
    assert found["phi"] == pytest.approx(0.6, abs=0.2)
    assert found["gamma_rate"] == pytest.approx(0.5, abs=0.15)


def test_the_criterion_finds_the_number_of_relevant_items():
    data = rs.PartitionMallows(7).simulate(12, 40, seed=1, gamma=2.5).data
    fit = rs.PartitionMallows("auto").fit(data, 1, 20, 20, seed=1, progress=False)
    table = fit.tables["relevant_candidates"]
    assert table.filter("chosen")["relevant"].to_list() == [fit.details["relevant"]] == [7]
    assert {6, 8} <= set(table["relevant"])
    assert table.sort("criterion")["chosen"][0]
    assert (fit.draws["is_relevant"].sum(axis=2) == 7).all()
