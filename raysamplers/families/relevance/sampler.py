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
_CORRECTIONS, _TRIED = 3, 400
_MOST_CROSSED = 20  # parameters. With more, the strengths are taken as unrelated to each other


@dataclass
class RelevanceSampler(RankerlessSampler):
    """`root` times a standard normal has about the posterior's covariance, and `centre` is about its mean."""

    density: Density
    centre: np.ndarray
    root: np.ndarray
    seed: int

    recorded = ("point", "white")

    def start(self, chain: int) -> Arrays:
        white = np.random.default_rng(stream_key(self.seed, "start", chain)).normal(0, 1.5, len(self.centre))
        while not math.isfinite(self.density(self.centre + self.root @ white)):
            white /= 2
        return {"point": self.centre + self.root @ white, "white": white}

    def _excess(self, white: np.ndarray) -> float:
        """The log posterior over the t law."""
        return self.density(self.centre + self.root @ white) + (_DEGREES + len(white)) / 2 * math.log1p(
            white @ white / _DEGREES
        )

    def advance(
        self, block: Block, parameters: Arrays, chain: int, first_sweep: int, slots: np.ndarray, draws: Arrays
    ) -> None:
        white, key = parameters["white"], stream_key(self.seed, "chain", chain)
        height = self._excess(white)
        for sweep, slot in enumerate(slots, first_sweep):
            rng = np.random.default_rng([key, sweep])
            scale = math.sqrt((_DEGREES + white @ white) / rng.chisquare(_DEGREES + len(white)))
            other, level, angle = (
                rng.normal(0, scale, len(white)),
                height - rng.exponential(),
                rng.uniform(0, 2 * math.pi),
            )
            ends = [angle - 2 * math.pi, angle]
            while (
                not (height := self._excess(tried := white * math.cos(angle) + other * math.sin(angle)))
                >= level
            ):
                ends[angle > 0] = angle
                angle = rng.uniform(ends[0], ends[1])
            white[:], parameters["point"][:] = tried, self.centre + self.root @ tried
            for name in self.recorded if slot >= 0 else ():
                draws[name][slot] = parameters[name]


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
        laws = (multivariate_t(centre, covariance, _DEGREES), prior)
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
