"""The arrays that the compiled code works on."""

from typing import Any, NamedTuple

import numpy as np

from raysamplers.data.storage import Entries
from raysamplers.kernels.constraints import Classes, new_classes
from raysamplers.kernels.rng import new_stream

BOUND = 10.0  # phi and every gamma lie between 0 and this

# A list's summary: the log of the number of orders within its runs (the paper's A), the sum of its log depths
# (log B), its Kendall distance (log D), its number of anchors, the length of its last run, and the number of unlisted
# items to be dropped.
ORDERS, DEPTHS, DISTANCE, AHEAD, RUN, UNLISTED = range(SUMMARY := 6)
REDRAW, SWAP, JUMP = range(3)  # the rows of `Parameters.moves`
TRIED, CHANGED = range(2)  # and its columns


class Law(NamedTuple):
    """Which likelihood is meant, and the tables that it reads."""

    bard: bool
    n: int
    log: np.ndarray
    log_factorial: np.ndarray


class Spec(NamedTuple):
    """The priors, and how a sweep is run."""

    relevant: int
    relevant_sd: float  # BARD's prior on the number of relevant items
    hierarchical: bool
    spam: float  # the prior probability that a ranker answers at random
    effect_scale: float
    design: np.ndarray  # (covariate, item)
    steps: int  # redraws of a relevant item per sweep
    warmup: int  # sweeps before the counters begin
    greedy: bool  # maximise instead of sampling
    has_latents: bool
    contenders: np.ndarray  # (pair, 2): see `jump`
    heat: float = 1.0  # the power on the lists' likelihood, relative to chance


class Nodes(NamedTuple):
    """A quadrature over gamma."""

    gamma: np.ndarray
    log_weight: np.ndarray  # up to a constant
    sums: np.ndarray  # (node, depth): see `fill_sums`


class Setting(NamedTuple):
    """What all chains read and none changes."""

    law: Law
    spec: Spec
    entries: Entries
    nodes: Nodes  # for `jump`

    def changed(self, **spec: Any) -> "Setting":
        """With other values in the `spec`."""
        return self._replace(spec=self.spec._replace(**spec))


class Lists(NamedTuple):
    """One list per ranker, or several for Monte Carlo EM. Counts are spelled out, since each has a gamma.

    A complete or top-k answer is its own list. Any other answer has a `latent` complete list.
    """

    row: np.ndarray  # in the entries
    number: np.ndarray  # among the lists of its row
    length: np.ndarray
    latent: np.ndarray
    span: np.ndarray  # how many consecutive lists share its gamma
    weight: np.ndarray  # the heat, over the number of its ranker's lists
    order: np.ndarray  # (list, position): the first `length` are items
    rank: np.ndarray  # (list, item): the position, or n if unlisted
    gamma: np.ndarray
    trust: np.ndarray  # 0 if its ranker answers at random, and otherwise 1; in EM, the probability of that
    moments: np.ndarray  # (list, power): sums after warm-up of trust times gamma to the powers 0, 1 and 2


class Parameters(NamedTuple):
    """What all rankers share. Scalars are arrays of one. The *roles* are the paper's enhanced indicator."""

    role: np.ndarray  # each item's place among the relevant ones (always 0 in BARD), or -1 for background
    phi: np.ndarray
    rate: np.ndarray  # of the exponential prior on gamma; 0 is the uniform prior
    effects: np.ndarray
    mean_gamma: np.ndarray
    log_likelihood: np.ndarray  # of the lists, latent ones included
    moves: np.ndarray  # (kind of move, tried or changed)


class Given(NamedTuple):
    """What a ranker's list and gamma are conditioned on."""

    role: np.ndarray
    phi: float
    rate: float
    spam: float
    greedy: bool = False
    heat: float = 1.0


class Trace(NamedTuple):
    """The parameters that are kept as draws."""

    role: np.ndarray
    phi: np.ndarray
    rate: np.ndarray
    effects: np.ndarray
    mean_gamma: np.ndarray
    log_likelihood: np.ndarray


class Draws(NamedTuple):
    """All that a ranker's answers depend on, with the draw as first axis."""

    role: np.ndarray
    phi: np.ndarray
    rate: np.ndarray


class Scratch(NamedTuple):
    """Work space for one list at a time."""

    rng: np.ndarray
    sums: np.ndarray  # see `fill_sums`
    summary: np.ndarray
    weights: np.ndarray  # of a few choices, in logs
    seen: np.ndarray  # for `summarise`
    waiting: np.ndarray  # this and the next two are for `finish_list`
    dropped: np.ndarray
    run_sizes: np.ndarray
    constraints: np.ndarray  # (3, n), for `kernels.constraints`
    classes: Classes


class Tables(NamedTuple):
    """Work space for the moves that look at every list."""

    summary: np.ndarray  # (list, SUMMARY)
    value: np.ndarray  # each list's log-likelihood
    proposed: np.ndarray  # and that under a proposal
    sums: np.ndarray  # (list, depth)
    top: np.ndarray  # the relevant items, in order
    eta: np.ndarray  # each item's prior log-odds of being relevant
    gain: np.ndarray
    passing: np.ndarray  # (relevant item, item): the cost of putting the item behind it rather than ahead
    row_of: np.ndarray  # each relevant item's row of `passing`
    choices: np.ndarray  # (role, item) log weights
    terms: np.ndarray  # (list, node): see `weigh_lists`


class Chain(NamedTuple):
    """Everything that a sweep reads and writes besides the parameters."""

    law: Law
    spec: Spec
    entries: Entries
    nodes: Nodes
    lists: Lists
    work: Scratch
    tables: Tables


def new_law(bard: bool, n: int) -> Law:
    """The law over n items."""
    log = np.log(np.maximum(np.arange(n + 3), 1))
    return Law(bard, n, log, np.cumsum(log))


def new_scratch(n: int) -> Scratch:
    """Work space for lists of n items."""
    sums, summary, weights = np.zeros((3, n + 8))
    seen, waiting, dropped, sizes = np.zeros((4, n + 1), np.int32)
    constraints, classes = np.zeros((3, n), np.int32), new_classes(n)
    return Scratch(new_stream(), sums, summary, weights, seen, waiting, dropped, sizes, constraints, classes)


def new_parameters(setting: Setting, order: np.ndarray) -> dict[str, np.ndarray]:
    """A state in which the first items of an order are the relevant ones."""
    bard, spec, role = setting.law.bard, setting.spec, np.full(len(order), -1, np.int16)
    role[order[: spec.relevant]] = 0 if bard else np.arange(spec.relevant)
    return Parameters(
        role=role,
        phi=np.full(1, 0.0 if bard else 0.3),
        rate=np.full(1, float(spec.hierarchical)),
        effects=np.zeros(len(spec.design)),
        mean_gamma=np.ones(1),
        log_likelihood=np.zeros(1),
        moves=np.zeros((3, 2), np.int64),
    )._asdict()


def new_tables(setting: Setting, lists: int) -> Tables:
    """Work space for this many lists."""
    n, ordered = setting.law.n, 1 if setting.law.bard else setting.spec.relevant
    nodes, depths = setting.nodes.sums.shape
    return Tables(
        summary=np.zeros((lists, SUMMARY)),
        value=np.zeros(lists),
        proposed=np.zeros(lists),
        sums=np.zeros((lists, depths)),
        top=np.zeros(n, np.int64),
        eta=np.zeros(n),
        gain=np.zeros(n),
        passing=np.zeros((ordered, n)),
        row_of=np.zeros(n, np.int64),
        choices=np.zeros((ordered, n)),
        terms=np.empty((lists, nodes + 1)),
    )
