"""The kernels of personal scores behind the engine's contract."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np

from raysamplers.data.rankings import Rankings
from raysamplers.engine.contract import Arrays, Block, Sampler, added
from raysamplers.families.shared.snapshots import column_of, room_for
from raysamplers.families.thurstone.layout import most_cells
from raysamplers.families.thurstone.personal.answers import forms_of, make_answers
from raysamplers.families.thurstone.personal.items import cluster_half, new_room
from raysamplers.families.thurstone.personal.patterns import Pattern
from raysamplers.families.thurstone.personal.products import add_rows
from raysamplers.families.thurstone.personal.rankers import first_scores, ranker_half
from raysamplers.families.thurstone.personal.readings import Readings, take_readings
from raysamplers.families.thurstone.personal.state import (
    OWN,
    PAIRED,
    RANKED,
    RATED,
    Answers,
    Members,
    Parameters,
    Spec,
    Statistics,
    new_work,
)
from raysamplers.families.thurstone.terms import LOG_MARGIN, Terms
from raysamplers.kernels.rng import stream_key
from raysamplers.kernels.simd import whole_words
from raysamplers.kernels.triangles import packed

KEPT = ("traits", "links", "profile_sd", "answer_effect", "margin", "tastes")
"""What predictions need. It is too large to record with every draw, so a chain keeps a bounded set of snapshots."""

_GRID = 9  # margins
_FIRST_TASTE_SD = 0.4  # of all factors together
Named = TypeVar("Named", Parameters, Readings)


class Observed(NamedTuple):
    """What the chains of one shard share: see `Members`."""

    answers: Answers
    ids: np.ndarray
    row: np.ndarray


class PersonalBlock(Block):
    """A shard's tastes, cut points and latent scores in one chain."""

    def __init__(self, spec: Spec, observed: Observed, key: int, cuts: np.ndarray, known: int) -> None:
        """The first `known` entries of a taste start as the first features: 1, and the ranker's covariates."""
        self.spec, (self.answers, ids, row), traits = spec, observed, len(spec.trait_priors)
        sizes = np.diff(self.answers.start)
        start = np.concatenate([[0], np.cumsum((sizes * (self.answers.form == RANKED))[row])])
        self.state = {
            "taste": np.pad(self.answers.features[row, :known], ((0, 0), (0, traits - known))),
            "cuts": np.tile(cuts, (len(row), 1)),
            "z": np.zeros(start[-1]),
            "holder": np.zeros(start[-1], np.int16),
        }
        self.members = Members(key, ids, row, start, **self.state)
        n, entries, witnessed = (
            len(self.answers.items),
            len(spec.links),
            (len(spec.witnesses), traits + len(cuts)),
        )
        summing = len(spec.witnesses) > 0  # a spec without witnesses is for predictions
        self.work = new_work(n, traits, entries, len(cuts) + 1, int(sizes.max(initial=0)), summing=summing)
        n, values = n * summing, self.answers.values.shape[1]
        shapes = (n, packed(traits) + traits), (n, traits, values), (values, values + 1), (_GRID,)
        self.sums = Statistics(
            self.answers.items[:n], *map(np.zeros, (*shapes, (entries, whole_words(entries)), witnessed))
        )
        if start[-1]:
            first_scores(self.answers, self.members)

    def update(self, parameters: Arrays, sweep: int, turns: int = 1) -> Arrays:
        for values in self.sums[1:]:
            values.fill(0)
        spec, own = _at(self.spec, sweep), _among(Parameters, parameters)
        ranker_half(spec, own, self.answers, self.members, self.sums, self.work, sweep, turns)
        return self.sums._asdict()


