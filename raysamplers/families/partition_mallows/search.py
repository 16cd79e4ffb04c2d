"""Multi-start searches: for the chains' starting points, for the mode, and for the number of relevant items."""

import math
from dataclasses import dataclass, replace

import numpy as np

from raysamplers.data.design import design_matrix
from raysamplers.data.limits import check_memory
from raysamplers.data.rankings import Rankings
from raysamplers.data.rows import at_most
from raysamplers.engine.clock import Stretches
from raysamplers.engine.contract import Arrays
from raysamplers.engine.session import Session
from raysamplers.engine.workers import copied
from raysamplers.families.baselines import scored
from raysamplers.families.partition_mallows import neighbours
from raysamplers.families.partition_mallows.likelihood import Under
from raysamplers.families.partition_mallows.lists import latent_rows, new_lists, order_of, own_entries
from raysamplers.families.partition_mallows.marginal import Marginal
from raysamplers.families.partition_mallows.options import PartitionOptions
from raysamplers.families.partition_mallows.quadrature import new_nodes
from raysamplers.families.partition_mallows.sampler import run
from raysamplers.families.partition_mallows.state import Lists, Setting, Spec, Trace, new_law, new_parameters
from raysamplers.kernels.rng import stream_key
from raysamplers.posterior.estimate import Solution, distinct

STARTS = 16
_EXPLORING = 20  # sweeps of sampling from each start; three times as many with latent lists
_PILOT = _EM_SWEEPS = 40
_FEW_RANKERS = 200  # with more, their gammas hold a short chain where it first came to rest
_CLOSE = 8.0  # starts within this much log posterior of the best are handed to the chains
_GUIDED = 10  # of a fit's short chains, so many start near the Borda count and the others anywhere
_CLIMBERS = 4  # the fewest of their ends that are looked at further
_SEARCHED_RANKERS, _SEARCH_SPAM = 1000, 0.1
_STARTS_PER_SIZE, _EVERY_SIZE_UP_TO, _LARGEST_SIZE = 4, 20, 256


@dataclass(frozen=True)
class Problem:
    """A model and its data, for any number of relevant items."""

    model: PartitionOptions
    data: Rankings
    seed: int
    design: np.ndarray
    covariates: list[str]
    notes: list[str]
    borda: np.ndarray
    """Each item's place in a Borda count, from 0."""

    @classmethod
    def of(cls, model: PartitionOptions, data: Rankings, seed: int) -> "Problem":
        """The problem, if it fits in memory."""
        design, names, notes = design_matrix(data)
        check_memory(
            data.n_rankers * (24.0 * data.n_items + 200),
            "This model, in which every ranker has a quality,",
            "Use a sample of the rankers, or Mallows, which merges identical answers.",
        )
        place = {item: at for at, item in enumerate(scored(data, "borda")["item"])}
        return cls(
            model, data, seed, design.T.copy(), names, notes, np.array([place[item] for item in data.items])
        )

    def setting(self, relevant: int, warmup: int = 0) -> Setting:
        """For chains that sample, and make no jumps."""
        model, entries = self.model, own_entries(self.data)
        law, latent = new_law(model.name == "bard", self.data.n_items), bool(latent_rows(entries).any())
        steps = min(relevant * (2 if self.data.n_rankers <= _SEARCHED_RANKERS else 1), 48) * (1 + law.bard)
        relevant_sd = model.options().get("relevant_sd", 0.0)
        # The design is copied because arrays from Ray are read-only, and would compile every kernel again.
        priors = relevant, relevant_sd, model.hierarchical, model.spam, model.effect_scale, self.design.copy()
        spec = Spec(*priors, steps, warmup, False, latent, np.zeros((0, 2), np.int64))
        return Setting(law, spec, entries, new_nodes(law, relevant, 1))

    def weigher(self, relevant: int, steps: int = neighbours.BRIEF) -> neighbours.Weigher:
        """What weighs states with all that belongs to the rankers summed out, for a run of so many steps."""
        law, spec = self.setting(relevant)[:2]
        marginal = Marginal(law, relevant, self.data, self.model.spam)
        return neighbours.Weigher(
            marginal, spec, self.borda, stream_key(self.seed, "weighing"), steps < neighbours.BRIEF
        )


