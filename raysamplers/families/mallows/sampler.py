"""The Mallows kernels behind the engine's contract."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from raysamplers.data.rankings import Rankings
from raysamplers.data.storage import Kind
from raysamplers.engine.contract import Arrays, Block, Sampler, Schedule, added
from raysamplers.engine.workers import copied
from raysamplers.families.mallows import sweeps
from raysamplers.families.mallows.clusters import Centre
from raysamplers.families.mallows.consensus import new_tables
from raysamplers.families.mallows.joint import new_following
from raysamplers.families.mallows.labels import new_chunk
from raysamplers.families.mallows.neighbours import new_lanes, suits_lanes
from raysamplers.families.mallows.normalizers.curves import evaluate
from raysamplers.families.mallows.rankers import Members
from raysamplers.families.mallows.resident import new_resident
from raysamplers.families.mallows.state import (
    Clusters,
    Curve,
    Spec,
    Statistics,
    Trace,
    largest_sum,
    new_scratch,
)
from raysamplers.families.mallows.units import Units, make_units, sort_rows
from raysamplers.kernels.distances import CAYLEY, KENDALL, ULAM
from raysamplers.kernels.rng import stream_key
from raysamplers.kernels.vectors import aligned


def new_clusters(
    curve: Curve, rho: np.ndarray, alpha: np.ndarray, tau: np.ndarray, mistake: float | np.ndarray
) -> Arrays:
    """Parameters at the given values, with fresh tuning. They may be stacked along a first axis of draws."""
    each, n = rho.shape[:-1], rho.shape[-1]
    clusters = Clusters(
        rho=np.array(rho, np.int16, order="C"),
        alpha=np.array(alpha, np.float64, order="C"),
        log_z=np.ascontiguousarray(evaluate(curve, alpha / n)),
        log_weight=np.log(np.maximum(tau, 1e-300), order="C"),
        mistake=np.full(each, mistake, np.float64),
        distance=np.zeros(each),
        swapped=np.zeros(rho.shape, np.int16),
        reach=np.full((*each, 2), min(n - 1.0, 3.0)),
        moves=np.zeros((*each, 2, 2), np.int64),
    )
    return clusters._asdict()


class MallowsBlock(Block):
    """A shard's labels and latent rankings in one chain."""

    def __init__(self, spec: Spec, units: Units, key: int, parameters: Arrays) -> None:
        self.spec, self.units = spec, units
        (count, n), known, latents = parameters["rho"].shape, len(units.known), len(units.latent_row)
        side = n if spec.tabled else 0
        statistics = Statistics(
            size=np.zeros(count, np.int64),
            mistakes=np.zeros(2, np.int64),
            saved=np.zeros((count, n), np.int64),
            slips=np.zeros((count, n), np.int64),
            table=np.zeros((count, side, side), np.int32),
            rankings=np.concatenate([units.known, np.zeros((latents, n), np.int16)]),
            weights=np.zeros((count, known + latents), np.int32),
        )
        single_table = np.zeros_like(statistics.table)
        widest = count * np.diff(units.tally_start).max(initial=0)
        self.members = Members(
            key=key,
            single_label=np.zeros(len(units.single_row), np.int16),
            # Any labels will do: the first sweep carries each ranking over to every cluster.
            latent_label=((units.first + units.latent_row) % count).astype(np.int16),
            snapshots=np.zeros((latents if count > 1 else 0, spec.snapshots), np.int16),
            switches=np.zeros(len(units.entries.count) if count > 1 else 0, np.int64),
            statistics=statistics,
            single_size=np.zeros(count, np.int64),
            single_table=single_table,
            single_cells=single_table.reshape(count, side * side),
            belonging=aligned(count, units.cells.shape[1], np.uint64),
            shares=np.zeros(widest),
            tails=np.zeros(widest),
            chunk=new_chunk(count),
            lanes=new_lanes(),
            resident=new_resident(spec, units),
            following=new_following(n, count),
            work=new_scratch(n, count, largest_sum(spec)),
        )
        members = self.members
        # One cluster of complete rankings has statistics that never change.
        self.fixed = count == 1 and known + latents == len(units.single_row) + len(units.tally_row)
        self.state = {
            "single_label": members.single_label,
            "latent_label": members.latent_label,
            "latent_ranking": statistics.rankings[known:],
            "snapshots": members.snapshots,
            "switches": members.switches,
        }
        if latents:
            members.work.orders[:] = np.argsort(parameters["rho"], axis=1)
            rankings = self.state["latent_ranking"]
            sweeps.first_rankings(
                units.entries, units.latent_row, members.latent_label, rankings, members.work
            )
        self._recount()

    def load(self, state: Arrays) -> None:
        super().load(state)
        self._recount()

    def rows(self) -> np.ndarray:
        """Each unit's row."""
        units = self.units
        tallies = np.repeat(units.tally_row, np.diff(units.tally_start))
        return np.concatenate([units.single_row, tallies, units.latent_row])

    def _recount(self) -> None:
        if self.fixed:
            units, statistics = self.units, self.members.statistics
            statistics.weights[0] = units.entries.count[np.concatenate([units.single_row, units.tally_row])]
            statistics.size[0], statistics.table[:] = statistics.weights.sum(), 0
            sweeps.count_rankings(self.spec.metric, statistics.rankings, statistics.weights, statistics.table)
            return
        members, singles = self.members, len(self.units.single_row)
        weights = (members.single_label == np.arange(self.spec.n_clusters)[:, None]).astype(np.int32)
        members.statistics.weights[:] = 0
        members.statistics.weights[:, :singles] = weights
        members.single_size[:] = weights.sum(axis=1)
        members.single_table[:] = 0
        sweeps.count_rankings(
            self.spec.metric, members.statistics.rankings[:singles], weights, members.single_table
        )

    def update(self, parameters: Arrays, sweep: int) -> Arrays:
        if not self.fixed:
            sweeps.ranker_half(self.spec, self.units, self.members, Clusters(**parameters), sweep)
        statistics = self.members.statistics._asdict()
        unused = ("rankings", "weights") if self.spec.tabled else ("table",)
        return {name: values for name, values in statistics.items() if name not in unused}


