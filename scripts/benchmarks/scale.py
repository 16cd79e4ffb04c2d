"""How the Mallows sampler scales: over shards, in rankers, and to large inputs.

    python scripts/benchmarks/scale.py [node] [recovery] [growth] [large]

Each size runs in a process of its own, whose peak memory is reported.
"""

import itertools
import json
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
from common import QUIET, header, row, timed

import actors
import raysamplers as rs
from raysamplers.engine.backends import Where, open_backend
from raysamplers.engine.contract import Job, Snapshot
from raysamplers.engine.session import local_session
from raysamplers.engine.sharding import sharded
from raysamplers.engine.workers import Shard, copied
from raysamplers.families.shared.labels import match

MIXTURE = rs.Mallows(clusters=5)
USERS, CHAINS, TURNS = 6004, 4, 30
CORES, BYTES_A_SECOND = 32, 1.25e9  # of the projected nodes


def ratings(users: int) -> rs.Simulation:
    """The paper's MovieLens shape: 200 films, 30 ratings each, five clusters."""
    return MIXTURE.simulate(users, 200, kind="ratings", size=30, alpha=3, seed=1)


def node() -> None:
    """One actor with one thread and with two, and what follows from its costs for many nodes."""
    with local_session(1) as session:
        job = MIXTURE.prepare(ratings(USERS).data, 80, session, CHAINS)
    start = Snapshot(0, [job.sampler.start(chain) for chain in range(CHAINS)], None, {})
    with actors.private_instance(cpus=3):
        with ExitStack() as stack:
            mean = paces(job, start, stack)
        trip, bulk = messages()
    costs = small_costs(job, start)
    print(
        f"\nA round trip to two actors takes {trip * 1e3:.2f} ms, and {bulk * 1e3:.1f} ms with replies of 8 MB."
    )
    print("In ms:", {name: round(value * 1e3, 3) for name, value in costs.items() if name != "bytes"})
    ranker, waiting = mean["ray", 1] / CHAINS / USERS, 2 * mean["ray", 2] / mean["ray", 1]
    print(
        f"A ranker's sweep takes {ranker * 1e6:.2f} us, and a cluster's statistics {costs['bytes']:,.0f} bytes."
    )

    def sweep(users: float, nodes: int) -> float:
        tasks, groups = 8 * CORES, MIXTURE.clusters
        inside = tasks * costs["task"] + tasks / CHAINS * costs["sum"]
        centre = CHAINS * (costs["clusters"] + nodes * costs["sum"]) / groups
        between = 2 * trip + (nodes + groups) * trip / 2 + CHAINS * nodes * costs["bytes"] / BYTES_A_SECOND
        outside = centre + between if nodes > 1 else costs["clusters"]
        return CHAINS * users * ranker * waiting / (nodes * CORES) + inside + outside

    header("Users", *(f"{nodes} nodes of {CORES} cores: ms a sweep, and efficiency" for nodes in (1, 4, 32)))
    for users in (6_000, 160_000, 1_000_000, 10_000_000):
        times = {nodes: sweep(users, nodes) for nodes in (1, 4, 32)}
        work = CHAINS * users * ranker / CORES
        row(
            f"{users:,}", *(f"{took * 1e3:,.0f} ({work / nodes / took:.0%})" for nodes, took in times.items())
        )
    sizes = np.geomspace(1e3, 1e9, 601)
    pays = next(users for users in sizes if sweep(users, 2) < sweep(users, 1) / 1.25)
    efficient = next(
        users for users in sizes if CHAINS * users * ranker / CORES / 32 > 0.7 * sweep(users, 32)
    )
    print(
        f"\nA second node gains a quarter from {pays:,.0f} users; 32 are 70% efficient from {efficient:,.0f}."
    )


def paces(job: Job, start: Snapshot, stack: ExitStack) -> dict[tuple[str, int], float]:
    """The layouts take turns, in stretches as long as a fit's, so that a machine's changing speed hits all alike."""
    crews = {}
    for backend, count in itertools.product(("ray", "threads"), (1, 2)):
        team = stack.enter_context(open_backend(Where(backend)))
        crews[backend, count] = sharded(job, start, team, team.cpus(count), {})
    seconds = {layout: [] for layout in crews}
    for turn, (layout, crew) in itertools.product(range(TURNS + 1), crews.items()):
        sweeps = 3  # the same ones in each layout, since their cost changes as the chains settle
        took = timed(partial(crew.advance, turn * sweeps, np.arange(sweeps)))[1]
        seconds[layout] += [took / sweeps] * (turn > 0)  # the first turn loads the kernels
    header("Threads", "ms a sweep of all chains", "Standard error", "Against one thread")
    mean = {layout: float(np.mean(values)) for layout, values in seconds.items()}
    for (backend, count), values in seconds.items():
        error, own = float(np.std(values, ddof=1) / np.sqrt(TURNS)), mean[backend, count]
        row(f"{count} on {backend}", own * 1e3, error * 1e3, mean[backend, 1] / own)
    return mean


