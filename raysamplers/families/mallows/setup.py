"""Builds the sampler for a model and a data set, by the first of the `ROUTES` that suits them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from raysamplers.data.limits import check_memory
from raysamplers.data.rankings import Rankings
from raysamplers.data.rows import is_complete, merge_identical, says_nothing
from raysamplers.data.storage import Kind
from raysamplers.engine.contract import STEP_SECONDS, TUNING, Arrays, Job, Sampler, tempered_stride
from raysamplers.engine.session import Session
from raysamplers.families.mallows import search
from raysamplers.families.mallows.ballots.density import BallotDensity, ballot_density
from raysamplers.families.mallows.ballots.sampler import PATIENCE, BallotSampler, parameters_at
from raysamplers.families.mallows.coarse import search as coarse
from raysamplers.families.mallows.likelihood import log_weights
from raysamplers.families.mallows.normalizers.automatic import Normalizer, automatic, for_model
from raysamplers.families.mallows.options import MallowsOptions
from raysamplers.families.mallows.sampler import MallowsSampler, new_clusters
from raysamplers.families.mallows.search_start import End
from raysamplers.families.mallows.spec import OFTEN, SELDOM, make_spec
from raysamplers.families.mallows.summed import setup as summed
from raysamplers.families.shared.mixture import search as modes
from raysamplers.families.shared.mixture.chain import jumping_plan, local_plan
from raysamplers.families.shared.routes import Route, take
from raysamplers.kernels.distances import FOOTRULE, KENDALL

_STEP_SECONDS = 5e-4  # by the cost formula; cheaper sweeps are repeated to fill a step
_LONGEST_STRIDE = 12
_FEW_RANKERS, _LOOSE_RATE = 100, 0.5
_MOST_COMPLETE_LISTS, _MOST_LISTS = 30_000, 200_000  # beyond these, drawing the labels is quicker
_DIFFUSIVE_STEP = 2.0  # ranks: how far an item may move given the latent rankings
_DIFFUSIVE_STRIDE = 4  # a light sweep barely changes the total distance, so earlier exchanges gain nothing


@dataclass(frozen=True)
class Context:
    """What the results need besides the draws."""

    merged_row: np.ndarray  # for each row of the data; -1 if it says nothing, and so is in no sampler
    normalizer: Normalizer
    silent: int  # the rankers in such rows


def make_sampler(
    model: MallowsOptions, data: Rankings, warmup: int, session: Session
) -> tuple[MallowsSampler, Rankings, Context]:
    """The imputing sampler, without starting values, and the merged rows that it runs on."""
    heard, merged_row = ~says_nothing(data), np.full(data.n_rows, -1)
    heard |= not heard.any()  # a stored run may have no others
    silent = int(data.entries.count @ ~heard)
    data = data if heard.all() else data.take(np.flatnonzero(heard))
    spec = make_spec(model, data, warmup)
    merged, merged_row[heard] = merge_identical(data, fewest=8)  # fewer are quicker one by one
    normalizer = for_model(spec.metric, data.n_items, model.normalizer, session)
    return (
        MallowsSampler(spec, normalizer.curve, session.seed),
        merged,
        Context(merged_row, normalizer, silent),
    )


@dataclass
class Problem:
    """What the routes choose by. Searches run when a route first asks for their result."""

    model: MallowsOptions
    data: Rankings  # it becomes the merged rows
    warmup: int
    session: Session
    chains: int
    tempered: bool

    def __post_init__(self) -> None:
        self.imputing, self.data, self.context = make_sampler(
            self.model, self.data, self.warmup, self.session
        )
        self.sweep_seconds = search.sweep_seconds(self.imputing, self.data)
        self.stride = int(np.clip(_STEP_SECONDS / self.sweep_seconds, 1, _LONGEST_STRIDE))
        self.given = self.imputing.spec, self.imputing.curve, self.data, self.session
        self.is_complete, self.ends = bool(is_complete(self.data).all()), list[End]()

    def job(self, sampler: Sampler | None) -> Job | None:
        """The job of a sampler, if there is one."""
        return None if sampler is None else Job(sampler, self.data, self.context)

    def may_sum(self, *, closed_form: bool = False, tempered: bool = False) -> bool:
        """Whether it is one cluster with ranks to sum out. A `closed_form` has a normaliser of its own."""
        plain = not (closed_form and self.model.normalizer) and (tempered or not self.tempered)
        return self.model.clusters == 1 and not self.is_complete and plain

    @cached_property
    def ballots(self) -> BallotDensity | None:
        """The density of the lists, if labels and unlisted ranks can be summed out."""
        suited = self.model.clusters <= modes.MOST_CLUSTERS and not self.model.normalizer
        density = ballot_density(*self.given[:3]) if suited else None
        most = _MOST_COMPLETE_LISTS if self.is_complete else _MOST_LISTS
        return density if density and len(density.tally.counts) <= most else None

    def starts(self) -> list[End]:
        """Where the chains start: the ends of the search for modes if there was one, or of lighter searches."""
        check_size(self.imputing, self.data)
        given = self.imputing, self.data, self.warmup, self.chains, self.session
        self.ends = self.ends or self.session.once(
            "starts", list[End], lambda: search.first_parameters(*given)
        )
        return self.ends


def _graph(problem: Problem, seconds: float = np.inf) -> Job | None:
    return problem.job(summed.graph_sampler(*problem.given, seconds)) if problem.may_sum() else None


def _jumping(problem: Problem) -> Job | None:
    clusters, session, curve = problem.model.clusters, problem.session, problem.imputing.curve
    if clusters == 1 or problem.tempered or not (density := problem.ballots):
        return None
    found = session.once("modes", modes.Found, lambda: modes.find_modes(density, clusters, session))
    problem.ends = [End(parameters_at(curve, end), end.mass) for end in found.ends]
    if not found.whole and problem.data.n_rankers >= modes.FEWEST_RANKERS:
        return None
    starts = [parameters_at(curve, mode) for mode in found.starts()]
    plan, counts = (
        jumping_plan(found.modes, max(_proposals(problem), 2)),
        found.counts() if found.whole else {},
    )
    return problem.job(
        BallotSampler(problem.imputing.spec, curve, session.seed, density, plan, starts, counts)
    )


def _jumping_pays(problem: Problem) -> bool:
    """Many rankers leave few modes, which can all be listed. Otherwise local moves must do the rest."""
    data, searched = problem.data, problem.warmup >= TUNING and problem.model.clusters > 1
    return searched and (data.n_rankers >= modes.FEWEST_RANKERS or _proposals(problem) >= data.n_items)


def _proposals(problem: Problem) -> int:
    """The local ones for each cluster that a step can afford, and that are of use."""
    seconds = problem.ballots.seconds() * problem.model.clusters if problem.ballots else np.inf
    return int(min(_STEP_SECONDS / 4 / seconds, 4 * problem.data.n_items))


def _local(problem: Problem) -> Job | None:
    spec, curve, data, session = problem.given
    if spec.n_clusters == 1 or not (density := problem.ballots):
        return None
    # So many proposals that a tempered step does not go mostly on the exchange.
    proposals = int(np.clip(2 * STEP_SECONDS / (spec.n_clusters * density.seconds()), 4, 12 * data.n_items))
    plan, starts = local_plan(data.n_items, 2, proposals), [_afresh(problem, end) for end in problem.starts()]
    return problem.job(BallotSampler(spec, curve, session.seed, density, plan, starts))


def _imputing(problem: Problem) -> Job | None:
    """An estimated normaliser is refined where the searches ended."""
    (spec, _, data, session), warmup, tempered = problem.given, problem.warmup, problem.tempered
    ends, stride = problem.starts(), problem.stride
    if problem.context.normalizer.path is not None:
        rates = np.concatenate([end.parameters["alpha"] for end in ends]) / data.n_items
        refined = automatic(spec.metric, data.n_items, session, rates, data.n_rankers)
        problem.context = replace(problem.context, normalizer=refined)
    starts = [_afresh(problem, end) for end in ends]
    diffusive = _is_diffusive(spec.metric, starts, data)
    if tempered:
        stride = max(tempered_stride(problem.sweep_seconds), _DIFFUSIVE_STRIDE * diffusive)
        # After a joint move the number of reversed pairs is not known, so none may end a step.
        stride += -stride % OFTEN * spec.mistakes
    elif spec.n_clusters == 1 and spec.tabled and problem.is_complete:
        stride = 1  # nothing is imputed, so draws are nearly independent already
    spec = spec._replace(warmup=warmup * stride, tuning=warmup * stride, stride=stride)
    loose = max(start["alpha"].max() for start in starts) < _LOOSE_RATE * data.n_items
    if spec.joint_period == SELDOM and loose and data.n_rankers < _FEW_RANKERS:
        spec = spec._replace(joint_period=0)  # so few and so loose imputed rankings hold nothing in place
    elif diffusive:
        spec = spec._replace(joint_period=SELDOM, passes=1)
    patience = PATIENCE if spec.n_clusters > 1 and problem.ballots else Sampler.patience
    # With so many imputed ranks a default ladder reaches almost nowhere, and would only use up the time.
    temperable = tempered or not (coarse.suits(spec, data) and diffusive)
    curve = problem.context.normalizer.curve
    return problem.job(MallowsSampler(spec, curve, session.seed, starts, patience, temperable))


ROUTES = (
    Route(
        "listed orders",
        lambda p: p.job(summed.few_items_sampler(*p.given)) if p.may_sum() else None,
        lambda p: summed.listing_pays(p.data),
    ),
    Route(
        "pair margins",
        lambda p: (
            p.job(summed.top_lists_sampler(*p.given)) if p.may_sum(closed_form=True, tempered=True) else None
        ),
    ),
    Route(
        "matchings",
        lambda p: p.job(summed.positions_sampler(*p.given)) if p.may_sum() else None,
        lambda p: p.may_sum() and summed.matching_pays(p.data),
    ),
    Route(
        "lone pairs",
        lambda p: p.job(summed.lone_pairs_sampler(*p.given)) if p.may_sum(closed_form=True) else None,
        lambda p: summed.upsets_pay(p.data),
    ),
    # A graph that is no dearer than imputing is taken at once, and any other if imputed ranks hold the consensus.
    Route("graph", lambda p: _graph(p, p.stride * p.sweep_seconds)),
    Route("graph", _graph, lambda p: p.may_sum() and any(end.held for end in p.starts())),
    Route("mode jumps", _jumping, _jumping_pays),
    Route("summed labels", _local, lambda p: p.tempered),
    Route("imputed", _imputing),
)


def prepare(
    model: MallowsOptions, data: Rankings, warmup: int, session: Session, chains: int, tempered: bool
) -> Job:
    """The job for `fit`."""
    return take(ROUTES, Problem(model, data, warmup, session, chains, tempered), session.route)


def _afresh(problem: Problem, end: End) -> Arrays:
    """A search's end, without its tuning."""
    start, curve = end.parameters, problem.context.normalizer.curve
    return new_clusters(curve, start["rho"], start["alpha"], np.exp(start["log_weight"]), start["mistake"][0])


def _is_diffusive(metric: int, starts: list[Arrays], data: Rankings) -> bool:
    """Whether ratings or subsets of many items leave each consensus free to move, whatever is imputed.

    It then moves by a random walk, one step to a sweep, so sweeps should be cheap.
    """
    if metric not in (FOOTRULE, KENDALL) or not (data.entries.kind == Kind.TIERS).all():
        return False
    sizes = [data.n_rankers * np.exp(log_weights(start)) for start in starts]
    steps = [
        data.n_items / start["alpha"] / np.sqrt(size + 1) for start, size in zip(starts, sizes, strict=True)
    ]
    return bool(np.min(steps) > _DIFFUSIVE_STEP)


def check_size(sampler: MallowsSampler, data: Rankings) -> None:
    """Refuses, before the search allocates anything, data whose latent rankings would not fit."""
    remedy = "Each ranker with an incomplete answer needs a ranking of its own. Use fewer rankers or items."
    check_memory(2 * sampler.memory(data), "This fit", remedy)
