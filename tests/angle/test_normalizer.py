import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import gammaln, ive

import raysamplers as rs
from raysamplers.families.angle import saddlepoint
from raysamplers.families.angle.normalizer import (
    is_exact,
    log_normalizer,
    log_sphere,
    log_z,
    mean_ranking,
    new_table,
    rank_length,
)
from raysamplers.kernels.jit import kernel
from scripts.studies import saddlepoint as study
from tests.angle import naive


@kernel
def value_and_mean(eta, table, mean):
    value = log_z(1.0, eta, table)
    mean_ranking(table, is_exact(table), mean)
    return value


def log_spheres(dimensions, x):
    return np.array([log_sphere(dimensions, own) for own in x])


def values(kappas, theta, normalizer):
    return log_normalizer(np.array(kappas, float), np.tile(theta, (len(kappas), 1)), normalizer)


@pytest.mark.parametrize("n", range(2, 9))
def test_the_exact_normalizer_equals_enumeration(n):
    kappas, theta = np.array([0, 0.3, 5, 80, 1e6]), naive.unit(np.random.default_rng(n).normal(size=n))
    np.testing.assert_allclose(
        values(kappas, theta, "exact"), naive.log_z(kappas[:, None] * theta), rtol=1e-12
    )


@pytest.mark.parametrize("kappa", [0.1, 12, 300, 1e5])
@pytest.mark.parametrize("n", [9, 13])
def test_the_permanent_and_its_mean_ranks_equal_a_sum_over_subsets(n, kappa):
    """With more than eight items, some of the signs follow the Gray code."""
    eta = kappa * naive.unit(np.random.default_rng(n).normal(size=n) ** 3)

    def slow(eta):
        logs, sets = np.append(0, np.full(2**n - 1, -np.inf)), np.arange(2**n)
        for rank, item in np.ndindex(n, n):
            own = sets[(np.bitwise_count(sets) == rank + 1) & (sets >> item & 1 == 1)]
            logs[own] = np.logaddexp(
                logs[own], logs[own ^ 1 << item] + eta[item] * naive.unit(range(n))[rank]
            )
        return logs[-1]

    table, mean, step = new_table(n, "exact"), np.zeros(n), 1e-3 * naive.unit(np.arange(n) % 4)
    assert value_and_mean(eta, table, mean) == pytest.approx(slow(eta), abs=1e-8)
    assert mean @ step == pytest.approx((slow(eta + step) - slow(eta - step)) / 2, abs=1e-8)