def small_costs(job: Job, start: Snapshot) -> dict[str, float]:
    """Seconds for a task of one ranker, for adding one block's statistics, and for a chain's clusters."""
    sampler, parameters = job.sampler, start.parameters[0]
    one, whole = (
        Shard(sampler, rows, 0, {0: parameters}).blocks[0] for rows in (job.rankers.take([0]), job.rankers)
    )
    statistics = whole.update(parameters, 0)
    steps = {
        "task": partial(one.update, parameters, 0),
        "sum": partial(sampler.combine, [copied(statistics) for _ in range(32)]),
        "clusters": partial(sampler.update_clusters, parameters, [statistics], 0, 0, 0),
    }
    costs = {name: float(np.median([timed(step)[1] for _ in range(30)])) for name, step in steps.items()}
    size = sampler.share(statistics, slice(0, 1))["table"].size * 2  # a node's counts need two bytes
    return costs | {"sum": costs["sum"] / 32, "bytes": size}


def recovery() -> None:
    made = ratings(6004)
    fit = MIXTURE.fit(made.data, warmup=80, draws=40, shards=2, **QUIET | {"backend": "ray"})
    planted, means = made.parameters["rho"], fit.draws["rho"].mean(axis=(0, 1))
    order = match(means[None], planted)[0]
    found = np.argsort(order)[fit.rankers()["cluster"].to_numpy() - 1] + 1
    likeness = min(np.corrcoef(true, mean)[0, 1] for true, mean in zip(planted, means[order], strict=True))
    print(
        f"\nOn two threads of a Ray actor, {(found == made.clusters).mean():.1%} of users are in their planted cluster."
    )
    print(f"Each consensus has a rank correlation of at least {likeness:.3f} with the planted one.")


class Echo:
    def reply(self, size: int) -> np.ndarray:
        return np.ones(size, np.int8)


def messages() -> list[float]:
    """The seconds of a round trip to two actors, with small replies and with replies of 8 MB."""
    with open_backend(Where("ray")) as team:
        workers = team.hire(2)
        team.gather([worker.hold(Echo) for worker in workers])

        def ask(size: int) -> None:
            team.gather([worker.submit("reply", size) for worker in workers])

        return [
            float(np.median([timed(partial(ask, size))[1] for _ in range(200)])) for size in (8, 8_000_000)
        ]


def measure(case: str, argument: str, draws: int) -> None:
    """Runs in the child process."""
    began = time.perf_counter()
    model, chains = MIXTURE, 1
    if case == "file":
        data, chains = rs.read(argument, top_items=200), 4
    else:
        data = rs.Rankings.from_ratings(pl.read_parquet(argument)) if case == "ratings" else rs.read(argument)
        model = MIXTURE if case in ("ratings", "complete") else rs.Mallows()
    fit = model.fit(data, chains=chains, warmup=draws, draws=draws, **QUIET)
    # getrusage would report the parent's peak, if that was higher.
    peak = int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) / 1e6
    sweep = fit.details["seconds"]["sweeps"] / fit.details["sweeps"] * 1e3
    print(json.dumps([sweep, time.perf_counter() - began, peak]))


def child(*arguments: object) -> list[float]:
    command = [sys.executable, __file__, "measure", *map(str, arguments)]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def ratings_file(users: int, file: Path) -> Path:
    ratings(users).data.to_polars().select("ranker", "item", rating=-pl.col("rank")).write_parquet(file)
    return file


def growth() -> None:
    header("Ratings, five clusters, one chain", "ms a sweep", "s in all", "Peak GB")
    with tempfile.TemporaryDirectory() as folder:
        small, big = (ratings_file(users, Path(folder, f"{users}.parquet")) for users in (2000, 20_000))
        child("ratings", small, 1)
        for name, file, draws in (("2,000", small, 20), ("20,000", big, 20), ("2,000", small, 200)):
            row(f"{name} users, {draws} draws", *child("ratings", file, draws))


def large() -> None:
    header("Large inputs, read from a file", "ms a sweep", "s in all", "Peak GB")
    rng = np.random.default_rng(1)
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "data.csv")
        # 160,000 users rate 156 or 157 films each, at steps that make some films far more popular than others.
        user = np.arange(25_000_000) * 160_000 // 25_000_000
        nth = np.arange(len(user)) - np.searchsorted(user, user)
        film = nth**2 // 8 + nth * 3 + (rng.random(len(user)) * (nth // 4 + 3)).astype(int)
        pl.DataFrame({"ranker": user, "item": film, "rating": rng.integers(1, 11, len(user)) / 2}).write_csv(
            file
        )
        del user, nth, film
        row(
            "25 million ratings by 160,000 users; 200 films, five clusters, four chains of 4 sweeps",
            *child("file", file, 2),
        )
        made = MIXTURE.simulate(1_000_000, 10, seed=1)
        pl.DataFrame(made.rankings, made.data.items, orient="row").write_csv(file)
        row("One million complete rankings of 10, five clusters, 200 sweeps", *child("complete", file, 100))
        lists = rs.Mallows().simulate(20, 2000, kind="top", size=100, alpha=10, seed=1).data
        table = np.full((20, 2000), np.nan)
        table[np.repeat(np.arange(20), 100), lists.entries.item] = lists.entries.place + 1
        pl.DataFrame(table, lists.items, orient="row").fill_nan(None).write_csv(file)
        row("20 top-100 lists of 2,000 items, 1,000 sweeps", *child("lists", file, 500))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (node, recovery, growth, large)}
    if sys.argv[1:2] == ["measure"]:
        measure(sys.argv[2], sys.argv[3], int(sys.argv[4]))
    else:
        for part in sys.argv[1:] or parts:
            parts[part]()
