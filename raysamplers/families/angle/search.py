"""The multi-start search, for the maximum of the likelihood or of the variational bound."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from raysamplers.data.rankings import Rankings
from raysamplers.data.rows import is_complete
from raysamplers.engine import clock
from raysamplers.engine.contract import Arrays
from raysamplers.engine.session import Session
from raysamplers.engine.workers import copied
from raysamplers.families.angle.clusters import Clusters, Prior, Totals
from raysamplers.families.angle.expectation_maximization import Goal, expect, maximize
from raysamplers.families.angle.latent import new_work
from raysamplers.families.angle.likelihood import Likelihood
from raysamplers.families.angle.normalizer import log_normalizer, new_table, on_sphere, rank_length
from raysamplers.families.angle.sampler import AngleBlock, make_rows, no_totals, totals_of
from raysamplers.families.angle.sweeps import follow_guide
from raysamplers.families.shared.completions import complete_rankings
from raysamplers.families.shared.labels import match
from raysamplers.kernels.rng import stream_key
from raysamplers.posterior.summaries import ranks_of

_POLISHED = 4
_AS_GOOD = 3.0  # a mode whose objective is this near the best may hold a fair share of the posterior
# The most iterations, and the gain per ranker at which they stop.
_ROUGH, _FINE = (300, 1e-6), (10_000, 1e-10)
_SETTLING, _AVERAGING = 200, 100  # iterations of stochastic EM
_AGREEMENT = (0.0, 1.0, 1 / 3, 2 / 3)  # successive chains' first kappa, on a log scale from sqrt(n) to 4 n


@dataclass(frozen=True)
class Problem:
    """What every start shares."""

    data: Rankings
    clusters: int
    prior: Prior
    normalizer: str
    variational: bool
    seed: int

    def goal(self) -> Goal:
        """The objective, with work space of its own."""
        n = self.data.n_items
        return Goal(self.variational, self.prior, new_table(n, self.normalizer), *np.zeros((4, n)))


class Found(NamedTuple):
    """Where one start ended."""

    parameters: Arrays
    totals: Totals
    value: float
    error: float = 0.0
    converged: bool = True


def public(raw: Arrays) -> Arrays:
    """The parameters as users see them. The cluster is the last axis but for the items."""
    tau = np.exp(raw["log_weight"] - raw["log_weight"].max(axis=-1, keepdims=True))
    return {
        "kappa": raw["kappa"],
        "theta": raw["theta"],
        "tau": tau / tau.sum(axis=-1, keepdims=True),
        "rho": ranks_of(-raw["theta"]),
    }


def profiles(parameters: Arrays) -> np.ndarray:
    """(..., cluster, item): roughly each cluster's mean y, by which clusters are matched."""
    kappa = parameters["kappa"][..., None]
    return parameters["theta"] * kappa / (kappa + parameters["theta"].shape[-1])


def search(problem: Problem, starts: int | None, session: Session) -> list[Found]:
    """Every start's end, best first."""
    found = _best_first(_explore(problem, range(starts or _usual_starts(problem)), session))
    return _best_first(_refine(problem, found[:_POLISHED], session) + found[_POLISHED:])


def separate_searches(problem: Problem, chains: int, session: Session) -> list[Found]:
    """For each chain, the best end among starts of its own.

    A few searches can agree by chance, so the last chain starts at another good mode, if there is any.
    """
    found = _explore(problem, range(max(_usual_starts(problem), chains)), session)
    ends = [_best_first(found[chain::chains])[0] for chain in range(chains)]
    if chains > 1 and (others := _other_modes(ends[0], _best_first(found))):
        ends[-1] = others[0]
    return _refine(problem, ends, session)


def variational_fits(problem: Problem, chains: int, session: Session) -> list[Found]:
    """For each chain a variational fit: the best, and then other modes about as good.

    Draws from one fit would agree whatever other modes there are, such as its mirror image in symmetric data.
    """
    found = search(problem, None, session)
    others = _refine(problem, _other_modes(found[0], found)[: chains - 1], session)
    fits = [found[0], *(_relabelled(end, found[0]) for end in others)]
    return [fits[chain % len(fits)] for chain in range(chains)]


def _other_modes(own: Found, found: list[Found]) -> list[Found]:
    """The other ends that are about as good as the best, with those that differ most from `own` first."""
    good = [end for end in found if end is not own and end.value > found[0].value - _AS_GOOD - 3 * end.error]
    return sorted(
        good, key=lambda end: -np.abs(_relabelled(end, own).totals.resultant - own.totals.resultant).sum()
    )


def _usual_starts(problem: Problem) -> int:
    data = problem.data
    if problem.clusters == 1:
        return 1
    if not is_complete(data).all():
        return 8
    return int(np.clip(2e7 / (data.n_rows * data.n_items * problem.clusters), 8, 32))


def one_start(problem: Problem, start: int) -> Found:
    """Roughly where one start leads."""
    return _rough(problem, start) if is_complete(problem.data).all() else _stochastic_em(problem, start)


def _explore(problem: Problem, starts: range, session: Session) -> list[Found]:
    if problem.clusters == 1 and is_complete(problem.data).all():
        return [one_start(problem, 0)]
    return session.map(one_start, problem, starts, "Searching")


