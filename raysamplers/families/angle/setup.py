"""From a model and data to a sampler: the table of routes."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from raysamplers.data.limits import check_memory
from raysamplers.data.rankings import Rankings
from raysamplers.data.rows import is_complete, merge_identical, says_nothing
from raysamplers.engine.contract import Job, Snapshot, tempered_stride
from raysamplers.engine.session import Session
from raysamplers.families.angle import accuracy, planning, search
from raysamplers.families.angle.clusters import Prior
from raysamplers.families.angle.hamiltonian import Posterior
from raysamplers.families.angle.normalizer import NORMALIZERS, affordable, log_normalizer
from raysamplers.families.angle.options import AngleOptions
from raysamplers.families.angle.resampling import Resampler
from raysamplers.families.angle.sampler import AngleSampler, Start, complete_totals, no_totals
from raysamplers.families.angle.summed_mixture import SummedMixture, density_of
from raysamplers.families.shared.answer_graph import Answer, Graph, build_graph, distinct_answers
from raysamplers.families.shared.mixture.chain import jumping_plan
from raysamplers.families.shared.mixture.search import FEWEST_RANKERS, MOST_CLUSTERS, Found, find_modes
from raysamplers.families.shared.routes import Route, take

_MOST_MIXED_EDGES = 10_000  # a search for modes walks the graph some n^2 times in each step


@dataclass
class Request:
    """What the routes choose by, and what the results need besides the draws."""

    model: AngleOptions
    problem: search.Problem
    merged_row: np.ndarray
    session: Session
    warmup: int
    chains: int
    tempered: bool

    @cached_property
    def incomplete(self) -> Rankings | None:
        """Those rows, if there are any."""
        rows = np.flatnonzero(~is_complete(self.problem.data))
        return self.problem.data.take(rows) if len(rows) else None

    @cached_property
    def method(self) -> str:
        """The model's, where that can serve."""
        return self.model.inference if self.incomplete is None and not self.tempered else "gibbs"

    @cached_property
    def ends(self) -> list[search.Found]:
        """In a mixture, each chain's search result."""
        find = search.separate_searches if self.method == "gibbs" else search.variational_fits
        given = self.problem, self.chains, self.session
        if (
            self.method != "gibbs" and self.session.route
        ):  # a variational fit is the answer, so a refit needs its own
            return find(*given)
        return self.session.once(self.method, list[search.Found], lambda: find(*given))

    @cached_property
    def one_cluster(self) -> AngleSampler:
        """Complete rankings enter through their totals alone, and any others are imputed."""
        chains, fixed = range(max(self.chains, planning.PILOT_CHAINS)), complete_totals(self.problem.data)
        starts = [Start(search.dispersed(self.problem, chain), fixed) for chain in chains]
        return self.sampler(starts, swept=self.incomplete is not None)

    @cached_property
    def answers(self) -> Counter[Answer] | None:
        """Those to be summed out, if the normaliser allows that: all of a mixture's, or else the incomplete ones."""
        rows = self.problem.data if self.model.clusters > 1 else self.incomplete
        return distinct_answers(rows) if rows is not None and self.problem.normalizer == "exact" else None

    @cached_property
    def cheap_graph(self) -> Graph | None:
        """The graph of those answers, if summing over it should beat imputing them."""
        rankers, mixture = self.incomplete, self.model.clusters > 1
        if rankers is None or (rankers.n_rankers <= FEWEST_RANKERS if mixture else self.tempered):
            return None
        if self.answers and mixture:
            return build_graph(self.answers, rankers.n_items, min(rankers.n_rankers, _MOST_MIXED_EDGES))
        return planning.graph_that_pays(self.one_cluster, rankers, self.answers) if self.answers else None

    def graph(self) -> Graph | None:
        """That graph, even if it is dear."""
        if self.cheap_graph or not self.answers:
            return self.cheap_graph
        return build_graph(self.answers, self.problem.data.n_items, planning.MOST_EDGES)

    def sampler(self, starts: list[Start], *, swept: bool) -> AngleSampler:
        """The one that sums nothing out."""
        problem, plan = self.problem, planning.plain_plan(self.problem, self.warmup, swept=swept)
        return AngleSampler(problem.prior, problem.normalizer, problem.seed, starts, plan, swept)

    def job(self, sampler: Resampler | AngleSampler | SummedMixture, swept: Rankings | None = None) -> Job:
        """For a sampler that sweeps these rows, or none."""
        rankers, n = self.problem.data.take(range(1)) if swept is None else swept, self.problem.data.n_items
        if self.tempered and isinstance(sampler, AngleSampler):
            each = 3e-6 + 1e-9 * (3 * n * 2**n + 200 * n * n if n <= 16 else 1000 * n)  # a cluster's seconds
            stride = tempered_stride(sampler.seconds(rankers).sum() + self.model.clusters * each)
            sampler = replace(sampler, stride=stride, plan=sampler.plan._replace(tuning=self.warmup * stride))
        return Job(sampler, rankers, self)


