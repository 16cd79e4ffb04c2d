"""Where the chains of a mixture start, when many rankers rate or rank some of many items.

Such a posterior has modes that no exact chain leaves, and most starts end in a poor one. So each of several independent
searches dissolves one cluster and splits another, again and again, and keeps what raises the mode's mass.
"""

from typing import NamedTuple

import numpy as np

from raysamplers.data.rankings import Rankings
from raysamplers.data.storage import Kind
from raysamplers.engine.session import Session
from raysamplers.families.mallows.coarse import model
from raysamplers.families.mallows.sampler import MallowsSampler, new_clusters
from raysamplers.families.mallows.search_start import End
from raysamplers.families.mallows.state import Spec
from raysamplers.families.shared.labels import match
from raysamplers.kernels.distances import FOOTRULE, KENDALL
from raysamplers.kernels.rng import new_stream, stream_key

_FEWEST_RANKERS, _FEWEST_LISTED = 100, 8  # with fewer, exact chains cross, or cut points mean little
_SEARCHES, _MOST_TERMS = 8, 500_000  # entries x clusters; larger data is searched on a sample
_SETTLING, _JUDGING, _FINAL_LOOKS = 12, 8, 6  # periods; and how many times the end is judged
_FIRST_LEVEL = np.searchsorted(model.ALPHAS, 3.0)
_GAIN, _RIVAL = 3.0, 10.0  # in log mass: more than a trial's noise; and more than the coarse model's error


class Mode(NamedTuple):
    """Where one search ended."""

    mass: float
    shares: np.ndarray  # (cluster, ranker)
    band: np.ndarray  # (cluster, item): the mean
    alpha: np.ndarray


def suits(spec: Spec, data: Rankings) -> bool:
    """Whether this is a mixture of single lists of tiers, which the coarse model describes well."""
    entries, n = data.entries, data.n_items
    sizes = np.diff(entries.start)
    listed = (entries.kind == Kind.TIERS) | ((entries.kind == Kind.POSITIONS) & (sizes == n))
    return bool(
        spec.n_clusters > 1
        and spec.metric in (FOOTRULE, KENDALL)
        and not spec.prior_rate
        and n >= 2 * model.BANDS
        and data.n_rankers >= _FEWEST_RANKERS
        and entries.count @ sizes >= _FEWEST_LISTED * data.n_rankers
        and listed.all()
        and (entries.kind == Kind.TIERS).any()
        and not entries.group.any()
    )


def first_parameters(
    sampler: MallowsSampler, data: Rankings, guide: np.ndarray, chains: int, session: Session
) -> list[End]:
    """A start for each chain, each from a search of its own. The order `guide` decides within a band."""
    spec, counts, seed = sampler.spec, data.entries.count, sampler.seed
    share = _MOST_TERMS / (spec.n_clusters * (counts @ np.diff(data.entries.start)))
    rng = np.random.default_rng(stream_key(seed, "sample"))
    counts = rng.binomial(counts, min(share, 1.0))
    sample = data.take(rng.permutation(np.repeat(np.arange(data.n_rows), counts)))
    problem = model.new_problem(sample.entries, spec.alpha_shape, spec.alpha_rate, spec.psi)
    shared, ends = (problem, spec.n_clusters, data.n_items, seed), []
    for mode in spread(session.map(_search, shared, range(max(chains, _SEARCHES)), "Searching"), chains):
        rho = (mode.band + np.argsort(guide) / (10 * len(guide))).argsort(axis=1).argsort(axis=1)
        sizes = mode.shares.sum(axis=1) + spec.psi
        ends.append(End(new_clusters(sampler.curve, rho, mode.alpha, sizes / sizes.sum(), 0.1), mode.mass))
    return ends


def spread(modes: list[Mode], chains: int) -> list[Mode]:
    """The heaviest, then its rivals that differ most from those chosen, then the next heaviest.

    So a grouping that may matter gets a chain, and the verdict sees whether the chains come to agree.
    """
    chosen, *rest = sorted(modes, key=lambda mode: -mode.mass)
    taken = [chosen]
    while len(taken) < chains:
        rivals = [mode for mode in rest if mode.mass > chosen.mass - _RIVAL]
        gaps = [min(_gap(mode.shares, other.shares) for other in taken) for mode in rivals]
        taken.append(rest.pop(int(np.argmax(gaps)) if gaps else 0))
    return taken


def _gap(shares: np.ndarray, others: np.ndarray) -> float:
    return float(np.abs(shares[match(shares[None], others)[0]] - others).sum())


def _search(shared: tuple[model.Problem, int, int, int], number: int) -> Mode:
    problem, count, n, seed = shared
    key = stream_key(seed, "coarse", number)
    rng, stream = np.random.default_rng(key), new_stream(key)

    def settled(label: np.ndarray, level: np.ndarray) -> tuple[float, model.State]:
        state = model.new_state(problem, n, label, level, stream)
        return model.advance(problem, state, _SETTLING + _JUDGING)[_SETTLING:].mean(), state

    label = rng.integers(count, size=len(problem.first_tier) - 1)
    (mass, best), idle = settled(label, np.full(count, _FIRST_LEVEL)), 0
    for _ in range(4 * count):
        trial_mass, trial = settled(*_disturbed(best, rng))
        idle = 0 if trial_mass > mass + _GAIN else idle + 1
        if trial_mass > mass:
            mass, best = trial_mass, trial
        if idle > count + 1:
            break
    looks = [_look(problem, best) for _ in range(_FINAL_LOOKS)]
    return Mode(*(np.mean(values, axis=0) for values in zip(*looks, strict=True)))


def _disturbed(state: model.State, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """One cluster's members are dealt to the others, and it takes half of another's, most likely a large one's."""
    label, level = state.label.copy(), state.level.copy()
    odds = np.bincount(label, minlength=len(level)) ** 2.0
    split = rng.choice(len(level), p=odds / odds.sum())
    gone = rng.choice(np.delete(np.arange(len(level)), split))
    label[label == gone] = rng.choice(np.delete(np.arange(len(level)), gone), (label == gone).sum())
    label[(label == split) & (rng.random(len(label)) < 0.5)], level[gone] = gone, level[split]
    return label, level


def _look(problem: model.Problem, state: model.State) -> Mode:
    mass, count = model.advance(problem, state, _JUDGING).mean(), len(state.level)
    band = state.clusters.chance[:count] @ np.arange(model.BANDS)
    return Mode(mass, state.label == np.arange(count)[:, None], band, model.ALPHAS[state.level])
