"""Sharded sweeps on one to three nodes, and a cost model for many: python -m scripts.benchmarks.nodes [CHECKOUT].

The nodes are network namespaces with one CPU each, so it needs root and iproute2. With an earlier CHECKOUT, such as a
`git worktree` of a release, it compares only the fixed cost of a sweep.
"""

import math
import os
import signal
import sys
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

import raysamplers as rs
from raysamplers.engine.backends import Where, open_backend
from raysamplers.engine.contract import Job, Snapshot
from raysamplers.engine.plan import blocks_of, teams_of
from raysamplers.engine.session import local_session
from raysamplers.engine.sharding import Sharded
from raysamplers.engine.workers import Shard, copied, sent
from raysamplers.machine import local_cpus
from scripts.benchmarks.common import header, row, simulated_ratings, timed
from scripts.local_cluster import ADDRESS, Cluster

ROOT = Path(__file__).parents[2]
CHAINS, TURNS, SWEEPS = 4, 8, 6
CORES, BYTES_A_SECOND = 32, 1.25e9  # of the projected nodes

# Twelve rankers leave nothing but what a sweep costs whatever the data. The first stretches load kernels.
FIXED = """
import time, warnings
import raysamplers as rs
from raysamplers.engine import sharding
warnings.simplefilter("ignore")
times = []
for layout in (sharding.Sharded, sharding.WholeChains):
    def advance(self, first, slots, original=layout.advance):
        began, draws = time.perf_counter(), original(self, first, slots)
        times.append((time.perf_counter() - began, len(slots)))
        return draws
    layout.advance = advance
for items in (10, 100):
    model = rs.Mallows(clusters=5)
    data = model.simulate(12, items, kind="top", size=5, seed=1).data
    for shards in (1, 3):
        times.clear()
        model.fit(data, 4, 100, 100, seed=1, shards=shards, progress=False)
        print(items, shards, sum(took for took, _ in times[2:]) / sum(count for _, count in times[2:]), flush=True)
"""


def median_seconds(step, times: int = 15) -> float:
    return float(np.median([timed(step)[1] for _ in range(times)]))


@dataclass
class Costs:
    """Seconds, on one thread, for a job of `users` rankers."""

    users: int
    ranker: float  # in one chain
    block: float  # besides its rankers
    adding: float  # one block's statistics to a sum
    clusters: float
    size: float  # the bytes of one chain's statistics and parameters

    @classmethod
    def of(cls, job: Job, users: int) -> "Costs":
        sampler, parameters = job.sampler, job.sampler.start(0)
        one, whole = (
            Shard(sampler, own, 0, {0: parameters}).blocks[0] for own in (job.rankers.take([0]), job.rankers)
        )
        for sweep in range(SWEEPS):
            sampler.update_clusters(parameters, [whole.update(parameters, sweep)], 0, 0, sweep)
        sweeps = range(SWEEPS, SWEEPS * (TURNS + 1))
        ranker = np.mean([timed(partial(whole.update, parameters, sweep))[1] for sweep in sweeps]) / users
        statistics, given = copied(whole.update(parameters, 1)), sent(sampler, parameters)
        return cls(
            users,
            float(ranker),
            median_seconds(lambda: one.update(copied(given), 1)),
            median_seconds(partial(sampler.combine, [statistics] * 6)) / 6,
            median_seconds(partial(sampler.update_clusters, parameters, [statistics], 0, 0, 1)),
            sum(values.nbytes for values in [*sampler.to_send(statistics).values(), *given.values()]),
        )

    def sweep(
        self, users: float, nodes: int, cores: int, trip: float, per_byte: float, waiting: float
    ) -> float:
        """docs/methods/scaling.md has the terms."""
        teams = len(teams_of([1] * nodes, CHAINS))
        size, chains = nodes // teams, CHAINS // teams
        blocks = len(blocks_of(np.full(1000, users * self.ranker / size / 1000), cores, chains))
        turns, children = math.ceil(chains / cores), min(size - 1, 8)
        computing = chains * users * self.ranker * waiting / (size * cores)
        adding = turns * self.adding * ((blocks > 1) * min(blocks, 6) + (blocks > 6) * math.ceil(blocks / 6))
        each_child = trip / 2 + chains * self.size * per_byte + turns * self.adding
        tree = math.ceil(math.log(size, 9)) * (trip / 2 + children * each_child)
        return computing + chains * blocks * self.block + adding + tree + turns * self.clusters


