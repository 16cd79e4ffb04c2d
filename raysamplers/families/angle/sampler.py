"""The angle-based kernels behind the engine's contract."""

import math
from dataclasses import KW_ONLY, dataclass, replace
from typing import NamedTuple

import numpy as np

from raysamplers.data.rankings import Rankings
from raysamplers.data.rows import is_complete
from raysamplers.data.storage import Kind
from raysamplers.engine.contract import Arrays, Block, Sampler, added
from raysamplers.engine.workers import copied, joined
from raysamplers.families.angle import sweeps
from raysamplers.families.angle.clusters import Clusters, Prior, Totals
from raysamplers.families.angle.exact_moves import Plan, first_widths, new_walk
from raysamplers.families.angle.hamiltonian import new_particle
from raysamplers.families.angle.latent import Mixture, new_work
from raysamplers.families.angle.normalizer import new_table, rank_length
from raysamplers.families.angle.split_merge import Rankers, new_sides
from raysamplers.families.shared.completions import complete_rankings
from raysamplers.kernels.rng import new_stream, stream_key

_SUMS = ("size", "ranks")  # the statistics that add up
_MOST_REDRAWN = 1000  # items; the hazards take their square


def _only(statistics: list[Arrays], names: tuple[str, ...]) -> list[Arrays]:
    return [{name: part[name] for name in names} for part in statistics]


def totals_of(size: np.ndarray, ranks: np.ndarray) -> Totals:
    """The clusters' totals, from their sizes and their sums of ranks."""
    n = ranks.shape[1]
    return Totals(size.astype(np.float64), (ranks - 0.5 * (n - 1) * size[:, None]) / rank_length(n))


def complete_totals(data: Rankings) -> Totals:
    """Those of the complete rankings, as one cluster."""
    known = is_complete(data)
    counts = data.entries.count[known]
    ranks = np.einsum("r,ri", counts, complete_rankings(data, known))
    return totals_of(counts.sum(keepdims=True), ranks[None])


def no_totals(clusters: int, n: int) -> Totals:
    """The totals of no rankers."""
    return Totals(np.zeros(clusters), np.zeros((clusters, n)))


def clusters_of(parameters: Arrays) -> Clusters:
    """The model's own parameters, without the tuning values."""
    return Clusters(*(parameters[name] for name in Clusters._fields))


def make_rows(rankers: Rankings, first: int, *, swept: bool = True) -> sweeps.Rows:
    """A shard's rows, or none of them if they are not `swept`."""
    complete = is_complete(rankers)
    known, others = complete & swept, np.flatnonzero(~complete & swept)
    counts = rankers.entries.count[others]
    copy = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    rankings, latent = complete_rankings(rankers, known), np.repeat(others, counts)
    start = np.append(0, np.cumsum(rankers.entries.count, dtype=np.int64))
    return sweeps.Rows(rankers.entries, first, np.flatnonzero(known), rankings, latent, copy, start)


def pass_seconds(rankers: Rankings, clusters: int) -> np.ndarray:
    """A rough time for each row's update."""
    n, entries = rankers.n_items, rankers.entries
    slides = (entries.kind != Kind.POSITIONS) * np.diff(entries.start) * 60
    latent = entries.count * (n * (15 + 2 * clusters) + slides)
    return 1e-9 * np.where(is_complete(rankers), (n + 10) * clusters, latent)


class AngleBlock(Block):
    """A shard's latent rankings and their labels in one chain."""

    def __init__(
        self, rows: sweeps.Rows, key: int, parameters: Arrays, heat: float = 1.0, plan: Plan | None = None
    ) -> None:
        count, n = parameters["theta"].shape
        order, work = np.argsort(parameters["theta"], axis=1).astype(np.int32), new_work(n, count)
        # Any label will do, since the first sweep carries each ranking over to every cluster.
        ranking = sweeps.follow_guide(rows.entries, rows.latent_row, order[0], work)
        self.state = {"label": np.zeros(len(ranking), np.int16), "ranking": ranking}
        self.rows, listed = rows, int(rows.start[-1]) * bool(plan and plan.split_merges)
        redrawn = count * (count > 1 and len(ranking) > 0 and n <= _MOST_REDRAWN)
        rankers = Rankers(np.zeros((listed, n), np.int16), np.zeros(listed, np.int16))
        self.members = sweeps.Members(
            key=key,
            heat=heat,
            statistics=sweeps.Statistics(np.zeros(count, np.int64), np.zeros((count, n), np.int64), rankers),
            mixture=Mixture(np.zeros((count, n)), order, np.zeros(count)),
            hazards=np.zeros((redrawn, n, n)),
            work=work,
            **self.state,
        )

    def update(self, parameters: Arrays, sweep: int) -> Arrays:
        sweeps.ranker_half(self.rows, self.members, clusters_of(parameters), sweep)
        size, ranks, listed = self.members.statistics
        return {"size": size, "ranks": ranks, **listed._asdict()}