def starting_points(
    problem: Problem, relevant: int, session: Session, chains: int, warmup: int
) -> tuple[list[Arrays], list[np.ndarray]]:
    """The best distinct ends of short chains from different orders, and the roles at which all of them ended.

    These chains always allow for random rankers. Without that, a few such rankers give the likelihood high
    modes whose relevant items merely happen to be evenly spaced in their lists.
    """
    problem = replace(problem, model=replace(problem.model, spam=problem.model.spam or _SEARCH_SPAM))
    data = problem.data
    problem = replace(
        problem, data=at_most(data, _SEARCHED_RANKERS, np.random.default_rng([problem.seed, 2]))
    )
    weigher = problem.weigher(relevant, warmup)
    hasty = weigher.brief and not weigher.affordable()
    tasks = [
        (relevant, start, warmup if hasty else None)
        for start in range(min(chains, STARTS) if hasty else STARTS)
    ]
    ends = session.map(_short_chain, problem, tasks, "Choosing starts")
    best = _best(weigher, ends)[: max(chains, _CLIMBERS)]
    # Latent lists, or very many gammas, hold a short chain wherever it first came to rest.
    if weigher.affordable() and (not weigher.marginal.exact or data.n_rankers > _FEW_RANKERS):
        climbed = session.map(neighbours.climb, weigher, [state for _, state in best], "Improving starts")
        best, ends = _best(weigher, climbed), ends + climbed
    return [state for score, state in best if score >= best[0][0] - _CLOSE], [state["role"] for state in ends]