@dataclass
class MallowsSampler(Sampler):
    """The Mallows sampler for one data set and seed."""

    spec: Spec
    curve: Curve
    seed: int
    starts: list[Arrays] = field(default_factory=list)
    """Each chain's first parameters."""
    patience: int = Sampler.patience
    temperable: bool = True

    recorded = Trace._fields
    counters = ("moves", "snapshots", "switches")
    tuned, move_names = ("reach",), ("swap", "leap")

    def __post_init__(self) -> None:
        self.n_clusters, self.stride = self.spec.n_clusters, self.spec.stride

    def with_warmup(self, sweeps: int) -> "MallowsSampler":
        return replace(self, spec=self.spec._replace(warmup=sweeps))

    def with_draws_at(self, schedule: Schedule) -> "MallowsSampler":
        """Labels are kept from the first draw that counts, which is a later one in a run that was taken over."""
        first = schedule.warmup + schedule.kept(self.spec.warmup) * schedule.thin
        return replace(self, spec=self.spec._replace(draws_from=first, thin=schedule.thin))

    def heated(self, heat: float) -> "MallowsSampler":
        return replace(self, spec=self.spec._replace(heat=heat))

    def log_weights(self, block: Block, parameters: Arrays, heats: np.ndarray) -> np.ndarray:
        assert isinstance(block, MallowsBlock)
        statistics, n = block.members.statistics, parameters["rho"].shape[1]
        total = statistics.size @ (self.curve.at_zero - parameters["log_z"])
        total -= parameters["alpha"] @ parameters["distance"] / n
        if self.spec.mistakes:
            (wrong, stated), chance = statistics.mistakes, parameters["mistake"][0]
            total += wrong * math.log(chance) + (stated - wrong) * math.log1p(-chance)
        return np.asarray(heats * total)

    def start(self, chain: int) -> Arrays:
        return copied(self.starts[chain % len(self.starts)])

    def observe(self, rankers: Rankings, first: int) -> Units:
        return make_units(self.spec, rankers, first)

    def block(self, observed: Units, chain: int, parameters: Arrays) -> MallowsBlock:
        return MallowsBlock(self.spec, observed, stream_key(self.seed, "rankers", chain), parameters)

    def to_send(self, statistics: Arrays) -> Arrays:
        """The table is most of a message, and with many items its counts often fit a byte."""
        if (table := statistics.get("table")) is None:
            return statistics
        return statistics | {"table": table.astype(np.min_scalar_type(table.max()))}

    def combine(self, statistics: list[Arrays]) -> list[Arrays]:
        return [added(statistics)] if self.spec.tabled else statistics

    def update_clusters(
        self, parameters: Arrays, statistics: list[Arrays], chain: int, first: int, sweep: int
    ) -> None:
        count, n = parameters["rho"].shape
        merged: Arrays = {
            "table": np.zeros((count, 0, 0), np.int32),
            "rankings": np.zeros((0, n), np.int16),
            "weights": np.zeros((count, 0), np.int32),
        }
        for name in statistics[0]:
            parts = [shard[name] for shard in statistics]
            if name in ("rankings", "weights"):
                merged[name] = np.ascontiguousarray(np.concatenate(parts, axis=int(name == "weights")))
            else:
                merged[name] = parts[0].astype(np.int32 if name == "table" else np.int64)
                for part in parts[1:]:
                    np.add(merged[name], part, out=merged[name], casting="unsafe")
        centre = self._centre(parameters, chain, len(merged["rankings"]))
        sweeps.cluster_half(centre, Statistics(**merged), first, sweep)

    def _centre(self, parameters: Arrays, chain: int, units: int) -> Centre:
        key, n = stream_key(self.seed, "clusters", chain), len(self.spec.group)
        tables = new_tables(n, units, tabled=self.spec.tabled)
        return Centre(self.spec, self.curve, Clusters(**parameters), key, tables)

    def advance(
        self, block: Block, parameters: Arrays, chain: int, first_sweep: int, slots: np.ndarray, draws: Arrays
    ) -> None:
        assert isinstance(block, MallowsBlock)
        statistics = block.members.statistics
        centre = self._centre(parameters, chain, len(statistics.rankings))
        if block.fixed:
            sweeps.run_cluster_sweeps(centre, statistics, first_sweep, slots, Trace(**draws))
        else:
            sweeps.run_sweeps(centre, block.units, block.members, first_sweep, slots, Trace(**draws))

    def seconds(self, rankers: Rankings) -> np.ndarray:
        n, spec, entries = rankers.n_items, self.spec, rankers.entries
        single, tally, units = sort_rows(rankers)
        labels = spec.n_clusters * n * {KENDALL: 1 + n / 30, CAYLEY: 3, ULAM: 6}.get(spec.metric, 1)
        swap = 20 * {KENDALL: 1.5, CAYLEY: 1 + n / 20, ULAM: n / 2}.get(spec.metric, 1)
        proposals = np.diff(entries.start) * np.where(entries.kind == Kind.PAIRS, 3, 1) + (
            n if swap > 20 else n / 8
        )
        nanoseconds = np.where(single, 0.2 * labels * (spec.n_clusters > 1), units * 3 * labels)
        in_lanes = suits_lanes(spec.metric, spec.mistakes, n, entries)
        nanoseconds += (
            ~single
            * ~tally
            * units
            * np.where(in_lanes, 0.4 * n * spec.scans, spec.passes * proposals * swap)
        )
        return 1e-9 * (nanoseconds + 0.01)

    def memory(self, rankers: Rankings) -> float:
        n, count, units = rankers.n_items, self.n_clusters, float(sort_rows(rankers)[2].sum())
        tables = (8.0 * count + 8) * n * n if self.spec.tabled else 2.0 * n * units
        tables += 8.0 * largest_sum(self.spec) ** 2
        return units * (2 * n + 4 * count + 10 + 2 * self.spec.snapshots * (count > 1)) + tables
