"""Fits and measures the saddlepoint normaliser's last terms: python -m scripts.studies.saddlepoint."""

import math
from collections.abc import Iterator

import numpy as np

from raysamplers.families.angle.normalizer import (
    closer,
    log_normalizer,
    on_sphere,
    rank_length,
)
from scripts.benchmarks.common import header, row

SHAPES = (
    lambda rng, n: rng.normal(size=n),
    lambda rng, n: np.arange(n) + rng.normal(size=n) * rng.random(),
    lambda rng, n: rng.random(n),
    lambda rng, n: rng.standard_t(3, n),
    lambda rng, n: rng.exponential(size=n) ** rng.uniform(1, 2),
    lambda rng, n: np.cumsum(rng.gamma(rng.uniform(0.15, 1), size=n) + 1e-9),
    lambda rng, n: rng.integers(0, rng.integers(2, 6), n) + rng.normal(size=n) * 10 ** rng.uniform(-2, -0.5),
)


def problems(n: int, count: int, seed: int) -> Iterator[np.ndarray]:
    """Rising etas of many shapes, from nearly uniform rankings to nearly certain ones."""
    rng = np.random.default_rng([seed, n])
    for k in range(count):
        theta = np.sort(SHAPES[k % len(SHAPES)](rng, n))
        theta -= theta.mean()
        yield theta / np.linalg.norm(theta) * math.exp(rng.uniform(math.log(n / 2), math.log(n**3 / 3 + 20)))


def even(n: int, gap: float) -> np.ndarray:
    """The eta with these log odds for the order of any two neighbours."""
    return gap * rank_length(n) * (np.arange(n) - (n - 1) / 2)


def exact(eta: np.ndarray) -> float:
    """log Z."""
    return float(log_normalizer(np.ones(1), eta[None], "exact")[0])


def terms(eta: np.ndarray) -> np.ndarray:
    """The terms that take coefficients, and last what they must add up to."""
    n, a = len(eta), eta / rank_length(len(eta))
    shift = -np.append(0, np.cumsum(a[1:] + a[:-1]) / 2)
    for _ in range(200):
        logits = np.outer(a, np.arange(n) - (n - 1) / 2) + shift
        totals = np.logaddexp.reduce(logits, axis=1, keepdims=True)
        p = np.exp(logits - totals)
        laplacian = np.diag(p.sum(axis=0)) - p.T @ p
        step = np.linalg.solve(laplacian + 1 / n, 1 - p.sum(axis=0))
        if np.abs(step).max() < 1e-7:
            break
        shift += step / max(1, np.abs(np.diff(step)).max())
    above = p.cumsum(axis=1)[:, :-1]
    still, link, same = (
        np.exp(-np.pi * (above * (1 - above)).sum(axis=0)),
        np.diag(p.T @ p, 1),
        (p**2).sum(axis=1),
    )
    plain = totals.sum() - shift.sum() - n + math.log(2 * np.pi) / 2
    plain += (np.log1p(-(still**2)).sum() - np.linalg.slogdet(laplacian[1:, 1:])[1]) / 2
    sums = [p**3, p**4, same**2, same**3, *(own * still**k for own in (1, link) for k in (2, 3, 4))]
    return np.array([*map(np.sum, sums), exact(eta) - plain])


def coefficients() -> np.ndarray:
    """By least squares. Uniform and all but certain rankings count for so much that they come out right."""
    etas = [eta for n in range(2, 21) for eta in problems(n, 140, 0)]
    rows = [terms(eta) for eta in etas if np.diff(eta).max() < 24 * rank_length(len(eta))]
    rows += [100 * terms(even(n, 0)) for n in (8, 12, 16, 20)]
    rows += [5 * terms(even(18, gap)) for gap in np.geomspace(0.05, 12, 24)]  # here errors add up
    rows += [3000 * terms(even(n, gap)) for n in (2, 6) for gap in (12, 24)]
    return np.linalg.lstsq(np.array(rows)[:, :-1], np.array(rows)[:, -1])[0]


def rankers_for_bias(n: int, kappa: float, normalizer: str) -> float:
    """The complete rankings with which kappa is off by one standard deviation, for even or for normal scores."""
    theta = np.array([on_sphere(np.array([np.arange(n), np.random.default_rng(0).normal(size=n)]))] * 3)
    kappas = kappa * np.outer([0.95, 1, 1.05], [1, 1])
    own, right = (
        log_normalizer(kappas, theta, way) for way in (normalizer, closer(normalizer, n) or "exact")
    )
    return float(
        (4 * (right[0] - 2 * right[1] + right[2]) / ((own - right)[2] - (own - right)[0]) ** 2).min()
    )


def biases() -> None:
    """Prints those numbers of rankers."""
    strengths = (1, 2, 10, 30)
    header("Normaliser", "Items", *(f"kappa = {strength}n" for strength in strengths))
    for way, n in [("approximate", 20), *(("saddlepoint", n) for n in (13, 20, 41, 200))]:
        row(way, n, *(f"{float(f'{rankers_for_bias(n, k * n, way):.1g}'):,.0f}" for k in strengths))


if __name__ == "__main__":
    biases()
    print("Coefficients:", coefficients().round(5).tolist())
    header("Items", "Problems", "Median error", "Largest", "Largest with even gaps")
    for n, count in ((4, 700), (10, 700), (16, 700), (22, 140), (26, 42)):
        etas = np.array([*problems(n, count, 1), *(even(n, gap) for gap in np.arange(0.5, 6.5, 0.5))])
        right, rough = (log_normalizer(np.ones(len(etas)), etas, way) for way in ("exact", "saddlepoint"))
        error = np.abs(rough - right)
        row(
            n,
            count,
            *(f"{x:.3f}" for x in (np.median(error[:count]), error[:count].max(), error[count:].max())),
        )
