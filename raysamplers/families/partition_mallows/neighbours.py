"""States that differ by one change, weighed with gamma and the latent lists summed out.

Those can hold a chain in a state of little probability, and R-hat sees nothing if they hold all chains there.
So the chains' starts climb by this weight, and after the run it checks what the chains seldom or never visited.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from raysamplers.data.storage import Kind
from raysamplers.engine.contract import Arrays
from raysamplers.families.partition_mallows.lists import order_of
from raysamplers.families.partition_mallows.marginal import Marginal
from raysamplers.families.partition_mallows.state import BOUND, Spec

_CHECKED, _CHECKED_ESTIMATES, _CLIMBED = 1000, 200, 40  # changes that are tried, nearest first
_DEAREST, _MOST_ITEMS = 8.0, 5000  # for estimates: the sweeps that one may cost, and the items
_PASSES, _PHI_STEP = 6, 1.5
_REFERENCES, _MOST_SUSPECTS = 9, 24
_EFFORTS, _DRAWS_PER_EFFORT = (
    (2, 12, 64),
    60,
)  # tried in turn until estimates decide, as far as the run's length pays
_HOPELESS = -12.0  # a change with a lower log ratio at one draw is not tried at others
_SELDOM, _SLIGHT, _FEW_VISITS = 4.0, 0.01, 20  # see `_too_seldom`


class Change(NamedTuple):
    """Item `a` takes the role of `b`. They swap, or `b` and those after it `shift` along. BARD flips an item."""

    a: int
    b: int
    shift: bool = False

    def of(self, role: np.ndarray) -> np.ndarray:
        """The roles after the change. It does nothing where it cannot apply."""
        a, b, new = self.a, self.b, role.copy()
        if a == b:
            new[a] = -1 - role[a]
        elif not self.shift:
            new[a], new[b] = role[b], role[a]
        elif role[b] >= 0:
            top = [item for item in order_of(role)[: role.max() + 1] if item != a]
            top.insert(role[b], a)
            new[:] = -1
            new[top[: role.max() + 1]] = np.arange(role.max() + 1)
        return new if new.min() < 0 <= new.max() else role


class Finding(NamedTuple):
    """An item that has a role less often than the neighbouring states imply."""

    item: int
    role: int
    probability: float
    share: float


class Weigher(NamedTuple):
    """The posterior of states of one problem, up to a constant."""

    marginal: Marginal
    spec: Spec
    borda: np.ndarray  # says which unordered items are nearest to the other group
    key: int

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
        estimate = marginal.particles() @ (len(marginal.gamma) * 3.0 * placed**2)
        sweep = count @ (3000.0 + n * (100 + 4 * stated + 8 * spec.steps))
        return marginal.exact or bool(n <= _MOST_ITEMS and estimate <= _DEAREST * sweep)

    def changes(self, role: np.ndarray, most: int) -> list[Change]:
        """The changes that move items least far in the order."""
        order, size, found = order_of(role, self.borda).tolist(), int((role >= 0).sum()), []
        bard, n = self.marginal.law.bard, len(role)
        for distance in range(1, n):
            if bard:
                found += [
                    Change(order[p], order[p]) for p in (size - distance, size + distance - 1) if 0 <= p < n
                ]
            for p in range(max(size - distance, 0) if bard else 0, min(size, n - distance)):
                upper, lower = order[p], order[p + distance]
                found.append(Change(lower, upper))
                if not bard and distance > 1 and p + 1 < size:
                    found.append(Change(lower, upper, shift=True))
                    found += [Change(upper, lower, shift=True)] * (p + distance < size)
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
            other = state | {"role": change.of(state["role"])}
            # Smaller gains are left, so that starts in a broad posterior stay apart.
            if (value := weigher.terms(other).sum()) > best + 1:
                state, best = other, value
        if best == before:
            break
    return state


def check(weigher: Weigher, draws: Arrays) -> tuple[bool, list[Finding]]:
    """Whether the neighbours of the draws are shown to be visited often enough, and those shown not to be.

    If a change multiplies the posterior of a draw by r, then the mean of r / (1 + r) over the draws is at most
    the probability of what the change brings about, such as an item's having some role.
    """
    if not weigher.affordable():
        return False, []
    flat = {name: values.reshape(-1, *values.shape[2:]) for name, values in draws.items() if values.size}
    flat.setdefault("effects", np.zeros((len(flat["role"]), 0)))
    spaced = np.linspace(len(flat["role"]) - 1, 0, _REFERENCES).astype(int)
    states = [{name: values[at] for name, values in flat.items()} for at in spaced]
    most = _CHECKED if weigher.marginal.exact else _CHECKED_ESTIMATES
    first = _Reference(weigher, states[0], flat["role"], 0, 1)
    screened = [(first.weigh(change), change) for change in weigher.changes(states[0]["role"], most)]
    suspects = [pair for pair in screened if pair[0].log_ratio + 3 * pair[0].error > _HOPELESS]
    # What was never visited comes first, since that is where a chain is stuck.
    suspects.sort(key=lambda pair: (pair[0].share > _SLIGHT / _SELDOM, -pair[0].log_ratio))
    total = len(flat["role"])
    efforts = [effort for effort in _EFFORTS if effort == _EFFORTS[0] or effort * _DRAWS_PER_EFFORT <= total]

    @functools.cache
    def references(effort: int) -> list[_Reference]:
        return [_Reference(weigher, state, flat["role"], at, effort) for at, state in enumerate(states, 1)]

    findings: dict[tuple[int, int], Finding] = {}
    sure = True
    for _, change in suspects[:_MOST_SUSPECTS]:
        for effort in efforts if sure else efforts[:1]:
            middle = _median([reference.weigh(change) for reference in references(effort)])
            surely, maybe = (
                _too_seldom(middle.log_ratio + sign * middle.error, middle.share, total) for sign in (-1, 1)
            )
            if surely or not maybe:
                break
        if surely:
            found = Finding(middle.item, middle.role, expit(middle.log_ratio), middle.share)
            findings.setdefault((middle.item, middle.role), found)
        sure &= not maybe
    return sure, sorted(findings.values(), key=lambda found: found.share - found.probability)


def _too_seldom(log_ratio: float, share: float, draws: int) -> bool:
    """Whether a share of the draws falls short of the bound by more than chance and rounding would explain."""
    return bool(expit(log_ratio) > _SELDOM * share + max(_SLIGHT, _FEW_VISITS / draws))


class _Weighed(NamedTuple):
    """A change at one draw, and the item and role that are the rarest of what it brings about."""

    log_ratio: float
    error: float
    item: int
    role: int
    share: float


def _median(weighed: list[_Weighed]) -> _Weighed:
    """The middle one by how far its bound exceeds its share, with a margin of error for the median."""
    middle = sorted(weighed, key=lambda one: expit(one.log_ratio) - _SELDOM * one.share)[len(weighed) // 2]
    return middle._replace(error=2.5 * middle.error / math.sqrt(len(weighed) / 2))


class _Reference:
    """One draw, against which changes are weighed."""

    def __init__(self, weigher: Weigher, state: Arrays, roles: np.ndarray, stream: int, effort: int) -> None:
        self.state, self.roles = state, roles
        self.terms = lambda role: weigher.terms(state | {"role": role}, 2 * stream, effort)
        self.own = self.terms(state["role"])
        again = self.own if weigher.marginal.exact else weigher.terms(state, 2 * stream + 1, effort)
        self.variance = (self.own - again) ** 2

    def weigh(self, change: Change) -> _Weighed:
        role = change.of(self.state["role"])
        moved = np.flatnonzero(role != self.state["role"])
        shares = (self.roles[:, moved] == role[moved]).mean(axis=0)
        if shares.min(initial=1) >= 1 / _SELDOM:
            return _Weighed(-math.inf, 0.0, 0, 0, 1.0)
        gains, item = self.terms(role) - self.own, int(moved[shares.argmin()])
        error = math.sqrt(self.variance[gains != 0].sum())
        return _Weighed(gains.sum(), error, item, int(role[item]), shares.min())
