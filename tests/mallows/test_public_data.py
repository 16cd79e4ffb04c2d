"""Default settings on published data, against values computed by independent code."""

import numpy as np
import polars as pl
import pytest

import raysamplers as rs
from raysamplers.families.mallows.normalizers.grids import log_partition

SUSHI = [
    "fatty tuna",
    "salmon roe",
    "tuna",
    "shrimp",
    "sea eel",
    "tuna roll",
    "squid",
    "sea urchin",
    "egg",
    "cucumber roll",
]


def fit(file, seed=1, **options):
    return rs.Mallows(**options).fit(rs.read(file), seed=seed, progress=False)


def alpha_of(result):
    return result.summary().row(0, named=True)


@pytest.mark.parametrize("seed", range(10))
def test_sushi(public_data, seed):
    result = fit(public_data / "sushi.csv", seed)
    assert result.consensus("map")["item"].to_list() == SUSHI
    assert result.draws["distance"].min() == 120_086
    assert (alpha_of(result)["mean"], result.warnings) == (pytest.approx(1.712, abs=0.003), [])


def test_potato(public_data):
    result = fit(public_data / "potato_visual.csv", alpha_rate=0.001)
    assert (alpha_of(result)["mean"], result.warnings) == (pytest.approx(10.86, abs=0.06), [])


def test_beach(public_data):
    result = fit(public_data / "beach.csv")
    alpha = alpha_of(result)
    assert [alpha["mean"], alpha["lower"], alpha["upper"]] == pytest.approx([4.82, 4.28, 5.39], abs=0.05)
    assert result.consensus()["item"][:10].to_list() == [f"B{k}" for k in (9, 6, 3, 11, 15, 10, 1, 7, 5, 13)]
    assert result.top_k(1).row(0)[1:3] == ("B9", pytest.approx(0.89, abs=0.03))


def test_genes(public_data):
    result = fit(public_data / "prostate_genes.csv", alpha_rate=0.05)
    alpha = alpha_of(result)
    assert [alpha["mean"], alpha["lower"], alpha["upper"]] == pytest.approx([0.49, 0.02, 1.29], abs=0.07)
    assert result.consensus()["item"][:2].to_list() == ["HPN", "AMACR"]
    assert result.top_k(10).filter(pl.col("item") == "HPN")["probability"][0] == pytest.approx(0.33, abs=0.04)


def test_sounds_need_the_mistakes_model(public_data):
    with pytest.raises(rs.InputError, match=r"cycle (S\d+) > .* > \1\b.*mistakes=True"):
        fit(public_data / "sounds.csv")
    result = fit(public_data / "sounds.csv", mistakes=True)
    assert (0.1 < result.draws["mistake"].mean() < 0.25, result.warnings) == (True, [])


def test_sushi_with_six_clusters_is_searched_and_sampled_in_a_good_mode(public_data):
    data, model = rs.read(public_data / "sushi.csv"), rs.Mallows(clusters=6)
    ranks = pl.read_csv(public_data / "sushi.csv").to_numpy()

    def log_likelihood(alpha, tau, rho):
        distances = np.abs(ranks[:, None] - rho).sum(axis=2)
        return np.log(np.exp(-alpha / 10 * distances - log_partition(10, alpha).values) @ tau).sum()

    best = model.map(data, seed=1, progress=False)
    assert best.log_likelihood == pytest.approx(log_likelihood(**best.parameters), abs=0.01)
    assert best.log_likelihood > -68_450
    draws = model.fit(data, thin=1, seed=1, progress=False).draws
    for chain in range(4):
        assert (
            max(
                log_likelihood(*(draws[name][chain, k] for name in ("alpha", "tau", "rho")))
                for k in range(0, 1000, 50)
            )
            > -68_450
        )
