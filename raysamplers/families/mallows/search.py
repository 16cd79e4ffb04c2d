"""The multi-start search: what it may spend, where chains start, and what `map` reports."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from raysamplers.data.rankings import Rankings
from raysamplers.data.rows import is_complete, with_counts
from raysamplers.data.storage import Kind
from raysamplers.engine.contract import TUNING, Arrays
from raysamplers.engine.session import Session
from raysamplers.families.mallows import likelihood
from raysamplers.families.mallows.ballots.density import BallotDensity
from raysamplers.families.mallows.ballots.sampler import parameters_at
from raysamplers.families.mallows.coarse import search as coarse
from raysamplers.families.mallows.maximize import Scales, assignment_costs, rank_counts
from raysamplers.families.mallows.sampler import MallowsSampler, new_clusters
from raysamplers.families.mallows.search_start import BURST, Effort, End, Problem, log_prior, run_start
from raysamplers.families.mallows.state import Spec
from raysamplers.families.shared.completions import complete_rankings
from raysamplers.families.shared.mixture import search as modes
from raysamplers.kernels.distances import HAMMING, KENDALL
from raysamplers.kernels.rng import stream_key
from raysamplers.posterior.estimate import Solution, distinct

# Budgets are in seconds of one core by the sampler's cost formula, never by a clock: one seed, one answer.
_FIT_SECONDS = 3.0  # for disturbances, per 1,000 sweeps of warm-up
_START_SECONDS = 0.4  # for disturbances, per start of `map`
_ANNEALING_SECONDS = 30.0
_ASSIGNING_SECONDS = 4e-10  # times the cube of the items, for an exact consensus
_FEWEST_RUNS = 4
_SAMPLE_RANKERS = 20_000  # larger data is searched on a sample first
_SAMPLE_UNITS_PER_CLUSTER = 1000
_MIXTURE_STARTS = 8  # before a fit; the best of them start its chains
DEFAULT_STARTS = 16
_MOST_SAID = 0.8
_COMPARED = 5  # of a search's heaviest modes, for the highest


def is_assignment(sampler: MallowsSampler, data: Rankings) -> bool:
    """Whether one assignment problem gives the mode."""
    spec = sampler.spec
    return (
        spec.n_clusters == 1
        and spec.metric <= HAMMING
        and not spec.prior_rate
        and bool(is_complete(data).all())
    )


def first_parameters(
    sampler: MallowsSampler, data: Rankings, warmup: int, chains: int, session: Session
) -> list[End]:
    """A start for each chain, each from a search of its own, whose cost is in proportion to the warm-up."""
    if is_assignment(sampler, data) and sampler.spec.tabled:
        return [End(start, 0.0) for start in _disturbed_modes(sampler, data, chains)]
    if warmup >= TUNING and coarse.suits(sampler.spec, data):
        return coarse.first_parameters(sampler, data, _guide(data), chains, session)
    sample, mixture = _sample(sampler, data), sampler.n_clusters > 1
    sample, starts = (
        (_scorable(sampler, sample), max(chains, _MIXTURE_STARTS)) if mixture else (sample, chains)
    )
    disturbances = _disturbances(sampler, sample, _FIT_SECONDS * warmup / 1000 / starts) * mixture
    effort = Effort(
        max(1, warmup // 8), min(disturbances, warmup // 4), 0, scored=mixture, scattered=not mixture
    )
    effort = replace(effort, polished=_ASSIGNING_SECONDS * data.n_items**3 <= _FIT_SECONDS * warmup / 1000)
    peaks = _run_starts(Problem(sampler, sample, _guide(data), effort), [None] * starts, session)
    return sorted(peaks, key=lambda peak: -peak.score)[:chains]


def _scorable(sampler: MallowsSampler, data: Rankings) -> Rankings:
    """The rankers whose likelihood is exact, if they say most of what is said.

    With any others the search must go by the misfit, which cannot tell a loose cluster from a tight one.
    """
    exact = is_complete(data) | likelihood.have_sums(sampler.spec, data.entries)
    said = data.entries.count * np.diff(data.entries.start)
    return (
        data.take(np.flatnonzero(exact))
        if _MOST_SAID * said.sum() <= said[exact].sum() < said.sum()
        else data
    )


def _disturbed_modes(sampler: MallowsSampler, data: Rankings, chains: int) -> list[Arrays]:
    """Exact modes under costs with added noise, which scatter more widely than the posterior, over all its modes."""
    from scipy.optimize import linear_sum_assignment

    spec, n, rng = sampler.spec, data.n_items, np.random.default_rng(stream_key(sampler.seed, "starts"))
    rankings = complete_rankings(data, np.ones(data.n_rows, bool))
    cost = assignment_costs(spec.metric, rank_counts(rankings, data.entries.count))
    least = cost[linear_sum_assignment(cost)].sum(keepdims=True)
    alpha, starts = Scales(spec, sampler.curve).best(np.array([data.n_rankers]), least), []
    for _ in range(chains):
        rho = linear_sum_assignment(alpha / n * cost - rng.gumbel(0, 1.5, cost.shape))[1]
        starts.append(new_clusters(sampler.curve, rho[None], alpha * rng.lognormal(0, 0.3), np.ones(1), 0.1))
    return starts


def search(
    sampler: MallowsSampler, data: Rankings, starts: int | None, session: Session
) -> tuple[list[Solution], list[str]]:
    """The distinct solutions, best first, and notes on how they were scored."""
    sample, guide, direct = _sample(sampler, data), _guide(data), is_assignment(sampler, data)
    effort = Effort(0, 0, 0) if direct else Effort(200, _disturbances(sampler, sample, _START_SECONDS), 40)
    round_seconds = effort.imputations * (sweep_seconds(sampler, sample) + 1e-4) + 1e-3
    effort = replace(effort, rounds=int(np.clip(_START_SECONDS / round_seconds, effort.rounds, 25)))
    given: list[Arrays | None] = [None] * (1 if direct else starts or DEFAULT_STARTS)
    if coarse.suits(sampler.spec, data):
        given = [end.parameters for end in coarse.first_parameters(sampler, data, guide, len(given), session)]
    peaks = _run_starts(Problem(sampler, sample, guide, effort), given, session)
    if sample is not data:
        whole = Problem(sampler, data, guide, Effort(0 if direct else BURST, 0, 4))
        peaks = _run_starts(whole, [peak.parameters for peak in peaks], session)
    spec = sampler.spec
    # Until they are scored, solutions carry the peaks' own scores, by which equal ones are merged.
    found = distinct([Solution(peak.parameters, peak.score) for peak in peaks])
    steps, runs, most, notes = 0, 0, len(found), []
    if not likelihood.is_exact(spec, sampler.observe(data, 0)):
        steps = 20 + 2 * data.n_items
        cost = _FEWEST_RUNS * steps * spec.n_clusters * sampler.seconds(data).sum() / (2 * spec.passes)
        most = int(np.clip(_ANNEALING_SECONDS / cost, 2, most))
        runs = _FEWEST_RUNS * int(np.clip(_ANNEALING_SECONDS / 8 / (cost * most), 1, 200))
        notes.append(
            "The log-likelihood is estimated, by annealed importance sampling, so solutions within a few "
            "standard errors of each other cannot be told apart."
        )
    if most < len(found):
        notes.append(
            f"Of {len(found)} distinct solutions, the {most} that reverse the fewest preferences are scored."
        )
    shared = (sampler, data, steps, runs)
    scores = session.map(_score, shared, [solution.parameters for solution in found[:most]], "Scoring")
    scored = [
        replace(
            solution,
            log_likelihood=value,
            standard_error=error,
            log_prior=log_prior(spec, solution.parameters),
        )
        for solution, (value, error) in zip(found, scores, strict=False)
    ]
    return distinct(scored), notes


def among_modes(spec: Spec, density: BallotDensity, starts: int | None, session: Session) -> list[Solution]:
    """Each search's highest mode, where labels and unlisted ranks can be summed out."""
    # The maximum is over alpha and tau themselves, whose densities lack the Jacobian of their logs.
    lists = density.lists._replace(shape=max(spec.alpha_shape - 1, 0.0))
    density = replace(density, lists=lists, tally=density.tally._replace(psi=max(spec.psi - 1, 0.01)))

    def solution(mode: modes.Mode) -> Solution:
        mode = modes.maximum(density, mode)
        parameters = parameters_at(lists.curve, mode)
        return Solution(parameters, density.log_likelihood(mode.rho, mode.point), log_prior(spec, parameters))

    searches = modes.run_searches(density, spec.n_clusters, starts, session)
    return distinct([distinct([*map(solution, found[:_COMPARED])])[0] for found, _ in searches])