@dataclass
class PersonalSampler(Sampler):
    """The sampler for one data set and seed. Every ranker starts with the `cuts`; `ties` counts those."""

    spec: Spec
    seed: int
    pattern: Pattern
    levels: np.ndarray
    cuts: np.ndarray
    terms: Terms
    ties: int
    warmup: int

    recorded = (
        "score",
        "effect",
        "taste_sd",
        "witnessed",
        "trait_sd",
        "answer_effect",
        "ranker_effect",
        "margin",
    )
    counters = ("steps", *(f"kept_{name}" for name in KEPT))
    unsent = (*counters, *Readings._fields)

    def with_warmup(self, sweeps: int) -> "PersonalSampler":
        return replace(self, warmup=sweeps)

    def start(self, chain: int) -> Arrays:
        spec, rng = self.spec, np.random.default_rng(stream_key(self.seed, "start", chain))
        n, traits, trait_sd = len(spec.share), len(spec.trait_priors), spec.trait_priors[:, :, 1].copy()
        known, margin = 1 + len(self.terms.rankers.columns), np.exp(LOG_MARGIN[:1] * self.terms.ties)
        trait_sd[known:, OWN] = _FIRST_TASTE_SD / np.sqrt(max(traits - known, 1))
        links = np.zeros(spec.links.shape)
        links[spec.features + np.arange(known), np.arange(known)] = 1.0
        links[spec.features + traits + 1 :, 0] = np.log(np.diff(self.cuts))
        found = Parameters(
            traits=rng.normal(0, trait_sd[:, OWN], (n, traits)) * (np.arange(traits) > 0),
            effects=np.zeros((traits, len(spec.design))),
            trait_sd=trait_sd,
            links=links,
            profile_sd=spec.profile_priors[:, :, 1].copy(),
            answer_effect=np.zeros(len(self.terms.answers)),
            margin=margin,
            margins=np.exp(LOG_MARGIN[0] + (np.arange(_GRID) - _GRID // 2) / np.sqrt(self.ties + 1)),
            shift=np.zeros(traits),
        )._asdict()
        found |= Readings(
            score=np.zeros(n, np.float32),
            effect=np.zeros(len(spec.design)),
            taste_sd=np.zeros(1),
            witnessed=np.zeros((len(spec.witnesses), 2)),
            ranker_effect=np.zeros((known - 1, n), np.float32),
            tastes=np.zeros((traits, traits)),
        )._asdict()
        room = room_for((n * traits + links.size) // 3, 31)
        for name in KEPT:
            found[f"kept_{name}"] = np.zeros((room, *found[name].shape), "f2" if name == "traits" else "f4")
        return found | {"steps": np.zeros(1, np.int64)}

    def observe(self, rankers: Rankings, first: int) -> Observed:
        rows = np.arange(rankers.n_rows)
        answers = make_answers(rankers, self.levels, self.pattern, self.terms)
        return Observed(answers, first + rows, np.repeat(rows, rankers.entries.count))

    def block(self, observed: Observed, chain: int, parameters: Arrays) -> PersonalBlock:
        key = stream_key(self.seed, "rankers", chain)
        return PersonalBlock(self.spec, observed, key, self.cuts, 1 + len(self.terms.rankers.columns))

    def combine(self, statistics: list[Arrays]) -> list[Arrays]:
        return [_added(statistics, np.unique(np.concatenate([own["occurring"] for own in statistics])))]

    def update_clusters(
        self, parameters: Arrays, statistics: list[Arrays], chain: int, first: int, sweep: int
    ) -> None:
        lone, n = statistics[0], len(self.spec.share)
        usable = (
            len(statistics) == 1
            and len(lone["items"]) == n
            and all(it.flags.writeable for it in lone.values())
        )
        own, sums = (
            _among(Parameters, parameters),
            Statistics(**lone if usable else _added(statistics, np.arange(n))),
        )
        cluster_half(
            _at(self.spec, sweep), own, sums, new_room(own), stream_key(self.seed, "clusters", chain), sweep
        )
        take_readings(self.spec, own, sums, _among(Readings, parameters))
        if sweep >= self.warmup:
            column = column_of(int(parameters["steps"][0]), len(parameters["kept_traits"]))
            parameters["steps"] += 1
            for name in KEPT if column >= 0 else ():
                parameters[f"kept_{name}"][column] = parameters[name]

    def seconds(self, rankers: Rankings) -> np.ndarray:
        products = packed(len(self.spec.trait_priors))
        rated = forms_of(rankers, self.levels) == RATED
        each = 1000 + 15 * products + self._cells(rankers) * (np.where(rated, 20, 100) + products / 3)
        return 1e-9 * each * rankers.entries.count

    def memory(self, rankers: Rankings) -> float:
        cells, traits = self._cells(rankers), len(self.spec.trait_priors)
        ranked = forms_of(rankers, self.levels) == RANKED
        state = (10.0 * cells * ranked + 8 * len(self.spec.links)) @ rankers.entries.count
        return float(
            state
            + (5.0 + 8 * len(self.terms.answers)) * cells.sum()
            + 40.0 * rankers.n_items * packed(traits + 1)
        )

    def _cells(self, rankers: Rankings) -> np.ndarray:
        paired = forms_of(rankers, self.levels) == PAIRED
        return np.where(paired, 2 * np.diff(rankers.entries.start), most_cells(rankers))


def _added(statistics: list[Arrays], items: np.ndarray) -> Arrays:
    """Their sum, with rows for these items."""
    total = added([{name: own[name] for name in Statistics._fields[3:]} for own in statistics])
    for name in ("items", "crossed"):
        shape = statistics[0][name].shape[1:]
        rows = np.zeros((len(items), math.prod(shape)))
        for own in statistics:
            more = own[name].reshape(len(own[name]), rows.shape[1])
            more.flags.writeable = False  # as from Ray, so that the kernel has one form
            add_rows(rows, items.searchsorted(own["occurring"]), more)
        total[name] = rows.reshape(len(items), *shape)
    return total | {"occurring": items}


def _at(spec: Spec, sweep: int) -> Spec:
    """Far from the posterior, over-relaxing could throw a chain into a poor mode with the general score reversed."""
    return spec._replace(relaxation=0.0) if sweep < spec.held else spec


def _among(kind: type[Named], arrays: Arrays) -> Named:
    return kind(*(arrays[name] for name in kind._fields))
