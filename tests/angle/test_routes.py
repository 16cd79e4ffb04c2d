"""Which sampler serves a fit, that those which can agree, and that the default recovers what was planted."""

import numpy as np
import pytest

import raysamplers as rs
from raysamplers.families.shared.routes import forced
from tests.angle import naive
from tests.angle.naive import QUIET
from tests.checks import assert_mean, assert_same_draws

SHORT = {"chains": 2, "warmup": 20, "draws": 30, **QUIET}


def ballots(rankers, items=4, size=2):
    rho = [range(1, items + 1), range(items, 0, -1)]
    truth = {"kappa": [6, 4], "tau": [0.7, 0.3], "rho": rho}
    return rs.Angle(2).simulate(rankers, items, kind="top", size=size, seed=1, **truth).data


def silent(items, rankers):
    """Blank answers, answers of one item, and answers that tie all items."""
    alone = rs.Rankings.from_orders([items[:1], []], items, "unseen", counts=[rankers] * 2)
    return rs.Rankings.concat([alone, rs.Rankings.from_orders([[set(items)]], items, counts=[rankers])])


@pytest.mark.parametrize(
    ("model", "data", "route"),
    [
        (rs.Angle(method="sir"), ballots(20, size=4), "resampled"),
        (rs.Angle(2, method="variational"), ballots(20, size=4), "variational"),
        (rs.Angle(2, method="variational"), ballots(20), "gibbs"),
        (rs.Angle(), ballots(20, size=4), "totals"),
        (rs.Angle(), ballots(20), "summed"),
        (rs.Angle(normalizer="saddlepoint"), ballots(20), "gibbs"),
        (rs.Angle(2), ballots(1000), "gibbs"),
        (rs.Angle(2), ballots(1001), "summed mixture"),
        (rs.Angle(2), ballots(1001, size=4), "gibbs"),
        (rs.Angle(2), ballots(1001, items=8), "gibbs"),  # more edges than rankers
        (rs.Angle(2, normalizer="approximate"), ballots(1001), "gibbs"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_route_is_recorded_and_rankers_who_say_nothing_change_no_draw(model, data, route):
    fit = model.fit(data, **SHORT)
    assert fit.details["route"] == route
    more = model.fit(rs.Rankings.concat([data, silent(data.items, 500)]), **SHORT)
    for name, values in fit.draws.items():
        np.testing.assert_array_equal(values, more.draws[name])


def test_a_summed_mixture_agrees_with_gibbs_sampling():
    def features(route, draws):
        with forced(route):
            found = rs.Angle(2).fit(ballots(1001, 5, 3), 2, 300, 1000, draws, **QUIET).draws
        return np.concatenate(
            [found["tau"][..., None], naive.features(found["kappa"], found["theta"])], axis=-1
        )

    assert_mean(features("summed mixture", 1) - features("gibbs", 4), 0)


def test_a_summed_mixtures_draws_do_not_depend_on_shards_or_a_resume(tmp_path):
    whole = rs.Angle(2).fit(ballots(1001), shards=2, **SHORT)
    rs.Angle(2).fit(whole.data, out=tmp_path, **SHORT | {"draws": 10})
    assert_same_draws(whole, rs.resume(tmp_path, draws=30, progress=False))


def test_three_groups_among_all_apa_ballots_converge(public_data):
    fit = rs.Angle(3).fit(rs.read(public_data / "apa_1980.soi"), time_limit=None, **QUIET)
    assert fit.verdict.startswith("Converged"), fit.verdict
    np.testing.assert_allclose(fit.draws["tau"].mean(axis=(0, 1)), [0.655, 0.298, 0.047], atol=0.003)


def planted(model, items, complete, pairs, **truth):
    """Theta is drawn from its prior. Some rankers order all items, and the others two."""
    truth["theta"] = np.random.default_rng(items).normal(size=(model.clusters, items))
    parts = [model.simulate(complete, items, seed=1, **truth).data]
    if pairs:
        parts += [model.simulate(pairs, items, kind="subset", size=2, seed=2, **truth).data]
    return rs.Rankings.concat([*parts, silent(parts[0].items, 100)])


@pytest.mark.parametrize(
    ("method", "items", "complete", "pairs"),
    [
        *((method, items, 3000, 0) for method in ("variational", "sir") for items in (10, 20, 60)),
        ("variational", 200, 1000, 0),
        ("gibbs", 10, 1000, 20),
        ("gibbs", 30, 1000, 300),
        ("gibbs", 200, 300, 50),
    ],
)
def test_a_planted_kappa_is_recovered(method, items, complete, pairs):
    model = rs.Angle(method=method)
    data = planted(model, items, complete, pairs, kappa=items)
    kappa = model.fit(data, 1, 150, 300, **QUIET).draws["kappa"]
    assert kappa.std() < 0.02 * items  # so the approximate normaliser, which adds 9%, would fail
    for found in (kappa.mean(), model.map(data, **QUIET).parameters["kappa"][0]):
        assert abs(found - items) < 3.5 * kappa.std()


def test_rankers_who_order_two_of_many_items_leave_the_weights_alone():
    model = rs.Angle(2)
    data = planted(model, 100, 60, 60, kappa=[100, 400], tau=[0.7, 0.3])
    alone, both = (
        model.fit(own, 2, 200, 600, **QUIET).draws["tau"][..., 0] for own in (data.take(range(60)), data)
    )
    assert (abs(both.mean(axis=1) - alone.mean()) < alone.std()).all()
    assert both.std(axis=1).min() > 0.75 * alone.std()  # labels that stick would seem to be data