def _score(shared: tuple[MallowsSampler, Rankings, int, int], parameters: Arrays) -> tuple[float, float]:
    sampler, data, steps, runs = shared
    own = {name: values.copy() for name, values in parameters.items()}
    key = stream_key(sampler.seed, "annealing")
    return likelihood.log_likelihood(sampler.spec, sampler.observe(data, 0), own, key, steps, runs)


def _run_starts(problem: Problem, given: Sequence[Arrays | None], session: Session) -> list[End]:
    return session.map(run_start, problem, list(enumerate(given)), "Searching")


def sweep_seconds(sampler: MallowsSampler, data: Rankings) -> float:
    """Roughly what both halves of a sweep cost."""
    spec = sampler.spec
    members = (
        1 if spec.tabled else data.n_rows * (data.n_items if spec.metric > KENDALL else 1) / spec.n_clusters
    )
    return float(sampler.seconds(data).sum() + 5e-9 * spec.n_clusters * spec.proposals * max(1, members))


def _disturbances(sampler: MallowsSampler, data: Rankings, seconds: float) -> int:
    useful = sampler.n_clusters**2 * min(data.n_items, 20) // 2
    return int(min(useful, seconds / (1.3 * BURST * sweep_seconds(sampler, data) + 5e-4)))


def _sample(sampler: MallowsSampler, data: Rankings) -> Rankings:
    """A random part of the rankers, or all of them if they are few."""
    size = max(_SAMPLE_RANKERS, _SAMPLE_UNITS_PER_CLUSTER * sampler.n_clusters)
    if data.n_rows <= size or is_assignment(sampler, data):
        return data
    rng = np.random.default_rng(stream_key(sampler.seed, "sample"))
    counts = rng.multinomial(size, data.entries.count / data.n_rankers)
    return with_counts(data.take(np.flatnonzero(counts)), counts[counts > 0])


def _guide(data: Rankings) -> np.ndarray:
    """The items by their mean relative place, shrunk a little towards the middle."""
    entries, n, sizes = data.entries, data.n_items, np.diff(data.entries.start)
    kind, count = np.repeat(entries.kind, sizes), np.repeat(entries.count.astype(np.float32), sizes)
    pair = kind == Kind.PAIRS
    span = np.repeat(np.where(entries.kind == Kind.POSITIONS, n, sizes).astype(np.float32), sizes)
    lean = np.where(pair, np.float32(-0.25), (entries.place.astype(np.float32) + 0.5) / span - 0.5) * count
    lean -= np.where(kind == Kind.POSITIONS, count / 2, 0)  # being listed at all speaks for an item
    total = np.bincount(entries.item, lean, n) + np.bincount(entries.place[pair], count[pair] / 4, n)
    seen = np.bincount(entries.item, count * (kind != Kind.POSITIONS), n) + np.bincount(
        entries.place[pair], count[pair], n
    )
    return np.argsort(total / (seen + entries.count[entries.kind == Kind.POSITIONS].sum() + 2), kind="stable")