def _resampled(request: Request) -> Job | None:
    if request.method != "sir":
        return None
    problem, (size, resultant) = request.problem, complete_totals(request.problem.data)
    posterior = Posterior(problem.prior, size[0], resultant[0], 1.0)
    return request.job(Resampler(posterior, problem.normalizer, problem.seed))


def _variational(request: Request) -> Job | None:
    if request.method != "variational" or request.model.clusters == 1:
        return None
    starts = [Start(end.parameters, end.totals) for end in request.ends]
    return request.job(request.sampler(starts, swept=False))


def _totals(request: Request) -> Job | None:
    serves = request.model.clusters == 1 and request.incomplete is None
    return request.job(request.one_cluster) if serves else None


def _summed(request: Request) -> Job | None:
    if request.model.clusters > 1 or request.tempered or not (graph := request.graph()):
        return None
    assert request.incomplete is not None and request.answers
    plan = planning.summing_plan(request.one_cluster, request.incomplete, request.answers, graph)
    return request.job(replace(request.one_cluster, plan=plan, swept=False))


def _summed_mixture(request: Request) -> Job | None:
    problem, session, n = request.problem, request.session, request.problem.data.n_items
    if not 1 < problem.clusters <= MOST_CLUSTERS or n < 3 or not (graph := request.graph()):
        return None
    density = density_of(graph, problem.prior, n)
    found = session.once("modes", Found, lambda: find_modes(density, problem.clusters, session))
    plan = found.modes and jumping_plan(found.modes, problem.clusters * n)
    return request.job(SummedMixture(density, found, plan, problem.seed)) if plan else None


def _gibbs(request: Request) -> Job:
    problem = request.problem
    if problem.clusters == 1:
        return request.job(request.one_cluster, request.incomplete)
    nobody = no_totals(problem.clusters, problem.data.n_items)
    starts = [Start(end.parameters, nobody) for end in request.ends]
    return request.job(request.sampler(starts, swept=True), problem.data)


ROUTES = (
    Route("resampled", _resampled),
    Route("variational", _variational),
    Route("totals", _totals),
    Route("summed", _summed, lambda request: request.cheap_graph is not None),
    Route("summed mixture", _summed_mixture, lambda request: request.cheap_graph is not None),
    Route("gibbs", _gibbs),
)


def make_problem(
    model: AngleOptions, data: Rankings, session: Session, *, variational: bool
) -> tuple[search.Problem, np.ndarray]:
    """The problem on the distinct rows that say something, and each original row's place there, or -1."""
    silent = says_nothing(data)
    speaking = np.flatnonzero(~silent | silent.all())  # a sampler needs some row
    merged, merged_row = merge_identical(data if len(speaking) == data.n_rows else data.take(speaking))
    places, complete = np.full(data.n_rows, -1), is_complete(merged)
    places[speaking] = merged_row
    held = float(np.where(complete, 1, merged.entries.count).sum())
    check_memory(held * (4 * data.n_items + 40), "A ranking for every ranker", "Use fewer rankers or items.")
    prior = Prior(model.kappa_shape, model.kappa_rate, model.psi)
    problem = search.Problem(merged, model.clusters, prior, model.normalizer, variational, session.seed)
    if model.normalizer != "auto":
        return problem, places
    kind = session.once(
        "normalizer", int, lambda: NORMALIZERS.index(accuracy.automatic(problem, model.inference))
    )
    return replace(problem, normalizer=NORMALIZERS[kind]), places


def prepare(
    model: AngleOptions, data: Rankings, warmup: int, session: Session, chains: int, tempered: bool
) -> Job:
    """See `Family.prepare`."""
    problem, places = make_problem(model, data, session, variational=True)
    return take(ROUTES, Request(model, problem, places, session, warmup, chains, tempered), session.route)


def as_stored(job: Job, snapshot: Snapshot) -> Job:
    """The job under the normaliser that gave the snapshot's log Z, which is part of its model."""
    request, stored = job.context, snapshot.parameters[0]
    problem, found = request.problem, request.session.found

    def agrees(name: str) -> bool:
        return np.allclose(log_normalizer(stored["kappa"], stored["theta"], name), stored["log_z"], 1e-10, 0)

    names = problem.normalizer, "approximate", *affordable(problem.data.n_items)
    if (name := next(filter(agrees, names), "saddlepoint")) == problem.normalizer:
        return job
    found.clear()  # the searches were under the other
    found["normalizer"] = np.array(NORMALIZERS.index(name))
    return take(ROUTES, replace(request, problem=replace(problem, normalizer=name)))
