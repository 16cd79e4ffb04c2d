"""The `summed` route for `mixture=True`: a chain on the `atoms`, and the labels that results draw from it."""

import math
from dataclasses import dataclass

import numpy as np

from raysamplers.engine.contract import Arrays, Block, Job
from raysamplers.engine.rankerless import RankerlessSampler
from raysamplers.engine.workers import Chains
from raysamplers.families.shared.mixture.posterior import Tally
from raysamplers.families.shared.snapshots import room_for
from raysamplers.families.thurstone.atoms import Atoms, births_and_deaths, move_anchors, refill
from raysamplers.families.thurstone.matching import MOST_WITNESSES, Ends
from raysamplers.families.thurstone.sampler import new_clusters
from raysamplers.families.thurstone.state import Spec, witness
from raysamplers.families.thurstone.summed import Priors, ScoreDensity, new_priors, settle
from raysamplers.families.thurstone.trajectories import Path, new_path, travel
from raysamplers.kernels.hamiltonian import tuned
from raysamplers.kernels.jit import loop
from raysamplers.kernels.rng import below, new_stream, restart, stream_key
from raysamplers.posterior.summaries import evenly

_FIRST_CLUSTERS = (2, 16, 4, 8)  # by chain
_PILOT = 50  # sweeps


@dataclass
class ProcessSampler(RankerlessSampler):
    """A cluster's `size` is its weight, or 0 if it is unused, so that a run of the `latent` route can go on here."""

    spec: Spec
    density: ScoreDensity
    room: int
    seed: int

    recorded = ("score", "effect", "variance", "concentration", "size", "anchor")

    def start(self, chain: int) -> Arrays:
        """Chains have different numbers of clusters, each around its anchor's answer."""
        rng, density = np.random.default_rng(stream_key(self.seed, "start", chain)), self.density
        rankers = rng.choice(int(density.tally.rankers), self.room, False)
        anchor = np.searchsorted(density.tally.counts.cumsum(), rankers, "right")
        score = np.array([density.around(answer, rng)[1] for answer in anchor]) @ density.basis.T
        used = np.arange(self.room) < _FIRST_CLUSTERS[chain % len(_FIRST_CLUSTERS)]
        own = {"size": used * density.tally.rankers / used.sum(), "anchor": anchor}
        first = new_clusters(self.spec, score, used) | own
        unrecorded = {"delay": np.ones(self.room), "log_step": np.full(1, -1.0)}
        return {name: first[name] for name in self.recorded} | unrecorded

    def advance(
        self, block: Block, parameters: Arrays, chain: int, first_sweep: int, slots: np.ndarray, draws: Arrays
    ) -> None:
        density, key = self.density, stream_key(self.seed, "summed", chain)
        score, size, answers = parameters["score"], parameters["size"], len(density.tally.counts)
        packed = np.argsort(size == 0, kind="stable")
        score[:], size[:] = score[packed], size[packed]
        own = parameters["concentration"], size, parameters["delay"], parameters["anchor"]
        room = score @ density.basis, np.zeros((self.room, answers)), *np.zeros((2, answers))
        atoms = Atoms(np.array([np.count_nonzero(size)]), *own, *room)
        path = new_path(self.spec, density.given(parameters["variance"]), atoms, density.information)
        priors = new_priors(self.spec, parameters)
        for number, slot in enumerate(slots, first_sweep):
            atoms.x[:] = score @ density.basis
            _sweep(path, density.tally, priors, parameters["log_step"], key, number)
            for name in self.recorded if slot >= 0 else ():
                draws[name][slot] = parameters[name]

    def labelled(self, raw: Arrays, counts: np.ndarray, chains: int) -> tuple[Arrays, np.ndarray, Ends]:
        """The draws with whole sizes and witnesses, and all labels in some of them, for rows with these counts."""
        rng, total = np.random.default_rng(stream_key(self.seed, "labels")), len(raw["size"])
        answer, stream = self.density.answer.repeat(counts), new_stream(int(rng.integers(2**62)))
        known, rankers = min(len(answer), MOST_WITNESSES), len(answer)
        seen, back = np.unique([witness(k, known, rankers) for k in range(known)], return_inverse=True)
        size, witnessed = np.zeros(raw["size"].shape, np.int64), np.zeros((total, known), np.int16)
        ends = range(total // chains - 1, total, total // chains)
        chosen = sorted({*evenly(total, chains * room_for(rankers)), *ends})
        whole = {d: np.zeros(rankers, np.int16) for d in chosen}
        for d in range(total):
            table = self._table(raw["score"][d], raw["size"][d], raw["anchor"][d], rng)
            size[d], labels = table.sum(axis=0), whole.get(d, np.zeros(len(seen), np.int16))
            _deal(table, answer if d in whole else answer[seen], stream, labels)
            witnessed[d] = (labels[seen] if d in whole else labels)[back]
        last = [(raw["score"][d], whole[d]) for d in ends]
        return raw | {"size": size, "witnessed": witnessed}, np.array(list(whole.values())), last

    def _table(
        self, score: np.ndarray, weight: np.ndarray, anchor: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """(answer, cluster): how many rankers are there."""
        density, counts, used = self.density, self.density.tally.counts.astype(np.int64), weight > 0
        table = used * (np.arange(len(counts))[:, None] == anchor).astype(np.int64)
        shares = density.memberships(*density.point(score[used], weight[used]))
        table[:, used] += rng.multinomial(counts - table.sum(axis=1), shares.T)
        return np.asarray(table)


def pilot(job: Job) -> float:
    """The widest gap between neighbouring scores in a ranker's cluster, on average, once a short chain has settled."""
    chain = Chains(job.sampler, job.rankers, 0, {-1: job.sampler.start(0)})
    draws = chain.advance(0, np.arange(-_PILOT, _PILOT).clip(-1))[0]
    return float(np.average(np.diff(np.sort(draws["score"])).max(axis=2), weights=draws["size"]))


@loop
def _deal(table: np.ndarray, answer: np.ndarray, rng: np.ndarray, labels: np.ndarray) -> None:
    """Labels for rankers with these answers, drawn from the table without replacement."""
    for ranker in range(len(labels)):
        urn, c = table[answer[ranker]], 0
        left = below(rng, urn.sum())
        while left >= urn[c]:
            left, c = left - urn[c], c + 1
        labels[ranker], urn[c] = c, urn[c] - 1


@loop
def _sweep(path: Path, tally: Tally, priors: Priors, log_step: np.ndarray, key: int, number: int) -> None:
    given, atoms, rng = path.given, path.atoms, priors.work.rng
    restart(rng, key, number, 0)
    refill(given, tally, atoms)
    move_anchors(tally, atoms, rng)
    births_and_deaths(priors.spec, given, tally, atoms, rng)
    chance = travel(path, math.exp(log_step[0]), rng)
    if number < priors.spec.warmup:
        log_step[0] = tuned(log_step[0], chance, number)
    for c in range(len(atoms.weight)):
        priors.clusters.size[c] = c < atoms.used[0]
        atoms.weight[c] *= c < atoms.used[0]
    settle(given.basis, atoms.x, priors)