def _refine(problem: Problem, ends: list[Found], session: Session) -> list[Found]:
    if not ends or not is_complete(problem.data).all():
        return ends
    if problem.clusters == 1:
        return [_polish(problem, end) for end in ends]
    return session.map(_polish, problem, ends, "Refining")


def _relabelled(end: Found, reference: Found) -> Found:
    order = match(profiles(end.parameters)[None], profiles(reference.parameters))[0]
    parameters = {name: values[order] for name, values in end.parameters.items()}
    return end._replace(parameters=parameters, totals=Totals(*(values[order] for values in end.totals)))


def _best_first(found: list[Found]) -> list[Found]:
    return sorted(found, key=lambda end: -end.value)


def scatter(problem: Problem, start: int) -> Arrays:
    """Broad clusters around randomly chosen rankers. Equal responsibilities would hardly break the symmetry."""
    data, count, n = problem.data, problem.clusters, problem.data.n_items
    rng = np.random.default_rng(stream_key(problem.seed, "start", start))
    rows = rng.choice(data.n_rows, count, count > data.n_rows, data.entries.count / data.n_rankers)
    theta = follow_guide(
        data.entries, rows, rng.permutation(n).astype(np.int32), new_work(n, 1)
    ) / rank_length(n)
    theta += rng.normal(0, 0.3 / math.sqrt(n), theta.shape)
    return _start_at(problem, math.sqrt(n), on_sphere(theta))


def dispersed(problem: Problem, chain: int) -> Arrays:
    """One cluster whose theta is drawn from the prior, so that the chains' agreement means something."""
    n, rng = problem.data.n_items, np.random.default_rng(stream_key(problem.seed, "dispersed", chain))
    kappa = math.sqrt(n) * (4 * math.sqrt(n)) ** _AGREEMENT[chain % len(_AGREEMENT)]
    theta = rng.normal(size=(1, n))
    theta -= theta.mean()
    return _start_at(problem, kappa, theta / np.linalg.norm(theta))


def _start_at(problem: Problem, concentration: float, theta: np.ndarray) -> Arrays:
    kappa, log_weight = np.full(len(theta), concentration), np.zeros(len(theta))
    return Clusters(kappa, theta, log_weight, log_normalizer(kappa, theta, problem.normalizer))._asdict()


def _rough(problem: Problem, start: int) -> Found:
    begin = Found(scatter(problem, start), no_totals(problem.clusters, problem.data.n_items), -math.inf)
    return _em(problem, begin, *_ROUGH)


def _polish(problem: Problem, begin: Found) -> Found:
    return _em(problem, begin, *_FINE)


def _em(problem: Problem, begin: Found, iterations: int, tolerance: float) -> Found:
    data, goal, value = problem.data, problem.goal(), -math.inf
    known, counts = complete_rankings(data, np.ones(data.n_rows, bool)), data.entries.count.astype(np.float64)
    clusters, totals = Clusters(**copied(begin.parameters)), Totals(**copied(begin.totals._asdict()))
    if not totals.size.any():
        expect(goal._replace(variational=False), known, counts, clusters, totals)
    for _ in range(iterations):
        maximize(goal, totals, clusters, 1000 if problem.clusters == 1 else 8)
        before, value = value, expect(goal, known, counts, clusters, totals)
        if value - before < tolerance * data.n_rankers:
            return Found(clusters._asdict(), totals, value)
    return Found(clusters._asdict(), totals, value, converged=False)


def _stochastic_em(problem: Problem, start: int) -> Found:
    """EM with imputed totals (section 4.1), which are averaged once it has settled."""
    data, goal, parameters = problem.data, problem.goal(), scatter(problem, start)
    block = AngleBlock(make_rows(data, 0), stream_key(problem.seed, "search", start), parameters)
    totals = no_totals(problem.clusters, data.n_items)
    # The start of a chain may be rough. An estimate from few rankers needs several imputations of each.
    repeats = 1 if problem.variational else int(np.clip(1000 // data.n_rankers, 1, 10))
    for iteration in range(_SETTLING + _AVERAGING):
        clock.check()
        share = 1 / max(1, iteration - _SETTLING + 1)
        totals = Totals(*((1 - share) * values for values in totals))
        for repeat in range(repeats):
            counted = block.update(parameters, iteration * repeats + repeat)
            fresh = totals_of(counted["size"], counted["ranks"])
            totals = Totals(*(old + share / repeats * new for old, new in zip(totals, fresh, strict=True)))
        maximize(goal, totals, Clusters(**parameters), 4)
    return Found(parameters, totals, *log_likelihood(problem, public(parameters)))


def log_likelihood(problem: Problem, parameters: Arrays) -> tuple[float, float]:
    """The value and its standard error, under `public` parameters. A fit's starts are scored roughly."""
    one, rough = {name: values[None] for name, values in parameters.items()}, problem.variational
    under = Likelihood(one, problem.normalizer, stream_key(problem.seed, "likelihood"), hurried=rough)
    return under.total(problem.data, under.affordable(problem.data, 3e6 if rough else 1e8, 4, 2000))