@pytest.mark.parametrize("dimensions", [1, 2, 3, 9, 95, 250])
def test_the_sphere_integral_equals_scipys_bessel_function(dimensions):
    nu, x = dimensions / 2 - 1, np.array([2, 30, 70, 99, 101, 400, 1e4, 1e8])
    expected = gammaln(nu + 1) + nu * np.log(2 / x) + np.log(ive(nu, x))
    np.testing.assert_allclose(log_spheres(dimensions, x), expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize("x", [1.0, 300.0, 330.0, 5000.0])
def test_the_sphere_integral_holds_where_scipys_underflows(x):
    power = (4999 - 3) / 2
    peak = (math.hypot(power, x) - power) / x
    top = x * (peak - 1) + power * math.log1p(-(peak**2))
    area = quad(lambda c: math.exp(x * (c - 1) + power * math.log1p(-c * c) - top), peak - 0.2, peak + 0.2)[0]
    whole = gammaln(0.5) + gammaln(power + 1) - gammaln(power + 1.5)
    assert log_spheres(4999, np.array([x]))[0] == pytest.approx(top + math.log(area) - whole, abs=1e-7)


@pytest.mark.parametrize(
    ("n", "percent"),
    [
        (3, [0.00003, 0.00051, 0.00175, 0.05361]),
        (5, [0.00024, 0.00150, 0.00354, 0.04307]),
        (8, [0.00004, 0.00027, 0.00066, 0.00932]),
        (11, [0.00001, 0.00008, 0.00018, 0.00273]),
    ],
)
def test_the_approximation_has_the_errors_of_the_papers_table_1(n, percent):
    exact, approximate = (
        values([0.5, 0.8, 1, 2], naive.unit(range(n)), way) for way in ("exact", "approximate")
    )
    np.testing.assert_allclose(100 * abs(approximate / exact - 1), percent, rtol=0, atol=1e-5)


@pytest.mark.parametrize("scores", [range(16), np.minimum(range(16), 4)])
def test_the_saddlepoint_stays_close_where_the_sphere_does_not(scores):
    exact, saddle, sphere = (
        values([16, 32, 80], naive.unit(scores), way) for way in ("exact", "saddlepoint", "approximate")
    )
    assert abs(saddle - exact).max() < 0.07
    assert (abs(saddle - exact) < abs(sphere - exact) / 10).all()


@pytest.mark.parametrize("n", [2, 3, 7, 14, 19])
def test_the_saddlepoint_is_close_however_strong_the_agreement(n):
    etas = np.array(list(study.problems(n, 70, seed=2)))
    exact, saddle = (log_normalizer(np.ones(len(etas)), etas, way) for way in ("exact", "saddlepoint"))
    assert abs(saddle - exact).max() < 0.04


@pytest.mark.parametrize("n", [2, 6, 15])
def test_the_saddlepoint_equals_its_dense_formula(n):
    coefficients = [
        saddlepoint._CUBES,
        saddlepoint._FOURTHS,
        *saddlepoint._SAME,
        *saddlepoint._STILL,
        *saddlepoint._LINKED,
    ]
    etas = [eta for eta in study.problems(n, 21, seed=3) if np.diff(eta).max() < 20 * rank_length(n)]
    dense = [study.exact(eta) + study.terms(eta) @ [*coefficients, -1] for eta in etas]
    shuffled = np.random.default_rng(0).permuted(etas, axis=1)
    np.testing.assert_allclose(log_normalizer(np.ones(len(etas)), shuffled, "saddlepoint"), dense, atol=2e-5)


@pytest.mark.parametrize("normalizer", ["corrected", "reference"])
@pytest.mark.parametrize("n", [21, 22])  # the last window lacks three items, or two
def test_windows_remove_the_saddlepoints_error_where_items_stay_near_their_ranks(n, normalizer):
    etas = np.random.default_rng(n).permuted([study.even(n, gap) for gap in (1.5, 4, 40)], axis=1)
    exact, plain, own = (
        log_normalizer(np.ones(3), etas, way) for way in ("exact", "saddlepoint", normalizer)
    )
    assert abs(own - exact).max() < 1e-4 < abs(plain - exact).max() / 100


@pytest.mark.parametrize(
    ("n", "normalizer"), [(5, "saddlepoint"), (33, "saddlepoint"), (70, "saddlepoint"), (33, "corrected")]
)
def test_the_saddlepoints_mean_is_its_slope(n, normalizer):
    table, mean, step = new_table(n, normalizer), np.zeros(n), 0.02 * naive.unit(np.arange(n) % 4)
    for eta in study.problems(n, 7, seed=4):
        eta *= min(1, 5 * n / np.linalg.norm(eta)) if n > 40 else 1
        above, below, _ = (value_and_mean(eta + side * step, table, mean) for side in (1, -1, 0))
        assert mean @ step == pytest.approx((above - below) / 2, abs=1e-5)


@pytest.mark.parametrize(
    ("normalizer", "kappa", "error"),
    [("saddlepoint", 200.0, 0.005), ("fine", 2000.0, 0.05), ("refined", 20_000.0, 0.05)],
)
def test_the_saddlepoint_holds_for_many_items(normalizer, kappa, error):
    # With two levels of theta, eta . y is a rank sum, whose generating function is a Gaussian binomial.
    n, m = 200, 60
    theta = naive.unit(np.arange(n) < m)
    rate, k = kappa * np.ptp(theta) / math.sqrt(n * (n * n - 1) / 12), np.arange(1, m + 1)
    exact = (
        gammaln(m + 1)
        + gammaln(n - m + 1)
        + np.log(np.sinh(rate * (n - m + k) / 2) / np.sinh(rate * k / 2)).sum()
    )
    assert values([kappa], theta, normalizer)[0] == pytest.approx(exact, abs=error)


@pytest.mark.parametrize(
    ("n", "normalizer"), [(6, "exact"), (6, "approximate"), (6, "saddlepoint"), (30, "saddlepoint")]
)
def test_map_ends_where_the_likelihood_is_flat(n, normalizer):
    simulated = rs.Angle().simulate(200, n, seed=3)
    best = rs.Angle(normalizer=normalizer).map(simulated.data, **naive.QUIET)
    mean = (simulated.rankings.mean(axis=0) - (n + 1) / 2) / math.sqrt(n * (n * n - 1) / 12)

    def log_likelihood(eta):
        kappa = np.linalg.norm(eta, axis=1)
        return eta @ mean - log_normalizer(kappa, eta / kappa[:, None], normalizer)

    eta, nudge = best.parameters["kappa"] * best.parameters["theta"], 0.01 * (np.eye(n) - 1 / n)
    assert best.log_likelihood == pytest.approx(200 * log_likelihood(eta)[0])
    assert abs(log_likelihood(eta + nudge) - log_likelihood(eta - nudge)).max() / 0.02 < 2e-5
    assert best.optimal
    assert f"Normaliser: {normalizer}" in best.notes[0]
