"""R-hat and ESS for many series at once, against ArviZ on one at a time."""

import warnings

import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy.signal import lfilter

from raysamplers.posterior import mixing


@pytest.mark.parametrize(("chains", "draws"), [(4, 300), (2, 101), (3, 8), (1, 9), (1, 250)])
@pytest.mark.parametrize("kind", ["real", "tied", "rank", "wide", "indicator"])
def test_the_figures_are_those_of_arviz(kind, chains, draws, monkeypatch):
    monkeypatch.setattr(mixing, "_BATCH_VALUES", 5000)
    rng = np.random.default_rng(1)
    walks = np.stack(
        [
            lfilter([1], [1, -memory], rng.normal(size=(chains, draws))) + rng.normal(0, apart, (chains, 1))
            for memory in (-0.9, 0, 0.5, 0.9, 0.999)
            for apart in (0, 0.3, 5)
        ]
    )
    values = {
        "real": walks.astype(np.float32),
        "tied": walks.round(),
        "rank": walks.round().astype(np.int16),
        "wide": (1e4 * walks).astype(np.int64),
        "indicator": walks > np.quantile(walks, 0.7, axis=(1, 2), keepdims=True),
    }[kind]
    for series, r_hat, ess in zip(values.astype(float), *mixing.r_hat_and_ess(values), strict=True):
        several = series if chains > 1 else series[0, : draws // 2 * 2].reshape(2, -1)
        with warnings.catch_warnings(action="ignore"):
            assert 1 / r_hat == pytest.approx(1 / array_stats.rhat(several), abs=1e-9)
            assert ess == pytest.approx(array_stats.ess(series, method="bulk"))
