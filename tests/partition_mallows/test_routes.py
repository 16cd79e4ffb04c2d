"""The table of routes: where each is taken, and that they agree."""

import numpy as np
import pytest

import raysamplers as rs
from raysamplers.engine.session import local_session
from raysamplers.families.partition_mallows import tabulation
from raysamplers.families.shared.routes import forced
from raysamplers.posterior.results import outputs_of
from tests.checks import assert_mean
from tests.partition_mallows.test_strong_data import DEFAULTS, FAMILIES, roles


def route(model, items, *, tempered=False):
    data = model.simulate(3, items, seed=1).data
    with local_session(1, cpus=1) as session:
        return (model.prepare_tempered if tempered else model.prepare)(data, 10, session, 1).route


@pytest.mark.parametrize(
    ("model", "items", "expected"),
    [
        (rs.PartitionMallows(4), 7, "direct"),  # 840 states
        (rs.PartitionMallows(4), 8, "gibbs"),  # 1,680
        (rs.PartitionMallows(1), 8, "direct"),
        (rs.PartitionMallows(1), 9, "gibbs"),
        (rs.Bard(2), 8, "direct"),
        (rs.Bard(2), 9, "gibbs"),
    ],
    ids=repr,
)
def test_few_states_of_few_items_are_tabulated(model, items, expected):
    assert route(model, items) == expected


@pytest.mark.parametrize(("limit", "needed"), [("_MOST_CELLS", 12 * 6 * 2), ("_MOST_STEPS", 12)])
def test_a_table_that_would_be_too_large_is_not_made(limit, needed, monkeypatch):
    """One answer that one ranking fits, with 12 states, 6 placements and 2 distances."""
    model, data = rs.PartitionMallows(2), rs.Rankings.from_orders([list("abcd")])
    for most, expected in ((needed, "direct"), (needed - 1, "gibbs")):
        monkeypatch.setattr(tabulation, limit, most)
        assert model.fit(data, 1, 5, 5, **DEFAULTS).details["route"] == expected


def test_tempering_takes_the_gibbs_sampler():
    assert route(rs.PartitionMallows(2), 4, tempered=True) == "gibbs"


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("kind", ["complete", "top", "subset"])
def test_the_routes_agree(family, kind):
    model, fits = family(3, hierarchical=True), []
    data = model.simulate(12, 7, kind=kind, size=None if kind == "complete" else 4, gamma=1, seed=2).data
    for name in ("direct", "gibbs"):
        with forced(name):
            fits.append(model.fit(data, warmup=200, draws=1500, thin=2, **DEFAULTS))
        assert fits[-1].details["route"] == name
    assert_mean(np.subtract(*map(roles, fits), dtype=float), 0, "role")
    for name in {"phi", "mean_gamma", "gamma_rate"} & fits[0].draws.keys():
        assert_mean(fits[0].draws[name] - fits[1].draws[name], 0, name)


def test_warnings_name_their_outputs():
    data = rs.PartitionMallows(8, spam=0.4).simulate(12, 120, seed=1, gamma=3).data
    warnings = rs.PartitionMallows(8, spam=0).fit(data, 2, 10, 50, **DEFAULTS).results.warnings
    assert [outputs_of(text) for text in warnings if "look random" in text] == [("consensus", "parameters")]
