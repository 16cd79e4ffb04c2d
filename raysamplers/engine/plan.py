"""Decides between whole chains and shards, and refuses runs that cannot fit in memory."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from raysamplers.data.limits import check_memory
from raysamplers.engine.backends import Backend
from raysamplers.engine.contract import Arrays, Job, Schedule
from raysamplers.errors import InputError

# A shard must compute for this many round trips per sweep before splitting pays.
_WORTH = 8
# A chain larger than this is sharded on a cluster, however quick its sweeps.
_LARGE = 2e9
# A thread's tasks in a sweep, where each can take this long at least for every thread of the node.
_TASKS, _TASK_SECONDS = 8, 1e-3
# The weakest team's share of the average power, and a node's children.
_EVEN, _BRANCHES = 0.9, 8


def choose_shards(job: Job, chains: int, backend: Backend, asked: int | None) -> int:
    """The number of shards, or 0 for whole chains. It asks for all CPUs that would help, and plans for those there."""
    sampler, rows = job.sampler, job.rankers.n_rows
    if asked is not None and not sampler.shardable:
        raise InputError("This model runs each chain whole, so it takes no shards. Leave the option out.")
    if asked is not None:
        cpus = backend.cpus(min(asked, rows))
        return min(asked, rows) if backend.elastic else cpus
    if not sampler.shardable:
        return 0
    worthwhile = int(chains * sampler.seconds(job.rankers).sum() / (_WORTH * backend.round_trip))
    if not backend.elastic and (memory := sampler.memory(job.rankers)) > _LARGE:
        return backend.cpus(min(max(worthwhile, math.ceil(chains * memory / _LARGE)), rows))
    wanted = min(worthwhile, rows)
    return cpus if wanted > chains and (cpus := backend.cpus(wanted)) > chains else 0


def split(costs: np.ndarray, parts: int | Sequence[float]) -> list[range]:
    """Consecutive, non-empty ranges whose total costs are about equal, or in proportion to the `parts`."""
    shares = np.cumsum(np.ones(parts) if isinstance(parts, int) else parts)
    total, edges = np.cumsum(costs), [0]
    for part, share in enumerate(shares[:-1], 1):
        even = int(np.searchsorted(total, total[-1] * share / shares[-1], side="right"))
        edges.append(min(max(even, edges[-1] + 1), len(costs) - len(shares) + part))
    return [range(*ends) for ends in itertools.pairwise([*edges, len(costs)])]


def teams_of(powers: Sequence[float], chains: int) -> list[list[int]]:
    """The nodes, in as many teams of like power as can share the chains equally. Teams exchange nothing."""
    for count in range(min(chains, len(powers)), 0, -1):
        teams, totals = [list[int]() for _ in range(count)], np.zeros(count)
        for node in np.argsort(np.negative(powers), kind="stable"):
            teams[weakest := int(totals.argmin())].append(int(node))
            totals[weakest] += powers[node]
        if chains % count == 0 and totals.min() >= _EVEN * totals.mean():
            break
    return teams


def tree_of(nodes: range) -> Iterator[tuple[int, list[int]]]:
    """Each parent with its children. The first node is the root, and every subtree is a run of nodes."""
    if rest := nodes[1:]:
        subtrees = [
            rest[own.start : own.stop] for own in split(np.ones(len(rest)), min(len(rest), _BRANCHES))
        ]
        yield nodes[0], [own[0] for own in subtrees]
        for own in subtrees:
            yield from tree_of(own)


def blocks_of(costs: np.ndarray, threads: int, chains: int) -> list[range]:
    """A node's rows, cut for a queue that has a task for each block and chain.

    Threads start their tasks one at a time, so each gets just one if more would keep them waiting. Otherwise
    the blocks shrink, so that the threads end a sweep at nearly the same time whatever their speed.
    """
    fewest = threads // math.gcd(threads, chains)
    count = min(math.ceil(_TASKS * threads / chains), int(costs.sum() / threads / _TASK_SECONDS))
    if threads == 1 or count <= fewest:
        return split(costs, min(fewest, len(costs)))
    return split(costs, np.linspace(4, 1, min(count, len(costs))).tolist())


def check_size(job: Job, schedule: Schedule, parameters: Arrays, backend: Backend, rungs: int) -> None:
    """Refuses a run whose draws and checkpoints would not fit on this machine."""
    per_draw = sum(parameters[name].nbytes for name in job.sampler.recorded)
    # Draws exist raw, aligned and while being summarised; ranker states live and in two snapshots.
    draws = 4.0 * schedule.chains * schedule.draws * per_draw
    each = job.sampler.memory(job.rankers) + sum(values.nbytes for values in parameters.values())
    states = (3.0 if backend.elastic else 2.0) * schedule.chains * rungs * each
    fewer = "Use fewer temperatures or chains." if rungs > 1 else "Use fewer chains, items or rankers."
    remedy = "Use fewer draws (with more thinning)." if draws > states else fewer
    check_memory(draws + states, "This fit", remedy)
