"""Sweeps of one cluster whose latent rankings stay in their lanes from one sweep to the next.

Putting a ranking in its lane, reading it back and counting it cost twice as much as its moves. The draws are the same
as those of `update_rankers` and `update_clusters` in turn.
"""

import numpy as np

from raysamplers.families.mallows import neighbours
from raysamplers.families.mallows.clusters import Centre, update_clusters
from raysamplers.families.mallows.neighbours import LANES, Lanes
from raysamplers.families.mallows.rankers import Members, owner_of
from raysamplers.families.mallows.state import Spec, Trace, rate_of, record
from raysamplers.families.mallows.units import Units
from raysamplers.kernels.casts import boolean, i64, u32
from raysamplers.kernels.jit import inline, part
from raysamplers.kernels.rng import subkey
from raysamplers.kernels.vectors import aligned

_MOST_RANKS = 100_000  # the lanes take eight bytes for each, and should stay in the processor's cache


def new_resident(spec: Spec, units: Units) -> np.ndarray:
    """`Lanes.words` for each chunk of latents, or for none if something else must happen in a sweep."""
    latents, n = len(units.latent_row), len(spec.group)
    suited = (
        spec.n_clusters == 1 and spec.tabled and not len(units.tally_row) and len(units.in_lanes) == latents
    )
    return aligned(
        -(-latents // LANES) if suited and latents * n <= _MOST_RANKS else 0, 2 * LANES * n, np.uint32
    )


@part
def run_resident(
    centre: Centre, units: Units, members: Members, first_sweep: int, slots: np.ndarray, trace: Trace
) -> None:
    """One sweep per slot. An ordinary sweep must come before, and no joint move in that one or in these."""
    spec, clusters, statistics = centre.spec, centre.clusters, members.statistics
    rankings, rho, table = statistics.rankings[len(units.known) :], clusters.rho[0], statistics.table[0]
    tagged, n = members.work.where, len(rho)  # the consensus that the lanes' tags hold
    for latent in range(len(rankings)):
        neighbours.load(
            _lanes(members, latent // LANES), latent % LANES, rankings[latent], units.masks[latent], rho
        )
    for item in range(n):
        tagged[item] = rho[item]
    for step in range(len(slots)):
        stream, moved = subkey(members.key, first_sweep + step), False
        uphill = i64(neighbours.uphill_threshold(spec.metric, rate_of(spec, clusters, i64(0))))
        for item in range(n):
            moved, tagged[item] = moved | (tagged[item] != rho[item]), rho[item]
            counts, singles = table[item], members.single_table[0, item]
            for k in range(n):
                counts[k] = singles[k]
        for chunk in range(len(members.resident)):
            lanes, size = _lanes(members, chunk), min(LANES, len(rankings) - chunk * LANES)
            if moved:
                neighbours.retag(lanes, rho, members.work.integers[0])
            for lane in range(size):
                neighbours.seed(
                    lanes, lane, subkey(stream, owner_of(units, u32(chunk * LANES + lane))), uphill
                )
            neighbours.scan(spec.metric, lanes, n, spec.scans)
            neighbours.count_lanes(spec.metric, lanes, size, table)
        update_clusters(centre, statistics, i64(0), first_sweep + step, boolean(True))
        record(clusters, slots[step], trace)
    for latent in range(len(rankings)):
        neighbours.store(_lanes(members, latent // LANES), latent % LANES, rankings[latent])


@inline
def _lanes(members: Members, chunk: int) -> Lanes:
    return Lanes(members.resident[chunk], members.lanes.streams, members.lanes.ranks)
