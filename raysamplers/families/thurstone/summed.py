"""A cluster's density with the latent scores summed out, and a finite mixture of those on the shared mixture engine.

A cluster's x is its centred scores, in a basis in which their prior is diagonal. The clusters share the prior's two
variances, so the chain takes those as given, and the other sampler's Gibbs steps update them between its sweeps.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space
from scipy.special import softmax

from raysamplers.data.mentions import mentions_of
from raysamplers.data.rankings import Rankings
from raysamplers.data.rows import same_answers
from raysamplers.engine.contract import Arrays, Block, Job
from raysamplers.engine.rankerless import RankerlessSampler
from raysamplers.engine.session import Session
from raysamplers.engine.workers import Chains
from raysamplers.families.shared.mixture import search
from raysamplers.families.shared.mixture.chain import JUMPS, Chain, Plan, new_chain, sweep
from raysamplers.families.shared.mixture.density import Density
from raysamplers.families.shared.mixture.posterior import Tally, fill_each, tally_of
from raysamplers.families.thurstone.clusters import update_priors
from raysamplers.families.thurstone.downsets import DownSets, Grid, down_sets, fill_chances, new_grid
from raysamplers.families.thurstone.regression import explained
from raysamplers.families.thurstone.sampler import new_clusters
from raysamplers.families.thurstone.state import EFFECTS, OWN, PSI, Clusters, Spec, Work, new_work
from raysamplers.kernels.jit import inline, loop, part, routine
from raysamplers.kernels.rng import restart, stream_key
from raysamplers.posterior.estimate import Solution
from raysamplers.posterior.summaries import evenly

_NUDGE = 0.01
_PILOT = 200  # sweeps
_JUDGED = 200  # draws, for the memberships


class Given(NamedTuple):
    """What the engine passes to `fill` and `log_prior`."""

    sets: DownSets
    basis: np.ndarray  # (item, x)
    lengths: np.ndarray  # per x: the effects' variance counts so many times in its own
    variance: np.ndarray
    grid: Grid  # work space


@routine
def fill(given: Given, rho: np.ndarray, x: np.ndarray, out: np.ndarray) -> None:
    """See `shared.mixture`."""
    for i in range(len(given.basis)):
        given.grid.score[0, i] = explained(given.basis, i, x)
    fill_chances(given.sets, given.grid)
    for k in range(len(out)):
        out[k] = given.grid.chances[0, k, 0]


@inline
def prior_variance(given: Given, a: int) -> float:
    """Of one element of x."""
    return given.variance[OWN] + given.variance[EFFECTS] * given.lengths[a]


@routine
def log_prior(given: Given, x: np.ndarray) -> float:
    """Given the variances."""
    value = 0.0
    for a in range(len(x)):
        value -= 0.5 * x[a] * x[a] / prior_variance(given, a)
    return value


class Priors(NamedTuple):
    """What `update_priors` works with."""

    spec: Spec
    clusters: Clusters
    work: Work


def new_priors(spec: Spec, parameters: Arrays) -> Priors:
    """It changes the parameters' scores, effects and variances in place."""
    shared, (count, n) = (
        {name: parameters[name] for name in ("score", "effect", "variance")},
        parameters["score"].shape,
    )
    return Priors(
        spec, Clusters(**new_clusters(spec, shared["score"], np.ones(count)) | shared), new_work(n, 0, 1)
    )


@part
def settle(basis: np.ndarray, x: np.ndarray, priors: Priors) -> None:
    """Sets the scores from the x at the start of each row, and updates the effects and variances."""
    for c in range(len(x)):
        for i in range(len(basis)):
            priors.clusters.score[c, i] = explained(basis, i, x[c, : basis.shape[1]])
    update_priors(priors.spec, priors.clusters, priors.work)


