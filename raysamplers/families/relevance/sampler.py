"""Elliptical slice sampling around a t law that is fitted to the posterior (Nishihara, Murray and Adams, 2014)."""

import math
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from scipy.optimize import minimize
from scipy.special import softmax
from scipy.stats import multivariate_normal, multivariate_t

from raysamplers.data.rankings import Rankings
from raysamplers.engine import clock
from raysamplers.engine.contract import Arrays, Block, Job
from raysamplers.engine.rankerless import RankerlessSampler
from raysamplers.engine.session import Session
from raysamplers.families.relevance.density import Density
from raysamplers.kernels.rng import stream_key

_DEGREES, _STEP = 6.0, 0.05
_CORRECTIONS, _TRIED = 6, 400
_MOST_CROSSED = 20  # parameters. With more, the strengths are taken as unrelated to each other
State = tuple[np.ndarray, float]  # a point, and the log posterior there


@dataclass
class RelevanceSampler(RankerlessSampler):
    """`root` times a standard normal has about the posterior's covariance, and `centre` is about its mean."""

    density: Density
    centre: np.ndarray
    root: np.ndarray
    seed: int

    recorded = ("point",)

    def start(self, chain: int) -> Arrays:
        white = np.random.default_rng(stream_key(self.seed, "start", chain)).normal(0, 1.5, len(self.centre))
        while not math.isfinite(self.density(self.centre + self.root @ white)):
            white /= 2
        return {"point": self.centre + self.root @ white}

    def advance(
        self, block: Block, parameters: Arrays, chain: int, first_sweep: int, slots: np.ndarray, draws: Arrays
    ) -> None:
        point, key = parameters["point"], stream_key(self.seed, "chain", chain)
        height = self.density(point)
        for sweep, slot in enumerate(slots, first_sweep):
            rng = np.random.default_rng([key, sweep])
            point[:], height = self._along_an_ellipse(point, height, rng)
            point[:], height = self._from_the_prior(point, height, int(rng.integers(2, len(point))), rng)
            if slot >= 0:
                draws["point"][slot] = point

    def _along_an_ellipse(self, point: np.ndarray, height: float, rng: np.random.Generator) -> State:
        def law(white: np.ndarray) -> float:
            return -(_DEGREES + len(white)) / 2 * math.log1p(white @ white / _DEGREES)

        white = np.linalg.solve(self.root, point - self.centre)
        scale = math.sqrt((_DEGREES + white @ white) / rng.chisquare(_DEGREES + len(white)))
        other, level = rng.normal(0, scale, len(white)), height - law(white) - rng.exponential()
        angle = rng.uniform(0, 2 * math.pi)
        ends = [angle - 2 * math.pi, angle]
        while True:
            tried = white * math.cos(angle) + other * math.sin(angle)
            if (height := self.density(point := self.centre + self.root @ tried)) - law(tried) >= level:
                return point, height
            ends[angle > 0] = angle
            angle = rng.uniform(ends[0], ends[1])

    def _from_the_prior(self, point: np.ndarray, height: float, at: int, rng: np.random.Generator) -> State:
        """A Metropolis jump of one strength. The best list's has a long tail, since no other can contradict it."""
        (mean, sd), tried, new = self.density.prior[:, at], point.copy(), rng.normal()
        tried[at] = mean + sd * new
        gain = (found := self.density(tried)) - height + (new**2 - ((point[at] - mean) / sd) ** 2) / 2
        return (tried, found) if gain > -rng.exponential() else (point, height)


def prepare(data: Rankings, session: Session) -> Job:
    """See `Family.prepare`."""
    density = Density.of(data)
    centre, root = session.once(
        "moments", tuple[np.ndarray, np.ndarray], lambda: _moments(density, session.seed)
    )
    return Job(RelevanceSampler(density, centre, root, session.seed), data.take(range(1)))


def _moments(density: Density, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Laplace's approximation, corrected by importance sampling, in which half of the draws are the prior's.

    Where the lists share little, either few items matter or the lists are weak, and no one mode shows both.
    """
    rng, (centre, root) = np.random.default_rng(stream_key(seed, "moments")), _laplace(density)
    covariance, prior = root @ root.T, multivariate_normal(density.prior[0], density.prior[1] ** 2)
    for _ in range(_CORRECTIONS):
        clock.check()
        laws = (multivariate_t(centre, 1.5 * covariance, _DEGREES), prior)
        points = np.concatenate([law.rvs(_TRIED, random_state=rng) for law in laws])
        weights = softmax([*map(density, points)] - np.logaddexp(*(law.logpdf(points) for law in laws)))
        trust = 1 / (1 + len(centre) * weights @ weights)
        centre = centre + trust * (weights @ points - centre)
        covariance = (1 - trust) * covariance + trust * ((points - centre).T * weights) @ (points - centre)
    return centre, np.linalg.cholesky(covariance)


def _laplace(density: Density) -> tuple[np.ndarray, np.ndarray]:
    """The mode and `root`. No direction is taken to be much wider than the prior has it."""
    mean, sd = density.prior

    def cost(standard: np.ndarray) -> float:
        clock.check()
        return -density(mean + sd * standard)

    mode = minimize(
        cost, 0 * mean, method="L-BFGS-B", bounds=[(-5.5, 5.5)] * len(mean), options={"eps": 1e-5}
    ).x
    curvature, steps = np.zeros((len(mode), len(mode))), _STEP * np.eye(len(mode))
    for a, b in combinations_with_replacement(range(len(mode)), 2):
        if a == b or a < 2 or len(mode) <= _MOST_CROSSED:
            corners = [
                one * two * cost(mode + one * steps[a] + two * steps[b]) for one in (1, -1) for two in (1, -1)
            ]
            curvature[a, b] = curvature[b, a] = sum(corners) / (2 * _STEP) ** 2
    values, vectors = np.linalg.eigh(curvature)
    return mean + sd * mode, sd[:, None] * vectors / np.sqrt(np.maximum(values, 0.7))