class Start(NamedTuple):
    """Where a chain starts, and its totals of the complete rankings that no sweep visits."""

    parameters: Arrays
    fixed: Totals


@dataclass
class AngleSampler(Sampler):
    """Draws the clusters given fixed totals, the answers that `plan` sums out, and any `swept` rankers.

    With a variational fit's expected totals and no sweep of the rankers, these are draws from that fit.
    """

    prior: Prior
    normalizer: str
    seed: int
    starts: list[Start]
    plan: Plan
    swept: bool
    _: KW_ONLY
    heat: float = 1.0
    stride: int = 1

    recorded = Clusters._fields
    tuned = ("width",)

    def __post_init__(self) -> None:
        self.count, self.n_items = self.starts[0].fixed.resultant.shape
        self.temperable = self.swept

    def _start(self, chain: int) -> Start:
        return self.starts[chain % len(self.starts)]

    def heated(self, heat: float) -> "AngleSampler":
        return replace(self, heat=heat)

    def log_weights(self, block: Block, parameters: Arrays, heats: np.ndarray) -> np.ndarray:
        assert isinstance(block, AngleBlock)
        swept, fixed = totals_of(*block.members.statistics[:2]), self.starts[0].fixed
        total = parameters["kappa"] @ (parameters["theta"] * (swept.resultant + fixed.resultant)).sum(axis=1)
        total += (swept.size + fixed.size) @ (math.lgamma(self.n_items + 1) - parameters["log_z"])
        return np.asarray(heats * total)

    def start(self, chain: int) -> Arrays:
        width = first_widths(self.plan, self.count)
        return copied(self._start(chain).parameters | {"width": width})

    def observe(self, rankers: Rankings, first: int) -> sweeps.Rows:
        return make_rows(rankers, first, swept=self.swept)

    def block(self, observed: sweeps.Rows, chain: int, parameters: Arrays) -> AngleBlock:
        return AngleBlock(observed, stream_key(self.seed, "rankers", chain), parameters, self.heat, self.plan)

    def _work(self, chain: int, parameters: Arrays, listed: Rankers) -> sweeps.ClusterWork:
        rng, graph = new_stream(), self.plan.graph
        return sweeps.ClusterWork(
            self.prior,
            stream_key(self.seed, "clusters", chain),
            self.heat,
            self._start(chain).fixed,
            no_totals(self.count, self.n_items),
            new_table(self.n_items, self.normalizer),
            rng,
            new_particle(self.n_items, rng),
            new_sides(*listed.ranking.shape),
            self.plan._replace(graph=graph._replace(weight=np.zeros_like(graph.weight))),
            new_walk(self.n_items, rng),
            parameters["width"],
        )

    def combine(self, statistics: list[Arrays]) -> list[Arrays]:
        return [added(_only(statistics, _SUMS)) | joined(_only(statistics, Rankers._fields))]

    def update_clusters(
        self, parameters: Arrays, statistics: list[Arrays], chain: int, first: int, sweep: int
    ) -> None:
        total = self.combine(statistics)[0]
        counted = sweeps.Statistics(total["size"], total["ranks"], Rankers(total["ranking"], total["label"]))
        work = self._work(chain, parameters, counted.listed)
        sweeps.cluster_half(work, counted, clusters_of(parameters), first, sweep)

    def advance(
        self, block: Block, parameters: Arrays, chain: int, first_sweep: int, slots: np.ndarray, draws: Arrays
    ) -> None:
        assert isinstance(block, AngleBlock)
        work, clusters = (
            self._work(chain, parameters, block.members.statistics.listed),
            clusters_of(parameters),
        )
        sweeps.run_sweeps(block.rows, block.members, work, clusters, first_sweep, slots, Clusters(**draws))

    def seconds(self, rankers: Rankings) -> np.ndarray:
        return self.swept * pass_seconds(rankers, self.count) + 1e-11

    def memory(self, rankers: Rankings) -> float:
        held = np.where(is_complete(rankers), 1, rankers.entries.count).sum()
        return float(self.swept * held * (2.0 * rankers.n_items + 18))
