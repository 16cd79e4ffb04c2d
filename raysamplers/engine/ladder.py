"""The ladder of non-reversible parallel tempering (Syed, Bouchard-Côté, Deligiannidis and Doucet, 2022).

Every chain has a replica on each rung. Rung 0 has a *heat* of 1 and samples the posterior; at a heat of 0 the answers
count for nothing. After each step, the even and the odd pairs of neighbouring rungs take turns to exchange states.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from raysamplers.engine.contract import Arrays

_RESPACING = (1 / 32, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 3 / 4)  # shares of the time for tuning
_FEWEST_STEPS = 8  # on which to base a spacing
_FIRST_RATIO = 0.75
WIDEST_GAP = 1.0  # in the length of `gaps`; about half of the exchanges are then refused
_TICKS = 2**20  # chances are added up as integers, so that the sum does not depend on the stretches
_FROM_TOP, _FROM_BOTTOM = 1, 2


@dataclass(frozen=True)
class Tempering:
    """How a run is tempered."""

    rungs: int
    tuning: int  # the steps within which the ladder is respaced
    whole: bool = False
    """Whether the ladder must end at the prior. Otherwise it ends wherever its rungs run out."""

    def first_ladder(self, chains: int) -> Arrays:
        """The arrays of `Snapshot.ladder` that belong to no replica."""
        heats = _FIRST_RATIO ** np.arange(self.rungs, dtype=np.float64)
        heats[-1] *= not self.whole
        counts = {name: np.zeros(self.rungs - 1, np.int64) for name in ("tried", "refused")}
        return counts | {
            "heats": heats,
            "came": np.zeros((chains, self.rungs), np.int8),  # the end that each rung's state was last at
            "trips": np.zeros(chains, np.int64),  # from the bottom to the top
        }

    def respacings(self) -> list[int]:
        """The steps before which the heats change."""
        return [step for share in _RESPACING if (step := int(share * self.tuning)) >= _FEWEST_STEPS]


def partner(rung: int, step: int, rungs: int) -> int:
    """The rung with which this one may exchange after this step, or itself."""
    other = rung + 1 if rung % 2 == step % 2 else rung - 1
    return other if 0 <= other < rungs else rung


def take_note(ladder: Arrays, first: int, gains: np.ndarray, exchanged: np.ndarray) -> None:
    """Counts the exchanges of some steps from `first` on. Both arrays are (step, chain, rung).

    A replica's gain is the log density of its state at its partner's heat, less that at its own.
    """
    came, rungs = ladder["came"], np.arange(len(ladder["heats"]))
    for parity in range(2):
        own, upper = gains[(parity - first) % 2 :: 2], rungs[parity:-1:2]
        with np.errstate(invalid="ignore"):
            chance = np.exp(np.fmax(np.minimum(own[..., upper] + own[..., upper + 1], 0), -np.inf))
        ladder["tried"][upper] += own.shape[0] * own.shape[1]
        ladder["refused"][upper] += (_TICKS * (1 - chance)).astype(np.int64).sum(axis=(0, 1))
    partners = [
        np.array([partner(rung, parity, len(rungs)) for rung in rungs.tolist()]) for parity in range(2)
    ]
    for step, moved in enumerate(exchanged, first):
        np.copyto(came, came[:, partners[step % 2]], where=moved)
        ladder["trips"] += came[:, 0] == _FROM_BOTTOM
        came[:, 0], came[:, -1] = _FROM_TOP, _FROM_BOTTOM


def refusals(ladder: Arrays) -> np.ndarray:
    """The share of exchanges that each pair of rungs has refused since the heats last changed."""
    return np.asarray(ladder["refused"] / _TICKS / np.maximum(ladder["tried"], 1))


def gaps(ladder: Arrays) -> np.ndarray:
    """How far apart neighbouring rungs are: the shift between two unit normals that would refuse as many exchanges."""
    from scipy.special import erfinv

    return np.asarray(2 * erfinv(np.clip(refusals(ladder), 1e-4, 0.999)))


def respace(ladder: Arrays, *, whole: bool) -> None:
    """Makes the gaps equal, as in the paper's algorithm 4, and starts the counts again."""
    ladder["heats"] = spaced(ladder, len(ladder["heats"]), np.inf if whole else WIDEST_GAP)
    for name in ("tried", "refused", "trips"):
        ladder[name][:] = 0


def spaced(ladder: Arrays, rungs: int, widest: float) -> np.ndarray:
    """Heats at equal gaps along the path that a ladder has measured, as far down as gaps of `widest` reach.

    Length accrues evenly in the log of the heat while the answers dominate, and in the heat itself near the prior.
    """
    heats, lengths = ladder["heats"], gaps(ladder)
    if heats[-1] > 0:  # what lies below is a guess, from the last gap
        slope = lengths[-1] / np.log(heats[-2] / heats[-1])
        lower, further = (0.0, slope) if slope < widest else (heats[-1] * np.exp(-3), 3 * slope)
        heats, lengths = np.append(heats, lower), np.append(lengths, further)
    along = np.append(0, np.cumsum(lengths))
    wanted = np.linspace(0, min(along[-1], widest * (rungs - 1)), rungs)
    warm = heats > 0
    above = np.exp(np.interp(wanted, along[warm], np.log(heats[warm])))
    return np.where(wanted <= along[warm][-1], above, np.interp(wanted, along, heats))


def describe(ladder: Arrays) -> dict[str, Any]:
    """JSON values: the heats, the share of exchanges that succeed, and the trips from the bottom to the top."""
    exchanged = float(1 - refusals(ladder).mean())
    return {
        "heats": ladder["heats"].tolist(),
        "exchanged": exchanged,
        "round_trips": int(ladder["trips"].sum()),
    }