def pilot(problem: Problem, task: tuple[int, int, Arrays, int]) -> Arrays:
    """Where a chain soon gets to from its start, which was found with spam and perhaps from fewer rankers.

    The task has the relevant items, the chain, its start and the run's warm-up, which bounds the pilot's length.
    """
    setting, state = problem.setting(task[0]), copied(task[2])
    lists, key = (
        new_lists(setting.entries, order_of(state["role"])),
        stream_key(problem.seed, "pilot", task[1]),
    )
    _sweep(setting, lists, state, key, min(_PILOT, task[3] // 2))
    return state


def _sweep(setting: Setting, lists: Lists, state: Arrays, key: int, sweeps: int) -> None:
    for stretch in Stretches().over(sweeps):
        run(setting, lists, state, key, stretch.start, np.full(len(stretch), -1))


def _best(weigher: neighbours.Weigher, states: list[Arrays]) -> list[tuple[float, Arrays]]:
    """One state for each vector of roles, with its weight or else its lists' log-likelihood, best first."""
    found: dict[bytes, tuple[float, Arrays]] = {}
    scores = [(weigher.terms(own) if weigher.affordable() else own["log_likelihood"]).sum() for own in states]
    for score, state in sorted(zip(scores, states, strict=True), key=lambda pair: -pair[0]):
        found.setdefault(state["role"].tobytes(), (score, state))
    return list(found.values())


def _short_chain(problem: Problem, task: tuple[int, int, int | None]) -> Arrays:
    return _explore(problem, problem.setting(task[0]), task[1], guided=task[1] < _GUIDED, sweeps=task[2])[0]


def _explore(
    problem: Problem, setting: Setting, start: int, *, guided: bool = True, sweeps: int | None = None
) -> tuple[Arrays, Lists]:
    """A short chain from a Borda count with random weights on the rankers, or else from a random order."""
    rng = np.random.default_rng([problem.seed, 3, start])
    guide = problem.borda.argsort() if guided else rng.permutation(len(problem.borda))
    lists = new_lists(setting.entries, guide)
    if start and guided:
        weights = rng.gamma(1.0 if start % 2 else 0.2, size=len(lists.row))
        ranks = np.where(lists.rank < len(guide), lists.rank, (lists.length[:, None] + len(guide) - 1) / 2)
        guide = np.argsort((weights[:, None] * ranks).sum(axis=0), kind="stable")
    state, key = (
        new_parameters(setting, guide),
        stream_key(problem.seed, "search", setting.spec.relevant, start),
    )
    _sweep(setting, lists, state, key, sweeps or _EXPLORING * (3 if setting.spec.has_latents else 1))
    return state, lists


def _climb(problem: Problem, task: tuple[int, int]) -> Solution:
    """Coordinate ascent from the end of a short chain, or Monte Carlo EM if anything is missing (sections 4.1, 4.3)."""
    (relevant, start), hierarchical = task, problem.model.hierarchical
    setting = problem.setting(relevant, _EM_SWEEPS // 2)
    state, singles = _explore(problem, setting, start)
    setting, entries, key = (
        setting.changed(greedy=True),
        setting.entries,
        stream_key(problem.seed, "climb", *task),
    )
    copies = min(max(2000 // problem.data.n_rankers, 2), 32)
    lists = new_lists(entries, order_of(state["role"]), copies, shared=not hierarchical)
    each = np.rint(1 / lists.weight).astype(int)
    owner = (np.cumsum(entries.count) - entries.count)[lists.row] + lists.number // each
    for name in ("order", "rank", "gamma", "trust"):
        getattr(lists, name)[:] = getattr(singles, name)[owner]
    if hierarchical or setting.spec.has_latents:
        draws = {name: np.repeat(state[name][None], _EM_SWEEPS, axis=0) for name in Trace._fields}
        run(setting, lists, state, key, 0, np.arange(_EM_SWEEPS), draws)
        # Monte Carlo EM jitters around its limit, so the later iterates are averaged.
        state |= {name: draws[name][_EM_SWEEPS // 2 :].mean(axis=0) for name in ("phi", "rate")}
        trust, quality, _ = lists.moments.T / (_EM_SWEEPS // 2)
    else:
        for first in range(0, 400, 4):
            before = state["log_likelihood"][0], state["role"].copy()
            run(setting, lists, state, key, first, np.full(4, -1))
            if abs(state["log_likelihood"][0] - before[0]) < 1e-4 and (state["role"] == before[1]).all():
                break
        trust, quality = lists.trust, lists.trust * lists.gamma
    trust, quality = (np.bincount(owner, values * lists.weight) for values in (trust, quality))
    singles.gamma[:], singles.order[owner] = quality / np.maximum(trust, 1e-300), lists.order
    under = Under.state(setting.law, state, problem.model.spam, key)
    value, error = under.at_mode(problem.data, singles, hierarchical)
    # BARD's sets of different sizes can share a ranking, so the roles stand in for it until modes are merged.
    rho = state["role"][None]
    found = {**state, "rho": rho, "gamma": np.bincount(singles.row, quality) / entries.count}
    found["misfits"] = np.array(under.misfits(singles))
    return Solution(found, value, _log_prior(setting, state), error)


def _log_prior(setting: Setting, state: Arrays) -> float:
    """The terms for covariates and for BARD's size, which are zero at no effects and the expected size."""
    spec, chosen = setting.spec, state["role"] >= 0
    plain = math.log(spec.relevant / (len(chosen) - spec.relevant))
    eta, excess = plain + state["effects"] @ spec.design, chosen.sum() - spec.relevant
    value = (
        (eta - plain)[chosen].sum() + excess * plain - (np.logaddexp(0, eta) - np.logaddexp(0, plain)).sum()
    )
    value -= ((state["effects"] / spec.effect_scale) ** 2).sum() / 2
    return float(value - ((excess / spec.relevant_sd) ** 2 / 2 if setting.law.bard else 0))


def modes(problem: Problem, relevant: int, starts: int, session: Session) -> tuple[list[Solution], list[int]]:
    """The distinct local maxima that the starts reach, best first, and the rows that look random."""
    found = session.map(_climb, problem, [(relevant, start) for start in range(starts)], "Searching")
    solutions = distinct(found)
    # A mode that random rankers have shaped hides them, so the one nearest the Borda count is asked too.
    misfits = sorted({int(row) for one in (solutions[0], found[0]) for row in one.parameters["misfits"]})
    for one in solutions:
        order = order_of(one.parameters["role"], problem.borda)
        one.parameters["rho"] = (order.argsort() + 1).astype(np.int16)[None]
    return solutions, misfits


def judge_sizes(problem: Problem, session: Session) -> Arrays:
    """The columns of a table of candidates for the number of relevant items. The lowest criterion is the best.

    Every size has the same continuous parameters, so the penalty is the cost of naming an ordered set of
    items, as in the extended BIC. A coarse grid is refined around its best size.
    """
    n, rows = problem.data.n_items, {}
    largest = min(n - 1, _LARGEST_SIZE)
    sizes = (
        set(range(1, largest + 1))
        if largest <= _EVERY_SIZE_UP_TO
        else set(np.geomspace(1, largest, 16).round().astype(int).tolist())
    )
    while sizes:
        tasks = [(size, start) for size in sorted(sizes) for start in range(_STARTS_PER_SIZE)]
        found = session.map(_climb, problem, tasks, "Choosing the number of relevant items")
        for at, size in enumerate(sorted(sizes)):
            one = max(
                found[at * _STARTS_PER_SIZE :][:_STARTS_PER_SIZE],
                key=lambda own: own.log_likelihood + own.log_prior,
            )
            penalty = math.lgamma(n + 1) - math.lgamma(n + 1 - size)
            rows[size] = (
                one.log_likelihood,
                one.standard_error,
                2 * (penalty - one.log_likelihood - one.log_prior),
            )
        best = min(sorted(rows), key=lambda size: rows[size][2])
        below = max((size for size in rows if size < best), default=best)
        above = min((size for size in rows if size > best), default=best)
        sizes = {(below + best) // 2, (best + above + 1) // 2} - set(rows)
    columns = ["relevant", "log_likelihood", "standard_error", "criterion"]
    values = zip(*((size, *rows[size]) for size in sorted(rows)), strict=True)
    return dict(zip(columns, map(np.array, values), strict=True))