class Echo:
    def reply(self, size: int) -> np.ndarray:
        return np.ones(size, np.int8)


def paces(job: Job, where: Where, counts: tuple[int, ...]) -> list[float]:
    """Seconds for a sweep of all chains on so many CPUs, over the same sweeps as in `Costs`."""
    start, found = Snapshot(0, [job.sampler.start(chain) for chain in range(CHAINS)], None, {}), []
    with open_backend(where) as team:
        for count in counts:
            layout = Sharded(job, start, team, team.cpus(count), {})
            layout.advance(0, np.full(SWEEPS, -1))
            found.append(
                timed(partial(layout.advance, SWEEPS, np.full(TURNS * SWEEPS, -1)))[1] / (TURNS * SWEEPS)
            )
    return found


def messages() -> tuple[float, float]:
    """A round trip to another node, and the further seconds for each byte."""
    with open_backend(Where("ray")) as team:
        other = team.hire(team.cpus(3))[-1]
        other.result(other.hold(Echo))
        small, large = (
            median_seconds(lambda size=size: other.result(other.submit("reply", size)), 100)
            for size in (8, 4_000_000)
        )
    return small, (large - small) / 4_000_000


def on_the_head() -> None:
    mixture = rs.Mallows(clusters=5)
    cases = {
        "Mallows": (mixture, mixture.simulate(6004, 200, kind="ratings", size=30, alpha=3, seed=1).data),
        "Ratings": (
            rs.Thurstone(factors=10),
            rs.Rankings.from_ratings(simulated_ratings(6040, 3700, 1_000_000)),
        ),
    }
    trip, per_byte = messages()
    print(f"A round trip takes {trip * 1e3:.2f} ms, and a megabyte {per_byte * 1e9:.2f} ms more.")
    for name, (model, data) in cases.items():
        with local_session(1) as session:
            job = model.prepare(data, 20, session, CHAINS)
        costs, (one, two) = Costs.of(job, data.n_rankers), paces(job, Where("threads"), (1, 2))
        print(f"\n{name}: {costs}. Two threads gain {one / two:.2f}.")
        waiting = max(2 * two / one, 1)
        header("Nodes of one CPU", "ms a sweep", "By the model")
        for nodes, took in enumerate(paces(job, Where("ray", cpus=3), (1, 2, 3)), 1):
            sharing = max(nodes / local_cpus(), 1) * (
                waiting if nodes > 1 else 1
            )  # the nodes are one machine
            row(nodes, took * 1e3, costs.sweep(costs.users, nodes, 1, trip, per_byte, sharing) * 1e3)
        header("Users", *(f"{nodes} nodes of {CORES} cores: ms a sweep (efficiency)" for nodes in (1, 4, 32)))
        for users in (6_000, 160_000, 1_000_000, 10_000_000):
            network, work = (trip, max(per_byte, 1 / BYTES_A_SECOND)), CHAINS * users * costs.ranker / CORES
            times = {nodes: costs.sweep(users, nodes, CORES, *network, waiting) for nodes in (1, 4, 32)}
            row(
                f"{users:,}",
                *(f"{took * 1e3:,.0f} ({work / nodes / took:.0%})" for nodes, took in times.items()),
            )


def in_a_cluster(checkout: Path, *arguments: str) -> None:
    os.chdir(checkout)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))  # so that the cluster is taken down
    with Cluster({"PYTHONPATH": str(checkout)}) as cluster:
        cluster.spawn([sys.executable, *arguments], RAY_ADDRESS=ADDRESS).wait()


if __name__ == "__main__":
    if sys.argv[1:] == ["head"]:
        on_the_head()
    elif sys.argv[1:]:
        for checkout in (Path(sys.argv[1]).resolve(), ROOT):
            print(f"{checkout}: items, nodes and seconds a sweep", flush=True)
            in_a_cluster(checkout, "-c", FIXED)
    else:
        in_a_cluster(ROOT, "-m", "scripts.benchmarks.nodes", "head")
