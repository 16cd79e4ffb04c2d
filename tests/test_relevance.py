"""The model of relevant items in a universe."""

import numpy as np
import polars as pl
import pytest
from scipy.optimize import brentq
from scipy.special import ndtr, softmax

import raysamplers as rs
from raysamplers.families.relevance.density import Density
from raysamplers.families.relevance.sampler import RelevanceSampler
from raysamplers.posterior.summaries import with_fdr
from scripts.studies.handover import gene_lists, robust_rank_aggregation

pytestmark = pytest.mark.filterwarnings("ignore::raysamplers.ConvergenceWarning")
SHORT = {"chains": 2, "warmup": 100, "draws": 200, "seed": 1, "progress": False}


def test_the_density_is_a_sum_over_every_item_and_effect():
    lists, total, point = (
        [list("abc"), list("bda"), ["e", {"a", "b"}]],
        30,
        np.array([-1.0, -0.8, 0.9, 0.4, -0.3]),
    )
    (effect, mass), logs = Density.effects(point), np.zeros((total, 12))
    for order, strength in zip(lists, np.exp(point[2:]), strict=True):

        def above(count, strength=strength):
            cut = (
                brentq(lambda z: ndtr(strength * effect - z) @ mass - count / total, -20, 40)
                if count
                else np.inf
            )
            return ndtr(strength * effect - cut)

        chances, done = np.tile((1 - above(3)) / (1 - 3 / total), (total, 1)), 0
        for tier in map(set, order):
            chances[["abcde".index(item) for item in tier]] = (
                (above(done + len(tier)) - above(done)) * total / len(tier)
            )
            done += len(tier)
        logs += np.log(chances)
    density = Density.of(rs.read(rs.Rankings.from_orders(lists).to_polars(), universe=total))
    prior = -0.5 * np.square((point - density.prior[0]) / density.prior[1]).sum()
    assert density(point) - prior == pytest.approx(np.log(np.exp(logs) @ mass).sum(), abs=0.005)


@pytest.mark.parametrize(("true", "total", "listed"), [(2, 60, 5), (100, 2000, 200)], ids=["weak", "strong"])
def test_the_sampler_matches_importance_sampling(true, total, listed):
    data = rs.read(gene_lists(1, true, total, listed, 3), universe=total)
    fit, density, rng = (
        rs.Relevance().fit(data, 2, 100, 1000, seed=1, progress=False),
        Density.of(data),
        np.random.default_rng(0),
    )
    own = fit._checkpoint[0].draws["point"].reshape(2000, -1)
    noise = rng.standard_t(4, (6000, 5))
    points = own.mean(axis=0) + 1.2 * noise @ np.linalg.cholesky(np.cov(own.T)).T
    weight = np.array([density(point) for point in points]) + 2.5 * np.log1p(noise**2 / 4).sum(axis=1)
    weight = np.exp(weight - weight.max()) / np.exp(weight - weight.max()).sum()
    for power in (1, 2):
        theirs, ours = ((values - own.mean(axis=0)) ** power for values in (points, own))
        error = np.hypot(
            np.sqrt(weight**2 @ (theirs - weight @ theirs) ** 2),
            ours.reshape(20, 100, -1).mean(axis=1).std(axis=0) / 20**0.5,
        )
        assert np.abs((ours.mean(axis=0) - weight @ theirs) / error).max() < 4


def test_the_jump_of_a_strength_alone_matches_quadrature():
    density, rng = Density.of(rs.read(gene_lists(1, 2, 60, 5, 3), universe=60)), np.random.default_rng(0)
    point, grid = density.prior[0].copy(), np.linspace(-5, 6, 300)
    sampler, state, found = RelevanceSampler(density, point, np.eye(5), 1), (point, density(point)), []
    mass = softmax([density(np.append(point[:-1], value)) for value in grid])
    for _ in range(3000):
        state = sampler._from_the_prior(*state, 4, rng)
        found.append((state[0][4] - mass @ grid) ** 2)
    batches = np.reshape(found, (30, -1)).mean(axis=1)
    assert abs(batches.mean() - mass @ (grid - mass @ grid) ** 2) < 4 * batches.std() / 30**0.5


def test_a_cut_finds_more_than_rank_aggregation_and_a_useless_study_is_known(tmp_path):
    table = gene_lists(2)
    data = rs.read(
        pl.concat([table, gene_lists(3, 0, studies=1).with_columns(pl.col("ranker") + 9)]), universe=20_000
    )
    fit = rs.fit(data, **SHORT)
    found = fit.tables["relevance"].filter(pl.col("fdr") <= 0.05)["item"].cast(int).to_numpy()
    assert (found < 200).sum() > (robust_rank_aggregation(table) < 200).sum() and (found >= 200).mean() < 0.09
    assert fit.rankers()["quality"][-1] < fit.rankers()["quality"][:-1].min() / 3
    stored = rs.load(fit.save(tmp_path / "run"))
    assert f"{len(found)} stand out at a false discovery rate of 5%" in repr(stored)
    assert "Discoveries" in stored.report(tmp_path / "report.html").read_text()
    assert pl.read_excel(stored.export(tmp_path / "genes.xlsx"), sheet_name="Discoveries").height == len(
        found
    )
    assert np.array_equal(
        rs.resume(tmp_path / "run", draws=210, progress=False).draws["strength"][:, :200],
        fit.draws["strength"],
    )


def test_without_true_genes_none_is_found():
    fit = rs.fit(rs.read(gene_lists(1, 0), universe=20_000), **SHORT)
    assert fit.tables["relevance"]["fdr"].min() > 0.05 and "none stands out" in repr(fit)


def test_a_universe_is_a_number_labels_or_a_file(tmp_path):
    table, labels = rs.Rankings.from_orders([["a", "b"], ["b", "c"]]).to_polars(), [*"ABCdefg"]
    (tmp_path / "all.csv").write_text("gene,length\n" + "\n".join(f"{label},1" for label in labels))
    for universe in (7, "7", labels, tmp_path / "all.csv"):
        assert Density.of(rs.read(table, universe=universe)).counts.sum() == 7
    for universe, message in ((2, "name 3 items"), (["a", "b", "z"], "lacks 'c'")):
        with pytest.raises(rs.InputError, match=message):
            rs.read(table, universe=universe)
    assert "ignores the universe" in rs.Mallows().fit(rs.read(table, universe=7), **SHORT).notes[-1]


def test_the_false_discovery_rate_is_the_mean_doubt_of_all_that_are_as_probable():
    found = with_fdr(pl.DataFrame({"probability": [0.8, 1.0, 0.8, 0.2]}))
    assert found["fdr"].to_list() == pytest.approx([0.4 / 3, 0, 0.4 / 3, 0.3])
