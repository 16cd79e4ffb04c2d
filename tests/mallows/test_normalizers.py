import math

import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from scipy.special import logsumexp

import raysamplers as rs
from raysamplers.engine.session import local_session
from raysamplers.families.mallows.normalizers import curves, exact
from raysamplers.families.mallows.normalizers.automatic import automatic
from raysamplers.options import DISTANCES
from tests import naive
from tests.checks import assert_mean

ALPHAS = np.array([1.0, 3.0, 10.0])


@pytest.mark.parametrize("n", [1, 2, 5, 6])
@pytest.mark.parametrize("distance", naive.DISTANCES)
def test_exact_values_equal_enumeration(distance, n):
    alphas = np.array([0, 1e-7, 0.5, 3, 40, 5000])
    counts = [naive.distance(range(n), ranking, distance) for ranking in naive.permutations(n)]
    grid = rs.log_partition(n, alphas, distance)
    np.testing.assert_allclose(grid.values, logsumexp(-np.outer(alphas / n, counts), axis=1), atol=1e-10)
    assert (grid.method, grid.standard_errors.any()) == ("exact", False)


@pytest.mark.parametrize(
    ("n", "expected"),
    [
        (50, [132.976887613, 108.682043461, 64.015147899]),
        (100, [332.700966649, 283.869625911, 192.649937787]),
        (1000, [5601.487125349, 5111.267719748, 4184.609051882]),
    ],
)
def test_footrule_at_large_n(n, expected):
    np.testing.assert_allclose(rs.log_partition(n, ALPHAS).values, expected, atol=1e-8)


@pytest.mark.parametrize(("distance", "n"), [("footrule", 5001), ("spearman", 20), ("ulam", 45)])
def test_a_tiny_alpha_counts_all_rankings(distance, n):
    assert rs.log_partition(n, 1e-14, distance).values[0] == pytest.approx(math.lgamma(n + 1), abs=1e-7)


@pytest.mark.parametrize(
    ("distance", "n"), [*((name, 12) for name in DISTANCES), ("footrule", 300), ("hamming", 300)]
)
def test_the_curve_holds_for_every_rate(distance, n):
    metric, rates = DISTANCES.index(distance), np.exp(np.random.default_rng(0).uniform(-25, 5, 200))
    with local_session(0) as session:
        curve = automatic(metric, n, session).curve
    np.testing.assert_allclose(
        curves.evaluate(curve, rates), exact.exact_log_z(metric, n, rates), atol=2 * curves.TOLERANCE
    )


@pytest.mark.parametrize(
    ("distance", "n"), [("footrule", 50), ("footrule", 100), ("footrule", 200), ("spearman", 12)]
)
def test_importance_sampling_is_within_its_stated_error(distance, n):
    grid = rs.log_partition(n, ALPHAS, distance, "importance", seed=1)
    assert (
        np.abs(grid.values - rs.log_partition(n, ALPHAS, distance).values) < 3 * grid.standard_errors
    ).all()
    assert (grid.standard_errors < 0.1).all()


@pytest.mark.parametrize(
    ("distance", "n", "alphas"), [("spearman", 18, [0.05, 0.5, 5]), ("ulam", 30, [3, 40, 120])]
)
def test_path_sampling_is_within_its_stated_error(distance, n, alphas):
    grid = rs.log_partition(n, alphas, distance, "path", samples=5000)
    assert (
        np.abs(grid.values - rs.log_partition(n, alphas, distance).values) < 4 * grid.standard_errors
    ).all()
    assert (grid.standard_errors < 0.05).all()


@pytest.mark.parametrize(
    ("distance", "n", "alphas"), [("footrule", 1000, ALPHAS), ("spearman", 20, [0.01, 0.1])]
)
def test_the_asymptotic_limit_is_near(distance, n, alphas):
    limit = rs.log_partition(n, alphas, distance, "asymptotic")
    # The limit is that of log Z / n, so it misses by a term that does not grow with n.
    np.testing.assert_allclose(
        limit.values, rs.log_partition(n, alphas, distance).values, atol=5 if n > 20 else 0.2
    )
    assert np.isnan(limit.standard_errors).all()


