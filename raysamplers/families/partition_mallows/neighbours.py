"""States that differ by one change, weighed with gamma and the latent lists summed out.

Those can hold a chain in a state of little probability, and R-hat sees nothing if they hold all chains there.
So this weight improves the chains' starts, picks their jumps, and checks what they seldom or never visited.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit, log_softmax

from raysamplers.data.storage import Kind
from raysamplers.engine.contract import Arrays
from raysamplers.families.partition_mallows.lists import order_of
from raysamplers.families.partition_mallows.marginal import Marginal
from raysamplers.families.partition_mallows.state import BOUND, Spec

# The changes that are tried, nearest first.
_CHECKED, _CHECKED_ESTIMATES, _CLIMBED, _JUMPED = 1000, 200, 40, 300
_CLOSE, _BARRIER = 5.0, 1.5  # see `contenders`
_DEAREST, _MOST_ITEMS = 8.0, 5000  # for estimates: the sweeps that one may cost, and the items
BRIEF, _CHEAP_SWEEP = 50, 3e6  # steps, too few to converge; and nanoseconds
_PASSES, _PHI_STEP = 6, 1.5
_REFERENCES, _MOST_SUSPECTS = 9, 24
# These are tried in turn until estimates decide, as far as the run's length pays.
_EFFORTS, _DRAWS_PER_EFFORT = (2, 12, 64), 60
_HOPELESS = -12.0  # a change with a lower log ratio at one draw is not tried at others
_SELDOM, _SLIGHT, _FEW_VISITS = 4.0, 0.01, 20  # see `_too_seldom`


Change = tuple[int, ...]
"""A cycle of items, each of which takes the role of the next. In BARD one item alone changes its group."""


def changed(state: Arrays, change: Change) -> Arrays:
    """The state after a change, unless that would leave a group empty. No two states have the same image."""
    role, items = state["role"].copy(), list(change)
    role[items] = -1 - role[items] if len(items) == 1 else role[items[1:] + items[:1]]
    return state | {"role": role} if role.min() < 0 <= role.max() else state


class Event(NamedTuple):
    """That an item is `relevant`, or is not; and, if there is an `ahead_of`, that it comes before that item."""

    item: int
    relevant: bool
    ahead_of: int | None = None

    def holds(self, role: np.ndarray) -> np.ndarray:
        """For roles along the last axis."""
        own = role[..., self.item]
        other = -1 if self.ahead_of is None else role[..., self.ahead_of]
        return np.asarray(((own >= 0) == self.relevant) & ((other < 0) | (own < other)))


class Finding(NamedTuple):
    """An event that has a smaller share of the draws than the neighbouring states imply."""

    event: Event
    probability: float
    share: float


class Weigher(NamedTuple):
    """The posterior of states of one problem, up to a constant."""

    marginal: Marginal
    spec: Spec
    borda: np.ndarray  # says which unordered items are nearest to the other group
    key: int
    brief: bool  # whether the run is too short to pay for many weighings

    def terms(self, state: Arrays, stream: int = 0, effort: int = 1) -> np.ndarray:
        """The log-likelihood of each distinct answer, and then the roles' log prior given the effects."""
        spec, relevant = self.spec, state["role"] >= 0
        eta = math.log(spec.relevant / (len(relevant) - spec.relevant)) + state["effects"] @ spec.design
        prior = eta[relevant].sum()
        if self.marginal.law.bard:
            prior -= ((relevant.sum() - spec.relevant) / spec.relevant_sd) ** 2 / 2
        return np.append(self.marginal(state, self.key // 2 + (stream << 20), effort), prior)

    def affordable(self) -> bool:
        """False if the answers are so long that estimates would cost more than the fit, and be too rough to help."""
        marginal, spec, n = self.marginal, self.spec, len(self.borda)
        count, stated = marginal.entries.count, np.diff(marginal.entries.start)
        placed = np.minimum((n - spec.relevant if marginal.law.bard else spec.relevant) + stated, n)
        placed = np.where(marginal.entries.kind == Kind.POSITIONS, n, placed)
        # Both in rough nanoseconds.
        estimate = marginal.particles() @ (len(marginal.nodes.gamma) * 3.0 * placed**2)
        sweep = count @ (3000.0 + n * (100 + 4 * stated + 8 * spec.steps))
        if self.brief and sweep > _CHEAP_SWEEP:
            return False
        return marginal.exact or bool(n <= _MOST_ITEMS and estimate <= _DEAREST * sweep)

    def changes(self, role: np.ndarray, most: int) -> list[Change]:
        """The changes that move items least far in the order."""
        order, size, found = order_of(role, self.borda).tolist(), int((role >= 0).sum()), list[Change]()
        bard, n = self.marginal.law.bard, len(role)
        for distance in range(1, n):
            if bard:
                found += [(order[p],) for p in (size - distance, size + distance - 1) if 0 <= p < n]
            for p in range(max(size - distance, 0) if bard else 0, min(size, n - distance)):
                found.append((order[p], order[p + distance]))
                if not bard and distance > 1 and p + 1 < size:  # the items between them shift along
                    cycle = *order[p : min(p + distance, size)], order[p + distance]
                    found += [cycle, cycle[::-1]]
            if len(found) >= most:
                break
        return found[:most]


def climb(weigher: Weigher, state: Arrays) -> Arrays:
    """Takes every change of the roles or of phi that raises the weight, until none does."""
    best = weigher.terms(state).sum()
    for _ in range(_PASSES):
        before = best
        for factor in (_PHI_STEP, 1 / _PHI_STEP):
            while 0 < state["phi"][0] * factor < BOUND:
                other = state | {"phi": state["phi"] * factor}
                if (value := weigher.terms(other).sum()) < best + 1:
                    break
                state, best = other, value
        for change in weigher.changes(state["role"], _CLIMBED):
            other = changed(state, change)
            # Smaller gains are left, so that starts in a broad posterior stay apart.
            if (value := weigher.terms(other).sum()) > best + 1:
                state, best = other, value
        if best == before:
            break
    return state


def contenders(weigher: Weigher, states: list[Arrays]) -> np.ndarray:
    """(pair, 2): the swaps, and flips of an item with itself, that cost some state little but that its gammas bar.

    The nearer a pair is to a tie, the more often it is listed.
    """
    gaps: dict[tuple[int, int], float] = {}
    for state in {own["role"].tobytes(): own for own in states}.values() if weigher.affordable() else []:
        weight = weigher.terms(state).sum()
        for change in weigher.changes(state["role"], _JUMPED if weigher.marginal.exact else _CLIMBED):
            pair, other = (min(change), max(change)), changed(state, change)
            if len(change) > 2 or (gain := weigher.terms(other).sum() - weight) < -_CLOSE:
                continue
            # The divergence between the gammas' two posteriors is what the change costs if they stay.
            here, there = (log_softmax(weigher.marginal.by_node(own, 0), axis=1) for own in (state, other))
            if weigher.marginal.entries.count @ (np.exp(here) * (here - there)).sum(axis=1) > _BARRIER:
                gaps[pair] = min(gaps.get(pair, _CLOSE), abs(gain))
    listed = [pair for pair in sorted(gaps) for _ in range(round(math.exp((_CLOSE - gaps[pair]) / 2)))]
    return np.array(listed, np.int64).reshape(-1, 2)


def check(weigher: Weigher, draws: Arrays) -> tuple[bool, list[Finding]]:
    """Whether the neighbours of the draws are shown to be visited often enough, and those shown not to be.

    Fix a change and an event. Score a draw r / (1 + r) if the change multiplies its posterior by r and leads to the
    event, and otherwise 0. The mean score is at most the event's probability. That holds only for a change and an
    event that do not depend on the draw, so one draw picks the suspects and others score them.
    """
    if not weigher.affordable():
        return False, []
    flat = {name: values.reshape(-1, values.shape[2]) for name, values in draws.items() if values.size}
    total = len(flat["role"])
    flat.setdefault("effects", np.zeros((total, 0)))
    spaced = np.linspace(total - 1, 0, _REFERENCES + 1).astype(int)
    first, *states = ({name: values[at] for name, values in flat.items()} for at in spaced)
    efforts = [effort for effort in _EFFORTS if effort == _EFFORTS[0] or effort * _DRAWS_PER_EFFORT <= total]

    @functools.cache
    def references(effort: int) -> list[_Reference]:
        return [_Reference(weigher, state, at, effort) for at, state in enumerate(states, 1)]

    findings: dict[Event, Finding] = {}
    sure = True
    for change, event, share in _suspects(weigher, first, flat["role"]):
        for effort in efforts if sure else efforts[:1]:
            log_ratio, error = sorted(one.weigh(change, event) for one in references(effort))[
                _REFERENCES // 2
            ]
            margin = 2.5 * error / math.sqrt(_REFERENCES / 2)  # of the median
            surely, maybe = (_too_seldom(log_ratio + sign * margin, share, total) for sign in (-1, 1))
            if surely or not maybe:
                break
        if surely:
            findings.setdefault(event, Finding(event, expit(log_ratio), share))
        sure &= not maybe
    return sure, sorted(findings.values(), key=lambda found: found.share - found.probability)


def _suspects(weigher: Weigher, state: Arrays, roles: np.ndarray) -> list[tuple[Change, Event, float]]:
    """Changes that are not hopeless at one draw, each with the rarest event that it brings about and its share."""
    role, reference, found = state["role"], _Reference(weigher, state, 0, 1), []
    share_of = functools.cache(lambda event: float(event.holds(roles).mean()))
    for change in weigher.changes(role, _CHECKED if weigher.marginal.exact else _CHECKED_ESTIMATES):
        new, ends = changed(state, change)["role"], (change[0], change[-1])
        events = [Event(item, relevant) for item in ends for relevant in (True, False)]
        if not weigher.marginal.law.bard:
            events += [Event(item, True, other) for item, other in (ends, ends[::-1])]
        event = min((one for one in events if one.holds(new) > one.holds(role)), key=share_of, default=None)
        if event and (share := share_of(event)) < 1 / _SELDOM:
            log_ratio, error = reference.weigh(change, event)
            if log_ratio + 3 * error > _HOPELESS:
                # What was never visited comes first, since that is where a chain is stuck.
                found.append(((share > _SLIGHT / _SELDOM, -log_ratio), (change, event, share)))
    return [suspect for _, suspect in sorted(found, key=lambda pair: pair[0])[:_MOST_SUSPECTS]]


def _too_seldom(log_ratio: float, share: float, draws: int) -> bool:
    """Whether a share of the draws falls short of the bound by more than chance and rounding would explain."""
    return bool(expit(log_ratio) > _SELDOM * share + max(_SLIGHT, _FEW_VISITS / draws))


class _Reference:
    """One draw, against which changes are weighed."""

    def __init__(self, weigher: Weigher, state: Arrays, stream: int, effort: int) -> None:
        self.state, self.terms = state, lambda other: weigher.terms(other, 2 * stream, effort)
        self.own = self.terms(state)
        again = self.own if weigher.marginal.exact else weigher.terms(state, 2 * stream + 1, effort)
        self.variance = (self.own - again) ** 2

    def weigh(self, change: Change, event: Event) -> tuple[float, float]:
        """The log of the change's ratio, if it leads to the event, and its error."""
        other = changed(self.state, change)
        if not event.holds(other["role"]):
            return -math.inf, 0.0
        gains = self.terms(other) - self.own
        return gains.sum(), math.sqrt(self.variance[gains != 0].sum())
