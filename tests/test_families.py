"""What every model family promises."""

from dataclasses import replace

import numpy as np
import pytest

import raysamplers as rs
from examples.plackett_luce import PlackettLuce
from raysamplers.posterior.probes import probe
from tests.checks import assert_same_draws
from tests.engine.jobs import as_many_nodes, assert_same_fit, force_rounds, small_data

SHORT = {"chains": 2, "warmup": 6, "draws": 8, "seed": 3, "progress": False}
MODELS = {
    "mallows": rs.Mallows(clusters=2),
    "thurstone": rs.Thurstone(weights=True),
    "thurstone-mixture": rs.Thurstone(weights=True, mixture=True),
    "thurstone-clusters": rs.Thurstone(clusters=2),
    "partition-mallows": rs.PartitionMallows(relevant=3),
    "bard": rs.Bard(3),
    "wand": rs.Wand(),
    "angle": rs.Angle(clusters=2),
    "outside": PlackettLuce(),
}
SAMPLERS = MODELS | {"personal": rs.Thurstone(factors=2)}  # it has no likelihood, and probes of its own
WHOLE_CHAINS = ("thurstone-mixture", "thurstone-clusters", "wand")
ODD = {
    "one ranker": [list("abcd")],
    "two items": [["a", "b"], ["a", "b"], ["b", "a"]],
    "unanimous": [list("abcd")] * 30,
    "no answers": [list("abcd"), [], list("abdc"), []],
}


@pytest.fixture(scope="module")
def data():
    made = rs.Mallows(clusters=2).simulate(24, 6, kind="top", size=4, alpha=5, seed=1).data
    return made.with_covariates({"item": made.items, "price": [3.0, 1, 4, 1, 5, 9]})


@pytest.mark.parametrize("name", SAMPLERS)
def test_draws_are_the_same_on_ray_and_after_a_resume(name, data, ray_session, tmp_path, monkeypatch):
    from actors.team import Team

    as_many_nodes(monkeypatch, Team)
    model, shards = SAMPLERS[name], None if name in WHOLE_CHAINS else 2
    reference = model.fit(data, backend="threads", **SHORT)
    model.fit(data, backend="threads", shards=shards, out=tmp_path, **SHORT | {"draws": 3})
    resumed = rs.resume(tmp_path, draws=8, backend="ray", shards=shards, progress=False)
    assert "Ray actor" in resumed.details["plan"]
    assert_same_draws(resumed, reference)
    if name == "outside":  # whole chains, which the other tests run on Ray for Mallows and two mixtures
        assert_same_draws(model.fit(data, backend="ray", **SHORT), reference)


@pytest.mark.parametrize("name", SAMPLERS)
def test_a_lengthened_run_is_the_run_of_its_settings(name, monkeypatch):
    force_rounds(monkeypatch, 2)
    model, where = SAMPLERS[name], {"backend": "threads", "progress": False}
    fit = model.fit(small_data(), chains=1, seed=1, **where)
    assert (fit.settings["warmup"], fit.settings["thin"]) == (2000, 2)
    assert_same_fit(model.fit(small_data(), **fit.settings, **where), fit)


@pytest.mark.parametrize("name", MODELS)
def test_probes_tell_the_chains_apart(name):
    """One chain from a fit, and one from a fit to the reversed answers."""
    order, options = list("abcdef"), SHORT | {"chains": 1, "warmup": 50, "draws": 100, "backend": "threads"}
    one, other = (
        MODELS[name].fit(rs.Rankings.from_orders([own, own[1::-1] + own[2:]] * 8, order), **options)
        for own in (order, order[::-1])
    )

    def beside_one(fit):
        both = {
            part: {
                key: np.concatenate([values, getattr(fit.results, part)[key]]) for key, values in own.items()
            }
            for part, own in (("draws", one.draws), ("arrays", one.results.arrays))
        }
        return probe(replace(one, results=replace(one.results, **both)), np.arange(0))["r_hat"].max()

    assert beside_one(one) < 1.1 < beside_one(other)


@pytest.mark.parametrize("name", MODELS)
def test_a_stored_fit_predicts_weighs_and_reports(name, data, tmp_path):
    fit = MODELS[name].fit(data, backend="threads", **SHORT | {"draws": 20})
    stored = rs.load(fit.save(tmp_path / "run"))
    assert stored.model == fit.model and stored.recommend(1, samples=20).equals(fit.recommend(1, samples=20))
    values = stored.log_likelihood(2)
    np.testing.assert_array_equal(values, fit.log_likelihood(2))
    assert values.shape == (2, 2, 24) and (values < 0).all()
    assert -np.log(6 * 5 * 4 * 3) - 1 < values.mean()  # no worse than chance
    assert repr(fit.model).split("(")[0] in stored.report(tmp_path / "report.html").read_text(
        encoding="utf-8"
    )


@pytest.mark.parametrize("case", ODD)
@pytest.mark.parametrize(
    "model",
    [rs.Mallows(), rs.Thurstone(), rs.PartitionMallows(1), rs.Bard(1), rs.Wand(), rs.Angle(), PlackettLuce()],
    ids=repr,
)
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_odd_data_gives_a_sensible_result(model, case):
    fit = model.fit(
        rs.Rankings.from_orders(ODD[case]), warmup=100, draws=300, seed=1, backend="threads", progress=False
    )
    ranks = fit.draws["rho"].mean(axis=(0, 1))[0]
    assert ranks[0] < ranks[-1]
    assert np.isfinite(fit.summary()["mean"].to_numpy()).all()
    assert "Verdict" in repr(fit)


@pytest.mark.parametrize("model", [rs.PartitionMallows(1), rs.Bard(1)], ids=repr)
def test_a_ranker_without_answers_has_no_quality(model):
    data = rs.Rankings.from_orders([list("abc"), [], list("acb")])
    fit = model.fit(data, backend="threads", **SHORT)
    assert fit.rankers()["quality"].is_null().to_list() == [False, True, False]


def test_families_are_compared_on_the_same_questions():
    data = rs.Mallows(clusters=2).simulate(150, 6, alpha=8, rho=[range(1, 7), range(6, 0, -1)], seed=1).data
    models = [rs.Thurstone(), rs.PartitionMallows(3), rs.Mallows(clusters=2), rs.Wand(), rs.Angle(clusters=2)]
    scores = rs.compare(
        data, models, warmup=100, draws=100, seed=1, backend="threads", progress=False
    ).scores()
    assert scores["log_loss"][2:].max() < scores["log_loss"][:2].min()
