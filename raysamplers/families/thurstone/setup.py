"""Builds the sampler for a model and a data set, with a start for each chain."""

from functools import partial

import numpy as np

from raysamplers.data.limits import check_memory
from raysamplers.data.rankings import Rankings
from raysamplers.data.rows import with_counts
from raysamplers.engine.contract import Arrays, Job, tempered_stride
from raysamplers.engine.session import Session
from raysamplers.families.thurstone.annealed_blocks import NO_BLOCKS, blocks_of
from raysamplers.families.thurstone.finite import heard
from raysamplers.families.thurstone.layout import total_cells
from raysamplers.families.thurstone.matching import MOST_WITNESSES
from raysamplers.families.thurstone.options import ThurstoneOptions
from raysamplers.families.thurstone.pilot import dispersed, joint_is_free, run_pilot, with_joint_moves
from raysamplers.families.thurstone.sampler import ThurstoneSampler, make_spec, new_clusters
from raysamplers.families.thurstone.search import Effort, default_starts, explore, judge, room_of
from raysamplers.families.thurstone.state import Spec
from raysamplers.kernels.rng import stream_key

_MOST_RANKERS = 1000  # a fit's search looks at a sample of this size
_PILOT_CELLS = 50_000  # its pilot looks at about this many latent scores, but at no fewer rankers than:
_PILOT_RANKERS = 100
_PILOT_SHARE, _SHORTEST_PILOT = 0.4, 20  # in sweeps, of the time for tuning
_USUAL_CHAINS = 4  # this many share the search's default starts
_RIVAL = 6.0  # a mode whose log posterior mass is estimated within this of the best may also start a chain
_BEFORE_A_FIT = Effort(sweeps=150, averaged=50, budget=0.0, tolerance=0.01)


def prepare(
    model: ThurstoneOptions, data: Rankings, warmup: int, session: Session, chains: int, tempered: bool
) -> Job:
    """See `Family.prepare`."""
    spec, covariates = make_spec(model, data, warmup)
    data = data.take(heard(model, data)) if model.clusters > 1 else data
    plain = ThurstoneSampler(spec, session.seed)
    check_memory(plain.memory(data), "This fit", "Use fewer items or rankers.")
    starts = [plain.start(0)]
    if spec.mixture:
        search = partial(_searched, spec, data, room_of(model, data), session, chains)
        starts = session.once("starts", list[Arrays], search)
    cells = max(total_cells(data) / data.n_rankers, 1.0)
    sample = _sample(data, max(int(_PILOT_CELLS / cells), _PILOT_RANKERS), session.seed)
    shared = spec, sample, session.seed, max(int(_PILOT_SHARE * warmup), _SHORTEST_PILOT)
    settled, slow = session.once(
        "pilot", tuple[Arrays, bool], lambda: session.map(run_pilot, shared, starts[:1], "Tuning")[0]
    )
    if not spec.mixture:
        starts = [dispersed(settled, session.seed, chain) for chain in range(chains)]
    if slow or joint_is_free(spec):
        spec = with_joint_moves(spec)
    stride = tempered_stride(plain.seconds(data).sum() * (1 + spec.mixture)) if tempered else 1
    blocks = blocks_of(data, warmup * stride) if spec.mixture else NO_BLOCKS
    return Job(ThurstoneSampler(spec, session.seed, starts, stride, blocks), data, covariates)


def _searched(spec: Spec, data: Rankings, room: int, session: Session, chains: int) -> list[Arrays]:
    """For each chain of a mixture, a good mode from a search of its own."""
    sample = _sample(data, _MOST_RANKERS, session.seed)
    each = default_starts(spec, sample) // _USUAL_CHAINS
    found = explore(spec, sample, room, each * chains, _BEFORE_A_FIT, session)
    merit = np.zeros(len(found))
    if each > 1 and len(found) > 1:
        judged = judge(spec, sample, found, _BEFORE_A_FIT, session)
        merit = np.array([mode.log_likelihood + mode.log_prior for mode in judged])
    taken: list[int] = []
    for chain in range(chains):
        own = [k for k in np.argsort(-merit, kind="stable") if chain in found[k]["starts"] // each]
        # Chains that all began in one of several rival modes would agree, and hide the others.
        taken.append(min((k for k in own if merit[k] > merit[own[0]] - _RIVAL), key=taken.count))
    return [_with_room(spec, found[k], room, min(data.n_rankers, MOST_WITNESSES)) for k in taken]


def _with_room(spec: Spec, mode: Arrays, room: int, witnesses: int) -> Arrays:
    unused = (0, room - len(mode["size"]))
    score, size = np.pad(mode["score"], (unused, (0, 0))), np.pad(mode["size"], unused)
    return new_clusters(spec, score, size, witnesses) | {"variance": mode["variance"]}


def _sample(data: Rankings, most: int, seed: int) -> Rankings:
    if data.n_rankers <= most:
        return data
    chosen = np.random.default_rng(stream_key(seed, "sample")).choice(data.n_rankers, most, False)
    rows, counts = np.unique(
        np.searchsorted(np.cumsum(data.entries.count), chosen, "right"), return_counts=True
    )
    return with_counts(data.take(rows), counts)
