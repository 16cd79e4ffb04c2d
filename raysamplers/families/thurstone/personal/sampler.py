"""The kernels of personal scores behind the engine's contract."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from raysamplers.data.rankings import Rankings
from raysamplers.engine.contract import Arrays, Block, Sampler, added
from raysamplers.families.shared.snapshots import column_of, room_for
from raysamplers.families.thurstone.layout import most_cells
from raysamplers.families.thurstone.personal.answers import forms_of, make_answers
from raysamplers.families.thurstone.personal.items import cluster_half, new_room
from raysamplers.families.thurstone.personal.patterns import Pattern
from raysamplers.families.thurstone.personal.rankers import first_scores, ranker_half
from raysamplers.families.thurstone.personal.readings import Readings, take_readings
from raysamplers.families.thurstone.personal.state import (
    OWN,
    PAIRED,
    RANKED,
    Answers,
    Members,
    Parameters,
    Spec,
    Statistics,
    new_work,
    packed,
)
from raysamplers.kernels.rng import stream_key

KEPT = ("traits", "links", "profile_sd", "tastes")
"""What predictions need. It is too large to record with every draw, so a chain keeps a bounded set of snapshots."""

_FIRST_TASTE_SD = 0.4  # of all factors together
Named = TypeVar("Named", Parameters, Readings)


class Observed(NamedTuple):
    """What the chains of one shard share: see `Members`."""

    answers: Answers
    ids: np.ndarray
    row: np.ndarray


class PersonalBlock(Block):
    """A shard's tastes, cut points and latent scores in one chain."""

    def __init__(self, spec: Spec, observed: Observed, key: int, cuts: np.ndarray) -> None:
        self.spec, (self.answers, ids, row), traits = spec, observed, len(spec.trait_priors)
        sizes = np.diff(self.answers.start)
        start = np.concatenate([[0], np.cumsum((sizes * (self.answers.form == RANKED))[row])])
        self.state = {
            "taste": np.tile(np.eye(1, traits), (len(row), 1)),
            "cuts": np.tile(cuts, (len(row), 1)),
            "z": np.zeros(start[-1]),
            "holder": np.zeros(start[-1], np.int16),
        }
        self.members = Members(key, ids, row, start, **self.state)
        n, entries, witnessed = len(spec.share), len(spec.links), (len(spec.witnesses), traits + len(cuts))
        self.work = new_work(n, traits, entries, len(cuts) + 1, int(sizes.max(initial=0)))
        # A spec without witnesses is for predictions, which need no sums.
        shapes = (n if len(spec.witnesses) else 0, packed(traits) + traits), (entries, entries), witnessed
        self.sums = Statistics(*map(np.zeros, shapes))
        if start[-1]:
            first_scores(self.answers, self.members)

    def update(self, parameters: Arrays, sweep: int, turns: int = 1) -> Arrays:
        for values in self.sums:
            values.fill(0)
        spec, own = _at(self.spec, sweep), _among(Parameters, parameters)
        ranker_half(spec, own, self.answers, self.members, self.sums, self.work, sweep, turns)
        return self.sums._asdict()


@dataclass
class PersonalSampler(Sampler):
    """The sampler for one data set and seed. `cuts` are those with which every ranker starts."""

    spec: Spec
    seed: int
    pattern: Pattern
    levels: np.ndarray
    cuts: np.ndarray
    warmup: int

    recorded = ("score", "effect", "taste_sd", "witnessed")
    counters = ("steps", *(f"kept_{name}" for name in KEPT))
    unsent = (*counters, *Readings._fields)

    def with_warmup(self, sweeps: int) -> "PersonalSampler":
        return replace(self, warmup=sweeps)

    def start(self, chain: int) -> Arrays:
        spec, rng = self.spec, np.random.default_rng(stream_key(self.seed, "start", chain))
        n, traits, trait_sd = len(spec.share), len(spec.trait_priors), spec.trait_priors[:, :, 1].copy()
        trait_sd[1:, OWN] = _FIRST_TASTE_SD / np.sqrt(max(traits - 1, 1))
        links = np.zeros(spec.links.shape)
        links[spec.features, 0] = 1.0
        links[spec.features + traits + 1 :, 0] = np.log(np.diff(self.cuts))
        found = Parameters(
            traits=rng.normal(0, trait_sd[:, OWN], (n, traits)) * (np.arange(traits) > 0),
            effects=np.zeros((traits, len(spec.design))),
            trait_sd=trait_sd,
            links=links,
            profile_sd=spec.profile_priors[:, :, 1].copy(),
            shift=np.zeros(traits),
        )._asdict()
        shapes: tuple[Any, ...] = len(spec.design), 1, (len(spec.witnesses), 2), (traits, traits)
        found |= Readings(np.zeros(n, np.float32), *map(np.zeros, shapes))._asdict()
        room = room_for((n * traits + links.size) // 3, 31)
        for name in KEPT:
            found[f"kept_{name}"] = np.zeros((room, *found[name].shape), "f2" if name == "traits" else "f4")
        return found | {"steps": np.zeros(1, np.int64)}

    def observe(self, rankers: Rankings, first: int) -> Observed:
        rows = np.arange(rankers.n_rows)
        answers = make_answers(rankers, self.levels, self.pattern)
        return Observed(answers, first + rows, np.repeat(rows, rankers.entries.count))

    def block(self, observed: Observed, chain: int, parameters: Arrays) -> PersonalBlock:
        return PersonalBlock(self.spec, observed, stream_key(self.seed, "rankers", chain), self.cuts)

    def combine(self, statistics: list[Arrays]) -> list[Arrays]:
        return [added(statistics)]

    def update_clusters(
        self, parameters: Arrays, statistics: list[Arrays], chain: int, first: int, sweep: int
    ) -> None:
        usable = len(statistics) == 1 and all(values.flags.writeable for values in statistics[0].values())
        own, sums = (
            _among(Parameters, parameters),
            Statistics(**statistics[0] if usable else added(statistics)),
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
        each = 1500 + 20 * products + self._cells(rankers) * (150 + products)
        return 1e-9 * each * rankers.entries.count

    def memory(self, rankers: Rankings) -> float:
        cells, traits = self._cells(rankers), len(self.spec.trait_priors)
        ranked = forms_of(rankers, self.levels) == RANKED
        state = (10.0 * cells * ranked + 8 * len(self.spec.links)) @ rankers.entries.count
        return float(state + 3.0 * cells.sum() + 40.0 * rankers.n_items * packed(traits + 1))

    def _cells(self, rankers: Rankings) -> np.ndarray:
        paired = forms_of(rankers, self.levels) == PAIRED
        return np.where(paired, 2 * np.diff(rankers.entries.start), most_cells(rankers))


def _at(spec: Spec, sweep: int) -> Spec:
    """Far from the posterior, over-relaxing could throw a chain into a poor mode with the general score reversed."""
    return spec._replace(relaxation=0.0) if sweep < spec.held else spec


def _among(kind: type[Named], arrays: Arrays) -> Named:
    return kind(*(arrays[name] for name in kind._fields))
