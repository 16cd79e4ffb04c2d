"""Decides between whole chains and shards, and refuses runs that cannot fit in memory."""

import itertools

import numpy as np

from raysamplers.data.limits import check_memory
from raysamplers.engine.backends import Backend
from raysamplers.engine.contract import Arrays, Job, Schedule
from raysamplers.errors import ClusterError, InputError

# A shard must compute for this many round trips per sweep before splitting pays.
_WORTH = 8
# A chain larger than this is sharded on a cluster, however quick its sweeps.
_LARGE = 2e9


def check_shards(asked: int | None, backend: Backend) -> None:
    """Refuses, before any work, more shards than a cluster has CPUs."""
    if asked is not None and not backend.elastic and asked > backend.cpus():
        raise ClusterError(
            f"{asked} shards need {asked} free CPUs and the cluster has {backend.cpus()}. "
            "Ask for fewer shards, leave the option out, or add nodes."
        )


def choose_shards(job: Job, chains: int, backend: Backend, asked: int | None) -> int:
    """The number of shards, or 0 for whole chains. A cluster that has lost nodes gets fewer than asked."""
    sampler, cpus = job.sampler, backend.cpus()
    if asked is not None and not sampler.shardable:
        raise InputError("This model runs each chain whole, so it takes no shards. Leave the option out.")
    if asked is not None:
        return min(asked, asked if backend.elastic else cpus, job.rankers.n_rows)
    if not sampler.shardable:
        return 0
    if not backend.elastic and sampler.memory(job.rankers) > _LARGE:
        return min(cpus, job.rankers.n_rows)
    worthwhile = int(chains * sampler.seconds(job.rankers).sum() / (_WORTH * backend.round_trip))
    shards = min(cpus, worthwhile, job.rankers.n_rows)
    return shards if shards > chains else 0


def split(costs: np.ndarray, parts: int) -> list[range]:
    """Consecutive, non-empty ranges of about equal total cost."""
    total = np.cumsum(costs)
    edges = [0]
    for part in range(1, parts):
        even = int(np.searchsorted(total, total[-1] * part / parts, side="right"))
        edges.append(min(max(even, edges[-1] + 1), len(costs) - parts + part))
    return [range(*ends) for ends in itertools.pairwise([*edges, len(costs)])]


def check_size(job: Job, schedule: Schedule, parameters: Arrays, backend: Backend, rungs: int) -> None:
    """Refuses a run whose draws and checkpoints would not fit on this machine."""
    per_draw = sum(parameters[name].nbytes for name in job.sampler.recorded)
    # Draws exist raw, aligned and while being summarised; ranker states live and in two snapshots.
    draws = 4.0 * schedule.chains * schedule.draws * per_draw
    states = (3.0 if backend.elastic else 2.0) * schedule.chains * rungs * job.sampler.memory(job.rankers)
    fewer = "Use fewer temperatures or chains." if rungs > 1 else "Use fewer chains, items or rankers."
    remedy = "Use fewer draws (with more thinning)." if draws > states else fewer
    check_memory(draws + states, "This fit", remedy)