def test_grids_are_cached_and_a_broken_cache_is_harmless(tmp_path, monkeypatch):
    monkeypatch.setenv("RAYSAMPLERS_CACHE", str(tmp_path))

    def compute(seed):
        return rs.log_partition(9, [2], method="importance", samples=500, seed=seed).values[0]

    first, (file,) = compute(1), (tmp_path / "normalizers").iterdir()
    file.write_text("[[7, 7]]")
    assert compute(1) == pytest.approx(7 - math.log(500))
    file.write_text("[[7")
    assert compute(1) == first != compute(2)


def test_a_fit_can_use_a_grid(tmp_path):
    data = rs.Mallows().simulate(200, 8, alpha=3, seed=1).data
    grid = rs.log_partition(8, np.linspace(0.5, 8, 20))
    grid.values[:] += 0.2 * grid.alphas  # times 200 rankers, this acts as a prior with a rate 40 higher
    grid.to_polars().write_csv(tmp_path / "grid.csv")
    fit = rs.Mallows(normalizer=tmp_path / "grid.csv").fit(data, seed=1, progress=False)
    twin = rs.Mallows(alpha_rate=40.1).fit(data, seed=2, draws=20_000, progress=False)
    assert_mean(fit.draws["alpha"], twin.draws["alpha"].mean())
    # The slope of 0.2 in alpha is an error, and moves alpha by as much as that prior does.
    record, plain = fit.details["normalizer"], rs.Mallows().fit(data, seed=3, progress=False).draws["alpha"]
    assert record["error"] == pytest.approx(0.2 * np.median(fit.draws["alpha"]), rel=0.01)
    assert record["alpha_shift"] == pytest.approx(
        (plain.mean() - twin.draws["alpha"].mean()) / plain.std(), rel=0.15
    )
    assert "Leave out normalizer" in fit.warnings[0]
    assert rs.Mallows(normalizer=grid).map(data, seed=1, progress=False).standard_error > 50
    assert rs.load(fit.save(tmp_path / "run")).model == rs.Mallows(normalizer=grid)
    with pytest.raises(rs.InputError, match="for the footrule distance"):
        rs.Mallows("kendall", normalizer=grid)


def test_an_estimated_normaliser_is_recorded_and_leaves_alpha_alone(monkeypatch):
    model = rs.Mallows("spearman")
    data = model.simulate(50, 12, alpha=1, seed=1).data
    expected = model.fit(data, seed=1, progress=False).draws["alpha"]
    monkeypatch.setitem(exact.MOST_ITEMS, DISTANCES.index("spearman"), 5)
    fit = model.fit(data, seed=1, progress=False)
    record = fit.details["normalizer"]
    assert (record["method"], 0 < record["error"] < 0.1, 0 < record["alpha_shift"] < 0.2) == (
        "path sampling",
        True,
        True,
    )
    assert abs(fit.draws["alpha"].mean() - expected.mean()) < 3 * record["alpha_shift"] * expected.std()


def test_a_curve_is_evaluated_as_scipy_would():
    knots = np.sort(np.random.default_rng(1).uniform(-3, 2, 12))
    at = np.linspace(knots[0], knots[-1] - 1e-9, 50)
    found = curves.evaluate(curves.through(knots, np.cos(knots), 5), np.exp(at))
    np.testing.assert_allclose(found, CubicSpline(knots, np.cos(knots))(at), atol=1e-9)


@pytest.mark.parametrize("n", [9001, 30_000])
def test_the_footrule_is_exact_and_smooth_with_very_many_items(n):
    """At a small rate the distance's mean and variance give log Z. A curve with steps can never be tabulated."""
    small, near = n**-1.5 / 10, 1 + 1e-4 * np.arange(4)
    found = rs.log_partition(n, [n * small, *(3 * near), *(30 * near)]).values
    expected = math.lgamma(n + 1) - small * (n * n - 1) / 3 + small**2 * (n + 1) * (2 * n * n + 7) / 90
    assert found[0] == pytest.approx(expected, abs=1e-6)
    assert np.abs(np.diff(np.reshape(found[1:], (2, 4)), 3)).max() < 1e-6
