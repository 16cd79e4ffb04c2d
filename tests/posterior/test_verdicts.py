"""A verdict for each output, on made-up draws whose faults are known."""

import pickle

import numpy as np
import pytest

import raysamplers as rs
from raysamplers.posterior.probes import probe
from raysamplers.posterior.results import Caveat, Results
from raysamplers.posterior.verdicts import Judgement
from tests.report import made_up

ITEMS = list("abcde")
SHAPE = 4, 500
DIMS = {"rho": ["cluster", "item"], "score": ["cluster", "item"], "alpha": ["cluster"], "tau": ["cluster"]}
DATA = rs.Rankings.from_orders([["a"], ["e", "d"]], ITEMS)


def mixing(clusters=1):
    """Independent draws in which each cluster has its own order, and the middle items change places."""
    rng = np.random.default_rng(1)
    score = rng.normal(0, 0.6, (*SHAPE, clusters, 5)) + np.arange(5) * np.array([1, -1])[:clusters, None]
    return {
        "rho": (score.argsort().argsort() + 1).astype(np.int16),
        "alpha": rng.gamma(400, 0.01, (*SHAPE, clusters)),
        "tau": rng.dirichlet([50] * clusters, SHAPE),
    }


def fit_of(draws, **more):
    fit = made_up.fit_of(DATA, Results(draws, {name: DIMS[name] for name in draws}, **more))
    object.__setattr__(fit, "model", rs.Mallows(clusters=draws["rho"].shape[2]))
    return fit


def failing(fit):
    table = fit.verdicts()
    assert fit.verdict.split(" (")[0] in table["verdict"]
    return {output: verdict for output, verdict, _, _ in table.rows() if verdict != "Converged"}


def probed(fit):
    fit.results.probes = probe(fit, np.arange(2))
    return fit


@pytest.mark.parametrize("clusters", [1, 2])
def test_sound_predictions_carry_the_worst_figures(clusters):
    fit = fit_of(mixing(clusters))
    table, checks = fit.verdicts(), fit.diagnostics()
    assert table["output"].to_list() == [
        "consensus",
        *["clusters"] * (clusters - 1),
        "parameters",
        "predictions",
    ]
    assert table.row(-1) == ("predictions", "Converged", checks["r_hat"].max(), checks["ess"].min())
    assert (failing(fit), fit.warnings) == ({}, [])


def test_a_slow_weight_leaves_the_consensus_alone():
    draws = mixing(2)
    draws["tau"] = np.repeat(draws["tau"][:, ::10], 10, axis=1)
    assert failing(probed(fit_of(draws))).keys() == {"clusters", "parameters"}


def test_one_slow_rank_does_not_condemn_the_predictions(tmp_path):
    draws = mixing()
    draws["rho"][:, :, 0, :4], draws["rho"][:, :, 0, 4] = draws["rho"][:, :, 0, :4].argsort().argsort() + 1, 5
    draws["rho"][0, 100:125, 0] = [1, 2, 3, 5, 4]
    fit = fit_of(draws)
    assert failing(fit).keys() == {"consensus", "predictions"}
    assert failing(probed(fit)).keys() == {"consensus"}
    assert rs.load(fit.save(tmp_path)).verdicts().equals(fit.verdicts())


def test_switched_labels_do_not_condemn_the_predictions():
    draws = mixing(2)
    draws["rho"][0] = draws["rho"][0, :, ::-1]
    assert failing(probed(fit_of(draws))) == {"consensus": "Chains disagree", "clusters": "Chains disagree"}


def test_chains_that_predict_differently_do():
    draws = mixing()
    draws["rho"][0] = 6 - draws["rho"][0]
    assert failing(probed(fit_of(draws))) == {
        "consensus": "Chains disagree",
        "predictions": "Chains disagree",
    }


def test_a_single_rank_that_never_moved_needs_confirming(tmp_path):
    draws = mixing()
    draws["rho"][:, :, 0, :4], draws["rho"][:, :, 0, 4] = draws["rho"][:, :, 0, :4].argsort().argsort() + 1, 5
    frozen = {"consensus": "Consensus frozen", "predictions": "Consensus frozen"}
    assert failing(probed(fit_of(draws))) == frozen
    assert "the rank of 'e'." in fit_of(draws).warnings[0]
    assert failing(fit_of(draws, settled=True)) == {}
    stuck = rs.load(fit_of(draws, settled=True, stuck=["An order is missed."]).save(tmp_path))
    assert (failing(stuck), stuck.warnings[0]) == (frozen, "An order is missed.")


def test_scores_that_mix_cannot_hide_ranks_that_do_not():
    rng = np.random.default_rng(1)
    score = rng.normal(0, 1, (*SHAPE, 1, 1)) + np.array([40, 30, 20, 0, 0.001])
    draws = {"rho": ((-score).argsort().argsort() + 1).astype(np.int16), "score": score}
    assert failing(fit_of(draws, monitored=["score"], settled=True)) == {}
    score[0, :, :, 3:], draws["rho"][0, :, :, 3:] = score[0, :, :, :2:-1], draws["rho"][0, :, :, :2:-1]
    assert failing(fit_of(draws, monitored=["score"], settled=True))["consensus"] == "Chains disagree"


def test_a_consensus_without_monitored_draws_stands_with_the_others():
    draws = mixing()
    draws["alpha"][0] += 1
    assert failing(fit_of(draws, monitored=["alpha"], settled=True))["consensus"] == "Chains disagree"


@pytest.mark.parametrize(
    ("warning", "outputs"),
    [
        (Caveat("The normaliser is rough.", "parameters"), {"parameters", "predictions"}),
        ("Some answers about alpha look random.", {"consensus", "parameters", "predictions"}),
    ],
)
def test_a_warning_counts_against_the_outputs_that_it_declares(warning, outputs, tmp_path):
    fit = fit_of(mixing(), warnings=[warning])
    assert (failing(fit), fit.warnings) == (dict.fromkeys(outputs, "Read the warnings"), [warning])
    assert failing(rs.load(fit.save(tmp_path))) == failing(pickle.loads(pickle.dumps(fit))) == failing(fit)


def test_the_better_of_two_fits():
    draws = mixing()
    apart = draws | {"alpha": draws["alpha"] + np.arange(4)[:, None, None]}
    fits = [draws, *({name: own[:, :kept] for name, own in draws.items()} for kept in (80, 30)), apart]
    keys = [Judgement(fit_of(own, settled=True).results).shortfall() for own in fits]
    assert keys == sorted(set(keys))


def test_an_interrupted_run_is_never_called_converged():
    fit = fit_of(mixing(), ending="Stopped early.")
    assert (fit.verdict[:17], fit.warnings) == ("Read the warnings", ["Stopped early."])
    assert len(failing(fit)) == 3