class ScoreDensity(Density):
    """For the search, the prior's variances are at their scales."""

    items = 0

    def __init__(
        self, spec: Spec, tally: Tally, answers: Rankings, sets: DownSets, answer: np.ndarray
    ) -> None:
        self.spec, self.tally, self.answers, self.sets, self.answer = spec, tally, answers, sets, answer
        centred = null_space(np.ones((1, answers.n_items)))
        lengths, axes = np.linalg.eigh(centred.T @ spec.design @ spec.design.T @ centred)
        self.basis, self.lengths = centred @ axes, np.maximum(lengths, 0)
        self.variance = np.array([spec.item_scale, spec.effect_scale]) ** 2

    def given(self, variance: np.ndarray) -> Given:
        """With fresh work space."""
        grid = new_grid(self.sets, len(self.basis), len(self.tally.counts))
        return Given(self.sets, self.basis, self.lengths, variance, grid)

    @cached_property
    def information(self) -> float:
        """Roughly what a ranker says of one element of x: the mean squared slope at equal scores."""
        x = _NUDGE * np.eye(len(self.basis), len(self.basis) - 1)
        logs = np.log(self.chances(np.zeros((len(x), 0), np.int16), x))
        return float(
            np.square((logs[:-1] - logs[-1]) / _NUDGE).mean(axis=0) @ self.tally.counts / self.tally.rankers
        )

    def chances(self, rho: np.ndarray, x: np.ndarray) -> np.ndarray:
        out = np.empty((len(x), len(self.tally.counts)))
        _fill_each(self.given(self.variance), rho, x, out)
        return out

    def log_prior(self, x: np.ndarray) -> float:
        return float(-0.5 * (x * x / (self.variance[OWN] + self.variance[EFFECTS] * self.lengths)).sum())

    def around(self, answer: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        said, n = mentions_of(self.answers.take(range(answer, answer + 1))), len(self.basis)
        lead = np.bincount(said.item, said.lead, n) / np.maximum(np.bincount(said.item, minlength=n), 1)
        return np.zeros(0, np.int16), rng.normal(lead, 0.2) @ self.basis

    def vague(self, x: np.ndarray) -> np.ndarray:
        return np.zeros(x.shape[1])

    def point(self, score: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The empty orders and the point of these clusters."""
        return np.zeros((len(score), 0), np.int16), np.column_stack([score @ self.basis, np.log(weight)])

    def parameters(self, mode: search.Mode) -> Arrays:
        """With the effects at their mean given the scores."""
        score, design = mode.point[:, :-1] @ self.basis.T, self.spec.design
        effect = (
            score @ design / (np.square(design).sum(axis=0) + self.variance[OWN] / self.variance[EFFECTS])
        )
        return {
            "score": score,
            "effect": effect,
            "variance": self.variance.copy(),
            "weight": np.exp(mode.point[:, -1]),
        }

    def membership(self, score: np.ndarray, tau: np.ndarray) -> np.ndarray:
        """(row, cluster) under these draws."""
        shares = [self.memberships(*self.point(score[d], tau[d])) for d in evenly(len(tau), _JUDGED)]
        return np.asarray(np.mean(shares, axis=0).T[self.answer])


def score_density(spec: Spec, data: Rankings) -> ScoreDensity | None:
    """None unless the answers' `down_sets` can be listed."""
    rows, answer = same_answers(data)
    tally, order = tally_of(answer, data.entries.count, PSI)
    sets = down_sets(answers := data.take(rows[order]))
    return sets and ScoreDensity(spec, tally, answers, sets, np.argsort(order)[answer])


def solutions(density: ScoreDensity, clusters: int, starts: int | None, session: Session) -> list[Solution]:
    """For `map`: where each search ended, with raw parameters."""
    found = []
    for modes, _ in search.run_searches(density, clusters, starts, session):
        mode = search.maximum(density, modes[0])
        mode = mode._replace(point=mode.point[np.argsort(-mode.point[:, -1])])
        parameters = density.parameters(mode) | {"size": softmax(mode.point[:, -1]) * density.tally.rankers}
        prior = sum(map(density.log_prior, mode.point[:, :-1]))
        found.append(Solution(parameters, density.log_likelihood(mode.rho, mode.point), prior))
    return found


@dataclass
class SummedSampler(RankerlessSampler):
    """Each chain starts where another search ended."""

    spec: Spec
    density: ScoreDensity
    plan: Plan
    found: search.Found
    seed: int

    recorded, counters = ("score", "effect", "variance", "weight"), ("jumps",)

    def with_warmup(self, sweeps: int) -> "SummedSampler":
        return replace(self, spec=self.spec._replace(warmup=sweeps))

    def start(self, chain: int) -> Arrays:
        starts = self.found.starts()
        return self.density.parameters(starts[chain % len(starts)]) | {"jumps": np.zeros(1, np.int64)}

    def advance(
        self, block: Block, parameters: Arrays, chain: int, first_sweep: int, slots: np.ndarray, draws: Arrays
    ) -> None:
        (count, n), density = parameters["score"].shape, self.density
        priors, key = new_priors(self.spec, parameters), stream_key(self.seed, "summed", chain)
        state = new_chain(np.zeros((count, 0), np.int16), n, len(density.tally.counts), priors.work.rng)
        given = density.given(parameters["variance"])
        for number, slot in enumerate(slots, first_sweep):
            state.now.point[:] = density.point(parameters["score"], parameters["weight"])[1]
            jumps = _sweep(given, density.tally, self.plan, state, priors, key, number)
            parameters["weight"][:] = np.exp(state.now.point[:, -1])
            parameters["jumps"] += jumps * (number >= self.spec.warmup)
            for name in self.recorded if slot >= 0 else ():
                draws[name][slot] = parameters[name]


def pilot(job: Job) -> float:
    """The share of jumps that a short chain accepts, once it has had time to leave its mode."""
    chain = Chains(job.sampler.with_warmup(_PILOT), job.rankers, 0, {-1: job.sampler.start(0)})
    chain.advance(0, np.full(2 * _PILOT, -1))
    return float(chain.parameters[-1]["jumps"][0] / (JUMPS * _PILOT))


@loop
def _fill_each(given: Given, rho: np.ndarray, x: np.ndarray, out: np.ndarray) -> None:
    fill_each(fill, given, rho, x, out)


@loop
def _sweep(
    given: Given, tally: Tally, plan: Plan, chain: Chain, priors: Priors, key: int, number: int
) -> int:
    """Returns the accepted jumps."""
    restart(chain.rng, key, number, 0)
    jumps = sweep(fill, log_prior, given, tally, plan, chain)[0]
    settle(given.basis, chain.now.point, priors)
    return jumps
